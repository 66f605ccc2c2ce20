"""A multiplier for each row, on its way to a dual point. `certificates/newton.py` moves them."""

from collections.abc import Callable

import numpy as np

from ...common.state import Array


class Multipliers:
    """They start at `derivatives`, and respond to a step by `weights`.

    `fenchel_gap(change)` gives each row's Fenchel-Young gap, or infinity if no predictor has that slope.
    """

    def __init__(
        self,
        derivatives: Array,
        weights: Array,
        losses: Array,
        fenchel_gap: Callable[[Array], Array],
        fading: Array | bool,
    ) -> None:
        self.derivatives = derivatives
        self.weights = weights
        self._losses = losses
        self._fenchel_gap = fenchel_gap
        self._fading = fading
        self._aside = np.zeros(derivatives.shape, bool)

    def gaps(self, change: Array) -> Array:
        return np.where(self._aside, self._losses, self._fenchel_gap(change))

    def set_aside(self, change: Array, outside: Array) -> float:
        """Since no loss is negative, 0 is always a multiplier. Rows that head for it go there, at the cost that this
        returns, and other rows that are `outside` their range stay put.
        """
        leaving = (change * self.derivatives < -0.5 * self.derivatives**2) & (outside | self._fading)
        self._aside |= leaving
        self.derivatives, self.weights = (
            np.where(leaving, 0.0, self.derivatives),
            np.where(outside | leaving, 0.0, self.weights),
        )
        return float(self._losses[self._aside].sum())
