"""The part of F that is not smooth. All nodes share it, and methods reach it only through its proximal map."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...common.layout import Layout
from ...common.state import Array
from ...errors import InputError

if TYPE_CHECKING:
    from .constraints import Constraint
    from .sets import Shape

NUDGES = 48  # tries at a point beside a projection, which move it by up to 2^12 roundings


class Pieces(NamedTuple):
    """The sum over k of weights[k] |x_k|, for x between the bounds."""

    weights: Array
    low: Array
    high: Array

    @classmethod
    def none(cls, size: int) -> "Pieces":
        return cls(np.zeros(size), np.full(size, -np.inf), np.full(size, np.inf))

    def on(self, places: Array | slice) -> "Pieces":
        return Pieces(*(values[places] for values in self))

    def least_subgradient(self, x: Array, gradient: Array) -> Array:
        """The shortest subgradient at x of this penalty plus a smooth function with that gradient."""
        up = gradient + np.where(x >= 0, self.weights, -self.weights)
        down = gradient + np.where(x > 0, self.weights, -self.weights)
        return np.where((up < 0) & (x < self.high), up, np.where((down > 0) & (x > self.low), down, 0.0))


class Penalty:
    """No penalty, and the base of the others. A set counts as 0 in `value`, since a prox has put x there."""

    l1 = 0.0
    is_polyhedron = False  # it is a `Polyhedron`, which only the runs that need it import

    def __bool__(self) -> bool:
        return type(self) is not Penalty

    @property
    def is_plain_l1(self) -> bool:
        """Whether it is l1 |x|_1 on all coordinates, with an l1 that may be 0, and nothing else."""
        return type(self) in (Penalty, L1)

    def value(self, x: Array) -> float:
        return 0.0

    def prox(self, x: Array, step: float) -> Array:
        """The minimiser of step r(z) + |z - x|^2 / 2."""
        return x

    def project(self, x: Array) -> Array:
        """The nearest point where it is finite."""
        return x

    def excess(self, x: Array, mean: Array) -> float:
        """r(x) - r(mean), or 0 if a node has strayed from where r is finite."""
        excess = self.value(x) - self.value(mean)
        return excess if math.isfinite(excess) else 0.0

    def lowest(self, gradient: Array) -> float:
        """A lower bound on gradient . z + r(z) over all z."""
        return -math.inf

    def pieces(self, features: int) -> Pieces | None:
        """None unless it is a sum over coordinates, which is what a preconditioned proximal map needs."""
        return None

    def domain(self) -> "Penalty":
        """0 wherever this one is finite."""
        return Penalty()

    def on(self, places: Array) -> "Penalty":
        """For some coordinates, if it is a sum over them."""
        return self


class L1(Penalty):
    def __init__(self, l1: float) -> None:
        self.l1 = l1

    def value(self, x: Array) -> float:
        return self.l1 * float(np.abs(x).sum())

    def prox(self, x: Array, step: float) -> Array:
        return x - x.clip(-step * self.l1, step * self.l1)

    def pieces(self, features: int) -> Pieces:
        return Pieces(np.full(features, self.l1), np.full(features, -np.inf), np.full(features, np.inf))


class Separable(Penalty):
    """Bounds, and an l1 term that may leave out some coordinates."""

    def __init__(self, l1: float, pieces: Pieces) -> None:
        self.l1 = l1
        self._pieces = pieces
        self._has_l1 = bool(pieces.weights.any())

    def value(self, x: Array) -> float:
        return float(self._pieces.weights @ np.abs(x))

    def prox(self, x: Array, step: float) -> Array:
        if not self._has_l1:
            return self.project(x)
        threshold = step * self._pieces.weights
        return self.project(x - x.clip(-threshold, threshold))

    def project(self, x: Array) -> Array:
        return x.clip(self._pieces.low, self._pieces.high)

    def lowest(self, gradient: Array) -> float:
        weights, low, high = self._pieces
        best = np.where(gradient > weights, low, np.where(gradient < -weights, high, self.project(0 * gradient)))
        return float(gradient @ best) + self.value(best) if np.isfinite(best).all() else -math.inf

    def pieces(self, features: int) -> Pieces:
        return self._pieces

    def domain(self) -> Penalty:
        return Separable(0.0, self._pieces._replace(weights=0 * self._pieces.weights))

    def on(self, places: Array) -> Penalty:
        return Separable(self.l1, self._pieces.on(places))


class OnSet(Penalty):
    """A set for the first coordinates, in units that divide them, and an l1 term. An intercept may follow."""

    def __init__(self, l1: float, weights: Array, shape: "Shape", units: Array) -> None:
        self.l1 = l1
        self._weights = weights
        self._shape = shape
        self._units = units

    def value(self, x: Array) -> float:
        return float(self._weights @ np.abs(x))

    def prox(self, x: Array, step: float) -> Array:
        threshold = step * self._weights
        count = len(self._units)
        shrunk = x - x.clip(-threshold, threshold)
        if not self._shape.signed:  # |x| is x there
            shrunk[:count] = (x - threshold)[:count]
        return self.project(shrunk)

    def project(self, x: Array) -> Array:
        count = len(self._units)
        return np.append(self._shape.project(x[:count], 1 / self._units), x[count:])

    def lowest(self, gradient: Array) -> float:
        count = len(self._units)
        rest = gradient - gradient.clip(-self._weights, self._weights)
        own = rest[:count] if self._shape.signed else (gradient + self._weights)[:count]
        return -math.inf if rest[count:].any() else self._shape.lowest(own * self._units)

    @property
    def is_bounded(self) -> bool:
        """As far as is known, which of a user's set it is not."""
        return self._shape.lowest(np.ones(len(self._units))) > -math.inf

    def bounded_part(self, gradient: Array) -> Array:
        """The nearest gradient along which there is a `lowest`, since an intercept lies in no set."""
        count = len(self._units)
        return np.append(gradient[:count], gradient[count:].clip(-self._weights[count:], self._weights[count:]))

    def domain(self) -> Penalty:
        return OnSet(0.0, 0 * self._weights, self._shape, self._units)


class UserPenalty(Penalty):
    """A user's pair of functions, which see the coefficients in their own shape and never an intercept."""

    def __init__(self, value: Callable[..., float], prox: Callable[..., Array], shape: tuple[int, ...]) -> None:
        self._value = value
        self._prox = prox
        self._shape = shape
        self._count = math.prod(shape)

    def _seen(self, x: Array) -> Array:
        return x[: self._count].reshape(self._shape).copy()

    def value(self, x: Array) -> float:
        """A point that only rounding keeps out of an indicator's set counts as within."""
        if (value := self._as_given(x)) < math.inf:
            return value
        inside = self.project(x)
        return self._as_given(inside) if np.abs(inside - x).max() <= 1e-9 * np.abs(x).max() else value

    def domain(self) -> Penalty:
        return UserPenalty(lambda x: 0.0, lambda x, step: self.project(x.ravel()).reshape(x.shape), self._shape)

    def _as_given(self, x: Array) -> float:
        return float(self._value(self._seen(x)))

    def prox(self, x: Array, step: float) -> Array:
        if np.iscomplexobj(answer := self._prox(self._seen(x), step)):
            raise InputError("the penalty's prox returned complex numbers")
        answer = np.asarray(answer, dtype=float)
        if answer.shape != self._shape:
            raise InputError(f"the penalty's prox returned the shape {answer.shape}, not {self._shape}")
        if np.isnan(answer).any() and np.abs(x).max() < 1e100:
            raise InputError("the penalty's prox returned NaN")
        return np.append(answer, x[self._count :])

    def project(self, x: Array) -> Array:
        if math.isfinite(self._as_given(x)) or not np.isfinite(x).all():
            return x
        nearest = self.prox(x, 1e-12)
        # Rounding may leave that just outside, and a point beside it within: one further from x, or any other.
        inwards = (nearest - x) / (np.abs(nearest - x).max() or 1) * np.abs(nearest).max()
        for k in range(NUDGES):
            way = inwards if k % 2 else nearest * np.cos(k * np.arange(1, len(x) + 1))
            beside = self.prox(nearest + way * 2.0 ** (k / 4 - 52), 1e-12) if k else nearest
            if math.isfinite(self._as_given(beside)):
                return beside
        return nearest


def penalty_for(
    l1: float,
    constraint: "Constraint | None",
    pair: Any,
    layout: Layout,
    *,
    shape: tuple[int, ...] | None = None,
    units: Array | None = None,
) -> Penalty:
    """x holds the coefficients times `units`. The user knows them in `shape`, if that is not the layout's."""
    shape = layout.coef_shape if shape is None else shape
    if pair:
        return UserPenalty(pair[0], pair[1], shape)
    if not constraint and not (l1 and layout.free_intercept):
        return L1(l1) if l1 else Penalty()
    units = np.ones(layout.features) if units is None else units
    if constraint and constraint.shape:
        return OnSet(l1, layout.penalised(l1), constraint.shape, units)
    low: Any = -np.inf
    high: Any = np.inf
    if constraint:
        low, high = (end.reshape(layout.coef_shape) * units for end in constraint.bounds(shape))
    return Separable(l1, Pieces(layout.penalised(l1), layout.join(low, -np.inf), layout.join(high, np.inf)))
