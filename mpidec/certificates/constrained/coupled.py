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
from ...network.reduction import Reduction
from ...network.tree import Tree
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
MET = 1e-6  # a violation that shows the constraints to have a point, without which nothing is unbounded
MOST_KINKS = 8
PROOF_SPACING = 3  # measurements of a long stall between two searches for a proof of infeasibility
CHEAP = 1e-3  # of a typical price
# No derivative gets much below this fraction of its terms, which proves nothing over so many of a variable's lengths.
ROUNDING, FAR = 1e-12, 1e5
NEAR = 1e3  # times the tolerance: the violation from which a tighter bound is worth a local solve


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
    consensus: float
    outside: float  # the violation of a node's own constraints, which only a projection that has failed leaves
    running: float  # some variable has run far away
    kinked: float


def _natural_size(problem: CoupledProblem) -> float:
    """Collective. About how large the constraints' terms must be: 0 if the ranks' least points meet them."""
    rows = problem.rows
    least = problem.own.region.project(np.zeros(len(problem.start)))
    values, squares = problem.masked.control.sum([rows.matrix @ least, order_below(rows.squared_terms(least))])
    excess = float(np.abs(rows.breach(values)).max(initial=0))
    return max(excess, math.sqrt(squares.max())) if excess else 0.0


class CoupledCertificate(Certificate):
    def __init__(self, problem: CoupledProblem, tol: float, tree: Tree) -> None:
        self._problem = problem
        self._tol = tol
        self._tree = tree
        self.violation, self.stalls = 0.0, 0  # at the last measurement, and how many in a row have hardly lowered it
        self.is_running_away, self.before = False, problem.start  # whether some variable has run far away; the last x
        self._natural_size = _natural_size(problem)
        self.has_met_rows = False  # at some measurement
        self.kinks = 0  # about how many measurements in a row have met one
        self.local = problem.new_local()
        self.prices = np.zeros(problem.features)
        self.excess = math.inf

    def _bracket_at_hand(self, linear_term: Array, sizes: Array, extra: float) -> _Bracket:
        problem, local = self._problem, self.local
        region, lengths = problem.own.region, local.lengths
        terms = local.forces(sizes) + local.curvature.diagonal * lengths
        terms = terms if region.box else terms.max(initial=0)
        tilted_gradient = local.gradient + linear_term
        multipliers = local.own_multipliers
        gap, loose = region.gap(local.x, tilted_gradient, multipliers, problem.convexity)
        size = float(terms @ np.abs(local.x) if region.box else terms * np.abs(local.x).sum()) + abs(local.value)
        bound = math.inf if loose.any() else gap_of(gap, extra, size=size)
        if not problem.convexity:
            gap, loose = region.gap(
                local.x, tilted_gradient, multipliers, problem.convexity, ROUNDING * terms, FAR * lengths
            )
        is_steep = not (np.abs(loose) <= max(self._tol, 1e-12) * terms).all()
        return _Bracket(gap_of(gap, extra, size=size), at_least_zero(float(np.abs(loose) @ lengths)), is_steep, bound)

    def _bracket(self, x: Array, prices: Array, is_near: bool) -> tuple[float, Array, _Bracket]:
        """This node's function, the size of its variation, and its bracket: from x, or from where the prices lead."""
        problem, local, region = self._problem, self.local, self._problem.own.region
        linear_term = problem.rows.matrix.T @ prices
        sizes = abs(problem.rows.matrix).T @ (np.abs(prices) + 1e-3 * problem.unit)
        local.move_to(x)
        value = local.value + region.value(x)
        first_order = float(np.abs(local.gradient) @ np.abs(x)) + abs(region.value(x))
        variation = np.array([first_order, first_order + float(x @ local.curvature.times(x)) / 2])
        if not math.isfinite(value + first_order):
            return value, variation, _Bracket(math.inf, 0.0, True, math.inf)
        if not (is_near or region.system.rows):  # which would need their multipliers
            return value, variation, self._bracket_at_hand(linear_term, sizes, 0.0)
        gradient, before = local.gradient, local.value
        local.minimise(Terms(tilt=linear_term), 1e-9, most_steps=8)
        move = x - local.x
        penalties = region.value(x) - region.value(local.x)
        by_gradient = float(gradient @ move)
        by_value = before - local.value + 1e-15 * abs(before)
        there = self._bracket_at_hand(
            linear_term, sizes, min(by_gradient, by_value) + float(linear_term @ move) + penalties
        )
        local.x = x
        local.value = before
        local.gradient = gradient
        here = self._bracket_at_hand(linear_term, sizes, 0.0)
        return (
            value,
            variation,
            min(here, there, key=lambda bracket: bracket.whole)._replace(bound=min(here.bound, there.bound)),
        )

    def _sum(self, x: Array, own_prices: Array, prices: Array) -> tuple[Array, Array, _Means]:
        """The rows' values, the lengths of their terms, and the rest, in one masked sum."""
        problem = self._problem
        rows, region, units = problem.rows, problem.own.region, problem.survey.units
        is_near = self.violation <= NEAR * (self._tol or 1) or self.stalls > 2
        value, (first_order, variation), bracket = self._bracket(x, prices, is_near)
        own = _Means(
            value,
            float(order_below(first_order, MEDIUM)),
            float(order_below(variation, MEDIUM)),
            proven=bracket.proven,
            tested=bracket.tested,
            steep=bracket.is_steep,
            bound=bracket.bound,
            consensus=float((((own_prices - prices) / units) ** 2).sum()),
            outside=region.violation(x, float(np.abs(x).max())) if region.system.rows else 0.0,
            running=bool(no_optimum.runaways(problem, x).any()),
            kinked=self.local.is_at_kink,
        )
        sums = problem.masked.control.sum(np.concatenate([rows.matrix @ x, order_below(rows.squared_terms(x)), own]))
        values, squares, rest = np.split(sums, [rows.rows, 2 * rows.rows])
        return (
            values,
            reined_in(np.maximum(np.sqrt(squares), problem.survey.least_scales), self._natural_size, 1.0),
            _Means(*(rest / problem.nodes).tolist()),
        )

    def _goal(self, prices: Array, means: _Means) -> float:
        """Constraints that hold x at 0 against a gradient leave rounding in F, which its terms there do not show."""
        problem = self._problem
        held = float(np.abs(prices) @ problem.survey.least_scales) / problem.nodes
        rounding = min(1e-7 * held, 1e-13 * problem.scale) if self._tol else 0.0
        return max(
            rounding, goal_from_terms(self._tol, means.objective, means.first_order, means.variation, problem.scale)
        )

    def _at_prices(self, x: Array, own_prices: Array, prices: Array) -> tuple[Measurement, Array, Array, _Means]:
        """The measurement, and the sums that it is made of."""
        problem, rows = self._problem, self._problem.rows
        values, lengths, means = self._sum(x, own_prices, prices)
        slack = prices * (rows.pressed(prices) - values) / problem.nodes
        goal = self._goal(prices, means)
        worth = float(np.abs(slack).sum())
        bound = error = at_least_zero(means.bound + worth)
        by_test = math.inf if means.steep else at_least_zero(means.proven + means.tested + worth)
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
            violation=max(rows.violation(values, lengths), at_least_zero(problem.nodes * means.outside)),
            allowed=self._tol,
            prices=prices / problem.survey.units + 0.0,
        )
        return measured, values, lengths, means

    def estimate(self, report: Report, sums: Reduction) -> Measurement:
        """Masked sums are exact, so it has no use for the others, and every estimate is final."""
        problem, rows, x, duals = self._problem, self._problem.rows, report.x, report.duals
        prices = rows.signed(self._tree.mean(duals[0]))
        measured, values, lengths, means = self._at_prices(x, duals[0], prices)
        self.has_met_rows |= measured.violation <= max(self._tol, MET)
        if measured.passes:
            return measured
        # Where the constraints cost nothing and F* is 0, no prices but 0 itself can meet the goal.
        is_free = measured.violation <= self._tol and 0 < np.abs(prices).max(initial=0) <= CHEAP * problem.unit
        if is_free and (at_zero := self._at_prices(x, duals[0], np.zeros(len(prices)))[0]).passes:
            return at_zero
        self.violation, allowed = measured.violation, max(self._tol, 1e-10) * rows.scales(values, lengths)
        return measured._replace(verdict=self._verdict(x, prices, rows.breach(values), allowed, means))

    def _verdict(self, x: Array, prices: Array, excess: Array, allowed: Array, means: _Means) -> Verdict | None:
        problem, tree = self._problem, self._tree
        size = float(np.abs(excess).max(initial=0))
        candidates = [problem.rows.signed(prices - self.prices), prices, excess]
        self.stalls = self.stalls + 1 if size > 0.9 * self.excess else 0
        self.prices, self.excess, self.kinks = prices, size, self.kinks + 1 if means.kinked else self.kinks // 2
        is_due = 0 < self.stalls < PROOF_SPACING or self.stalls % PROOF_SPACING == PROOF_SPACING - 1
        is_stuck = is_due and (np.abs(excess) > allowed).any()
        if is_stuck and (verdict := no_optimum.infeasibility(problem, x, candidates, allowed)):
            return verdict
        self.is_running_away = bool(means.running)
        before = self.before
        self.before = x
        if self.is_running_away and self.has_met_rows and (verdict := no_optimum.unbounded(problem, tree, x, before)):
            return verdict
        return no_optimum.at_a_kink(problem, tree, self.local.is_at_kink) if self.kinks >= MOST_KINKS else None
