"""A projection by Newton's method on the rows' multipliers y, with the penalty's own prox inside.

At given y the point is  z = prox(x - step M^-1 (slope + A' y)).  The dual function is concave, with the gradient

    A z - softness y - (the bound on which y presses)

A step keeps each multiplier on one side of 0, and DAQP finds it. The point is updated step by step, and never found
anew from y, so that the rows hold to rounding however soft M is.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import daqp
import numpy as np

from ...common.state import Array
from ..penalties.base import Penalty
from .system import Limits, Projected, dense, scaled

MOST_STEPS = 200
ROUNDING = 4e-15  # of a row's terms
NEARLY = 1e6  # times that. A user's projection may allow no better
DAMPING = 1e-11  # of a row's curvature were no variable held, for rows that repeat others or that cannot move
FLAT = 0.05  # of the first slope: a step ends where the slope is between this and about 0


class DualSearch:
    def __init__(self, matrix: Any, penalty: Penalty, mobility: Array | float | Callable[[Array], Array]) -> None:
        """`mobility` is the diagonal of M^-1. If there is no penalty, it may be a function that applies M^-1."""
        self._matrix = matrix
        self._transposed = matrix.T
        self._sizes = abs(matrix)
        self._penalty = penalty
        self._pieces = penalty.pieces(matrix.shape[1])
        self._mobility: Any
        self._whole_gram: Array | None = None
        if callable(mobility):
            self._move, self._mobility = mobility, 1.0
            columns = [matrix @ mobility(dense(matrix[[row]])[0]) for row in range(matrix.shape[0])]
            self._whole_gram = np.reshape(columns, (matrix.shape[0],) * 2)
            curvatures = self._whole_gram.diagonal()
        else:
            self._move, self._mobility = lambda force: mobility * force, mobility
            curvatures = (matrix * matrix) @ (mobility + np.zeros(matrix.shape[1]))
        self._curvatures = curvatures + 1e-300

    def project(
        self, x: Array, slope: Array | float, limits: Limits, y: Array, step: float = 1.0, near: Array | None = None
    ) -> Projected:
        low, high, softness, cap = limits.low, limits.high, limits.softness + np.zeros(len(y)), limits.cap
        free = x - step * self._move(slope + self._transposed @ y)  # where z would be without the penalty
        z, sizes = self._penalty.prox(free, step * self._mobility), np.abs(x)
        if not (len(y) and np.isfinite(z).all()):
            return Projected(z, y, not len(y))
        least_miss = np.inf
        for _ in range(MOST_STEPS):
            values = self._matrix @ z
            is_up = (y > 0) | (y == 0) & (values > high) | (low == high)
            is_down = (y < 0) | (y == 0) & (values < low) | (low == high)
            bounds = np.where(is_up, high, np.where(is_down, low, values))
            excess = values - softness * y - bounds
            least, most = np.where(is_down, -cap, 0.0) - y, np.where(is_up, cap, 0.0) - y  # of the change in y
            terms = self._sizes @ (np.abs(z) + sizes) + np.abs(bounds) + softness * np.abs(y) + 1e-300
            miss = float(
                (np.abs(excess) / (ROUNDING * terms))[np.where(excess > 0, most > 0, least < 0)].max(initial=0)
            )
            if not miss > 1 or NEARLY > miss > least_miss / 2:
                break
            least_miss = min(miss, least_miss)
            rows = np.flatnonzero(is_up | is_down)
            gram = step * self._gram(rows, free, z, step)
            gram.flat[:: len(rows) + 1] += (softness + DAMPING * step * self._curvatures)[rows]
            change = np.zeros(len(y))
            change[rows] = _within_box(gram, excess[rows], least[rows], most[rows])
            way = step * self._move(self._transposed @ change)
            length, z = self._search(free, way, change, softness * y + bounds, softness, float(change @ excess), step)
            if not length:
                break
            free, y, sizes = free - length * way, y + length * change, np.maximum(sizes, 1e-8 * np.abs(z))
        return Projected(z, y, miss < NEARLY)

    def _gram(self, rows: Array, free: Array, z: Array, step: float) -> Array:
        """How the values of these rows fall as their multipliers rise, for each unit of the step."""
        if self._whole_gram is not None:
            return self._whole_gram[np.ix_(rows, rows)]
        part = self._matrix[rows] if len(rows) < len(self._curvatures) else self._matrix
        if self._pieces:
            weights, low, high = self._pieces
            can_move = (low < z) & (z < high) & ((z != 0) | (weights == 0))
            return dense(scaled(part, columns=self._mobility * can_move) @ part.T)
        probe = 1e-7 * (float(np.abs(z).max()) or float(np.abs(free).max()) or 1.0)
        gram = np.empty((len(rows),) * 2)
        for line, way in zip(gram, dense(part), strict=True):
            length = probe / (float(np.abs(way).max()) or 1.0)
            line[:] = part @ (self._penalty.prox(free + length * way, step * self._mobility) - z) / length
        values, vectors = np.linalg.eigh((gram + gram.T) * (self._mobility / 2))
        return vectors * np.maximum(values, 0) @ vectors.T

    def _search(
        self, free: Array, way: Array, change: Array, aims: Array, softness: Array, first: float, step: float
    ) -> tuple[float, Array]:
        """How far the dual rises along a change of y, and the point there. Its slope falls from `first`."""
        last: dict[float, Array] = {}

        def point(length: float) -> Array:
            if length not in last:
                last.clear()
                last[length] = self._penalty.prox(free - length * way, step * self._mobility)
            return last[length]

        @cache
        def slope(length: float) -> float:
            found = float(change @ (self._matrix @ point(length) - aims - length * softness * change))
            return 0.0 if -1e-6 * first <= found <= FLAT * first else found

        short, long = 1.0, 1.0
        while first > 0 and short > 1e-30 and slope(short) < 0:
            short, long = short / 64, short
        if not (first > 0 and short > 1e-30):
            return 0.0, point(0.0)
        if short < long and slope(short):
            from scipy.optimize import brentq

            # SciPy keeps its function in a reference cycle, which must not hold these long vectors.
            short = brentq(lambda length, of: of(length), short, long, (slope,), xtol=1e-300, disp=False)
        return short, point(short)


def _within_box(gram: Array, excess: Array, least: Array, most: Array) -> Array:
    """The change that maximises  excess . change - |change|_gram^2 / 2."""
    units = gram.diagonal() ** -0.5
    size = float(np.abs(units * excess).max())
    matrix, none = np.ascontiguousarray(scaled(gram, units, units)), np.zeros((0, len(units)))
    settings = {"primal_tol": 1e-13, "zero_tol": 1e-16, "eps_prox": 0}
    found, _, status, details = daqp.solve(
        matrix, -units * excess / size, none, most / units / size, least / units / size, **settings
    )
    if status < 1:  # a step along the scaled gradient is uphill too
        return (units**2 * excess).clip(least, most)
    return np.where(
        details["lam"] > 0, most, np.where(details["lam"] < 0, least, (size * units * found).clip(least, most))
    )
