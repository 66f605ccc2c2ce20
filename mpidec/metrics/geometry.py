"""A metric with the constants that the problem has in it: all that a gradient method needs for its step."""

from ..problems.base import Problem
from ..state import Array, Stateful


class Geometry(Stateful):
    """The Euclidean metric, which never changes, and the base of the learned one."""

    learned = False

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @property
    def smoothness(self) -> float:
        return self._problem.smoothness

    @property
    def mean_smoothness(self) -> float:
        return self._problem.mean_smoothness

    @property
    def max_smoothness(self) -> float:
        return self._problem.max_smoothness

    @property
    def convexity(self) -> float:
        """The strong convexity that parameters are set for."""
        return self._problem.l2

    @property
    def implicit(self) -> float:
        """The mu for which mu M is a known part of every f_i's Hessian, so that a step can treat it exactly."""
        return self._problem.l2

    def direction(self, gradient: Array) -> Array:
        return gradient

    def prox(self, x: Array, step: float) -> Array:
        return self._problem.prox(x, step)
