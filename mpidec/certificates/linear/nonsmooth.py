"""The certificate of a linear model with the hinge, absolute or quantile loss.

Each is the largest of u (t - y) over an interval of u. So any multipliers u in those intervals give

    F*  >=  -(1/N) sum_j u_j y_j  +  the least over z of  (A'u/N) . z + R(z)

where R is l2/2 |z|^2 plus the penalty. The method supplies u, and a few sweeps of coordinate ascent improve a copy.
Where no penalty acts, that least is finite only if A'u = 0, which a Newton step of `duality.py` then brings about.

The nodes' predictors average to the model's, so their disagreement costs only where it crosses a kink. For a row whose
predictors have the deviation s and lie d from the kink, that is at most min(s/2, s^2/4d) times the derivative's jump.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common.state import Array
from ...linalg.safe import at_least_zero, gap_of
from ...methods.base import Report
from ...methods.traits import MOST_FOR_A_MATRIX
from ...network.reduction import Mean, Reduction
from ...network.tree import Tree
from ...problems.kernels._sweeps import box_sweep
from ...problems.linear.multipliers import Multipliers
from ...problems.linear.problem import LinearProblem
from ...problems.penalties.gaps import regulariser_gap
from ..base import PROVEN, UNKNOWN, Certificate, Measurement, finite_or_none, from_statistics, goal_for
from . import separation
from .duality import newton_bound
from .effort import Effort

SWEEPS = 12  # at most. Averaged subgradients make a poor dual point, and would keep an accurate run going


class _DualPoint(NamedTuple):
    lower_bound: float
    multipliers: Array
    gradient: Array  # A'u/N


class _FirstLook(NamedTuple):
    measured: Measurement
    multipliers: Array
    disagreement: float


class NonsmoothLossCertificate(Certificate):
    def __init__(self, problem: LinearProblem, tree: Tree, tol: float, sums_exactly: bool) -> None:
        """Collective. The multipliers of a method that `sums_exactly` need no sweeps."""
        if not hasattr(problem, "constants"):  # the method was stopped before it had them
            problem.agree_on_constants(careful=False)
        self._problem = problem
        self._tree = tree
        self._tol = tol
        self._sweeps = 0 if sums_exactly else SWEEPS
        needs_all_columns = sums_exactly and not (problem.l2 or problem.l1)
        self._effort = Effort(problem, MOST_FOR_A_MATRIX if needs_all_columns else 0)

    def estimate(self, report: Report, sums: Reduction) -> Measurement:
        if not report.statistics:
            return self._first_look(report, sums).measured
        scale = self._problem.scale
        goal = goal_for(self._tol, scale, report.statistics.objective, 1e-14 * scale)
        return from_statistics(report.x, report.statistics, goal)

    def prove(self, report: Report, sums: Reduction) -> Measurement:
        problem, effort = self._problem, self._effort
        measured, multipliers, disagreement = self._first_look(report, sums)
        is_settled = measured.passes or measured.gap_bound is not None and self._sweeps > 0
        has_block = effort.has_room_for_all or effort.is_wide and bool(problem.l2 or problem.l1)
        step_takes_the_penalty = not problem.penalty or problem.penalty.pieces(problem.features)
        if is_settled or not (has_block and step_takes_the_penalty and math.isfinite(measured.gap_estimate)):
            return measured
        intercepts = problem.layout.unpenalised()
        if problem.l1 and effort.is_wide and intercepts is not None:
            # The multipliers are all but feasible, so balancing the intercept mostly does.
            gap = self._after_a_newton_step(measured, multipliers, np.flatnonzero(intercepts))
            measured = measured.tightened(gap, disagreement)
            if measured.passes:
                return measured
        low, high = problem.derivative_range()
        block = effort.strongest_block(self._tree, measured.model, (multipliers - low) * (high - multipliers))
        return measured.tightened(self._after_a_newton_step(measured, multipliers, block), disagreement)

    def find_separation(self, measured: Measurement, has_time: bool) -> separation.Separation | None:
        return separation.find(self._problem, self._tree, measured.model, None, may_step=False)

    def _first_look(self, report: Report, sums: Reduction) -> _FirstLook:
        problem, x = self._problem, report.x
        model = problem.penalty.project(sums.mean(x))
        variances, excess = sums.all_reduce(Mean((x - model) ** 2), Mean(problem.penalty.excess(x, model)))
        consensus = float(variances.sum())
        predictors = problem.predictors(model)
        low, high = problem.derivative_range()
        deviation = problem.rows.absolute_dot(np.sqrt(variances))
        crossing = np.minimum(deviation / 2, deviation**2 / (4 * np.abs(predictors - problem.labels) + 1e-300))
        terms = problem.weight * (problem.rows.absolute_dot(np.abs(model)).sum() + np.abs(problem.labels).sum())
        loss, disagreement, rounding = sums.all_reduce(
            Mean(problem.loss_at(predictors)), Mean(problem.weight * ((high - low) @ crossing)), Mean(2e-14 * terms)
        )
        disagreement += problem.l2 / 2 * consensus + max(0.0, excess)
        objective = at_mean = loss + problem.regulariser(model)

        candidates = [self._dual_point(u.clip(low, high), model, sums) for u in report.duals]
        dual = max(candidates, key=lambda candidate: candidate.lower_bound)
        dual = self._improved(dual, model, objective, disagreement, sums)
        if problem.l1:
            model, objective = self._with_exact_zeros(model, objective, dual, sums)

        estimate = at_least_zero(max(objective, at_mean) - dual.lower_bound) + disagreement
        gap = gap_of(objective, -dual.lower_bound, size=problem.scale) if self._any_multipliers_bound else math.inf
        error = max(estimate, gap + disagreement) if gap < math.inf else math.inf
        if gap == math.inf and objective <= rounding and not problem.penalty:  # an exact fit, and no loss is negative
            gap = objective
            error = objective + disagreement
        measured = Measurement(
            model,
            objective,
            gap_bound=finite_or_none(gap),
            consensus_error=consensus,
            error=error,
            goal=goal_for(self._tol, problem.scale, objective, rounding),
            gap_estimate=estimate,
            test=PROVEN if gap < math.inf else UNKNOWN,
        )
        return _FirstLook(measured, dual.multipliers, disagreement)

    @property
    def _any_multipliers_bound(self) -> bool:
        """Whether R keeps the least over z finite, at least once the multipliers have shrunk."""
        problem = self._problem
        if problem.l2:
            return bool(np.all(problem.ridge))
        steep = np.full(problem.features, 1 + 2 * problem.l1)
        is_compact = all(problem.penalty.lowest(sign * steep) > -math.inf for sign in (-1, 1))
        return is_compact or bool(problem.penalty) and problem.penalty.is_plain_l1

    def _radius(self, model: Array) -> float:
        """|model|, or one natural unit."""
        return max(float(np.linalg.norm(model)), self._problem.scale / self._problem.constants.lipschitz)

    def _dual_point(self, multipliers: Array, model: Array, sums: Reduction) -> _DualPoint:
        """Unless `_any_multipliers_bound`, its lower bound holds only near the model, and serves as an estimate."""
        problem = self._problem
        gradient, of_labels = sums.all_reduce(
            Mean(problem.weight * problem.rows.combine(multipliers)),
            Mean(problem.weight * (multipliers * (problem.labels - problem.predictors_at_zero())).sum()),
        )
        with_ridge = gradient + problem.ridge * model
        if problem.penalty.is_plain_l1 and np.all(problem.ridge):
            beyond_l1 = problem.prox(gradient, 1)
            least = -float(beyond_l1 @ beyond_l1) / (2 * problem.l2)
        elif problem.penalty and problem.penalty.is_plain_l1 and not problem.l2:  # they shrink until they are feasible
            of_labels *= problem.l1 / max(problem.l1, np.abs(gradient).max())
            least = 0.0
        elif self._any_multipliers_bound:
            least = float(gradient @ model) + problem.regulariser(model) - regulariser_gap(problem, model, with_ridge)
        else:
            radius = self._radius(model)
            step = 1e-3 * radius / problem.constants.lipschitz
            subgradient = (model - problem.prox(model - step * with_ridge, step)) / step
            least = float(gradient @ model - np.linalg.norm(subgradient) * radius) + problem.regulariser(model)
        return _DualPoint(least - of_labels, multipliers, gradient)

    def _improved(
        self, dual: _DualPoint, model: Array, objective: float, disagreement: float, sums: Reduction
    ) -> _DualPoint:
        """By sweeps on each node's own multipliers, for as long as each closes a tenth of the gap."""
        problem = self._problem
        low, high = problem.derivative_range()
        order = np.flatnonzero(problem.row_norms)
        stream = np.zeros(1, np.uint64)
        best = dual.lower_bound
        for _ in range(self._sweeps):
            gap = objective - max(0.0, best)
            if not gap > max(disagreement, 1e-15 * problem.scale):
                break
            # Where l2 is missing, a proximal term towards the model takes its place.
            proximal_weight = 0.0 if np.all(problem.ridge) else gap / self._radius(model) ** 2
            curvature = problem.l2 + proximal_weight
            box_sweep(
                problem.kernel,
                problem.prox((proximal_weight * model - dual.gradient) / curvature, 1 / curvature),
                multipliers=dual.multipliers,
                low=low,
                high=high,
                norms=problem.squared_lengths,
                order=order,
                stream=stream,
                l2=curvature,
            )
            dual = self._dual_point(dual.multipliers, model, sums)
            gain = dual.lower_bound - best
            best = max(best, dual.lower_bound)
            if gain < gap / 10:
                break
        return dual._replace(lower_bound=max(0.0, best))

    def _with_exact_zeros(
        self, model: Array, objective: float, dual: _DualPoint, sums: Reduction
    ) -> tuple[Array, float]:
        """A mean is rarely exactly zero. Zero what the dual point says should be, if the gap grows by under half."""
        problem = self._problem
        gap = objective - dual.lower_bound
        steepness = np.abs(dual.gradient)
        intercepts = problem.layout.unpenalised()
        if intercepts is not None:
            steepness[intercepts] = np.inf
        fractions = [0.99, 0.8, 0.4]  # of l1, from the boldest
        if gap < 1e-6 * objective:
            fractions.insert(0, 1 - 1e-5)
        for fraction in fractions:
            sparse = problem.penalty.project(np.where(steepness < fraction * problem.l1, 0.0, model))
            value = sums.mean(problem.loss_at(problem.predictors(sparse))) + problem.regulariser(sparse)
            if value <= objective + gap / 2:
                return sparse, value
        return model, objective

    def _after_a_newton_step(self, measured: Measurement, multipliers: Array, block: Array) -> float:
        """The gap of multipliers with A'u = 0 on the block. They first step back from their bounds, to make room.

        That costs a like fraction of F. It starts at a hundredth of the goal, and grows until the step succeeds.
        """
        problem, model, objective = self._problem, measured.model, measured.objective
        low, high = problem.derivative_range()
        predictors = problem.predictors(model)
        residuals = predictors - problem.labels
        losses = problem.losses(predictors)
        aim = min(measured.gap_estimate, measured.goal or math.inf)
        least = min(0.5, max(aim / (objective + 1e-300) / 100, 1e-14))
        for retreat in [0.0, *(least * 8.0**k for k in range(16) if least * 8.0**k < 0.5), 0.5]:
            start = multipliers + retreat * ((low + high) / 2 - multipliers)

            def fenchel_gap(change: Array, start: Array = start) -> Array:
                inside = (low <= start + change) & (start + change <= high)
                return np.where(inside, losses - (start + change) * residuals, np.inf)

            room = (start - low) * (high - start) + np.where(high > low, 1e-20, 0.0)
            moving = Multipliers(start, room, losses, fenchel_gap, problem.loss.classifies)
            gap = newton_bound(problem, self._tree, model, moving, objective, block).with_the_rest(
                problem, model, objective
            )
            if gap <= objective:
                return gap
        return math.inf
