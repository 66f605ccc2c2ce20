"""What the methods for coupled variables share: a node's answer is its variables, and its dual point its prices."""

import numpy as np

from ...common.state import Array
from ...problems.constrained.coupled import CoupledProblem
from ...problems.constrained.local import Local, Terms
from ..base import Report, Solver


class CoupledSolver(Solver[CoupledProblem]):
    local: Local

    def prepare(self) -> None:
        earlier = self.problem.dual_start
        self.prices = earlier if earlier.size else np.zeros(self.problem.features)

    @property
    def x(self) -> Array:  # type: ignore[override]
        return self.local.x

    def report(self) -> Report:
        return Report(self.x, [self.prices])

    def dual_variables(self) -> Array:
        return self.prices

    def _minimise(self, terms: Terms | None, tolerance: float) -> Array:
        """Collective. Returns this node's part of each row."""
        self.problem.minimise(self.local, terms, tolerance)
        return self.problem.rows.matrix @ self.local.x
