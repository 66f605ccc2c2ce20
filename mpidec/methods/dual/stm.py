"""PDSTM, Algorithm 2 of Dvinskikh and Gasnikov (arXiv 1904.09015), and its stochastic and strongly convex forms.

It is the similar-triangles method on the dual:

    line 3   U  = (1 - t) Y + t Z
    line 4   Z+ = Z - s (Lap x(U) + nu (Z - U))
    line 5   Y+ = (1 - t) Y + t Z+

    in the paper              here
    y with a tilde            u
    alpha and A_k, line 2     t and s, in parts/triangles.py
    the other symbols         base.py

PDSTM has nu = 0, and its answer is the mean of the x(U) with the same weights t. SPDSTM draws each x(U) from a batch,
by their equation 10, and doubles L_psi. `dual-stm` is their Algorithm 1 with nu = mu_psi, and returns the last x(U).
"""

import numpy as np

from ...common.state import Array
from ..base import Report
from ..parts import planning
from ..parts.triangles import SimilarTriangles
from .base import DualSolver


class DualStm(DualSolver):
    def init(self, averaged: bool, sampled: bool = False) -> None:
        self._averaged = averaged
        self._sampled = sampled
        nu = 0.0 if averaged else self.dual_convexity
        self.triangles = SimilarTriangles((2 if sampled else 1) * self.dual_smoothness, nu)
        self.z = self.y.copy()
        self.latest = self.x  # the last x(U)
        # A mean converges only like 1/k^2, even where the dual is strongly convex.
        self.plan(self.settings.reachable_tol**-0.25 if averaged and self.dual_convexity else 1.0)
        if sampled and self.settings.batch_size:
            self.parameters["batch_size"] = self.settings.batch_size

    def step(self) -> None:
        t, s = self.triangles.weight, self.triangles.step
        u = (1 - t) * self.y + t * self.z
        self.latest = self.oracle.sample(u, self._draws(s)) if self._sampled else self.oracle(u)
        self.z = self.z - s * (self.oracle.laplacian(self.latest) + self.triangles.convexity * (self.z - u))
        self.y = (1 - t) * self.y + t * self.z
        self.triangles.advance()
        if self._averaged:
            self._add_to_mean(self.latest, t)
        else:
            self.answer_with(self.latest, u)

    def _draws(self, s: float) -> float:
        """Equation 10, for a draw whose variance is at most 1."""
        if self.settings.batch_size:
            return self.settings.batch_size
        return planning.confidence_factor(self) * self.oracle.largest_eigenvalue * s / planning.accuracy(self)

    def _add_to_mean(self, x: Array, t: float) -> None:
        self.x = (1 - t) * self.x + t * x
        companion = self.oracle.companion(self.y)
        if companion is not None and self.companion is not None:
            self.companion = self.oracle.mean_of_companions(self.companion, companion, t)

    def report(self) -> Report:
        latest = self.oracle.companion(self.y)
        companions = [] if latest is None or self.companion is None else [self.companion, latest]
        is_nearer = bool(np.abs(self.latest).max(initial=0) < np.abs(self.x).max(initial=0))
        return Report(*self.oracle.evidence(self.x, self.y, companions, is_nearer))
