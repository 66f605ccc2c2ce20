"""Reading and checking the user's --constraint and `penalty`."""

import contextlib
import math
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, unknown_name
from ..state import Array
from .sets import Ball, L1Ball, Shape, Simplex

NAMES = "nonnegative", "box:LO:HI", "ball:R", "l1-ball:R", "simplex"


@dataclass(frozen=True)
class Constraint:
    """Bounds or a shape, for the coefficients in the user's units."""

    name: str
    low: Any = -math.inf
    high: Any = math.inf
    shape: Shape | None = None

    def __repr__(self) -> str:
        return self.name

    def bounds(self, shape: tuple[int, ...]) -> list[Array]:
        try:
            return [np.broadcast_to(np.asarray(end, float), shape).reshape(-1) for end in (self.low, self.high)]
        except ValueError:
            raise InputError(
                f"the constraint's bounds must be numbers or have the coefficients' shape, {shape}"
            ) from None

    def exactly(self, coef: Array) -> Array:
        """Coefficients that rounding has left just outside, moved in."""
        return self.shape.exactly(coef) if self.shape else coef.clip(self.low, self.high)


def parse_constraint(given: Any) -> Constraint | None:
    if given is None or isinstance(given, Constraint):
        return given
    if not isinstance(given, str):
        return _from_either_form(given)
    kind, *texts = given.split(":")
    if len(texts) != {"nonnegative": 0, "box": 2, "ball": 1, "l1-ball": 1, "simplex": 0}.get(kind):
        raise unknown_name("constraint", given, NAMES)
    try:
        numbers = [float(text) for text in texts]
    except ValueError:
        raise InputError(f"--constraint {given}: its limits must be numbers, as in box:0:1 or ball:10") from None
    if kind in ("nonnegative", "box"):
        return _box(numbers or (0.0, math.inf), given)
    if numbers and not 0 <= numbers[0] < math.inf:
        raise InputError(f"--constraint {given} is empty or unbounded; the radius must be a finite number from 0 up")
    return Constraint(given, shape={"ball": Ball, "l1-ball": L1Ball, "simplex": Simplex}[kind](*numbers))


def _is_pair(item: Any) -> bool:
    return isinstance(item, tuple | list | np.ndarray) and np.shape(np.array(item, object)) == (2,)


def _from_either_form(given: Any) -> Constraint:
    """SciPy lists a (lo, hi) for each coordinate. With two coordinates, that looks like (lows, highs)."""
    if not (
        isinstance(given, tuple | list | np.ndarray) and np.iterable(given) and len(given) and all(map(_is_pair, given))
    ):
        return _box(given)
    ends = [[open_ if pair[k] is None else pair[k] for pair in given] for k, open_ in enumerate((-math.inf, math.inf))]
    if len(given) != 2 or any(end is None for pair in given for end in pair):
        return _box(ends)
    has_arrays = any(isinstance(part, np.ndarray) for part in (given, *given))
    if has_arrays or isinstance(given, tuple) and isinstance(given[0], list):
        return _box(given)
    readings = []
    for pair in (given, ends):
        with contextlib.suppress(InputError):
            readings.append(_box(pair))
    roomy = {box.name: box for box in readings if (box.low < box.high).all()} or {box.name: box for box in readings}
    if len(roomy) > 1:
        raise InputError(
            f"the constraint {given} may be (lows, highs), or a (lo, hi) for each of two coordinates; "
            "pass (np.array(lows), np.array(highs))"
        )
    return roomy.popitem()[1] if roomy else _box(given)


def _box(pair: Any, name: str | None = None) -> Constraint:
    try:
        if any(map(np.iscomplexobj, pair)):
            raise TypeError
        ends = zip(pair, (-math.inf, math.inf), strict=True)
        low, high = np.broadcast_arrays(*(np.array(open_ if end is None else end, float) for end, open_ in ends))
    except (TypeError, ValueError):
        raise InputError(
            f"constraint must be a pair of real arrays (lo, hi) of one shape, a list of such pairs of numbers, "
            f"or one of {', '.join(NAMES)}"
        ) from None
    if not ((low <= high) & (low < math.inf) & (high > -math.inf)).all():
        raise InputError(
            f"the constraint {name or '(lo, hi)'} is empty: each lower bound must be a number at most its upper one"
        )
    return Constraint(name or f"bounds {zlib.crc32(low.tobytes() + high.tobytes()):08x}", low, high)


def check_pair(pair: Any, l1: float, constraint: Constraint | None, scale: str) -> None:
    if not (isinstance(pair, tuple | list) and len(pair) == 2 and all(map(callable, pair))):
        raise InputError("penalty must be a pair of functions, (value, prox)")
    if l1 or constraint:
        raise InputError("the prox of a penalty plus l1 or a constraint is not known; make them part of the penalty")
    if scale == "standard":
        raise InputError("a penalty's prox is not known for scaled columns; leave out scale='standard'")
