"""A metric with the constants that the problem has in it: all that a gradient method needs for its step."""

from typing import Any

import numpy as np

from ..common.state import Array, Stateful
from ..problems.base import Problem


class Geometry(Stateful):
    """The Euclidean metric, which never changes, and the base of the learned one."""

    learned = False
    projector: Any = None  # what keeps the state of a prox

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @property
    def is_euclidean(self) -> bool:
        return True

    @property
    def is_full(self) -> bool:
        """Whether the metric is a dense matrix on all coordinates."""
        return False

    @property
    def cost_is_proven(self) -> bool:
        """Whether `cost_of` rests on no estimate."""
        return False

    @property
    def recovers(self) -> bool:
        """Whether it would take back iterates that blow up."""
        return False

    @property
    def smoothness(self) -> float:
        return self._problem.smoothness

    def agree_on_row_smoothness(self) -> None:
        """Collective. A method that samples calls it before it reads `mean_smoothness`."""

    @property
    def mean_smoothness(self) -> float:
        return self._problem.mean_smoothness

    @property
    def max_smoothness(self) -> float:
        return self._problem.max_smoothness

    @property
    def convexity(self) -> float:
        """The strong convexity that parameters are set for. A free intercept is taken to have as much as the rest."""
        return self._problem.l2 + self._problem.convexity

    @property
    def implicit(self) -> float:
        """The mu for which mu M is a known part of every f_i's Hessian, so that a step can treat it exactly."""
        return self._problem.l2 if np.isscalar(self._problem.ridge) else 0.0

    @property
    def importance(self) -> Array:
        """In proportion to each row's smoothness."""
        return self._problem.row_norms

    def constants(self) -> dict[str, float]:
        return {"L": self.smoothness, "L_bar": self.mean_smoothness}

    def cost_of(self, offset: Array) -> float:
        """How far F can lie above its tangent at this offset, anywhere."""
        return self.smoothness / 2 * float(offset @ offset)

    @property
    def mixes_before_prox(self) -> bool:
        """Whether the EXTRA family exchanges the prox's argument, as Alghunaim, Yuan and Sayed do, and not its answer.

        Along a flat direction of a metric, a prox holds the answers close together however far apart the arguments
        are, and the dual variable would crawl.
        """
        return False

    def direction(self, gradient: Array) -> Array:
        return gradient

    def force(self, move: Array) -> Array:
        """The inverse of `direction`."""
        return move

    def prox(self, x: Array, step: float) -> Array:
        return self._problem.prox(x, step)

    def square(self, x: Array) -> float:
        return float(x @ x)

    def descent(self, x: Array, gradient: Array) -> Array:
        """A proximal gradient step of 1/L that leaves the state alone, for the monitor."""
        return self._problem.prox(x - gradient / self.smoothness, 1 / self.smoothness)

    def multipliers(self, x: Array, gradient: Array) -> Array:
        """Of the penalty's linear rows, in that step."""
        return self._problem.penalty_with_rows.descend(x, gradient, 1 / self.smoothness).multipliers
