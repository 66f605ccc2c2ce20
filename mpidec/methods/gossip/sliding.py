"""Sliding and R-Sliding of Dvinskikh and Gasnikov (arXiv 1904.09015, section 3), for Lipschitz functions.

The paper gives their bounds, and the recursion is Lan's gradient sliding, on the penalised problem (14):

    minimise  sum_i f_i(x_i)  +  c/2 <X, Lap X>,      whose penalty has the smoothness Lp = c hi

Iteration k takes one round for the penalty's gradient, and then slides along T local subgradients:

    t = 2 / (k + 1);   beta = 2 Lp / k;   P = c Lap ((1 - t) X + t Z);   u = v = Z
    for j = 1 .. T:
        u = prox( (beta Z + beta j/2 u - P - subgradient(u)) / (beta (1 + j/2)) )
        v = v + 2 (j + 1) / (j (j + 3)) (u - v)
    Z+ = u;   X+ = (1 - t) X + t v

    in the paper                 here
    2 Ry^2 / epsilon             c, the stage's `penalty`
    M, sigma^2, Rx, epsilon      parts/sliding_stages.py, which also gives T and a stage's length

R-Sliding halves epsilon from one stage to the next.
"""

import numpy as np

from ...common.state import Array
from ...problems.estimators import Sgd
from ..base import PrimalSolver, Report
from ..parts import planning
from ..parts.sliding_stages import SlidingStages

SLIDE = 25_000  # nanoseconds of Python in a slide


class Sliding(PrimalSolver):
    steps_can_stop = False

    def init(self, restarted: bool = False) -> None:
        problem = self.problem
        batch = self.settings.batch_size or problem.sampling.needed_batch
        self.estimator = Sgd(problem, batch or problem.most_rows, self.settings.seed, self.network.rank)
        self.stage = SlidingStages(self, batch, restarted)
        self.multipliers = np.zeros(problem.dual_size)  # the dual point of the last whole stage
        self._begin_stage()
        self.parameters.update(self.stage.parameters | ({"batch_size": batch} if batch else {}))
        rows = 2 * min(batch or problem.most_rows, problem.most_rows)
        self.forecast = planning.forecast(self, self.stage.time_constant, rows=rows, other_work=2 * SLIDE)

    def _begin_stage(self) -> None:
        self.k = 0
        self.z = self.x.copy()
        self.dual_sums = np.zeros(self.problem.dual_size)
        self.dual_weights = np.zeros(self.problem.dual_size)

    def step(self) -> None:
        self.k += 1
        k, problem, stage = self.k, self.problem, self.stage
        t = 2 / (k + 1)
        beta = 2 * stage.smoothness / k
        anchor = beta * self.z - stage.penalty * self.network.laplacian((1 - t) * self.x + t * self.z)
        slides = stage.slides(k)
        mu = self.geometry.exact_convexity
        u = v = self.z
        for j in range(1, slides + 1):
            curvature = beta * (1 + j / 2) + mu
            target = anchor + beta * j / 2 * u - self._subgradient(u, weight=k**2 / slides)
            if problem.l2 and not mu:  # l2 leaves out an intercept, so it is taken by its gradient
                target -= problem.ridge * u
            u = problem.prox(target / curvature, 1 / curvature)
            v = v + 2 * (j + 1) / (j * (j + 3)) * (u - v)
        self.z = u
        self.x = (1 - t) * self.x + t * v
        if k == stage.length:
            stage.advance(self.x)
            self.multipliers = self._mean_dual()
            self._begin_stage()

    def _subgradient(self, point: Array, weight: float) -> Array:
        """It also goes, with this weight, into the dual point for the certificate."""
        sampler = None if self.estimator.exact else self.estimator.sampler
        return self.problem.sampling.subgradient(sampler, point, weight, self.dual_sums, self.dual_weights)

    def _mean_dual(self) -> Array:
        """A row that this stage has not drawn keeps its multiplier from the last."""
        return np.divide(self.dual_sums, self.dual_weights, out=self.multipliers.copy(), where=self.dual_weights > 0)

    def report(self) -> Report:
        return Report(self.x, [self._mean_dual(), self.multipliers])
