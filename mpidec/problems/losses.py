"""Losses of a margin t = a . x and a label y. The built-in ones are the NumPy twins of `losses.h`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, unknown_name
from ..state import Array

RowFunction = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Loss:
    name: str
    value: RowFunction
    slope: RowFunction
    curvature: float  # the largest second derivative; infinite at a kink
    classifies: bool
    second: RowFunction | None = None
    conjugate: RowFunction | None = None  # of a slope and a label
    box: Callable[[Array], tuple[Array, Array]] | None = None  # loss = max of u (t - y) over this range of u
    lipschitz: bool = False  # slopes lie in [-1, 1]
    kernel: int | None = None

    @property
    def smooth(self) -> bool:
        return self.box is None

    def second_derivative(self, t: Array, y: Array) -> Array:
        if self.second:
            return self.second(t, y)
        h = 1e-6 * (1 + np.abs(t))
        return np.clip((self.slope(t + h, y) - self.slope(t - h, y)) / (2 * h), 0, self.curvature)


def sigmoid(t: Array) -> Array:
    return np.exp(-np.logaddexp(0, -t))


def xlogx(p: Array) -> Array:
    return p * np.log(np.maximum(p, 1e-300))


_BUILT_IN = [
    Loss(
        "logistic",
        value=lambda t, y: np.logaddexp(0, -y * t),
        slope=lambda t, y: -y * sigmoid(-y * t),
        second=lambda t, y: 0.25 * (1 - np.tanh(t / 2) ** 2),
        conjugate=lambda u, y: xlogx(-u * y) + xlogx(1 + u * y),
        curvature=0.25,
        classifies=True,
        lipschitz=True,
        kernel=0,
    ),
    Loss(
        "squared",
        value=lambda t, y: (t - y) ** 2 / 2,
        slope=lambda t, y: t - y,
        second=lambda t, y: np.ones_like(t),
        conjugate=lambda u, y: u * y + u**2 / 2,
        curvature=1.0,
        classifies=False,
        kernel=1,
    ),
    Loss(
        "squared-hinge",
        value=lambda t, y: np.maximum(0, 1 - y * t) ** 2,
        slope=lambda t, y: -2 * y * np.maximum(0, 1 - y * t),
        second=lambda t, y: 2.0 * (y * t < 1),
        conjugate=lambda u, y: u * y + u**2 / 4,
        curvature=2.0,
        classifies=True,
        kernel=2,
    ),
    Loss(
        "hinge",
        value=lambda t, y: np.maximum(0, 1 - y * t),
        slope=lambda t, y: -y * (y * t < 1),
        conjugate=np.multiply,
        box=lambda y: (np.minimum(-y, 0), np.maximum(-y, 0)),
        curvature=np.inf,
        classifies=True,
        lipschitz=True,
        kernel=3,
    ),
    Loss(
        "absolute",
        value=lambda t, y: np.abs(t - y),
        slope=lambda t, y: np.sign(t - y),
        conjugate=np.multiply,
        box=lambda y: (-np.ones_like(y), np.ones_like(y)),
        curvature=np.inf,
        classifies=False,
        lipschitz=True,
        kernel=4,
    ),
]
LOSSES = {loss.name: loss for loss in _BUILT_IN}


def find_loss(name: str) -> Loss:
    if name not in LOSSES:
        raise unknown_name("loss", name, LOSSES)
    return LOSSES[name]


def register_loss(
    name: str, *, value: RowFunction, derivative: RowFunction, curvature: float, classification: bool = False
) -> None:
    """Add a smooth, convex, non-negative loss. Call it on every rank, before `solve`.

    `value(t, y)` and `derivative(t, y)` take arrays of margins and labels and work elementwise.
    `curvature` bounds the second derivative in t. With `classification`, labels arrive as -1 and +1.
    """
    if name in LOSSES and LOSSES[name].kernel is not None:
        raise InputError(f"{name!r} is a built-in loss; choose another name")
    if not 0 < curvature < np.inf:
        raise InputError(f"loss {name!r}: curvature must be a finite bound above 0, not {curvature}")
    LOSSES[name] = Loss(name, value, derivative, float(curvature), classification)
