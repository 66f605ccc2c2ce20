"""A multiplier for each row, on its way to a dual point. `certificates/linear/duality.py` moves them."""

from collections.abc import Callable

import numpy as np

from ...common.state import Array


class Multipliers:
    """They start at `derivatives`, and a change of the predictors moves them by `weights` times as much.

    `fenchel_gap(change)` gives each row's Fenchel-Young gap, or infinity if its loss never has that derivative.
    """

    def __init__(
        self,
        derivatives: Array,
        weights: Array,
        losses: Array,
        fenchel_gap: Callable[[Array], Array],
        has_no_minimum: Array | bool,
    ) -> None:
        self.derivatives = derivatives
        self.weights = weights
        self._losses = losses
        self._fenchel_gap = fenchel_gap
        self._has_no_minimum = has_no_minimum
        self._aside = np.zeros(derivatives.shape, bool)

    def gaps(self, change: Array) -> Array:
        return np.where(self._aside, self._losses, self._fenchel_gap(change))

    def set_aside(self, change: Array, outside: Array) -> float:
        """After a change that took some multipliers `outside` their range. Returns the gap of all rows set aside.

        No loss is negative, so 0 is always a multiplier, with the row's loss as its gap. Rows that went over half way
        to 0 are set there. Other rows that are outside keep their derivative from now on.
        """
        heads_for_zero = change * self.derivatives < -0.5 * self.derivatives**2
        leaving = heads_for_zero & (outside | self._has_no_minimum)
        self._aside |= leaving
        self.derivatives = np.where(leaving, 0.0, self.derivatives)
        self.weights = np.where(outside | leaving, 0.0, self.weights)
        return float(self._losses[self._aside].sum())
