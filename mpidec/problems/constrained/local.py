"""One node's own variables, and their minimisation: a user's function within its set, beside rows that are soft.

Each step minimises a quadratic model of the function exactly, so a quadratic or linear one takes about one call.
"""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.state import Array, Stateful
from ..function.hessian import PROBE, Differences, within
from ..penalties.base import Pieces, Separable
from .active_set import ActiveSet
from .curvature import Curvature
from .polyhedron import Polyhedron
from .projection import diagonal_projector
from .spans import plain_spans
from .system import Limits, Projected, System, dense

FLATTEST = 1e-5  # of a variable's force over its length: the curvature of the model where the function has none
FIRST_FLATTEST = 1e-1  # with no multipliers to start from, the rows that hold are found sooner by shorter steps
KEPT = 0.05  # of the way to a bound at which the function is not finite
FARTHEST = 1e40  # from the start, in lengths


class Terms(NamedTuple):
    """What is added to the function: tilt . x, and the cost of the soft rows."""

    soft: Limits | None = None
    tilt: Array | float = 0.0


class Local(Stateful):
    """Its arrays are replaced and never changed, so that a copy is a cheap way to try something."""

    def __init__(self, evaluate: Callable[[Array], tuple[float, Array]], region: Polyhedron, x: Array) -> None:
        self._evaluate, self._region, self._energy, self._soft = evaluate, region, 1.0, 0
        self._box = region.box or Pieces.none(len(x))
        self._spans = plain_spans(self._box.high - self._box.low, x)
        self.x, (self.value, self.gradient) = x, evaluate(x)
        self.is_open, self.flattest, self._calls = np.zeros(len(x), bool), FIRST_FLATTEST, 0
        self.is_at_kink = False  # the last step met a jump in the gradient
        self.curvature = Curvature(len(x), is_isotropic=region.box is None)
        self.curvature.probe(self.differences())
        self._take_rows(None)

    def expect_moves(self, spans: Array) -> None:
        self._spans = spans

    def fork(self, soft_rows: Array | None, energy: float) -> "Local":
        """`energy` is a typical force times a length, for variables on which no force acts."""
        other = copy.copy(self)
        other.curvature, other._energy = copy.copy(self.curvature), energy
        if soft_rows is not None:
            other._take_rows(soft_rows)
        return other

    def _take_rows(self, soft_rows: Array | None) -> None:
        self._matrix = self._region.system.matrix
        if soft_rows is not None:
            self._soft, nothing = soft_rows.shape[0], np.zeros(soft_rows.shape[0])
            self._matrix = System.stacked([System(soft_rows, nothing, nothing), self._region.system]).matrix
        self._absolute = abs(self._matrix)
        self.multipliers, self.floor = np.zeros(self._matrix.shape[0]), np.zeros(len(self.x))
        self._model: tuple[Array, Array, Any] | None = None

    def _restored(self) -> None:
        self._model = None

    @property
    def own_multipliers(self) -> Array:
        return self.multipliers[self._soft :]

    @property
    def lengths(self) -> Array:
        return np.maximum(np.abs(self.x), self._spans)

    def forces(self, tilt: Array | float = 0.0) -> Array:
        """The sizes of the terms in each variable's condition of optimality."""
        return np.abs(self.gradient) + np.abs(tilt) + np.abs(self.multipliers) @ self._absolute + self._box.weights

    def take_function(self, evaluate: Callable[[Array], tuple[float, Array]]) -> None:
        self._evaluate = evaluate

    def move_to(self, x: Array) -> None:
        self.x, (self.value, self.gradient), self.is_at_kink = x, self._call(x), False

    def _call(self, x: Array) -> tuple[float, Array]:
        self._calls += 1
        return self._evaluate(x)

    def differences(self, last_move: Array | float = 0.0) -> Differences:
        x, box = self.x, self._box
        steps = np.maximum(PROBE * np.maximum(np.abs(x), 1e-4 * np.minimum(self._spans, 1)), 1e-3 * np.abs(last_move))
        steps = np.where(self.is_open, np.minimum(steps, 1e-3 * np.minimum(box.high - x, x - box.low)), steps)
        return Differences(lambda point: self._call(point)[1], x, self.gradient, within(steps, x, box.low, box.high))

    def _renew_floor(self, terms: Terms) -> None:
        """It changes only when it is far off, since a dense model must then be factorised again."""
        lengths = self.lengths
        works = self.forces(terms.tilt) * lengths
        wanted = self.flattest * np.maximum(works, 1e-3 * self._energy) / lengths**2
        wanted = np.where(wanted < 1e-3 * self.curvature.diagonal, 1e-12 * self.curvature.diagonal, wanted)
        wanted = np.full(len(wanted), wanted.max()) if self._region.box is None else wanted
        if ((wanted > 8 * self.floor) | (8 * wanted < self.floor)).any():
            self.floor = wanted

    def _within(self) -> Pieces:
        """The bounds for a step, which stops short of those where the function was not finite."""
        box, x = self._box, self.x
        low, high = (np.where(self.is_open, (1 - KEPT) * end + KEPT * x, end) for end in box[1:])
        return box._replace(low=low, high=high)

    def _projector(self) -> Any:
        hessian, added, is_open = self.curvature.hessian, self.floor, self.is_open.any()
        known = self._model
        if is_open or known is None or known[0] is not hessian or not np.array_equal(known[1], added):
            if hessian.ndim == 1:
                penalty = Separable(0, self._within()) if is_open and self._region.box else self._region.base
                projector = diagonal_projector(self._matrix, penalty, hessian + added)
            else:
                projector = ActiveSet(dense(self._matrix), self._within(), hessian + np.diag(added))
            self._model = known = hessian, added, projector
        return known[2]

    def _project(self, x: Array, gradient: Array, terms: Terms) -> Projected:
        own, soft = self._region.limits, terms.soft
        if soft is not None and not len(own.low):
            own = soft
        elif soft is not None:
            own = Limits(
                np.append(soft.low, own.low),
                np.append(soft.high, own.high),
                np.append(np.full(self._soft, soft.softness), np.zeros(len(own.low))),
                np.append(np.full(self._soft, np.inf), own.cap),
            )
        return self._projector().project(x, gradient + terms.tilt, own, self.multipliers, near=self.x)

    def minimise(
        self, terms: Terms, share: float, most_steps: int = 30, check: Callable[[], None] = lambda: None
    ) -> int:
        """Until what is left of the way is about this share of it. Returns the count of the function's calls."""
        self._calls, self.is_at_kink = 0, False
        if len(self.x) and not self.curvature.is_rough:
            self._descend(terms, share, most_steps, check)
        if len(self.x) and self.curvature.is_rough:
            self._accelerate(terms, share, most_steps, check)
        return self._calls

    def _target(self, x: Array, gradient: Array, terms: Terms) -> Array | None:
        """The model's minimiser. Where that is not found, a stiffer model is tried next."""
        self._renew_floor(terms)
        found = self._project(x, gradient, terms)
        if not found.is_solved:
            self.flattest = min(100 * self.flattest, 1e3)
            self.multipliers = np.zeros(len(found.multipliers))
            return None
        self.multipliers, self.flattest = found.multipliers, max(FLATTEST, self.flattest / 10)
        return found.x.clip(-FARTHEST * self._spans, FARTHEST * self._spans)

    def _size(self, move: Array) -> float:
        return float(move @ (self.curvature.times(move) + self.floor * move))

    def _descend(self, terms: Terms, share: float, most_steps: int, check: Callable[[], None]) -> None:
        """Newton steps, cut short where the function curves more than its model."""
        longest = 0.0
        for _ in range(most_steps):
            check()
            if (target := self._target(self.x, self.gradient, terms)) is None:
                continue
            move, before = target - self.x, self.gradient
            size = self._size(move)
            if not size > 0:
                return
            is_whole, longest = self._walk(target, size), max(longest, size)
            if self.is_at_kink:
                return
            surprise = self.gradient - before - self.curvature.times(move)
            stiffness = self.curvature.diagonal + self.floor
            noise = 1e-14 * (np.abs(self.gradient) + self.curvature.diagonal * np.abs(self.x))
            missed = float(((np.abs(surprise) - noise).clip(0) ** 2 / stiffness).sum())
            held_back = float(((self.floor * move) ** 2 / stiffness).sum())
            if is_whole and (
                missed + held_back <= share**2 * longest or (np.abs(move) <= 1e-14 * np.abs(self.x)).all()
            ):
                return
            if missed > 0.01 * size or not is_whole:
                self.curvature.probe(self.differences(move * is_whole))
                if self.curvature.is_rough:
                    return

    def _walk(self, target: Array, size: float) -> bool:
        """Go as far towards the target as the model holds. Returns whether that was all the way."""
        move, share, box = target - self.x, 1.0, self._box
        for _ in range(60):
            point = target if share == 1 else (self.x + share * move).clip(box.low, box.high)
            value, gradient = self._call(point)
            bend = float((gradient - self.gradient) @ move) - 1e-14 * float(np.abs(gradient) @ np.abs(move))
            if not math.isfinite(value + bend):
                self._note_open_bounds(point, gradient)
            elif (
                bend <= 1.5 * size
                or (np.abs(share * move) <= 1e-13 * np.maximum(np.abs(self.x), 1e-6 * self._spans)).all()
            ):
                self.is_at_kink = bend > max(1.5 * size, 1e-3 * float(np.abs(gradient) @ np.abs(move))) and share < 1e-3
                self.x, self.value, self.gradient = point, value, gradient
                break
            share *= min(0.5, max(0.1, size / bend)) if math.isfinite(value + bend) else 0.5
        return share == 1

    def _note_open_bounds(self, point: Array, gradient: Array) -> None:
        is_new = (point != self.x) & ((point == self._box.low) | (point == self._box.high))
        is_blamed = is_new & ~np.isfinite(gradient)
        self.is_open = self.is_open | (is_blamed if is_blamed.any() else is_new)

    def _accelerate(self, terms: Terms, share: float, most_steps: int, check: Callable[[], None]) -> None:
        """Proximal steps with momentum, in a model whose scale follows the curvature that they meet."""
        start, ahead, slope, since, curvature = self.x, self.x, self.gradient, 0, self.curvature
        for count in range(10 * most_steps):
            check()
            if (target := self._target(ahead, slope, terms)) is None:
                continue
            move = target - ahead
            size, (value, gradient) = self._size(move), self._call(target)
            bend = float((gradient - slope) @ move)
            is_rounding = (np.abs(move) <= 1e-13 * np.abs(target).max()).all()
            if not (bend <= 1.2 * size and math.isfinite(value) or is_rounding and math.isfinite(value + bend)):
                if not math.isfinite(value + bend):
                    self._note_open_bounds(target, gradient)
                growth = max(1.5, min(bend / size, 1e3)) if math.isfinite(bend) and size else 2.0
                curvature.hessian = growth * np.maximum(curvature.hessian, self.floor)
                ahead, slope, since = self.x, self.gradient, 0
                continue
            if not count and bend < 0.1 * size:
                curvature.hessian = curvature.hessian / 2
            step, self.x, self.value, self.gradient = target - self.x, target, value, gradient
            if is_rounding or (1 + count) ** 2 * size <= share**2 * self._size(self.x - start):
                return
            since = since + 1 if float(curvature.times(move) @ step) >= 0 else 0
            ahead = (self.x + since / (since + 3) * step).clip(*self._within()[1:])
            value, slope = self._call(ahead) if since else (value, gradient)
            if not math.isfinite(value + slope.sum()):
                ahead, slope, since = self.x, self.gradient, 0
