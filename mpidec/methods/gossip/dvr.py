"""DVR and Acc-DVR (Hendrikx, Bach and Massoulie): dual-free coordinate steps, and Catalyst around them."""

import math
from collections.abc import Iterator

import numpy as np

from ...network.mixers import Plain
from ...problems.estimators import SHARED, geometric, random_stream
from ...problems.kernels._sweeps import dvr_steps
from ...problems.linear.problem import LinearProblem
from ..base import Solver
from ..parts import planning


class Dvr(Solver[LinearProblem]):
    """On a shared coin, with probability p:  X -= eta/(p sigma) Lap X.  Otherwise, for one row j:

    z_j += a eta n_i/(1 - p) (a_j . x - z_j);   x -= (m/N) (change in loss'(z_j)) a_j / sigma
    """

    def init(self, accelerated: bool = False, chebyshev: bool = False) -> None:
        problem = self.problem
        self._mixer = spectrum = planning.chebyshev_mixer(self, 1.0, depth=1) if chebyshev else Plain(self.network)
        mu, rows = problem.l2, problem.terms
        self.beta = problem.constants.mean_smoothness / problem.mean_rows if accelerated else 0.0
        self.sigma = mu + self.beta
        a = 2 * spectrum.lo / (problem.smoothness + self.beta)
        longest = problem.curvature * problem.weight * problem.row_norms.max(initial=0)
        worst_condition = self.network.control.max(rows * (1 + longest / self.sigma))
        communication = spectrum.hi / self.sigma
        computation = a * worst_condition
        self.p = communication / (communication + computation)
        self.mixing = 1 / spectrum.hi
        self.relaxation = rows / worst_condition
        # A pass between extrapolations, or more where a few long rows make the inner problem slow.
        self.outer_period = (
            math.ceil(max(problem.most_rows, worst_condition / 2) / (1 - self.p)) if accelerated else 2**62
        )

        self.stream = random_stream(self.settings.seed, self.network.rank)
        self.coin = random_stream(self.settings.seed, SHARED)
        self.to_round, self.to_outer = geometric(self.coin, self.p), self.outer_period
        self.predictors = np.zeros(rows)
        self.derivatives = np.zeros(rows)
        self.x = -problem.kernel.full(self.x, self.derivatives) / self.sigma
        self.centre, self.outer_x = np.zeros_like(self.x), self.x.copy()
        self.parameters.update(p=self.p, eta=1 / (communication + computation), beta=self.beta)
        slowness = 2 * (communication + computation) / a * math.sqrt(self.sigma / mu)
        self.forecast = planning.forecast(self, slowness, rows=4, rounds=self.p * self._mixer.rounds)

    def iterate(self, iterations: int) -> Iterator[int]:
        self._take_steps(iterations)
        yield iterations

    def _take_steps(self, iterations: int) -> None:
        """Those between two rounds are one compiled call."""
        while iterations:
            count = min(iterations, self.to_round - 1, self.to_outer)
            if count:
                dvr_steps(
                    self.problem.kernel,
                    self.x,
                    predictors=self.predictors,
                    derivatives=self.derivatives,
                    stream=self.stream,
                    relaxation=self.relaxation,
                    sigma=self.sigma,
                    count=count,
                )
                self.to_round -= count
            else:
                self.x -= self.mixing * self._mixer.laplacian(self.x)
                count = 1
                self.to_round = geometric(self.coin, self.p)
            iterations -= count
            self.to_outer -= count
            if self.to_outer == 0:
                self._extrapolate()

    def _extrapolate(self) -> None:
        q = math.sqrt(self.problem.l2 / self.sigma)
        centre = self.x + (1 - q) / (1 + q) * (self.x - self.outer_x)
        self.outer_x = self.x
        self.x = self.x + self.beta / self.sigma * (centre - self.centre)
        self.centre, self.to_outer = centre, self.outer_period
