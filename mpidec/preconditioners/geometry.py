"""The norm that a method steps in, with the problem's constants in it: all that a gradient method needs for a step."""

from typing import Any

import numpy as np

from ..common.state import Array, Stateful
from ..problems.composite import CompositeProblem


class Geometry(Stateful):
    """The Euclidean norm, with M = I, which never changes. It is also the base of the learned one."""

    learned = False
    projector: Any = None  # what keeps the state of a proximal map

    def __init__(self, problem: CompositeProblem) -> None:
        self._problem = problem

    # Steps.

    def direction(self, gradient: Array) -> Array:
        """M^-1 g"""
        return gradient

    def gradient_for(self, direction: Array) -> Array:
        """The inverse of `direction`."""
        return direction

    def prox(self, x: Array, step: float) -> Array:
        return self._problem.prox(x, step)

    def square(self, x: Array) -> float:
        """x' M x"""
        return float(x @ x)

    @property
    def mixes_before_prox(self) -> bool:
        """Whether the EXTRA family exchanges the prox's argument, as Alghunaim, Yuan and Sayed do, and not its answer.

        Along a flat direction of M, a prox holds the answers close together however far apart the arguments are, and
        the dual variable would crawl.
        """
        return False

    # Constants.

    @property
    def smoothness(self) -> float:
        return self._problem.smoothness

    def agree_on_row_smoothness(self) -> None:
        """Collective. A method that samples calls it before it reads `mean_smoothness`."""

    @property
    def mean_smoothness(self) -> float:
        return self._problem.constants.mean_smoothness

    @property
    def max_smoothness(self) -> float:
        return self._problem.constants.max_smoothness

    @property
    def convexity(self) -> float:
        """The strong convexity that parameters are set for. A free intercept is taken to have as much as the rest."""
        return self._problem.l2 + self._problem.convexity

    @property
    def exact_convexity(self) -> float:
        """The mu for which mu M is a known part of every f_i's Hessian, so that a step can treat it implicitly."""
        return self._problem.l2 if np.isscalar(self._problem.ridge) else 0.0

    @property
    def importance(self) -> Array:
        """In proportion to each row's smoothness."""
        return self._problem.sampling.importance

    def reported_constants(self) -> dict[str, float]:
        return self._problem.reported_constants()

    # What the driver and the certificates ask. None of it changes the state.

    @property
    def is_euclidean(self) -> bool:
        return True

    @property
    def is_full(self) -> bool:
        """Whether M is a dense matrix on all coordinates."""
        return False

    @property
    def recovers(self) -> bool:
        """Whether it would take back iterates that blow up."""
        return False

    def cost_of(self, offset: Array) -> float:
        """How far F can lie above its tangent at this offset, anywhere."""
        return self.smoothness / 2 * float(offset @ offset)

    @property
    def cost_is_proven(self) -> bool:
        """Whether `cost_of` rests on no estimate."""
        return False

    def descent(self, x: Array, gradient: Array) -> Array:
        """A proximal gradient step of 1/L."""
        return self._problem.prox(x - gradient / self.smoothness, 1 / self.smoothness)

    def multipliers(self, x: Array, gradient: Array) -> Array:
        """Of the penalty's linear constraints, in that step."""
        return self._problem.polyhedron.descend(x, gradient, 1 / self.smoothness).multipliers


class ExactGeometry(Geometry):
    """For methods whose nodes all hold the same point, and which need no L."""

    columns_are_alike = True  # in their scale

    @property
    def is_euclidean(self) -> bool:
        return self.columns_are_alike

    @property
    def smoothness(self) -> float:
        return self._problem.trace

    def reported_constants(self) -> dict[str, float]:
        return {}

    def cost_of(self, offset: Array) -> float:
        return 0.0  # the offset is the rounding of a mean

    def descent(self, x: Array, gradient: Array) -> Array:
        penalty = self._problem.penalty
        return penalty.project(x) if penalty.pieces(len(x)) else super().descent(x, gradient)
