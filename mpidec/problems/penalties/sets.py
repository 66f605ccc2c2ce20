"""Balls and the simplex. Each holds the x for which scale * x lies in the set, since columns may have been scaled."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...common.state import Array
from ...errors import InputError


@dataclass(frozen=True)
class Shape:
    radius: float = 1.0
    signed: ClassVar[bool] = True

    def project(self, x: Array, scale: Array) -> Array:
        raise NotImplementedError

    def lowest(self, gradient: Array) -> float:
        """The least of gradient . z over the set."""
        raise NotImplementedError

    def size(self, x: Array) -> float:
        raise NotImplementedError

    def holds(self, x: Array) -> bool:
        return self.size(x) <= self.radius

    def exactly(self, x: Array) -> Array:
        """A point that is in the set but for rounding, moved inside."""
        while self.size(x) > self.radius:
            x = x * min(self.radius / self.size(x), 1 - 2.0**-52)
        return x


@dataclass(frozen=True)
class ByProjection(Shape):
    """A user's set. Its function sees the coefficients in `form`, and in their own units."""

    function: Callable[[Array], Any] = np.asarray
    form: tuple[int, ...] = (-1,)

    def project(self, x: Array, scale: Array) -> Array:
        if not np.isfinite(x).all():
            return x
        seen = x.reshape(self.form).copy()
        answer = np.asarray(self.function(seen))
        if answer.shape != seen.shape or answer.dtype.kind not in "iuf" or not np.isfinite(answer).all():
            raise InputError(f"a projection must return finite numbers in the shape {seen.shape}, not {answer!r:.60}")
        return answer.astype(float).reshape(-1)

    def lowest(self, gradient: Array) -> float:
        return -math.inf if gradient.any() else 0.0

    def size(self, x: Array) -> float:
        return 0.0


class Ball(Shape):
    def size(self, x: Array) -> float:
        return max(float(np.linalg.norm(x)), float(np.sqrt((x * x).sum())))

    def project(self, x: Array, scale: Array) -> Array:
        """x / (1 + t scale^2), by Newton's method on 1 / length, which rises to the right t."""
        t = 0.0
        z = x
        for _ in range(60):
            length = float(np.sqrt(((scale * z) ** 2).sum()))
            if not length > self.radius * (1 + 1e-15):
                break
            if not self.radius:
                return 0 * x
            t += (length / self.radius - 1) * length**2 / ((scale**2 * z) ** 2 / (1 + t * scale**2)).sum()
            z = x / (1 + t * scale**2)
        return z

    def lowest(self, gradient: Array) -> float:
        return -self.radius * float(np.linalg.norm(gradient))


def _onto_simplex(x: Array, scale: Array, total: float) -> Array:
    """max(x - t scale, 0) for the t at which the scaled sum is `total`."""
    order = np.argsort(-x / scale)
    levels = (np.cumsum((scale * x)[order]) - total) / np.cumsum(scale[order] ** 2)
    return np.maximum(x - levels.max() * scale, 0)


class L1Ball(Shape):
    def size(self, x: Array) -> float:
        return float(np.abs(x).sum())

    def project(self, x: Array, scale: Array) -> Array:
        return x if self.size(scale * x) <= self.radius else np.sign(x) * _onto_simplex(np.abs(x), scale, self.radius)

    def lowest(self, gradient: Array) -> float:
        return -self.radius * float(np.abs(gradient).max())


class Simplex(Shape):
    signed = False

    def project(self, x: Array, scale: Array) -> Array:
        return _onto_simplex(x, scale, 1.0)

    def lowest(self, gradient: Array) -> float:
        return float(gradient.min())

    def holds(self, x: Array) -> bool:
        """But for the rounding of the sum, since `exactly` would take the tiniest entries for 0."""
        return bool(x.min() >= 0 and abs(x.sum() - 1) <= 1e-13)

    def exactly(self, x: Array) -> Array:
        """Multiples of 2^-52 sum to 1 in any order."""
        x = np.rint(np.maximum(x, 0) / np.maximum(x, 0).sum() * 2.0**52) / 2.0**52
        x.flat[x.argmax()] += 1 - x.sum()
        return x
