"""A model of a user's Hessian, from differences of its gradient: diagonal, dense, or only a rough diagonal.

Two calls find a diagonal Hessian of any size. Another is held dense up to 200 variables. Beyond that, or in a ball, the
node takes accelerated gradient steps.
"""

from collections.abc import Callable

import numpy as np

from ...common.state import Array, Stateful
from ..kernels._rows import noise

ALWAYS_DENSE, MOST_DENSE = 6, 200  # variables
ROUGH_PROBES = 8
Gradient = Callable[[Array], Array]


class Curvature(Stateful):
    """`hessian` is a vector or a matrix. Its arrays are replaced and never changed, so a copy may share them."""

    def __init__(self, size: int, is_isotropic: bool) -> None:
        """A model that `is_isotropic` is a multiple of I, as a prox that is no sum over coordinates needs."""
        self.hessian, self.is_coupled, self.is_rough, self.probings = np.zeros(size), False, False, 0
        self._is_isotropic = is_isotropic

    @property
    def diagonal(self) -> Array:
        return self.hessian if self.hessian.ndim == 1 else self.hessian.diagonal()

    def times(self, move: Array) -> Array:
        return self.hessian * move if self.hessian.ndim == 1 else self.hessian @ move

    def probe(self, gradient_at: Gradient, x: Array, gradient: Array, steps: Array) -> None:
        """`steps` are short moves that the variables have room for, or 0."""

        def change(move: Array) -> Array:
            found = gradient_at(x + move) - gradient
            return np.where(np.isfinite(found) & (np.abs(found) > 2e-15 * np.abs(gradient)), found, 0.0)

        self.probings += 1
        size, steps = len(x), (x + steps) - x
        over = np.divide(1, steps, out=np.zeros(size), where=steps != 0)
        if size > ALWAYS_DENSE and not self.is_coupled:  # if no gradient feels another variable, two calls do
            half = noise(size, self.probings) > 0
            first, second = change(np.where(half, steps, 0.0)), change(np.where(half, 0.0, steps))
            own, foreign = np.where(half, first, second), np.where(half, second, first)
            self.is_coupled = bool((np.abs(foreign) > 1e-6 * np.abs(own))[steps != 0].any())
            hessian = np.maximum(own * over, 0)
        if size > MOST_DENSE and self.is_coupled:
            hessian = _rough(change, steps, over, self.probings)
        elif size <= ALWAYS_DENSE or self.is_coupled:
            columns = [change(np.where(np.arange(size) == k, steps, 0.0)) * over[k] for k in range(size)]
            hessian = _positive(np.reshape(columns, (size, size)) * (steps != 0))
        self.hessian, self.is_rough = hessian, size > MOST_DENSE and self.is_coupled
        if self._is_isotropic:
            largest = np.abs(hessian).sum(axis=0).max() if hessian.ndim > 1 else hessian.max(initial=0)
            self.hessian, self.is_rough = np.full(size, largest), True


def _positive(found: Array) -> Array:
    """The nearest matrix that is symmetric and has no negative eigenvalue, or its diagonal if that is all."""
    diagonal = np.maximum(found.diagonal(), 0)
    roots = np.sqrt(diagonal)
    over = np.divide(1, roots, out=np.zeros(len(roots)), where=roots > 0)
    unit = over[:, None] * (found + found.T) / 2 * over
    if not np.abs(unit - np.diag(unit.diagonal())).sum(axis=0).max(initial=0) > 1e-4:
        return diagonal
    values, vectors = np.linalg.eigh(unit)
    vectors *= roots[:, None]
    return vectors * np.maximum(values, max(1e-10, -values[0])) @ vectors.T


def _rough(change: Gradient, steps: Array, over: Array, seed: int) -> Array:
    """The lengths of the Hessian's rows, with the variables scaled by their steps."""
    shares = [np.where(noise(len(steps), 1000 * seed + k) > 0, steps, 0.0) for k in range(ROUGH_PROBES)]
    whole = change(steps)
    return np.sqrt(np.mean([(2 * change(share) - whole) ** 2 for share in shares], axis=0)) * np.abs(over)
