"""The certificate of coupled variables. Any prices y of the right sign give

    m (F(x) - F*)  <=  sum_i [f_i(x_i) + y . A_i x_i - its least over Q_i]  +  y . (the bounds - A x)

and a node bounds its bracket from one gradient. All sums of the nodes' parts are masked.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common.state import Array
from ...linalg.safe import at_least_zero, gap_of
from ...methods.base import Report
from ...network.reduction import Mean, Merge, Reduction
from ...problems.constrained.coupled import CoupledProblem
from ...problems.constrained.local import Terms
from ...problems.constrained.sizes import MEDIUM, order_below
from ...problems.constrained.system import reined_in
from ..base import Certificate, Measurement, Verdict, goal_from_terms
from . import no_optimum

PROVEN = "a bound on the gap, plus what the violations are worth at these prices"
TESTED = (
    "without strong convexity or near bounds there is no proof, so the gap was tested to all points within "
    "max(1, |x|), and each partial derivative against its terms"
)
# A violation that shows the constraints to have a point, without which nothing is unbounded. It is 1e-6 of their
# bounds, since the terms of a point that is far out count 1,000 times as much.
MET = 1e-9
MOST_KINKS = 8
CHEAP, SOARING = 1e-3, 1e6  # times a typical price
IDLE = 1e-6  # a price, over its constraint's distance from the bound, that only a barrier keeps from being 0
# No derivative gets much below this fraction of its terms, which proves nothing over so many of a variable's lengths.
ROUNDING, FAR = 1e-12, 1e5
LAST_BITS = 2e-15
NEAR = 1e3  # times the tolerance: the violation from which a tighter bound is worth a local solve
# Prices can be far less exact than the cost. So while a method gains quickly, it goes on to this much of `tol`.
SHARPER, SHARPEST = 1e-3, 1e-9
OF_A_TEST = 1e-2  # of the goal. An interior point may still be sliding along a face, further than a test looks


class _Bracket(NamedTuple):
    """A node's bracket of the inequality above."""

    proven: float
    tested: float  # what the derivatives that nothing bounds would gain nearby
    is_steep: bool  # some such derivative is not small beside its terms
    bound: float  # with no derivative left out

    @property
    def whole(self) -> float:
        return math.inf if self.is_steep else self.proven + self.tested


class _Means(NamedTuple):
    """Over the nodes."""

    objective: float
    first_order: float  # this and the next as `goal_from_terms` takes them
    variation: float
    proven: float  # this and the next three of a `_Bracket`
    tested: float
    steep: float
    bound: float
    slack: float  # the inequality's last term, with no cancellation between the constraints
    held: float  # the prices times their constraints' least scales
    dear: float  # some price is not cheap
    soaring: float  # some multiplier is far above any typical one
    consensus: float
    running: float  # some variable has run far away
    kinked: float


class _Totals(NamedTuple):
    """Of the coupling constraints at x."""

    values: Array
    lengths: Array  # of their terms
    prices: Array  # the members' mean
    violation: float  # this node's largest, of those and its own constraints
    excess: float  # the same, but not relative to their terms


class CoupledCertificate(Certificate):
    """A report's dual points are this node's prices and, if the method has them, the multipliers of its own rows."""

    def __init__(self, problem: CoupledProblem, tol: float) -> None:
        self._problem = problem
        self._tol = tol
        self._natural_size, self._own_natural_size = self._natural_sizes()
        own = problem.own.region.system
        self._own_units = np.sqrt(own.squared_terms(np.sqrt(problem.survey.mobility))) + 1e-300  # as the survey's
        self.local = problem.new_local()
        self.violation, self.excess = 0.0, math.inf  # at the last measurement
        self.stalls = 0  # how many measurements in a row have hardly lowered the excess
        self.before, self.weights = problem.start, np.zeros(problem.features + own.rows)  # the last x and multipliers
        self.has_met_rows = False  # at some measurement
        self.falling = ""  # the ranks along whose variables F has been seen to fall without end
        self.kinks = 0  # about how many measurements in a row have met one

    def _natural_sizes(self) -> tuple[float, float]:
        """Collective. About how large the coupling's terms must be, and so this node's variables. They are 0 if the
        nodes' least points meet all constraints.
        """
        problem, rows, region = self._problem, self._problem.rows, self._problem.own.region
        least = region.base.project(np.zeros(region.size))
        excess = np.abs(rows.breach(problem.sums.sum(rows.matrix @ least))).max(initial=0)
        terms = np.sqrt((problem.products.squares @ np.maximum(least**2, region.natural_size**2)).max(initial=0))
        unmet = bool(excess or region.system.violation(region.system.matrix @ least, 1.0))
        size, is_unmet = problem.masked.control.sum([order_below(max(excess, terms), MEDIUM), unmet]).tolist()
        lengths = np.sqrt(problem.products.squares @ np.ones(region.size))
        own = max(region.natural_size, size / lengths[lengths > 0].min(initial=np.inf))
        return (size, own) if is_unmet else (0.0, 0.0)

    def _bracket_at_hand(self, linear_term: Array, sizes: Array, multipliers: Array, extra: float = 0.0) -> _Bracket:
        problem, local = self._problem, self.local
        region, lengths = problem.own.region, local.lengths
        pulls = region.products.absolute_transposed @ (np.abs(multipliers) + CHEAP * problem.unit / self._own_units)
        terms = np.abs(local.gradient) + sizes + pulls + region.bounds.weights + local.curvature.diagonal * lengths
        terms = terms if region.box else terms.max(initial=0)
        tilted_gradient = local.gradient + linear_term
        gap, loose = region.gap(local.x, tilted_gradient, multipliers, problem.convexity)
        size = float(terms @ np.abs(local.x) if region.box else terms * np.abs(local.x).sum()) + abs(local.value)
        bound = math.inf if loose.any() else gap_of(gap, extra, size=size)
        flat = max(self._tol, 1e-12) * terms
        if not problem.convexity and (np.abs(loose) <= flat).all():
            gap, loose = region.gap(local.x, tilted_gradient, multipliers, 0.0, ROUNDING * terms, FAR * lengths)
        is_steep = not (np.abs(loose) <= flat).all()
        # No x has a derivative below what its own last bits make of it.
        tested = float((np.abs(loose) - LAST_BITS * local.curvature.terms(local.x)).clip(0) @ lengths)
        return _Bracket(gap_of(gap, extra, size=size), at_least_zero(tested), is_steep, bound)

    def _bracket(self, prices: Array, multipliers: Array | None) -> _Bracket:
        """At the point of `local`. Without the method's multipliers, it also tries where the prices lead."""
        problem, local, region = self._problem, self.local, self._problem.own.region
        linear_term = problem.products.transposed @ prices
        sizes = problem.products.absolute_transposed @ (np.abs(prices) + CHEAP * problem.unit)
        if multipliers is not None:
            return self._bracket_at_hand(linear_term, sizes, multipliers)
        is_near = self.violation <= NEAR * (self._tol or 1) or self.stalls > 2
        if not (is_near or region.system.rows):
            return self._bracket_at_hand(linear_term, sizes, local.own_multipliers)
        x, value, gradient = local.x, local.value, local.gradient
        local.minimise(Terms(tilt=linear_term), 1e-9, most_steps=8)
        move = x - local.x
        fall = min(float(gradient @ move), value - local.value + 1e-15 * abs(value))
        fall += float(linear_term @ move) + region.value(x) - region.value(local.x)
        there = self._bracket_at_hand(linear_term, sizes, local.own_multipliers, fall)
        local.x, local.value, local.gradient = x, value, gradient
        here = self._bracket_at_hand(linear_term, sizes, local.own_multipliers)
        return min(here, there, key=lambda bracket: bracket.whole)._replace(bound=min(here.bound, there.bound))

    def _totals(self, x: Array, own_prices: Array) -> _Totals:
        problem, rows, region = self._problem, self._problem.rows, self._problem.own.region
        values, squares, prices = problem.sums.sum(
            [rows.matrix @ x, order_below(problem.products.squares @ x**2), own_prices]
        )
        lengths = reined_in(np.maximum(np.sqrt(squares), problem.survey.least_scales), self._natural_size, 1.0)
        prices = rows.signed(prices / problem.sums.routes.counts)
        prices[np.abs(prices) <= IDLE * np.sign(prices) * (rows.pressed(prices) - values)] = 0.0
        violation, excess = rows.violation(values, lengths), np.abs(rows.breach(values)).max(initial=0)
        if region.system.rows:
            own = region.system
            violation = max(violation, region.violation(x, float(np.abs(x).max()), self._own_natural_size))
            excess = max(
                excess, (np.abs(own.breach(own.matrix @ x)) / self._own_units)[np.isinf(region.caps)].max(initial=0)
            )
        return _Totals(values, lengths, prices, violation, float(excess))

    def _at_prices(
        self, totals: _Totals, own_prices: Array, multipliers: Array | None
    ) -> tuple[Measurement, _Means, float]:
        """The measurement, and the means that it is made of. The last is the largest excess of any node."""
        problem, local, region, prices = self._problem, self.local, self._problem.own.region, totals.prices
        x, counted = local.x, np.abs(prices) * problem.sums.is_first
        first_order = float(np.abs(local.gradient) @ np.abs(x)) + abs(region.value(x))
        objective = local.value + region.value(x)
        is_finite = math.isfinite(objective + first_order)
        of_own_rows = 0.0 if multipliers is None else np.abs(multipliers * self._own_units).max(initial=0)
        variation = first_order + float(x @ local.curvature.times(x)) / 2
        bracket = self._bracket(prices, multipliers) if is_finite else _Bracket(math.inf, 0.0, True, math.inf)
        own = _Means(
            objective=objective,
            first_order=float(order_below(first_order, MEDIUM)),
            variation=float(order_below(variation, MEDIUM)),
            proven=bracket.proven,
            tested=bracket.tested,
            steep=bracket.is_steep,
            bound=bracket.bound,
            slack=float(counted @ np.abs(problem.rows.pressed(prices) - totals.values)),
            held=float(order_below(counted @ problem.survey.least_scales, MEDIUM)),
            dear=counted.max(initial=0) > CHEAP * problem.unit,
            soaring=max(counted.max(initial=0), of_own_rows) > SOARING * problem.unit,
            consensus=float((((own_prices - prices) / problem.survey.units)[problem.sums.is_member] ** 2).sum()),
            running=bool(problem.runaways(x).any()),
            kinked=local.is_at_kink,
        )
        # No mask hides a maximum. These two say how far a run is from its end, and not of which node or constraint.
        worst = Merge(totals[3:], lambda ours, theirs: [*map(max, ours, theirs)], public=True)
        summed, (violation, excess) = problem.masked.control.all_reduce(Mean(own), worst)
        means = _Means(*summed.tolist())
        # Constraints that hold x at 0 against a gradient leave rounding in F, which its terms there do not show.
        goal = goal_from_terms(self._tol, means.objective, means.first_order, means.variation, problem.scale)
        goal = max(goal, min(1e-7 * means.held, 1e-13 * problem.scale) if self._tol else 0.0)
        bound = error = at_least_zero(means.bound + means.slack)
        by_test = math.inf if means.steep else at_least_zero(means.proven + means.tested + means.slack)
        if error > goal and (by_test <= goal or error == math.inf):
            bound, error = math.inf, by_test
        measured = Measurement(
            x,
            means.objective,
            gap_bound=bound if bound < math.inf else None,
            consensus_error=means.consensus,
            error=error,
            goal=goal,
            gap_estimate=math.inf,
            is_final=True,
            test=PROVEN if bound < math.inf else TESTED,
            violation=violation,
            allowed=self._tol,
            prices=prices / problem.survey.units + 0.0,
        )
        return measured, means, excess

    def estimate(self, report: Report, sums: Reduction) -> Measurement:
        """Masked sums are exact, so it has no use for the others, and every estimate is final."""
        own_prices, multipliers = report.duals[0], report.duals[1] if len(report.duals) > 1 else None
        self.local.move_to(report.x)
        totals = self._totals(report.x, own_prices)
        measured, means, excess = self._at_prices(totals, own_prices, multipliers)
        self.has_met_rows |= measured.violation <= MET
        # Where the constraints cost nothing and F* is 0, no prices but 0 itself can meet the goal.
        if not (measured.passes or means.dear) and measured.violation <= self._tol:
            none = None if multipliers is None else 0 * multipliers
            at_zero = self._at_prices(totals._replace(prices=0 * totals.prices), own_prices, none)[0]
            measured = at_zero if at_zero.passes else measured
        margin = 1.0 if multipliers is None or measured.gap_bound is not None else OF_A_TEST
        margin = max(SHARPER if report.gains_quickly else margin, min(1.0, SHARPEST / (self._tol or 1)))
        sharper = measured._replace(goal=margin * measured.goal)
        if sharper.passes:
            return measured
        measured = sharper if measured.passes else measured
        self.stalls = self.stalls + 1 if excess > 0.9 * self.excess else 0
        self.violation, self.excess = measured.violation, excess
        multipliers = self.local.own_multipliers if multipliers is None else multipliers
        verdict = self._infeasibility(totals, multipliers, bool(means.soaring)) or self._other_verdict(report, means)
        return measured._replace(verdict=verdict)

    def _infeasibility(self, totals: _Totals, multipliers: Array, is_soaring: bool) -> Verdict | None:
        """Where no point is feasible, the multipliers grow along a proof of that."""
        problem, tol = self._problem, max(self._tol, 1e-10)
        weights = np.append(totals.prices, multipliers * self._own_units)
        candidates, self.weights = [weights - self.weights, weights], weights
        patience = 1 if self.violation > NEAR * tol else 8  # near the end, a violation may rest for a while
        if not (self.stalls > patience or is_soaring) or self.violation <= tol:
            return None
        allowed = tol * problem.rows.scales(totals.values, totals.lengths)
        return no_optimum.infeasibility(problem, self.local.x, candidates, self._own_units, allowed)

    def _other_verdict(self, report: Report, means: _Means) -> Verdict | None:
        problem, before, self.before = self._problem, self.before, report.x
        if means.running and not self.falling:
            self.falling = no_optimum.falling_ranks(problem, report.x, before)
        if self.falling and self.has_met_rows:
            return no_optimum.unbounded(self.falling)
        self.kinks = self.kinks + 1 if means.kinked else self.kinks // 2
        if self.kinks >= MOST_KINKS:
            return no_optimum.at_a_kink(problem, self.local.is_at_kink)
        return no_optimum.STUCK if report.is_stuck and self._tol else None
