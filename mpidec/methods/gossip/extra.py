"""VR-EXTRA, Algorithm 1 of Li, Lin and Fang (arXiv 2009.04373), and EXTRA with any other estimator.

The paper lists it in two terms, and derives that from its primal-dual form (9a) to (9d), which is the one here:

    G       = the estimator's gradient at X
    X+      = prox( X - alpha G - U lambda - V^2 X )
    lambda+ = lambda + U X+                             with U = V = sqrt(Lap / 2)

    in the paper                  here
    x                             x
    U lambda                      dual
    V^2 x, which is Lap X / 2     half_laplacian
    the snapshot w, (9a), (9d)    estimator, in problems/estimators.py
    alpha, b                      the rule in parts/steps.py

With exact gradients it is EXTRA (Shi, Ling, Wu and Yin), and with their prox PG-EXTRA. With SAGA it is DSA.
"""

import numpy as np

from ...common.state import Array
from ...network.mixers import Plain
from ...preconditioners.base import Preconditioner
from ..parts import planning
from ..parts.steps import EstimatorKind, StepRule, Theorem, variance_reduced_theorem
from .preconditioned import Preconditioned


class Extra(Preconditioned):
    def init(self, kind: EstimatorKind, chebyshev: bool = False) -> None:
        self._mixer = planning.chebyshev_mixer(self, 2 / 2.2) if chebyshev else Plain(self.network)
        kappa = 2 * (1 / self._mixer.lo)
        rule = StepRule(self, kind, self._stable_step, theorem=self._theorem(kind, kappa), kappa=kappa)
        self.follow(rule)
        self.start_at(self.x)
        self.plan(rule.time_constant + kappa, rows=rule.rows, rounds=self._mixer.rounds)

    def start_at(self, x: Array) -> None:
        self.x = x
        self.dual = np.zeros_like(x)
        self.half_laplacian = np.zeros_like(x)

    def step(self) -> None:
        geometry = self.geometry
        gradient = geometry.direction(self.estimator(self.x))
        before_prox = self.x - self.alpha * gradient - self.dual - self.half_laplacian
        self.x = geometry.prox(before_prox, self.alpha)
        self.half_laplacian = self._mixer.laplacian(before_prox if geometry.mixes_before_prox else self.x) / 2
        self.dual += self.half_laplacian

    def _stable_step(self) -> float:
        """EXTRA needs alpha L < 2 - 3 hi/4. 1/L keeps the same room when a user's W has negative eigenvalues."""
        return min(1.0, (2 - 0.75 * self._mixer.hi) / 1.25) / self.geometry.smoothness

    def _theorem(self, kind: EstimatorKind, kappa: float) -> Theorem | None:
        if kind == "loopless":
            return variance_reduced_theorem(self.geometry, self.problem.mean_rows, kappa)
        if kind == "full":  # half of EXTRA's own limit, 2 lambda_min((I + W)/2) / L
            return Theorem((1 - self._mixer.hi / 2) / self.geometry.smoothness)
        return None

    def carry_over(self, old: Preconditioner, growth: float) -> None:
        self.dual = self.converted(self.dual, old, growth)
