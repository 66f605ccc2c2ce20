"""Reading and checking the user's --constraint and `penalty`."""

import math
import zlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.state import Array
from ...errors import InputError, counted, listed, unknown_name
from .sets import Ball, ByProjection, L1Ball, Shape, Simplex

if TYPE_CHECKING:
    from ..constrained.system import System

NAMES = "nonnegative", "box:LO:HI", "ball:R", "l1-ball:R", "simplex"
_COUNTS = {"nonnegative": 0, "box": 2, "ball": 1, "l1-ball": 1, "simplex": 0}  # of the numbers after each name


@dataclass(frozen=True)
class Constraint:
    """Bounds, shapes and linear rows, for the coefficients in the user's units."""

    name: str
    low: Any = -math.inf
    high: Any = math.inf
    shapes: tuple[Shape, ...] = ()
    system: "System | None" = None
    keeps_feasible: bool = False  # SciPy's flag, on some linear row

    def __repr__(self) -> str:
        return self.name

    @property
    def shape(self) -> Shape | None:
        return self.shapes[0] if self.shapes else None

    @property
    def has_bounds(self) -> bool:
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())

    @property
    def is_plain(self) -> bool:
        """Bounds alone or one of our shapes, whose projections are known."""
        is_own = isinstance(self.shape, ByProjection)
        return self.system is None and len(self.shapes) + self.has_bounds <= 1 and not is_own

    def bounds(self, shape: tuple[int, ...]) -> list[Array]:
        """SciPy's are flat, whatever the shape."""
        ends = (np.asarray(end, float) for end in (self.low, self.high))
        try:
            return [end if end.shape == (math.prod(shape),) else np.broadcast_to(end, shape).ravel() for end in ends]
        except ValueError:
            raise InputError(
                f"the constraint's bounds must be numbers or have the coefficients' shape, {shape}"
            ) from None

    def exactly(self, coef: Array) -> Array:
        """Coefficients that rounding has left just outside, moved in."""
        if self.shape and self.is_plain:
            return self.shape.exactly(coef)
        return coef.reshape(-1).clip(*self.bounds(coef.shape)).reshape(coef.shape)


def parse_constraint(given: Any, keyword: str = "constraint", is_own: bool = False) -> Constraint | None:
    """A set that `is_own` to one rank may be given by its projection."""
    if given is None or isinstance(given, Constraint):
        return given
    if isinstance(given, str):
        return _named(given)
    if isinstance(given, dict) or hasattr(given, "fun"):
        raise InputError(
            f"{keyword} takes SciPy's LinearConstraint and Bounds, but no dictionary and none that is not linear"
        )
    if hasattr(given, "A") and hasattr(given, "lb"):
        from ..constrained.system import read_system

        system = read_system(given, keyword)
        name = f"{counted(system.rows, 'linear row')} {system.checksum():08x}"
        return Constraint(name, system=system, keeps_feasible=keeps_feasible(given, system))
    if hasattr(given, "lb") and hasattr(given, "ub"):
        return _box([end.item() if np.size(end) == 1 else end for end in map(np.asarray, (given.lb, given.ub))])
    if callable(given) and is_own:
        return Constraint("a projection", shapes=(ByProjection(function=given),))
    if callable(given):
        raise InputError("a function that projects goes into local_constraint, or into penalty as a prox")
    if isinstance(given, list | tuple) and (not given or any(map(_is_whole_constraint, given))):
        both = intersection([parse_constraint(part, keyword, is_own) for part in given])
        if both:
            _box((both.low, both.high), "that the list makes")
        return both
    return _from_either_form(given)


def keeps_feasible(given: Any, system: "System") -> bool:
    """In SciPy the flag has no effect on an equality."""
    return bool(np.any(getattr(given, "keep_feasible", False) & (system.low < system.high)))


def refuse_keep_feasible(*constraints: Constraint | None) -> None:
    """For a user's function. It is called within bounds, balls and the simplex, but not always within linear rows."""
    if any(constraint and constraint.keeps_feasible for constraint in constraints):
        raise InputError(
            "keep_feasible=True is not kept for a LinearConstraint, since fun may be called a little outside its rows; "
            "leave it out, or make the row's slack a variable with Bounds"
        )


def _is_whole_constraint(item: Any) -> bool:
    is_name = isinstance(item, str) and item.partition(":")[0] in _COUNTS
    return is_name or callable(item) or isinstance(item, dict | Constraint) or hasattr(item, "lb")


def intersection(given: list[Constraint | None]) -> Constraint | None:
    parts = [part for part in given if part]
    if len(parts) < 2:
        return parts[0] if parts else None
    shapes = tuple(dict.fromkeys(shape for part in parts for shape in part.shapes))
    if sum(not isinstance(shape, Simplex) for shape in shapes) > 1:
        raise InputError("of balls and projections, a rank can take only one; give one function that projects onto all")
    try:
        lows, highs = (np.broadcast_arrays(*(_flat(getattr(part, end)) for part in parts)) for end in ("low", "high"))
    except ValueError:
        raise InputError("the bounds of the constraints differ in their shapes") from None
    system = None
    systems = [part.system for part in parts if part.system]
    if len(widths := {system.matrix.shape[1] for system in systems}) > 1:
        raise InputError(f"the matrices of the constraints differ in their counts of columns: {listed(sorted(widths))}")
    if systems:
        system = type(systems[0]).stacked(systems)
    name = " and ".join(part.name for part in parts)
    return Constraint(
        name, np.max(lows, 0), np.min(highs, 0), shapes, system, any(part.keeps_feasible for part in parts)
    )


def _flat(end: Any) -> Array:
    return np.ravel(end) if np.ndim(end) else np.asarray(end)


def _named(given: str) -> Constraint:
    kind, *texts = given.split(":")
    if len(texts) != _COUNTS.get(kind):
        raise unknown_name("constraint", given, NAMES)
    try:
        numbers = [float(text) for text in texts]
    except ValueError:
        raise InputError(f"--constraint {given}: its limits must be numbers, as in box:0:1 or ball:10") from None
    if kind in ("nonnegative", "box"):
        return _box(numbers or (0.0, math.inf), given)
    if numbers and not 0 <= numbers[0] < math.inf:
        raise InputError(f"--constraint {given} is empty or unbounded; the radius must be a finite number from 0 up")
    return Constraint(given, shapes=({"ball": Ball, "l1-ball": L1Ball, "simplex": Simplex}[kind](*numbers),))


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
    if isinstance(given, tuple) and not isinstance(given[0], tuple):  # the manual's pair of arrays
        return _box(given)
    in_turn = _box_or_none(ends)
    by_ends = _box_or_none(given)
    if not (in_turn and by_ends) or in_turn.name == by_ends.name:
        return in_turn or _box(given)
    if _has_room(in_turn) and not _has_room(by_ends):  # as with (0, 1) twice, which fixes no variable in SciPy
        return in_turn
    raise InputError(
        f"the constraint {np.array(given).tolist()} may be (lows, highs), or a (lo, hi) for each of two coordinates; "
        "pass SciPy's Bounds(lows, highs), or (np.array(lows), np.array(highs))"
    )


def _box_or_none(pair: Any) -> Constraint | None:
    try:
        return _box(pair)
    except InputError:
        return None


def _has_room(box: Constraint) -> bool:
    return bool((box.low < box.high).all())


def _box(pair: Any, name: str | None = None) -> Constraint:
    try:
        if any(map(np.iscomplexobj, pair)):
            raise TypeError
        ends = zip(pair, (-math.inf, math.inf), strict=True)
        low, high = np.broadcast_arrays(*(np.array(open_ if end is None else end, float) for end, open_ in ends))
    except (TypeError, ValueError):
        raise InputError(
            f"constraint must be a pair of real arrays (lo, hi) of one shape, a list of such pairs of numbers, "
            f"SciPy's Bounds or LinearConstraint, or one of {', '.join(NAMES)}"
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
