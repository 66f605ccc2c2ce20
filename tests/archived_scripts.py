"""Runs that only a script can make, for the archives from format 7 on. Each takes the keywords of a run."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import mpidec
from mpidec.methods.catalogue import CATALOGUE

ROWS = np.cos(np.arange(120.0) ** 2).reshape(30, 4)
TARGETS = ROWS @ [1, -2, 3, 1] + np.sin(np.arange(30))
TOTAL = LinearConstraint([[1, 1, 1, 1], [1, 0, -1, 0]], [1, -np.inf], [1, -3])


def squares(x):
    return (ROWS @ x - TARGETS) @ (ROWS @ x - TARGETS) / 2, (ROWS @ x - TARGETS) @ ROWS


class HeavyBall(mpidec.Method):
    def init(self):
        self.earlier = {"points": [self.x]}

    def step(self):
        gradient = self.problem.gradient(self.x, self.rng.integers(self.problem.terms, size=9))
        self.earlier["points"] = [self.earlier["points"][-1], self.x]
        self.x = self.x - 0.1 * gradient + 0.5 * (self.x - self.earlier["points"][0])


def coupled(name):
    options = {"constraint": Bounds(-2, 2.5), "convexity": 1, "algorithm": name}
    return lambda **run: mpidec.minimize_coupled(squares, np.zeros(4), TOTAL, **options, **run)


def shared(**options):
    return lambda **run: mpidec.solve(ROWS, TARGETS, loss="squared", **options, **run)


def registered(**run):
    mpidec.register_method("heavy-ball", HeavyBall)
    try:
        return shared(algorithm="heavy-ball")(**run)
    finally:
        del CATALOGUE["heavy-ball"]


SCRIPTS = {
    **{f"coupled-{name}": coupled(name) for name in ("auto", "admm", "multipliers", "pdstm", "r-ogm-g")},
    "rows": shared(constraint=TOTAL, l1=0.1),
    "rows-nids": shared(constraint=TOTAL, algorithm="nids"),
    "rows-pstm": shared(constraint=LinearConstraint(np.ones(4), 0, 0), algorithm="pstm"),
    "own-set": shared(local_constraint=TOTAL),
    "own-set-admm": shared(local_constraint=TOTAL, algorithm="admm"),
    "registered": registered,
}


def own_rows():
    from mpi4py import MPI

    own = slice(MPI.COMM_WORLD.rank, None, MPI.COMM_WORLD.size)
    return ROWS[own], TARGETS[own]


def own_squares(x):
    rows, targets = own_rows()
    return (rows @ x - targets) @ (rows @ x - targets) / 2, (rows @ x - targets) @ rows


def coupled_on_ranks(name):
    options = {"constraint": Bounds(-2, 2.5), "l2": 1, "algorithm": name}
    return lambda **run: mpidec.minimize_coupled(own_squares, np.zeros(4), TOTAL, **options, **run)


def classifier(**run):
    rows, targets = own_rows()
    return mpidec.DecentralizedClassifier(options=run).fit(rows, targets > 1).result_


SCRIPTS_ON_RANKS = {
    **{f"coupled-{name}": coupled_on_ranks(name) for name in ("auto", "multipliers", "r-ogm-g")},
    "function": lambda **run: mpidec.minimize(own_squares, np.ones(4), l2=0.1, **run),
    "own-set": lambda **run: mpidec.solve(*own_rows(), loss="squared", local_constraint=TOTAL, **run),
    "classifier": classifier,
}
