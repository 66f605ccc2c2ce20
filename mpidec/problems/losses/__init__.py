"""The losses by name: those built in, and those that a script registers."""

import math
from collections.abc import Callable

from ...common.state import Array
from ...errors import InputError, unknown_name
from . import classification, regression
from .base import BUILT_IN, Loss

__all__ = ["BUILT_IN", "FIRST_LOSSES", "Loss", "classification", "find_loss", "register_loss", "regression"]

# Scripts could register any name that became built in after these, and still can.
FIRST_LOSSES = "logistic", "squared", "squared-hinge", "hinge", "absolute"
RowFunction = Callable[[Array, Array], Array]


class UserLoss(Loss):
    def __init__(
        self, name: str, value: RowFunction, derivative: RowFunction, curvature: float, classifies: bool
    ) -> None:
        self.name = name
        self.curvature = curvature
        self.classifies = classifies
        self._value = value
        self._derivative = derivative

    def value(self, t: Array, y: Array) -> Array:
        return self._value(t, y)

    def derivative(self, t: Array, y: Array) -> Array:
        return self._derivative(t, y)


_REGISTERED: dict[str, Loss] = {}


def find_loss(name: str) -> Loss:
    known = BUILT_IN | _REGISTERED
    if name not in known:
        raise unknown_name("loss", name, known)
    return known[name]


def register_loss(
    name: str, *, value: RowFunction, derivative: RowFunction, curvature: float, classification: bool = False
) -> None:
    """Add a smooth, convex, non-negative loss. Call it on every rank, before `solve`.

    `value(t, y)` and `derivative(t, y)` take arrays of predictors and labels and work elementwise.
    `curvature` bounds the second derivative in t. With `classification`, labels arrive as -1 and +1.
    """
    if name in FIRST_LOSSES:
        raise InputError(f"{name!r} is a built-in loss; choose another name")
    if not 0 < curvature < math.inf:
        raise InputError(f"loss {name!r}: curvature must be a finite bound above 0, not {curvature}")
    _REGISTERED[name] = UserLoss(name, value, derivative, float(curvature), classification)
