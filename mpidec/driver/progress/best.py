"""The best point that a run has measured, which is its result if the budget ends it somewhere worse."""

import math

import numpy as np

from ...certificates.base import Measurement
from ...common.state import Array, Stateful

ROUNDING = 1e-13  # of the objective. Within it, the later of two points counts as the better
# A violation of 1% outweighs any difference in the objective. A smaller one counts in proportion, so that a feasible
# start does not beat a point that is all but optimal and all but feasible.
PRICE_OF_VIOLATION = 100


def _excess(measured: Measurement) -> float:
    return max(0.0, measured.violation - measured.allowed)


class Best(Stateful):
    """This node's answer and dual points at that measurement."""

    def __init__(self, scale: float) -> None:
        """`scale` is the size of F's variation."""
        self._scale = scale
        self._arrays: list[Array] = []
        self.iteration = -1
        self.objective = math.inf
        self.excess = math.inf  # of its violation over what is allowed

    @property
    def x(self) -> Array:
        return self._arrays[0]

    @property
    def duals(self) -> list[Array]:
        return self._arrays[1:]

    def beats(self, other: Measurement) -> bool:
        if self.iteration < 0:
            return False
        if not math.isfinite(other.objective + other.violation):
            return True
        gain = other.objective - self.objective
        worth = PRICE_OF_VIOLATION * max(self._scale, abs(gain)) * (_excess(other) - self.excess)
        return gain + worth > ROUNDING * abs(self.objective)

    def keep(self, iteration: int, measured: Measurement, x: Array, duals: list[Array]) -> None:
        if math.isfinite(measured.objective + measured.violation):
            self.iteration = iteration
            self.objective = measured.objective
            self.excess = _excess(measured)
            self._arrays = [np.array(array) for array in (x, *duals)]

    def _listed(self) -> list[Array]:
        return self._arrays

    def _take_listed(self, arrays: list[Array]) -> None:
        self._arrays = arrays
