"""Losses of a margin t = a . x and a label y. The built-in ones are the NumPy twins of `losses.h`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, unknown_name
from ..state import Array
from ._rows import bell

RowFunction = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Loss:
    name: str
    value: RowFunction
    slope: RowFunction
    curvature: float  # the largest second derivative; infinite at a kink
    classifies: bool
    second: RowFunction | None = None
    nearby: Callable[[Array, Array, Array, float], Array] | None = None  # see `envelope`
    gap: Callable[[Array, Array, Array], Array] | None = None  # see `young`
    box: Callable[[Array], tuple[Array, Array]] | None = None  # loss = max of u (t - y) over this range of u
    lipschitz: bool = False  # slopes lie in [-1, 1]
    lowest: Callable[[Array], Array] | None = None  # what `value` leaves out, so as to be never negative
    tame: bool = False  # the third derivative is at most the second
    tilt: tuple[float, float] = (1.0, 1.0)  # multiplies the kernel's slopes below and above 0
    kernel: int | None = None

    @property
    def smooth(self) -> bool:
        return self.box is None

    def second_derivative(self, t: Array, y: Array) -> Array:
        if self.second:
            return self.second(t, y)
        h = 1e-6 * (1 + np.abs(t))
        return np.clip((self.slope(t + h, y) - self.slope(t - h, y)) / (2 * h), 0, self.curvature)

    def envelope(self, t: Array, y: Array, ahead: Array, reach: float) -> Array:
        """The largest curvature within `reach` of t, and as far as `ahead` of it.

        Without a formula it is the steepest chord of the slope from t, since such a loss has no natural unit.
        """
        if self.nearby:
            return self.nearby(t, y, ahead, reach)
        if not reach:
            return self.second_derivative(t, y)
        steepest, slope, unit = self.second_derivative(t, y), self.slope(t, y), np.abs(t - y) + 1e-3
        for run in (sign * 2.0**k * unit for k in (-8, -6, -4, -2, -1, 0, 0.3, 1, 3) for sign in (-1, 1)):
            steepest = np.fmax(steepest, (self.slope(t + run, y) - slope) / run)
        return np.minimum(1.5 * steepest, self.curvature)

    def young(self, t: Array, change: Array, y: Array) -> Array:
        """At least loss(t) + loss*(u) - u t for u = slope + change: infinite if no margin has the slope u."""
        if self.gap:
            return self.gap(t, change, y)
        # It is the area between u and the slopes, so at most the change times any distance that passes u.
        slope, gaps = self.slope(t, y), np.where(change == 0, 0, np.inf)
        reach = 1.1 * change / np.maximum(self.second_derivative(t, y), 1e-12 * self.curvature)
        for _ in range(50):
            if not len(open_ := np.flatnonzero(np.isinf(gaps))):
                break
            passed = (self.slope(t[open_] + reach[open_], y[open_]) - slope[open_]) / change[open_] >= 1
            gaps[open_[passed]] = (change * reach)[open_[passed]]
            reach = 2 * reach + np.copysign(np.spacing(np.abs(t)), reach)
        return gaps


def _logistic_gap(t: Array, change: Array, y: Array) -> Array:
    """A Kullback-Leibler divergence, bounded by its first two terms so that nothing cancels."""
    room = 1 / (1 + np.exp(np.minimum(np.where(change > 0, t, -t), 700)))
    used = np.abs(change) / room
    return np.where(used <= 1, change**2 / (2 * bell(t, 0 * t, 0)) * (1 + used), np.inf)


def _squared_hinge_gap(t: Array, change: Array, y: Array) -> Array:
    return np.where(y * change <= 2 * np.maximum(0, 1 - y * t), change**2 / 4, np.inf)


def sigmoid(t: Array) -> Array:
    return np.exp(-np.logaddexp(0, -t))


def xlogx(p: Array) -> Array:
    return p * np.log(np.maximum(p, 1e-300))


def _exp(t: Array) -> Array:
    return np.exp(t.clip(-700, 700))


def _deviance(t: Array, y: Array) -> Array:
    """e^t - y t less its least value, so that it is never negative and nothing cancels."""
    above = t - np.log(np.where(y > 0, y, 1))
    return np.where(y > 0, y * (np.expm1(np.minimum(above, 700)) - above), _exp(t))


def divergence(change: Array, mass: Array) -> Array:
    """A bound on the Kullback-Leibler divergence of mass + change from mass."""
    share = change / np.maximum(mass, 1e-300)
    return np.where(share >= -1, change * share / 2 * (1 + np.abs(share)), np.inf)


def log_softmax(t: Array) -> Array:
    """Of each column. The largest class is left out of the sum, so that a tiny loss keeps its digits."""
    below = t - t.max(axis=0)
    return below - np.log1p(np.where(below < 0, np.exp(below), 0).sum(axis=0) + ((below == 0).sum(axis=0) - 1))


def pinball(quantile: float) -> Loss:
    return Loss(
        "quantile",
        value=lambda t, y: np.maximum((1 - quantile) * (t - y), quantile * (y - t)),
        slope=lambda t, y: (1 - quantile) * (t > y) - quantile * (t < y),
        box=lambda y: (np.full_like(y, -quantile), np.full_like(y, 1 - quantile)),
        tilt=(quantile, 1 - quantile),
        curvature=np.inf,
        classifies=False,
        lipschitz=True,
        kernel=4,
    )


_BUILT_IN = [
    Loss(
        "logistic",
        value=lambda t, y: np.logaddexp(0, -y * t),
        slope=lambda t, y: -y * sigmoid(-y * t),
        second=lambda t, y: 0.25 * (1 - np.tanh(t / 2) ** 2),
        nearby=lambda t, y, ahead, reach: bell(t, ahead, reach),
        gap=_logistic_gap,
        curvature=0.25,
        classifies=True,
        lipschitz=True,
        tame=True,
        kernel=0,
    ),
    Loss(
        "squared",
        value=lambda t, y: (t - y) ** 2 / 2,
        slope=lambda t, y: t - y,
        second=lambda t, y: np.ones_like(t),
        nearby=lambda t, y, ahead, reach: np.ones_like(t),
        gap=lambda t, change, y: change**2 / 2,
        curvature=1.0,
        classifies=False,
        kernel=1,
    ),
    Loss(
        "squared-hinge",
        value=lambda t, y: np.maximum(0, 1 - y * t) ** 2,
        slope=lambda t, y: -2 * y * np.maximum(0, 1 - y * t),
        second=lambda t, y: 2.0 * (y * t < 1),
        nearby=lambda t, y, ahead, reach: 2.0 * (y * t + np.minimum(y * ahead, -reach) < 1),
        gap=_squared_hinge_gap,
        curvature=2.0,
        classifies=True,
        kernel=2,
    ),
    Loss(
        "hinge",
        value=lambda t, y: np.maximum(0, 1 - y * t),
        slope=lambda t, y: -y * (y * t < 1),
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
        box=lambda y: (-np.ones_like(y), np.ones_like(y)),
        curvature=np.inf,
        classifies=False,
        lipschitz=True,
        kernel=4,
    ),
    Loss(
        "poisson",
        value=_deviance,
        slope=lambda t, y: _exp(t) - y,
        second=lambda t, y: _exp(t),
        # Below the count itself, a long step would overshoot it.
        nearby=lambda t, y, ahead, reach: np.maximum(_exp(t + reach), y * (reach > 0)),
        gap=lambda t, change, y: divergence(change, _exp(t)),
        lowest=lambda y: y - xlogx(y),
        curvature=np.inf,
        classifies=False,
        kernel=5,
    ),
    Loss(
        "softmax",
        value=lambda t, y: -np.take_along_axis(log_softmax(t), y.astype(int)[None], axis=0)[0],
        slope=lambda t, y: np.exp(log_softmax(t)) - (np.arange(len(t))[:, None] == y),
        curvature=0.5,
        classifies=True,
        kernel=6,
    ),
    pinball(0.5),
]
LOSSES = {loss.name: loss for loss in _BUILT_IN}


def find_loss(name: str, quantile: float | None = None) -> Loss:
    if name == "quantile" and quantile is not None and LOSSES[name].kernel is not None:
        return pinball(quantile)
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
    # Scripts could register the names that became built in later, and still can.
    if name in ("logistic", "squared", "squared-hinge", "hinge", "absolute"):
        raise InputError(f"{name!r} is a built-in loss; choose another name")
    if not 0 < curvature < np.inf:
        raise InputError(f"loss {name!r}: curvature must be a finite bound above 0, not {curvature}")
    LOSSES[name] = Loss(name, value, derivative, float(curvature), classification)
