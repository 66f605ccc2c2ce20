"""GT-SAGA: Algorithm 1 of Xin, Das, Kar and Khan, on decentralized convex problems with no strong convexity.

    line 3       G  = the SAGA estimator's gradient at X
    line 4       Y+ = W (Y + G - G_old)
    line 5       X+ = W (X - alpha Y+)
    lines 6, 7   a second draw updates the estimator's table

    in the paper                       here
    x, y, g                            x, tracker, gradient
    the table z, lines 2, 3, 6 and 7   estimator, in problems/estimators.py
    n nodes with m terms each          m nodes with n terms each
    lambda                             spectrum.sigma
    alpha                              the rule in parts/steps.py

W may be directed. Theorem 1 is about the mean of the iterates, so that is the answer where nothing makes F strongly
convex. A proximal map inside line 5 handles a penalty, which the paper lacks.
"""

import math

import numpy as np

from ...common.state import Array
from ..base import Report
from ..parts.steps import StepRule, Theorem, tracking_step
from .preconditioned import Preconditioned


class GtSaga(Preconditioned):
    def init(self) -> None:
        problem = self.problem
        self._sigma = max(self.network.spectrum.sigma, 1e-12)
        self._is_averaged = not (problem.l2 or problem.convexity or problem.penalty or self.geometry.learned)
        rule = StepRule(self, "saga", self._stable_step, theorem=self._theorem(), published_twice=True)
        self.follow(rule)
        self.start_at(self.x)
        self.average = self.x.copy()
        self.count = 0
        gap = 1 - self._sigma
        self.plan(
            rule.time_constant + (self.alpha * self.geometry.smoothness / gap**2 + 2 / gap), rows=rule.rows, rounds=2
        )

    def start_at(self, x: Array) -> None:
        self.x = x
        self.tracker = np.zeros_like(x)
        self.gradient = np.zeros_like(x)

    def step(self) -> None:
        if self._is_averaged:
            self.count += 1
            self.average += (self.x - self.average) / self.count
        gradient = self.estimator(self.x)
        self.tracker = self.network.mix(self.tracker + gradient - self.gradient)
        self.gradient = gradient
        descent = self.x - self.alpha * self.geometry.direction(self.tracker)
        self.x = self.network.mix(self.geometry.prox(descent, self.alpha))

    def report(self) -> Report:
        return Report(self.average if self._is_averaged else self.x)

    def _theorem(self) -> Theorem:
        sigma, n = self._sigma, self.problem.most_rows
        gap = 1 - sigma**2
        limits = (
            1 / 8,
            gap**0.75 / (18 * math.sqrt(sigma * n)),
            gap**2 / (12 * sigma),
            self.network.size ** (1 / 3) / (16 * n ** (2 / 3)),
        )
        return Theorem(min(limits) / self.geometry.max_smoothness)

    def _stable_step(self) -> float:
        """A quarter of 1/L, and less on a slow graph or where W has negative eigenvalues."""
        spectrum, smoothness = self.network.spectrum, self.geometry.smoothness
        step = tracking_step(self.geometry, spectrum, 0.25 / smoothness, 1 - self._sigma, self._sigma)
        return step if spectrum.directed else min(step, 0.25 * (2 - spectrum.hi) ** 2 / smoothness)
