"""Measuring a linear model with a smooth loss."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common import costs
from ...common.state import Array
from ...linalg.safe import at_least_zero
from ...network.tree import Tree
from ...preconditioners.geometry import Geometry
from ...problems.base import Figures, Snapshot
from ...problems.linear.problem import LinearProblem
from ...problems.penalties.base import UserPenalty
from ...problems.penalties.gaps import regulariser_gap
from ..base import PROVEN, UNKNOWN, Certificate, Measurement, Total, goal_for
from . import separation, unproven
from .effort import FEW, Blocks
from .newton import gap_from_gradient, newton_bound

EPSILON = 2.0**-52
SEPARATED = 1e-12  # of F(0): a loss this small puts every row's probability within rounding of its label
# The bound |g|^2 / (2 l2) is free. Within these factors of the guess, waiting for it costs less than a Hessian.
SHORT_WAIT, LONG_WAIT = 100, 1e5


class Point(NamedTuple):
    """F and the gradient of its smooth part at x, with this node's predictors."""

    x: Array
    objective: float
    gradient: Array
    predictors: Array


class Spread(NamedTuple):
    """What the nodes' disagreement costs."""

    smooth: float  # by the largest curvature that the loss has anywhere
    penalty: float
    offset: Array  # of this node from the mean, if the metric is full


class SmoothLossCertificate(Certificate):
    def __init__(self, problem: LinearProblem, geometry: Geometry, tol: float, discreet: bool) -> None:
        """If `discreet`, it sums a Gram matrix only where l2 and a step on the free intercepts fall far short."""
        self._discreet = discreet
        self._problem, self._geometry, self._tol = problem, geometry, tol
        self._step: Array | None = None
        self._blocks, self.centre = Blocks(problem), problem.start
        self.waited_at = math.inf  # the error when a dearer bound was last put off. It must fall, or the wait ends

    def _mean(self, total: Total, vector: Array, *numbers: float) -> tuple[Array, list[float]]:
        mean = total(np.concatenate([vector, numbers])) / self._problem.nodes
        return mean[: len(vector)], mean[len(vector) :].tolist()

    def _evaluate(self, total: Total, x: Array, *numbers: float) -> tuple[Point, list[float]]:
        """Also gives the means of `numbers`."""
        problem = self._problem
        own = problem.snapshot(x, counted=False)
        gradient, (loss, *means) = self._mean(total, own.loss_gradient, problem.loss_of(own), *numbers)
        return Point(x, loss + problem.regulariser(x), gradient + problem.ridge * x, own.predictors), means

    @cached_property
    def _column_sizes(self) -> Array:
        return np.sqrt(self._problem.rows.column_squares(np.full(self._problem.own_rows, self._problem.weight)))

    def _rounding(self, x: Array, agreed: bool = False) -> float:
        """This node's loss if its fit were exact but for rounding, or else only the part that all have `agreed`."""
        problem = self._problem
        if not problem.loss.quadratic:
            return (SEPARATED if problem.loss.classifies else EPSILON) * min(problem.scale, 1.0)
        return (100 * EPSILON * ((0 if agreed else float(self._column_sizes @ np.abs(x))) + problem.scale**0.5)) ** 2

    def _look(self, x: Array, total: Total) -> tuple[Measurement, Point, Spread]:
        problem, geometry = self._problem, self._geometry
        mean = total(x) / problem.nodes
        own = (
            float((x - mean) @ (x - mean)),
            geometry.cost_of(x - mean),
            problem.penalty.excess(x, mean),
            self._rounding(mean),
        )
        nearby = geometry.square(x - mean) / 2 if problem.loss.self_concordant and geometry.is_full else math.inf
        point, (consensus, spread, excess, rounding, nearby) = self._evaluate(total, mean, *own, nearby)
        excess = at_least_zero(excess)
        if problem.penalty:
            # A mean is rarely exactly zero. One proximal step from it is, and lowers F.
            moved = geometry.descent(mean, point.gradient) + 0.0
            guess, at_mean = geometry.smoothness / 2 * geometry.square(moved - mean), point.objective
            self._subgradient = geometry.smoothness * geometry.force(mean - moved) - point.gradient
            point, _ = self._evaluate(total, moved)
            excess += max(0.0, at_mean - point.objective)
        else:
            guess = self._guess(point.gradient)
        gap = gap_from_gradient(problem, point.x, point.gradient, np.ones(problem.features, bool), point.objective)
        if self._blocks.is_wide and not guess:  # a geometry that takes no step has none
            guess = gap
        measured = self._measurement(point, gap, consensus, spread + excess, guess, rounding)
        if nearby < spread / SHORT_WAIT:
            measured = measured._replace(guess=guess + nearby + excess)
        return measured, point, Spread(spread, excess, x - mean if geometry.is_full else np.zeros(0))

    def _guess(self, gradient: Array) -> float:
        geometry = self._geometry
        return float(gradient @ geometry.direction(gradient)) / (
            2 * geometry.smoothness if geometry.is_euclidean else 2
        )

    @property
    def _has_only_the_free_bound(self) -> bool:
        """With even columns, a step on a few of them would add little to it."""
        return not self._blocks.fits and self._geometry.is_euclidean

    @property
    def _wait(self) -> float:
        if self._geometry.is_euclidean:
            return max(LONG_WAIT, self._blocks.wait if self._blocks.is_wide else 0)
        if self._blocks.is_wide:
            return self._blocks.wait
        return LONG_WAIT if self._problem.gram_cost > 3 * costs.REAL_ROUND else SHORT_WAIT

    def _measurement(
        self, point: Point, gap: float, consensus: float, spread: float, guess: float, rounding: float
    ) -> Measurement:
        goal = goal_for(self._tol, self._problem.scale, abs(point.objective), rounding)
        # No loss is negative, and no node can do better than an exact fit.
        if point.objective <= rounding and not isinstance(self._problem.penalty, UserPenalty):
            gap, spread = min(gap, point.objective), 0.0
        wait = self._has_only_the_free_bound or gap <= self._wait * guess
        guess = gap if wait and gap < math.inf else guess
        bound, test = (gap, PROVEN) if gap < math.inf else (None, UNKNOWN)
        return Measurement(
            point.x,
            point.objective,
            gap_bound=bound,
            consensus_error=consensus,
            error=gap + spread,
            goal=goal,
            guess=guess + spread,
            test=test,
        )

    def goal(self, objective: float) -> float:
        return goal_for(
            self._tol, self._problem.scale, abs(objective), self._rounding(self._problem.start, agreed=True)
        )

    def from_figures(self, x: Array, figures: Figures) -> Measurement:
        measured = super().from_figures(x, figures)
        is_expensive = self._problem.gram_cost > costs.EXPENSIVE_GRAM
        may_wait = self._geometry.is_euclidean or self._blocks.is_wide or is_expensive
        waits = may_wait and measured.error <= self._wait * measured.guess
        return measured._replace(guess=measured.error) if waits else measured

    def measure(self, x: Array, duals: list[Array], total: Total) -> Measurement:
        return self._look(x, total)[0]

    def from_snapshot(self, snapshot: Snapshot, total: Total) -> Measurement | None:
        """From the nodes' tangents at their own points. The objective is high by at most their disagreement's cost."""
        problem, geometry, own_gradient = self._problem, self._geometry, snapshot.loss_gradient
        if not problem.l2:
            return None
        # Offsets from the last model, which is near, let one sum do for the mean and the spread around it.
        offset = snapshot.point - self.centre
        own = problem.loss_of(snapshot) - float(own_gradient @ offset), float(offset @ offset), geometry.cost_of(offset)
        both, (loss, consensus, spread) = self._mean(total, np.append(offset, own_gradient), *own)
        shift, gradient = np.split(both, 2)
        self.centre = model = self.centre + shift
        loss, consensus = loss + float(gradient @ shift), at_least_zero(consensus - float(shift @ shift))
        spread = at_least_zero(spread - geometry.cost_of(shift))
        gradient += problem.ridge * model
        gap = regulariser_gap(problem, model, gradient)
        point = Point(model, loss + problem.regulariser(model) + spread, gradient, snapshot.predictors)
        measured = self._measurement(point, gap, consensus, spread, self._guess(gradient), 0.0)
        trace = problem.trace if geometry.learned else problem.mean_smoothness
        # Outside a full metric L is an estimate, so the proven bound takes the trace, which is never below it.
        bound = gap + (spread if geometry.cost_is_proven and geometry.is_full else trace / 2 * consensus)
        return measured._replace(gap_bound=bound if bound < math.inf else None)

    def certify(self, x: Array, duals: list[Array], total: Total, tree: Tree) -> Measurement:
        problem, (measured, point, apart) = self._problem, self._look(x, total)
        spread = apart.smooth + apart.penalty
        self._step, blocks = None, self._blocks
        sound = math.isfinite(point.objective + spread) and np.isfinite(point.gradient).all()
        if measured.passes or not sound or self._has_only_the_free_bound and measured.gap_bound is not None:
            return measured
        if not (blocks.fits or problem.l2 or problem.penalty):
            weights = problem.newton_weights(point.predictors)
            estimate = unproven.newton_decrement(problem, tree, point.gradient, weights, measured.goal)
            return measured._replace(error=min(measured.error, estimate + spread), test=unproven.TEST)
        free = problem.layout.unpenalised() if self._discreet else None
        if free is not None:
            measured = self._by_newton_step(measured, point, apart, tree, np.flatnonzero(free))
        elif self._discreet and not self._tol:
            return measured
        elif blocks.has_rows_to_spare:
            measured = self._by_few_rows(measured, point, spread, tree)
        elif (block := blocks.cheapest(point.x)) is not None:
            measured = self._by_newton_step(measured, point, apart, tree, block)
        is_near = self._has_only_the_free_bound or measured.error <= self._wait * measured.goal
        waits = (blocks.is_wide or free is not None) and is_near and measured.error < self.waited_at / 2
        if measured.passes or waits or self._discreet and not self._tol:
            self.waited_at = self.waited_at if measured.passes else measured.error
            return measured
        block = blocks.strongest(tree, point.x, problem.newton_weights(point.predictors))
        return self._by_newton_step(measured, point, apart, tree, block)

    def _by_few_rows(self, measured: Measurement, point: Point, spread: float, tree: Tree) -> Measurement:
        """The other rows keep their slopes, which costs nothing and only tilts the step."""
        few = self._problem.on_rows(slice(None, None, FEW), FEW)
        multipliers = few.multipliers(np.ascontiguousarray(point.predictors[..., ::FEW]))
        tilt = point.gradient - few.ridge * point.x - tree.sum(few.combine(multipliers.derivatives)) / few.nodes
        gap = newton_bound(few, tree, point.x, multipliers, 0, np.arange(few.features), tilt).gap
        return measured.tightened(gap, spread)

    def _by_newton_step(
        self, measured: Measurement, point: Point, apart: Spread, tree: Tree, block: Array
    ) -> Measurement:
        problem, geometry, spread = self._problem, self._geometry, apart.smooth + apart.penalty
        tangent, slack = self._tangent(point)
        found = newton_bound(
            problem, tree, point.x, problem.multipliers(point.predictors), point.objective / 10, block, tangent
        )
        gap, self._step = found.with_the_rest(problem, point.x, point.objective) + slack, found.step
        is_whole = geometry.is_full and found.hessian.is_full
        if problem.loss.self_concordant and is_whole and gap + spread > measured.goal > gap:
            # No predictor moves further than this, and within it the curvature grows by at most its exponential.
            reach = math.sqrt(2 * problem.total_rows * geometry.cost_of(apart.offset) / problem.curvature)
            own = math.exp(min(reach, 300)) * found.hessian.square(apart.offset) / 2
            spread = min(spread, float(tree.sum(own)[0]) / problem.nodes + apart.penalty)
        return measured.tightened(gap, spread)

    def _tangent(self, point: Point) -> tuple[Array | float, float]:
        """The slope that stands in for a penalty with no prox in a metric, and how far below it that line lies."""
        problem = self._problem
        if with_rows := problem.penalty_with_rows:
            return with_rows.tangent(point.x, -point.gradient, self._geometry.multipliers(point.x, point.gradient))
        return self._subgradient if problem.penalty and not problem.penalty.pieces(problem.features) else 0.0, 0.0

    def find_separation(self, measured: Measurement, tree: Tree, has_time: bool) -> separation.Separation | None:
        may_step = has_time and self._blocks.fits and (measured.passes or costs.is_narrow(self._problem.features))
        return separation.find(self._problem, tree, measured.model, self._step, may_step and self._tol > 0)
