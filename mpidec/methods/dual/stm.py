"""Similar triangles on the dual (Dvinskikh and Gasnikov): PDSTM, SPDSTM and the strongly convex form."""

import numpy as np

from ...common.state import Array
from ...problems.barycenter import Barycenter
from ..parts.triangles import SimilarTriangles
from .base import DualSolver


class DualStm(DualSolver):
    """U = (1 - t) Y + t Z;  X = x(U);  Z -= s (Lap X + nu (Z - U));  Y = (1 - t) Y + t Z

    With nu = 0 the answer is the weighted mean of the X, and otherwise the last one.
    """

    is_ahead = False

    def init(self, averaged: bool, sampled: bool = False) -> None:
        self.set_up()
        self._averaged, self._sampled = averaged, sampled
        self.z = self.y.copy()
        nu = 0.0 if averaged else self._dual_convexity
        self.triangles = SimilarTriangles((2 if sampled else 1) * self._smoothness, nu)
        if averaged and self._dual_convexity:  # the mean converges only like 1/k^2
            self._time_constant *= max(self.settings.tol, 1e-14) ** -0.25
        if sampled and self.settings.batch_size:
            self.parameters["batch_size"] = self.settings.batch_size

    def _step(self) -> None:
        t, s = self.triangles.weight, self.triangles.step
        u = (1 - t) * self.y + t * self.z
        if self._sampled:  # a draw's variance is at most 1
            x = self.oracle.sample(u, self.settings.batch_size or self.confidence_factor * self._hi * s / self.accuracy)
        else:
            x = self.oracle(u)
        self.z = self.z - s * (self._couple(x) + self.triangles.convexity * (self.z - u))
        self.y = (1 - t) * self.y + t * self.z
        self.triangles.advance()
        if not self._averaged:
            return self._adopt(x, u)
        self.x, latest = (1 - t) * self.x + t * x, self.oracle.certificate(self.y)
        if isinstance(self.problem, Barycenter):
            self.witness = latest
        elif latest is not None and self.witness is not None:
            self.witness = (1 - t) * self.witness + t * latest
        if self.problem.is_coupled:
            self.is_ahead = bool(np.abs(x).max(initial=0) < np.abs(self.x).max(initial=0))

    def output(self) -> Array:
        """Of coupled variables, the latest if they meet the rows better than the mean does."""
        latest = self.oracle.certificate(self.y) if self.is_ahead else None
        return super().output() if latest is None else latest

    def duals(self) -> list[Array]:
        if self.problem.is_coupled:
            return super().duals()
        latest = self.oracle.certificate(self.y)
        return [] if latest is None else [*super().duals(), latest]
