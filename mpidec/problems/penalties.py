"""The part of F that is not smooth. All nodes share it, and methods reach it only through its proximal map."""

from typing import NamedTuple

import numpy as np

from ..state import Array


class Pieces(NamedTuple):
    """The sum over k of weights[k] |x_k|, for x between the bounds."""

    weights: Array
    low: Array
    high: Array


class Penalty:
    """No penalty, and the base of the others."""

    l1 = 0.0

    def __bool__(self) -> bool:
        return type(self) is not Penalty

    def value(self, x: Array) -> float:
        return 0.0

    def prox(self, x: Array, step: float) -> Array:
        """The minimiser of step r(z) + |z - x|^2 / 2."""
        return x

    def excess(self, x: Array, mean: Array) -> float:
        """r(x) - r(mean)"""
        return self.value(x) - self.value(mean)

    def pieces(self, features: int) -> Pieces | None:
        """None unless it is a sum over coordinates, which is what a prox in a metric needs."""
        return Pieces(np.full(features, self.l1), np.full(features, -np.inf), np.full(features, np.inf))


class L1(Penalty):
    def __init__(self, l1: float) -> None:
        self.l1 = l1

    def value(self, x: Array) -> float:
        return self.l1 * float(np.abs(x).sum())

    def prox(self, x: Array, step: float) -> Array:
        return x - x.clip(-step * self.l1, step * self.l1)
