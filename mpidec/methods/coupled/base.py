"""What the methods for coupled variables share: a node's answer is its variables, and its dual point its prices."""

import numpy as np

from ...common.state import Array
from ...network.stopping import Pulse, undone_if_stopped
from ...problems.constrained.coupled import CoupledProblem
from ...problems.constrained.local import Local, Terms
from ..base import Solver


class CoupledSolver(Solver):
    problem: CoupledProblem
    local: Local

    def prepare(self) -> None:
        earlier = self.problem.dual_start
        self.prices = earlier if earlier.size else np.zeros(self.problem.features)

    @property
    def x(self) -> Array:  # type: ignore[override]
        return self.local.x

    def duals(self) -> list[Array]:
        return [self.prices]

    def dual_variables(self) -> Array:
        return self.prices

    def step(self) -> None:
        with undone_if_stopped(self, self.local, self.local.curvature):
            self._step()

    def _step(self) -> None:
        raise NotImplementedError

    def _minimise(self, terms: Terms, share: float, pulse: Pulse) -> Array:
        """Returns this node's part of each row."""
        self.problem.evaluations += self.local.minimise(terms, share, pulse=pulse)
        return self.problem.rows.matrix @ self.local.x
