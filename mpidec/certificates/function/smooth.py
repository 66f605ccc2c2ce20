"""The certificate of a smooth function, from its gradient at the model: the gap is at most |g|^2 / (2 mu)."""

import math

import numpy as np

from ...common.state import Array
from ...linalg.safe import at_least_zero, half_square_over, length
from ...methods.base import Report, Statistics
from ...network.reduction import Reduction
from ...problems.function.probing import DOUBLE
from ...problems.penalties.gaps import proximal_point, regulariser_gap
from ..base import PROVEN, Measurement, from_statistics
from .base import NEARBY, FunctionCertificate, beyond_rounding
from .surroundings import Evaluation, Surroundings

AT_ROUNDING = "the gradient is as small as the function's rounding allows, and the gap was tested along each coordinate"
BOUND_AT_ROUNDING = "a bound on the gap, which is as small as the rounding of its terms allows"
BOUNDS_ROUNDING = 1e-14  # of those terms
MULTIPLIERS_ROUNDING = 1e-10  # of the largest, for constraints of length 1


class SmoothFunctionCertificate(FunctionCertificate):
    @property
    def _is_in_doubles(self) -> bool:
        """A gradient in float32 proves nothing until its rounding has been measured."""
        return self._problem.probed.resolution == DOUBLE

    def estimate(self, report: Report, sums: Reduction) -> Measurement:
        if report.statistics:
            return self._from_statistics(report.x, report.statistics)
        return self._from_a_pass(report.x, sums)

    def _from_statistics(self, x: Array, statistics: Statistics) -> Measurement:
        if not self._is_in_doubles:
            statistics = statistics._replace(gap_bound=math.inf)
        measured = from_statistics(x, statistics, self._goal(statistics.objective))
        return measured._replace(error=math.inf, gap_estimate=min(measured.error, measured.gap_estimate))

    def _from_a_pass(self, x: Array, sums: Reduction) -> Measurement:
        model, consensus, disagreement = self._first_look(x, sums)
        bound = self._bound(model) if self._is_in_doubles else math.inf
        estimate = self._gap_estimate(model, bound) + disagreement if model.is_finite else math.inf
        return self._measurement(model, consensus, bound, math.inf, estimate, PROVEN if bound < math.inf else NEARBY)

    def prove(self, report: Report, sums: Reduction) -> Measurement:
        if not self._tol:  # nothing can pass, so nothing is worth a test
            return self._from_a_pass(report.x, sums)
        if report.multipliers is not None:
            return self._from_multipliers(report.x, report.multipliers, sums)
        model, consensus, disagreement = self._first_look(report.x, sums)
        if not model.is_finite:
            return self._measurement(model, consensus, math.inf, math.inf, math.inf, NEARBY)
        around = self._look_around(model, sums)
        bound = self._bound(model)
        if report.statistics:  # the estimate that the next proof will wait for
            estimate = self._from_statistics(report.x, report.statistics).gap_estimate
        else:
            estimate = self._gap_estimate(model, bound) + disagreement
        if not self._is_in_doubles:
            bound = self._bound(model, around.rounding)
        error = bound + disagreement
        test = PROVEN
        if not error <= self._goal(model.objective):
            error, test = self._tested(model, around, bound, disagreement)
        return self._measurement(model, consensus, bound, error, estimate, test)

    def _from_multipliers(self, x: Array, multipliers: Array, sums: Reduction) -> Measurement:
        """At a point that all nodes share. Any multipliers give a bound, but for derivatives that no bound stops."""
        polyhedron, (model, _) = self._problem.polyhedron, self._evaluate(x, sums)
        if not model.is_finite:
            return self._measurement(model, 0.0, math.inf, math.inf, math.inf, NEARBY)
        around = self._look_around(model, sums)
        goal = self._goal(model.objective)
        gap, loose = polyhedron.gap(x, model.gradient, multipliers, self._convexity)
        bound = gap if self._is_in_doubles and not loose.any() else math.inf
        # From a start that is optimal already, the goal is less than the bound's own rounding.
        floor = BOUNDS_ROUNDING * (float(np.abs(model.gradient) @ np.abs(x)) + polyhedron.slack(x, multipliers)[2])
        if goal < bound <= floor:
            return self._measurement(model, 0.0, bound, 0.0, 0.0, BOUND_AT_ROUNDING)
        if bound <= goal or self._convexity and self._is_in_doubles:
            return self._measurement(model, 0.0, bound, bound, 0.0, PROVEN)
        pulls = polyhedron.products.absolute_transposed @ (
            np.abs(multipliers * polyhedron.row_lengths).max() / polyhedron.row_lengths
        )
        rounding, lengths = around.rounding + MULTIPLIERS_ROUNDING * pulls, np.maximum(1, np.abs(x))
        gap, loose = polyhedron.gap(x, model.gradient, multipliers, 0.0, rounding, lengths)
        error = (gap > floor) * gap + float((np.abs(loose) - around.rounding).clip(0) @ lengths)
        if error <= goal:
            error = max(
                error, 2 * around.gain_further_out(np.where(np.abs(loose) > rounding, loose, 0), rounding, goal)
            )
        return self._measurement(model, 0.0, bound, error, 0.0, NEARBY + " and by a Newton step")

    def _tested(self, model: Evaluation, around: Surroundings, bound: float, disagreement: float) -> tuple[float, str]:
        """The error and its meaning, where there is no bound, or where rounding keeps that from the goal."""
        problem = self._problem
        goal = self._goal(model.objective)
        rounding = around.rounding
        least = self._least_subgradient(model)
        if not problem.penalty or problem.penalty.pieces(len(least)):
            beyond = length((np.abs(least) - rounding).clip(0))
        else:
            beyond = max(0.0, length(least) - length(rounding))
        if bound < math.inf and beyond:  # the proof can still get there
            return bound + disagreement, PROVEN
        error = (beyond and self._gap_below(model.x, beyond)) + disagreement
        if error <= goal:
            error = max(error, 2 * around.gain_further_out(least, rounding, goal))
        if error <= goal:
            free = least != 0 if problem.penalty else np.ones(len(least), bool)
            error = max(error, 2 * around.gain_of_a_newton_step(least, free, rounding))
        return error, NEARBY + " and by a Newton step" if bound == math.inf else AT_ROUNDING

    def _first_look(self, x: Array, sums: Reduction) -> tuple[Evaluation, float, float]:
        """The model, the consensus error, and what the nodes' disagreement costs."""
        problem = self._problem
        mean = sums.mean(x)
        inside = problem.penalty.project(mean)
        own = float((x - mean) @ (x - mean)), problem.penalty.excess(x, inside)
        model, (consensus, excess) = self._evaluate(inside, sums, *own)
        disagreement = problem.smoothness / 2 * beyond_rounding(consensus, mean) + at_least_zero(excess)
        if problem.penalty and model.is_finite:  # a mean is rarely exactly at 0 or at a bound, and a proximal step is
            moved, _ = self._evaluate(proximal_point(problem, inside, model.gradient, 1 / problem.smoothness)[0], sums)
            rounding = 1e3 * problem.probed.resolution * (abs(model.objective) + float(model.size @ np.abs(inside)))
            if moved.is_finite and moved.objective <= model.objective + rounding:
                model = moved
        return model, consensus, disagreement

    def _least_subgradient(self, model: Evaluation) -> Array:
        """Of F. For a penalty that only has a proximal map, it is a short step's move per unit."""
        problem, x = self._problem, model.x
        if not problem.penalty:
            return model.gradient
        if pieces := problem.penalty.pieces(len(x)):
            return pieces.least_subgradient(x, model.gradient)
        step = 1 / problem.smoothness
        for attempt in range(12):  # a step must be long enough to show beside x
            step *= 1e3 if attempt else 1
            move = x - problem.prox(x - step * model.gradient, step)
            if length(move) > 1e-13 * length(x) or step * length(model.gradient) > length(x):
                break
        if not problem.polyhedron:
            return move / step
        # That proximal map may also stay put because it has failed, which its multipliers show.
        multipliers = problem.polyhedron.descend(x, model.gradient, step).multipliers
        by_multipliers = model.gradient + problem.polyhedron.tangent(x, -model.gradient, multipliers)[0]
        return max(move / step, by_multipliers, key=length)

    def _bound(self, model: Evaluation, rounding: Array | None = None) -> float:
        """With `rounding`, it holds for any gradient within that of the one found."""
        problem, mu = self._problem, self._convexity
        if not model.is_finite:
            return math.inf
        bound = regulariser_gap(problem, model.x, model.gradient, convexity=problem.convexity)
        if mu and (not problem.penalty or problem.penalty.pieces(len(model.x))):
            bound = min(bound, half_square_over(length(self._least_subgradient(model)), mu))
        if rounding is None or bound == math.inf:
            return bound
        if mu:
            return (math.sqrt(bound) + math.sqrt(4 * half_square_over(length(rounding), mu))) ** 2
        across_the_set = -problem.penalty.lowest(rounding) - problem.penalty.lowest(-rounding)
        return at_least_zero(bound + across_the_set + 2 * float(rounding @ np.abs(model.x)))

    def _gap_estimate(self, model: Evaluation, bound: float) -> float:
        """Where rounding may keep the gradient from falling further, a proof is tried as soon as it might pass."""
        problem = self._problem
        steepness = length(self._least_subgradient(model))
        estimate = min(bound, self._gap_below(model.x, steepness))
        terms = length(model.size) + problem.smoothness * length(model.x)
        if steepness <= 1e3 * problem.probed.resolution * terms:
            return min(estimate, half_square_over(steepness, problem.smoothness))
        return estimate
