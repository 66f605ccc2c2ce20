"""Newton's method on the multipliers y of linear rows, for variables x(y) that respond to them.

It maximises a concave function whose slope is  A x(y) - softness y - (the bound on which y presses).  A row with no
softness must hold, and a soft one costs its squared breach over twice its softness. A multiplier at most its `cap`
makes a row an l1 term.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ...common.state import Array

MOST_TRIALS = 60  # of a search
ZIGZAG = 5  # steps between two searches along the last two together
NEARLY = 1e6  # times the rounding. A user's projection may allow no better, so steps with no gain end there


class Limits(NamedTuple):
    low: Array
    high: Array
    softness: Array | float = 0.0
    cap: Array | float = math.inf


class Response(Protocol):
    """The variables at some multipliers."""

    values: Array  # A x

    def moved(self, change: Array) -> "Response":
        """At multipliers that differ by so much."""

    def allowance(self) -> Array:
        """How far each value may be off."""

    def newton(self, rows: Array, softness: Array, excess: Array) -> Array:
        """The change of those rows' multipliers that would take off this excess."""

    def knots(self, change: Array) -> Array | None:
        """The rising shares of that change between which the values are linear, if they are known."""


class Ascent(NamedTuple):
    response: Response
    multipliers: Array
    miss: float  # the largest excess, in allowances


class _Face(NamedTuple):
    """The range in which each multiplier keeps to one bound."""

    least: Array
    most: Array
    bound: Array


def ascend(response: Response, y: Array, limits: Limits, most_steps: int, overshoot: float = 1e-6) -> Ascent:
    """A step may go on until the slope has fallen to minus the `overshoot` times its first."""
    low, high, cap = limits.low, limits.high, limits.cap
    softness, is_equality = limits.softness + np.zeros(len(y)), low == high
    best, stalled, worst, earlier = math.inf, 0, math.inf, y
    for count in range(1, most_steps + 1):
        values = response.values
        up, down = (y > 0) | (y == 0) & (values > high), (y < 0) | (y == 0) & (values < low)
        bound = np.where(up, high, np.where(down | is_equality, low, values))
        face = _Face(np.where(down | is_equality, -cap, 0.0), np.where(up | is_equality, cap, 0.0), bound)
        excess = values - softness * y - bound
        is_free = np.where(excess > 0, y < face.most, y > face.least)
        allowance = response.allowance() + 4e-15 * (np.abs(bound) + softness * np.abs(y))
        worst = float((np.abs(excess) / (allowance + 1e-300))[is_free].max(initial=0))
        best, stalled = (worst, 0) if worst < best / 2 else (best, stalled + 1)
        if not worst > 1 or worst < min(3.0 ** min(stalled, 20), NEARLY) and stalled > 2:
            break
        found = None
        if count % ZIGZAG == 0 and stalled > 2:  # two pieces may pass the point back and forth across a valley
            found = _step(response, y, np.where(y != 0, y - earlier, 0.0), face, softness, excess, overshoot)
        earlier = y if count % ZIGZAG == ZIGZAG - 2 else earlier
        if found is None:
            change = _direction(response, y, face, np.flatnonzero(is_free), softness, excess)
            found = _step(response, y, change, face, softness, excess, overshoot)
        if found is None:
            break
        response, y = found
    return Ascent(response, y, worst)


def _direction(response: Response, y: Array, face: _Face, rows: Array, softness: Array, excess: Array) -> Array:
    """Newton's, without the multipliers that it would move straight out of their range."""
    change = np.zeros(len(y))
    while len(rows):
        step = response.newton(rows, softness[rows], excess[rows])
        is_blocked = np.where(step > 0, y[rows] >= face.most[rows], y[rows] <= face.least[rows])
        if not is_blocked.any():
            change[rows] = step
            break
        rows = rows[~is_blocked]
    return change


def _step(
    start: Response, y: Array, change: Array, face: _Face, softness: Array, excess: Array, overshoot: float
) -> tuple[Response, Array] | None:
    """None if the function does not rise that way, or never stops rising."""

    def along(move: Array) -> tuple[Response, float]:
        response = start.moved(move)
        return response, float(move @ (response.values - softness * (y + move) - face.bound))

    ends = np.where(change > 0, face.most, face.least)
    room = np.divide(ends - y, change, out=np.full(len(y), np.inf), where=change != 0)
    longest, share = float(room.min()), 1.0
    while share > max(longest, 0.1):  # a step that bends at the range's ends lets many rows go at once
        target = (y + share * change).clip(face.least, face.most)
        response, slope = along(target - y)
        if slope >= 0 < (target - y) @ excess:
            return response, target
        share /= 2

    def trial(share: float) -> _Trial:
        response, slope = along(share * change)
        return _Trial(share, slope / share, response)

    if not (first := float(change @ excess)) > 0 or not longest > 0:
        return None
    found = _search(trial, _Trial(0.0, first, start), longest, change, overshoot)
    if found is None:
        return None
    return found.response, np.where(room <= found.share, ends, (y + found.share * change).clip(face.least, face.most))


class _Trial(NamedTuple):
    share: float
    slope: float
    response: Response


def _search(
    trial: Callable[[float], _Trial], start: _Trial, longest: float, change: Array, overshoot: float
) -> _Trial | None:
    """Where the falling slope is near 0, or the longest step if it is still above."""

    def is_flat(found: _Trial) -> bool:
        return -overshoot * start.slope <= found.slope <= 0.1 * start.slope

    short, long = start, trial(min(1.0, longest))
    while long.slope > 0:
        if is_flat(long) or long.share == longest:
            return long
        if long.share > 1e30:
            return None
        short, long = long, trial(min(max(4.0, long.share) * long.share, longest))
    if is_flat(long):
        return long
    knots = start.response.knots(change)
    inner = np.zeros(0) if knots is None else knots[(short.share < knots) & (knots < long.share)]
    weights = [1.0, 1.0]  # an end that stays put counts ever less, so that the other cannot creep
    for _ in range(MOST_TRIALS):
        if len(inner):
            share = float(inner[len(inner) // 2])
        else:
            rise, fall = weights[0] * short.slope, -weights[1] * long.slope
            share = short.share + (long.share - short.share) * (rise / (rise + fall) if fall < math.inf else 0.1)
        if not short.share < share < long.share:
            break
        found, was_between_knots = trial(share), not len(inner)
        if was_between_knots and is_flat(found):
            return found
        halved = 0.5 if was_between_knots else 1.0
        if found.slope > 0:
            short, inner, weights = found, inner[inner > share], [1.0, halved * weights[1]]
        else:
            long, inner, weights = found, inner[inner < share], [halved * weights[0], 1.0]
    return short if short.share else long
