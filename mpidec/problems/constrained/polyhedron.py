"""A penalty with linear rows beside it. Its prox is a small quadratic programme, and its bounds come from duality."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...common.layout import Layout
from ...common.state import Array
from ...data import memory
from ...errors import InputError, counted
from ...linalg.safe import gap_of
from ..penalties.base import OnSet, Penalty, Pieces, Separable, UserPenalty
from ..penalties.constraints import Constraint
from ..penalties.gaps import penalty_gap
from ..penalties.sets import ByProjection, Simplex
from .enclosure import enclosure
from .projection import diagonal_projector
from .system import Limits, Products, Projected, System, dense, in_best_form, reined_in, scaled, selecting

# On a variable with no bound, a proof of infeasibility may leave so much of the slope's terms. It is then exact for
# rows that differ by that share, and holds for the given ones within REACH times the size of the point at hand.
LEFT_OVER, REACH = 1e-9, 1e6
MET = 1e-9  # the violation of a point that shows that a set is not empty
# A set that is not empty holds a far point only to this share of its terms, times the tolerance.
ROUNDED = 1e-4
FAR, MOST_MENDINGS = 1e3, 20
FEW_ENTRIES = 8192


class Polyhedron(Penalty):
    """`system` has the user's `given` rows first. A row with a finite cap is an l1 term of that weight."""

    is_polyhedron = True

    def __init__(self, base: Penalty, system: System, caps: Array, given: int, bounds: Pieces | None = None) -> None:
        """`bounds` are the bounds and l1 terms, if those have become rows."""
        self.base, self.system, self.caps, self.given, self.l1 = base, system, caps, given, base.l1
        self.size: int = system.matrix.shape[1]
        self.box = base.pieces(self.size)  # of the base, if that is a sum over coordinates
        self.bounds: Pieces = self.box or bounds or Pieces.none(self.size)
        self.limits = Limits(system.low, system.high, cap=caps)
        self._weights = np.where(np.isfinite(caps), caps, 0.0)

    @cached_property
    def _projector(self) -> Any:
        return diagonal_projector(self.system.matrix, self.base, np.ones(self.size))

    @cached_property
    def products(self) -> Products:
        return Products(self.system.matrix)

    @property
    def is_small(self) -> bool:
        """So that a projection takes about a millisecond."""
        return self.system.rows * self.size <= FEW_ENTRIES

    @property
    def is_affine(self) -> bool:
        box, system = self.box, self.system
        return bool(box and not self.l1 and np.isinf(box[1:]).all() and (system.low == system.high).all())

    def orthonormal(self) -> System:
        """The same equalities, as dense rows that are orthonormal."""
        system = self.system
        memory.require(
            24 * system.rows * self.size, "the penalty method holds the rows dense", "use a method with a prox"
        )
        lengths = np.sqrt(system.squared_terms(np.ones(self.size)))
        _, values, rows = np.linalg.svd(
            dense(scaled(system.matrix, 1 / (lengths + (lengths == 0)))), full_matrices=False
        )
        rows = rows[values > 1e-12 * values.max(initial=0)]
        return System(rows, *[rows @ self._centre] * 2)

    @cached_property
    def natural_size(self) -> float:
        """About how large a point must be to lie in the set. It is 0 if the origin does."""
        system, nearest = self.bare.system, self.bare.base.project(np.zeros(self.size))
        distances = np.abs(system.breach(system.matrix @ nearest)) / self.bare.row_lengths
        return float(max(np.abs(nearest).max(initial=0), distances.max(initial=0)))

    @cached_property
    def row_lengths(self) -> Array:
        lengths = np.sqrt(self.products.squares @ np.ones(self.size))
        return np.where(lengths > 0, lengths, 1.0)

    @cached_property
    def has_a_point(self) -> bool:
        """Whether one has been found, and checked against the rows."""
        centre = self._centre
        return self.violation(centre, float(np.abs(centre).max(initial=0)), self.natural_size) <= MET

    def violation(self, x: Array, size: float, natural_size: float | None = None) -> float:
        """`size` is that of the variables. A hundredth of it is the least that one counts for in a row's scale.

        A `natural_size` is that of all the sets which x must meet. Without one, this set is the only one.
        """
        bare, sizes = self.bare, np.maximum(np.abs(x), size / 100)
        if not np.isfinite(x).all():
            return math.inf
        outside = np.abs(bare.base.project(x) - x) / ((sizes if self.box else size) + 5e-324)
        terms = np.sqrt(bare.products.squares @ sizes**2)
        lengths = reined_in(terms, (self.natural_size if natural_size is None else natural_size), bare.row_lengths)
        if natural_size is None and self.has_a_point:
            lengths = np.maximum(lengths, ROUNDED * terms)
        return max(bare.system.violation(bare.system.matrix @ x, lengths), float(outside.max(initial=0)))

    def value(self, x: Array) -> float:
        return self.base.value(x) + (
            float(self._weights @ np.abs(self.system.matrix @ x)) if self._weights.any() else 0
        )

    def descend(
        self, x: Array, slope: Array | float, step: float, multipliers: Array | None = None, near: Array | None = None
    ) -> Projected:
        """The prox of x - step slope, with the rows' multipliers."""
        start = np.zeros(self.system.rows) if multipliers is None else multipliers
        found = self._projector.project(x, slope, self.limits, start, step, near)
        # From very far the rows hold only to the rounding of that point, or the search fails. Then they are mended.
        mended, bare = found, self.bare
        for _ in range(MOST_MENDINGS if bare.system.rows and np.isfinite(found.x).all() else 0):
            if (mended.is_solved or mended is not found) and not np.abs(x).max() > FAR * np.abs(mended.x).max():
                break
            x, start = mended.x, np.zeros(bare.system.rows)
            mended = bare._projector.project(x, 0.0, bare.limits, start)
        return found._replace(x=mended.x)

    def prox(self, x: Array, step: float) -> Array:
        return self.descend(x, 0.0, step).x

    def project(self, x: Array) -> Array:
        return self.bare.prox(x, 1.0)

    @property
    def bare(self) -> "Polyhedron":
        """The set alone."""
        return self._without_penalty or self

    @cached_property
    def _without_penalty(self) -> "Polyhedron | None":
        hard = np.flatnonzero(np.isinf(self.caps))
        if len(hard) == self.system.rows and self.box and not self.box.weights.any():
            return None
        return Polyhedron(self.base.domain(), self.system.part(hard), self.caps[hard], self.given)

    @cached_property
    def without_rows(self) -> "Polyhedron":
        return Polyhedron(self.base.domain(), System.empty(self.size), np.zeros(0), 0)

    @cached_property
    def _enclosed(self) -> Penalty:
        """The base, with the bounds that the rows imply."""
        if (box := self.box) is None:
            return self.base
        return Separable(self.l1, Pieces(box.weights, *enclosure(self.bare.system, box.low, box.high)))

    def gap(
        self, x: Array, slope: Array, multipliers: Array, convexity: float, rounding: Any = 0.0, far: Any = 0.0
    ) -> tuple[float, Array]:
        """A bound on  slope . (x - z) + r(x) - r(z) - convexity/2 |x - z|^2  over the set, from any multipliers.

        It leaves out the slopes towards which the set has no known end, and returns them too. So it does with
        those within their `rounding`, where the end is `far` away.
        """
        multipliers, slack, size = self.slack(x, multipliers)
        size += float(np.abs(slope) @ np.abs(x))
        slope, base = slope + self.products.transposed @ multipliers, self.base if convexity else self._enclosed
        loose = np.zeros(len(x))
        if not convexity and (box := base.pieces(len(x))):
            beyond = slope - slope.clip(-box.weights, box.weights)
            way = np.abs(np.where(beyond > 0, box.low, box.high) - x)
            loose = np.where(np.isinf(way) | (way > far) & (np.abs(beyond) <= rounding), beyond, 0.0)
            slope = np.where(loose != 0, np.sign(slope) * box.weights, slope)
        gap = penalty_gap(base, x, slope, convexity)
        if gap == math.inf and not convexity and np.isfinite(slope).all():
            # A long step ends where all of the slope but a little is a subgradient.
            step = 1e9 * (float(np.abs(x).max()) or 1.0) / (float(np.abs(slope).max()) or 1.0)
            move = x - base.prox(x - step * slope, step)
            loose = move / step
            gap = float((slope - loose) @ move) + base.value(x) - base.value(x - move)
        return gap_of(gap, slack, size=size), loose

    def slack(self, x: Array, multipliers: Array) -> tuple[Array, float, float]:
        """The nearest multipliers that a bound may use, what they cost at x, and the size of that cost's terms."""
        system = self.system
        multipliers = system.signed(np.where(np.isfinite(multipliers), multipliers, 0.0).clip(-self.caps, self.caps))
        values = system.matrix @ x
        slack = multipliers @ (system.pressed(multipliers) - values) + self._weights @ np.abs(values)
        return multipliers, float(slack), float(np.abs(multipliers) @ (self.products.absolute @ np.abs(x)))

    def curved_gap(self, x: Array, slope: Array, convexity: float) -> float:
        """As `gap`, with the best multipliers that a prox finds. Its step must not be so long that it loses x."""
        if not (np.isfinite(slope).all() and np.isfinite(x).all()):
            return math.inf
        unit = (float(np.abs(x).max()) or self.natural_size or 1.0) / (float(np.abs(slope).max()) or 1.0)
        best, multipliers = math.inf, np.zeros(self.system.rows)
        for step in sorted({min(length * unit, 1 / convexity) for length in (1e2, 1e6, math.inf)}):
            multipliers = self._projector.project(x, slope, self.limits, multipliers, step, x).multipliers
            multipliers = self.slack(x, multipliers)[0]
            best = min(best, self.gap(x, slope, multipliers, convexity)[0])
        return best

    def tangent(self, x: Array, guess: Array, multipliers: Array) -> tuple[Array, float]:
        """A slope s near the guess and a slack, for which r(z) >= r(x) + s . (z - x) - slack on the whole set.

        That holds for any multipliers, so it does not trust the projection which gave them.
        """
        multipliers, slack, size = self.slack(x, multipliers)
        pull = self.products.transposed @ multipliers
        own = guess - pull
        step = (float(np.abs(x).max()) or 1.0) / (float(np.abs(own).max()) or 1.0)
        ahead = x + step * own
        touched = self.base.prox(ahead, step)
        own = (ahead - touched) / step
        below = self.base.value(x), -self.base.value(touched), -float(own @ (x - touched))
        return pull + own, gap_of(slack, *below, size=size + float(np.abs(own) @ np.abs(x)))

    def _least(self, slope: Array, x: Array) -> tuple[float, Array, Array]:
        """Of slope . z + r(z), by ever longer steps from a point. Also the slopes left out, and the rows' pull."""
        found = Projected(x, np.zeros(self.system.rows), True)
        unit = (float(np.abs(x).max(initial=0)) or 1.0) / (float(np.abs(slope).max(initial=0)) or 1.0)
        is_plain_box = self.box and not self.system.rows  # whose least has a closed form, so it needs no steps
        for length in () if is_plain_box else (1e1, 1e4, 1e7, 1e7):
            found = self.descend(found.x, slope, length * unit, found.multipliers)
        gap, loose = self.gap(found.x, slope, found.multipliers, 0.0)
        pull = self.products.absolute_transposed @ np.abs(found.multipliers)
        return float(slope @ found.x) + self.value(found.x) - gap, loose, pull

    def lowest(self, slope: Array) -> float:
        box = self._enclosed.pieces(self.size)
        if not np.isfinite(slope).all() or box and np.isinf([box.low, box.high]).any():
            return -math.inf
        least, loose, _ = self._least(slope, self._centre)
        return -math.inf if loose.any() else least

    @cached_property
    def _centre(self) -> Array:
        return self.project(np.zeros(self.size))

    def nearest_miss(self) -> Projected:
        """A point that breaches the rows least, and their multipliers, by ever stiffer penalties on the breaches."""
        bare = self.bare
        found = Projected(np.zeros(self.size), np.zeros(bare.system.rows), True)
        for softness in (1e-3, 1e-6, 1e-9, 1e-9):
            limits = Limits(bare.system.low, bare.system.high, softness * bare.row_lengths**2)
            found = bare._projector.project(found.x, 0.0, limits, found.multipliers)
        return found

    def support(self, slope: Array, terms: Array, x: Array) -> float:
        """The least of slope . z over the set, for a proof of infeasibility. `terms` are the sizes of the slope's."""
        least, loose, pull = self.bare._least(slope, x)
        sizes = terms + pull if self.box else np.max(terms + pull, initial=0)
        if not (np.abs(loose) <= LEFT_OVER * sizes).all():
            return -math.inf
        return least - REACH * float(np.abs(loose).sum() * np.abs(x).max(initial=0))


def polyhedron_for(
    l1: float,
    constraint: Constraint | None,
    pair: Any,
    layout: Layout,
    *,
    shape: tuple[int, ...] | None = None,
    units: Array | None = None,
) -> Polyhedron:
    """As `penalty_for`. What the base cannot take beside its own part becomes rows."""
    shape, constraint = layout.coef_shape if shape is None else shape, constraint or Constraint("none")
    is_scaled, units = units is not None and (units != 1).any(), np.ones(layout.features) if units is None else units
    low, high = (end.reshape(layout.coef_shape) * units for end in constraint.bounds(shape))
    parts = [_on_layout(constraint.system, layout, units)] if constraint.system else [System.empty(layout.size)]
    shapes = [part for part in constraint.shapes if not isinstance(part, Simplex)]
    if constraint.shapes and layout.classes > 1:
        raise InputError("with several classes, a constraint can have only bounds and linear rows")
    if len(shapes) < len(constraint.shapes):
        low, total = np.maximum(low, 0), System(np.ones((1, layout.features)), np.ones(1), np.ones(1))
        parts.append(_on_layout(total, layout, units))
    weights, no_weights = layout.penalised(l1), np.zeros(layout.size)
    box = Pieces(weights, layout.join(low, -np.inf), layout.join(high, np.inf))
    hard, given = np.full(sum(part.rows for part in parts), math.inf), parts[0].rows
    if not (pair or shapes):
        return Polyhedron(Separable(l1, box), System.stacked(parts), hard, given)
    if pair and shapes:
        raise InputError("the prox of a penalty within a ball or a projection's set is not known; make it one penalty")
    if pair:
        base: Penalty = UserPenalty(pair[0], pair[1], shape)
    elif not isinstance(shapes[0], ByProjection):
        base, box = OnSet(l1, weights, shapes[0], units), box._replace(weights=no_weights)
    elif is_scaled:
        raise InputError("a projection is not known for scaled columns; leave out --scale standard")
    else:
        base = OnSet(0.0, no_weights, replace(shapes[0], form=shape), units)
    rest, caps = _as_rows(box)
    return Polyhedron(base, System.stacked([*parts, rest]), np.append(hard, caps), given, box)


def _as_rows(pieces: Pieces) -> tuple[System, Array]:
    """Bounds and l1 terms as rows, and the caps of their multipliers."""
    bounded = np.flatnonzero(np.isfinite(pieces.low) | np.isfinite(pieces.high))
    kinked = np.flatnonzero(pieces.weights)
    low, high = (np.append(end[bounded], np.zeros(len(kinked))) for end in (pieces.low, pieces.high))
    system = System(selecting(np.append(bounded, kinked), len(pieces.low)), low, high)
    return system, np.append(np.full(len(bounded), math.inf), pieces.weights[kinked])


def _on_layout(system: System, layout: Layout, units: Array) -> System:
    """The user's columns are those of the coefficients, class by class, and not of any intercept."""
    count, found = layout.classes * layout.features, system.matrix.shape[1]
    if found != count:
        raise InputError(
            f"a constraint's matrix has {counted(found, 'column')}, but needs one for each of {count:,} variables"
        )
    matrix = scaled(system.matrix, columns=np.tile(1 / units, layout.classes))
    if layout.intercept:
        matrix = matrix @ selecting(np.flatnonzero(layout.join(True, False)), layout.size)
    return system._replace(matrix=in_best_form(matrix))
