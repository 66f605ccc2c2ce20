"""The proximal map of a penalty with linear constraints, preconditioned or not, for methods that call it often."""

import numpy as np

from ..common.state import Array, Stateful
from ..problems.composite import CompositeProblem
from ..problems.constrained.active_set import ActiveSet
from ..problems.constrained.dual_search import DualSearch
from ..problems.constrained.polyhedron import Polyhedron
from ..problems.constrained.projection import is_better_searched
from ..problems.constrained.system import Projected, dense
from .base import Preconditioner
from .geometry import Geometry

# Multipliers y have drifted if A^T y is less than this share of its terms. Up to there, cancellation costs four of
# its sixteen digits, which leaves its rounding far below the default tolerance.
CANCELLED = 1e-4


class PolyhedralProx(Stateful):
    """It starts from its last multipliers. `point` is its last answer, and `subgradient` one of the penalty there.

    The multipliers and the subgradient are empty before the first call, and after one that has failed.
    """

    def __init__(
        self, penalty: Polyhedron, preconditioner: Preconditioner | None, before: "PolyhedralProx | None" = None
    ) -> None:
        self._penalty = penalty
        self.multipliers: Array = np.zeros(0) if before is None else before.multipliers
        self.point: Array = np.zeros(0) if before is None else before.point
        self.subgradient: Array = np.zeros(0) if before is None else before.subgradient
        self.reattach(preconditioner)

    def reattach(self, preconditioner: Preconditioner | None) -> None:
        penalty, matrix = self._penalty, self._penalty.system.matrix
        self._preconditioner = None if preconditioner is None or preconditioner.is_identity else preconditioner
        self._projector: ActiveSet | DualSearch | None = None
        if self._preconditioner and penalty.box:
            if is_better_searched(penalty.box, penalty.system.rows):
                self._projector = DualSearch(matrix, penalty.base, self._preconditioner.solve)
            else:
                self._projector = ActiveSet(dense(matrix), penalty.box, self._preconditioner.as_matrix(penalty.size))

    def find(self, x: Array, slope: Array | float, step: float, start: Array, near: Array | None) -> Projected:
        """The prox of x - step M^-1 slope. It leaves the state alone, and `start` may be empty."""
        penalty = self._penalty
        start = start if len(start) else np.zeros(penalty.system.rows)
        if self._projector is None:
            return penalty.descend(x, slope, step, start, near)
        return self._projector.project(x, slope, penalty.limits, start, step, near)

    def descend(self, x: Array, gradient: Array, step: float) -> Projected:
        """From a point of the set. Its result does not depend on the state."""
        return self.find(x, gradient, step, np.zeros(0), x)

    def apply(self, x: Array, step: float) -> Array:
        found = self.find(x, 0.0, step, self.multipliers, self.point if len(self.point) else None)
        self.point = found.x
        if found.is_solved and np.isfinite(found.multipliers).all():
            self.multipliers = found.multipliers
            self.subgradient = (self._preconditioner.times(x - found.x) if self._preconditioner else x - found.x) / step
        else:
            self.multipliers = self.subgradient = np.zeros(0)
        return found.x.copy()

    def forget_drifted_multipliers(self) -> None:
        """Start the next projection from y = 0, if the warm starts have carried y far along the null space of A^T.

        That happens where equalities are linearly dependent, so that their multipliers y are not unique. A^T y stays
        the same, but its rounding grows with y until no gap can be proven.
        """
        matrix = self._penalty.system.matrix
        y = self.multipliers
        if len(y) and np.abs(matrix.T @ y).max() < CANCELLED * (abs(matrix).T @ np.abs(y)).max():
            self.multipliers = np.zeros(0)

    @property
    def duals(self) -> list[Array]:
        """What the certificate of the nodes' own sets takes."""
        return [self.point, self.subgradient, self.multipliers]


class ProjectingGeometry(Geometry):
    """The Euclidean norm, with such a proximal map."""

    def __init__(self, problem: CompositeProblem) -> None:
        super().__init__(problem)
        self.projector = PolyhedralProx(problem.polyhedron, None)

    def prox(self, x: Array, step: float) -> Array:
        return self.projector.apply(x, step)
