"""The prox of a penalty with linear rows, in a metric or without one, for methods that call it again and again."""

import numpy as np

from ..common.state import Array, Stateful
from ..problems.base import Problem
from ..problems.constrained.polyhedron import Polyhedron
from ..problems.constrained.projection import FullProjector, Projected
from .base import Preconditioner
from .geometry import Geometry


class RowProx(Stateful):
    """It starts from its last multipliers. `point` is its last answer, and `subgradient` one of the penalty there."""

    def __init__(self, penalty: Polyhedron, metric: Preconditioner | None, before: "RowProx | None" = None) -> None:
        self._penalty = penalty
        self.multipliers: Array = np.zeros(0) if before is None else before.multipliers[: penalty.system.rows]
        self.point: Array = np.zeros(0) if before is None else before.point
        self.subgradient: Array = np.zeros(0) if before is None else before.subgradient
        self.reattach(metric)

    def reattach(self, metric: Preconditioner | None) -> None:
        penalty, self._full = self._penalty, None
        if metric is not None and not metric.is_identity:
            self._full = FullProjector(penalty.system.matrix, penalty.box, metric.solve)

    def find(self, x: Array, step: float, start: Array | None = None) -> Projected:
        """Leaves the state alone."""
        penalty = self._penalty
        start = start if start is not None and len(start) else np.zeros(penalty.system.rows)
        if self._full is None:
            return penalty.descend(x, 0.0, step, start)
        found = self._full.project(x, 0.0, penalty.limits, step * start, step)
        return found._replace(multipliers=found.multipliers / step)

    def apply(self, x: Array, step: float) -> Array:
        found = self.find(x, step, self.multipliers)
        is_sound = found.is_solved and np.isfinite(found.multipliers).all()
        self.multipliers, self.point = found.multipliers if is_sound else np.zeros(0), found.x
        self.subgradient = self._full.transposed @ found.multipliers if self._full else (x - found.x) / step
        self.subgradient = self.subgradient if is_sound else np.zeros(0)
        return found.x.copy()


class ProjectingGeometry(Geometry):
    """The Euclidean metric, with such a prox."""

    def __init__(self, problem: Problem, penalty: Polyhedron) -> None:
        super().__init__(problem)
        self.projector = RowProx(penalty, None)

    def prox(self, x: Array, step: float) -> Array:
        return self.projector.apply(x, step)
