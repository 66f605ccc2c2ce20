"""For evenly scaled columns beside an intercept, as in text: a multiple of I, once the columns are centred."""

import numpy as np

from ..common.state import Array
from .base import Preconditioner


class Centred(Preconditioner):
    """For each class's coefficients w and intercept b,  x' M x = scale |w|^2 + total_weight (b + means . w)^2."""

    def __init__(self, means: Array, scale: float, total_weight: float) -> None:
        super().__init__()
        self.means = means
        self.scale = scale
        self.total_weight = total_weight

    def _solve(self, g: Array) -> Array:
        return self._out(self._out_transposed(g, 1 / self.scale, 1 / self.total_weight))

    @property
    def entries(self) -> int:
        return 0

    def _scaled(self, x: Array, of_rest: float, of_intercept: float) -> Array:
        """A copy with a row for each class."""
        rows = x.reshape(-1, len(self.means) + 1)
        scaled = of_rest * rows
        scaled[:, -1] = of_intercept * rows[:, -1]
        return scaled

    def _out(self, rows: Array) -> Array:
        """From centred columns to the given ones, in place."""
        rows[:, -1] -= rows[:, :-1] @ self.means
        return rows.ravel()

    def _out_transposed(self, g: Array, of_rest: float, of_intercept: float) -> Array:
        rows = self._scaled(g, of_rest, of_intercept)
        rows[:, :-1] -= (of_rest / of_intercept * rows[:, -1:]) * self.means
        return rows

    def from_unit(self, v: Array) -> Array:
        return self._out(self._scaled(v, self.scale**-0.5, self.total_weight**-0.5))

    def from_unit_transposed(self, g: Array) -> Array:
        return self._out_transposed(g, self.scale**-0.5, self.total_weight**-0.5).ravel()

    def to_unit(self, x: Array) -> Array:
        rows = self._scaled(x, self.scale**0.5, self.total_weight**0.5)
        rows[:, -1] += (self.total_weight / self.scale) ** 0.5 * (rows[:, :-1] @ self.means)
        return rows.ravel()

    def times(self, x: Array) -> Array:
        rows = self._scaled(self.to_unit(x), self.scale**0.5, self.total_weight**0.5)
        rows[:, :-1] += rows[:, -1:] * self.means
        return rows.ravel()

    def square(self, x: Array) -> float:
        return float(np.square(self.to_unit(x)).sum())
