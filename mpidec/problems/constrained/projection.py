"""The least of  slope . (z - x) + |z - x|_M^2 / 2 + r(z)  under linear rows, by `ascent.py`.

A diagonal M leaves the penalty r to its own prox. With any other, bounds and l1 terms become rows too. The point is
updated step by step and never found anew from the multipliers, so the rows hold to rounding however soft M is.
"""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.state import Array
from ..penalties.base import Penalty, Pieces
from ._plain import MOST_ROWS, attempt
from .ascent import NEARLY, Limits, ascend
from .gram import solve_gram
from .interior import interior_multipliers
from .system import System, dense, scaled, selecting

FIRST_STEPS = 10  # after which the start is taken to be poor


class Projected(NamedTuple):
    x: Array
    multipliers: Array  # of the given rows, and then of any that the metric has added
    is_solved: bool


class Projector:
    """For one matrix in one metric. A subclass says how the variables respond to a force."""

    added_caps = np.zeros(0)  # of the multipliers of any rows that the metric has added

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.transposed, self.sizes = matrix, matrix.T, abs(matrix)

    @property
    def rows(self) -> int:
        return self.matrix.shape[0]

    def project(self, x: Array, slope: Array | float, limits: Limits, multipliers: Array) -> Projected:
        """`multipliers` are those to start from."""
        return self._ascend(x, slope, limits, multipliers, 100 + 5 * min(self.rows, 400))

    def _ascend(self, x: Array, slope: Array | float, limits: Limits, multipliers: Array, steps: int) -> Projected:
        point = _Point(self, x - self.move(slope + self.transposed @ multipliers), np.abs(x))
        if not (self.rows and np.isfinite(point.x).all()):
            return Projected(point.x, multipliers, not self.rows)
        found = ascend(point, multipliers, limits, steps)
        assert isinstance(found.response, _Point)
        return Projected(found.response.x, found.multipliers, found.miss < NEARLY)

    def response(self, matrix: Any, x: Array, slope: Array, held: Array) -> Array:
        """How `matrix @ x` falls as a force along its rows grows, while some rows are held. `slope` has their pull."""
        count, nothing = matrix.shape[0], np.zeros(0)
        both = System.stacked([System(part, nothing, nothing) for part in (matrix, self.matrix[held])]).matrix
        gram = self.gram_of(both, x - self.move(slope), x)
        own, across = dense(gram[:count, :count]), dense(gram[count:, :count])
        if not len(across):
            return own
        return own - across.T @ solve_gram(gram[count:, count:], np.zeros(len(across)), across, np.ones(len(across)))

    def gram_of(self, matrix: Any, free: Array, x: Array) -> Any:
        """How the values of these rows fall as their multipliers rise."""
        count = matrix.shape[0]
        return np.reshape([matrix @ self.move(dense(matrix[[k]])[0]) for k in range(count)], (count, count))

    def move(self, force: Array) -> Array:
        """The inverse of M times it."""
        raise NotImplementedError

    def settle(self, free: Array) -> Array:
        return free

    def rounding(self, sizes: Array) -> Array:
        """Of each row's value, for variables of these sizes."""
        return 4e-15 * (self.sizes @ sizes)

    def newton(self, point: "_Point", rows: Array, softness: Array, excess: Array) -> Array:
        raise NotImplementedError

    def knots(self, free: Array, change: Array) -> Array | None:
        return np.zeros(0)


class _Point:
    """`free` is where the variables would go without the penalty."""

    def __init__(self, projector: Projector, free: Array, origin: Array) -> None:
        self._projector, self._origin, self.free, self.x = projector, origin, free, projector.settle(free)
        self.values = projector.matrix @ self.x

    def moved(self, change: Array) -> "_Point":
        projector = self._projector
        shift = projector.move(projector.transposed @ change)
        return _Point(projector, self.free - shift, np.maximum(self._origin, 1e-8 * np.abs(self.x)))

    def allowance(self) -> Array:
        return self._projector.rounding(np.abs(self.x) + self._origin)

    def newton(self, rows: Array, softness: Array, excess: Array) -> Array:
        return self._projector.newton(self, rows, softness, excess)

    def knots(self, change: Array) -> Array | None:
        return self._projector.knots(self.free, change)


class DiagonalProjector(Projector):
    """`mobility` is the inverse of M. It must be one number unless the penalty is a sum over coordinates."""

    def __init__(self, matrix: Any, penalty: Penalty) -> None:
        super().__init__(matrix)
        self._squares, self.penalty, self.mobility = matrix * matrix, penalty, np.ones(1)

    def with_mobility(self, mobility: Any, penalty: Penalty | None = None) -> "DiagonalProjector":
        other = copy.copy(self)
        other.mobility, other.penalty = mobility, self.penalty if penalty is None else penalty
        return other

    def project(self, x: Array, slope: Array | float, limits: Limits, multipliers: Array) -> Projected:
        # Only a penalty that is no sum over coordinates comes with capped rows.
        if (pieces := self._pieces()) is None:
            return super().project(x, slope, limits, multipliers)
        columns, rows = np.zeros(len(x)), np.zeros(self.rows)
        vectors = self.mobility + columns, pieces, x + columns, slope + columns
        is_small = isinstance(self.matrix, np.ndarray) and self.rows <= MOST_ROWS
        if is_small and (
            found := attempt(self.matrix, *vectors, *limits[:2], limits.softness + rows, multipliers + rows)
        ):
            return Projected(found[0], found[1], True)
        if self.rows >= FIRST_STEPS and not pieces.weights.any():
            if (first := self._ascend(x, slope, limits, multipliers, FIRST_STEPS)).is_solved:
                return first
            with np.errstate(all="ignore"):
                better = interior_multipliers(self.matrix, *vectors, limits)
            multipliers = better if np.isfinite(better).all() else first.multipliers
        return super().project(x, slope, limits, multipliers)

    def move(self, force: Array) -> Array:
        return self.mobility * force

    def settle(self, free: Array) -> Array:
        return self.penalty.prox(free, self.mobility)  # type: ignore[arg-type]

    def _pieces(self) -> Pieces | None:
        return self.penalty.pieces(self.matrix.shape[1])

    def gram_of(self, matrix: Any, free: Array, x: Array) -> Any:
        if (mobility := self._mobility_at(x)) is not None:
            return scaled(matrix, columns=mobility) @ matrix.T
        probe = 1e-7 * (float(np.abs(x).max()) or float(np.abs(free).max()) or 1.0)
        gram = np.empty((matrix.shape[0],) * 2)
        for k, line in enumerate(gram):
            way = dense(matrix[[k]])[0]
            length = probe / (float(np.abs(way).max()) or 1.0)
            line[:] = matrix @ (self.settle(free + length * way) - x) * (self.mobility / length)
        values, vectors = np.linalg.eigh((gram + gram.T) / 2)
        return vectors * np.maximum(values, 0) @ vectors.T

    def _mobility_at(self, x: Array) -> Array | None:
        """0 for the variables that the penalty holds, if that is known."""
        if not self.penalty:
            return self.mobility + np.zeros(len(x))
        if (pieces := self._pieces()) is None:
            return None
        return np.where((pieces.low < x) & (x < pieces.high) & ((x != 0) | (pieces.weights == 0)), self.mobility, 0.0)

    def newton(self, point: _Point, rows: Array, softness: Array, excess: Array) -> Array:
        matrix, mobility = self.matrix if len(rows) == self.rows else self.matrix[rows], self._mobility_at(point.x)
        if mobility is not None and len(rows) > 100 + 2 * np.count_nonzero(mobility) and softness.all():
            return _through_few_columns(matrix, mobility, softness, excess)
        fallback = (self._squares @ (self.mobility + np.zeros(len(point.x))))[rows] + 1e-300
        return solve_gram(self.gram_of(matrix, point.free, point.x), softness, excess, fallback)

    def knots(self, free: Array, change: Array) -> Array | None:
        if (pieces := self._pieces()) is None:
            return None
        edges: list[Any] = [pieces.low, pieces.high]
        kink = self.mobility * pieces.weights
        if pieces.weights.any():
            edges = [edge + side * kink for edge in (*edges, 0.0) for side in (1, -1)]
        with np.errstate(all="ignore"):
            shares = (free - np.array(edges)) / self.move(self.transposed @ change)
        return np.sort(shares[shares > 0])


def _through_few_columns(matrix: Any, mobility: Array, softness: Array, excess: Array) -> Array:
    """Woodbury's formula, for many soft rows and few variables that can move."""
    moving = np.flatnonzero(mobility)
    part = matrix[:, moving]
    weighed = scaled(part, rows=1 / softness)
    inner = solve_gram(part.T @ weighed, 1 / mobility[moving], weighed.T @ excess, np.ones(len(moving)))
    return excess / softness - weighed @ inner


class FullProjector(Projector):
    """`solve` applies the inverse of M. The rows of the bounds and the l1 terms follow the given ones."""

    def __init__(self, matrix: Any, pieces: Pieces | None, solve: Callable[[Array], Array]) -> None:
        count, size = matrix.shape
        self._pieces, self._solve = pieces or Pieces(np.zeros(size), *np.full((2, size), [[-np.inf], [np.inf]])), solve
        self._added, self.added_caps = as_rows(self._pieces)
        super().__init__(System.stacked([System(matrix, np.zeros(count), np.zeros(count)), self._added]).matrix)
        self._gram = self.gram_of(self.matrix, np.zeros(0), np.zeros(0))

    def project(self, x: Array, slope: Array | float, limits: Limits, multipliers: Array, step: float = 1) -> Projected:
        """`step` multiplies the penalty."""
        given, added = np.zeros(len(limits.low)), self._added
        cap = np.append(given + limits.cap, step * self.added_caps)
        softness = np.append(given + limits.softness, np.zeros(added.rows))
        limits = Limits(np.append(limits.low, added.low), np.append(limits.high, added.high), softness, cap)
        start = np.append(multipliers, np.zeros(self.rows - len(multipliers))).clip(-cap, cap)
        found = super().project(x, slope, limits, start)
        # A coordinate that a row holds lies exactly there.
        own, z = found.multipliers[len(given) :], found.x.copy()
        is_held = np.where(np.isfinite(self.added_caps), np.abs(own) < cap[len(given) :], own != 0)
        places = np.asarray(added.matrix @ np.arange(len(z), dtype=float)).astype(int)
        z[places[is_held]] = added.pressed(own)[is_held]
        return found._replace(x=z.clip(self._pieces.low, self._pieces.high))

    def move(self, force: Array) -> Array:
        return self._solve(force)

    def rounding(self, sizes: Array) -> Array:
        """M mixes the variables, so one that is 0 has some of the others' rounding."""
        own, roots = super().rounding(sizes), np.sqrt(np.abs(self._gram.diagonal())) + 1e-150
        return own + 1e-2 * roots * (own / roots).max()

    def newton(self, point: _Point, rows: Array, softness: Array, excess: Array) -> Array:
        return solve_gram(self._gram[np.ix_(rows, rows)], softness, excess, np.full(len(rows), 1e-300))


def as_rows(pieces: Pieces) -> tuple[System, Array]:
    """Bounds and l1 terms as rows, and the caps of their multipliers."""
    bounded = np.flatnonzero(np.isfinite(pieces.low) | np.isfinite(pieces.high))
    kinked = np.flatnonzero(pieces.weights)
    low, high = (np.append(end[bounded], np.zeros(len(kinked))) for end in (pieces.low, pieces.high))
    system = System(selecting(np.append(bounded, kinked), len(pieces.low)), low, high)
    return system, np.append(np.full(len(bounded), math.inf), pieces.weights[kinked])
