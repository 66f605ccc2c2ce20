"""The monitor's duality gap for hinge and absolute losses. `docs/stopping.md` derives it."""

import math

import numpy as np

from ...common.state import Array
from ...linalg.safe import at_least_zero, gap_of
from ...methods.traits import MOST_FOR_A_MATRIX
from ...network.tree import Tree
from ...problems.kernels._sweeps import box_sweep
from ...problems.linear.multipliers import Multipliers
from ...problems.linear.problem import LinearProblem
from ...problems.penalties.base import L1, Penalty
from ...problems.penalties.gaps import regulariser_gap
from ..base import UNKNOWN, Certificate, Measurement, Total, goal_for
from . import separation
from .effort import Blocks
from .newton import newton_bound

POLISHING_SWEEPS = 12


class NonsmoothLossCertificate(Certificate):
    def __init__(self, problem: LinearProblem, tol: float, interior: bool) -> None:
        """The multipliers of an `interior` method need no polish."""
        self._problem, self._tol, self._sweeps = problem, tol, 0 if interior else POLISHING_SWEEPS
        needs_all = interior and not (problem.l2 or problem.l1)
        self._blocks = Blocks(problem, MOST_FOR_A_MATRIX if needs_all else 0)

    def goal(self, objective: float) -> float:
        return goal_for(self._tol, self._problem.scale, objective, 1e-14 * self._problem.scale)

    def measure(self, x: Array, duals: list[Array], total: Total) -> Measurement:
        return _look(self._problem, self._tol, x, duals, total, self._sweeps)[0]

    def certify(self, x: Array, duals: list[Array], total: Total, tree: Tree) -> Measurement:
        problem = self._problem
        measured, multipliers, spread = _look(problem, self._tol, x, duals, total, self._sweeps)
        unknown = bool(problem.penalty) and not problem.penalty.pieces(problem.features)
        settled = measured.passes or measured.gap_bound is not None and self._sweeps > 0
        has_block = self._blocks.fits or self._blocks.is_wide and bool(problem.l2 or problem.l1)
        if settled or not has_block or unknown or not math.isfinite(measured.guess):
            return measured
        (low, high), cheap = problem.box(), measured
        if problem.l1 and self._blocks.is_wide:
            # The multipliers are all but feasible, so balancing the intercept mostly does.
            if (free := problem.layout.unpenalised()) is not None:
                cheap = cheap.tightened(_balanced_gap(problem, tree, cheap, multipliers, np.flatnonzero(free)), spread)
            if cheap.passes:
                return cheap
        block = self._blocks.strongest(tree, measured.model, (multipliers - low) * (high - multipliers))
        return cheap.tightened(_balanced_gap(problem, tree, cheap, multipliers, block), spread)

    def find_separation(self, measured: Measurement, tree: Tree, has_time: bool) -> separation.Separation | None:
        return separation.find(self._problem, tree, measured.model, None, may_step=False)


def _balanced_gap(problem: LinearProblem, tree: Tree, measured: Measurement, multipliers: Array, block: Array) -> float:
    """Where no penalty acts, a dual point needs A'u = 0. The multipliers step back from their bounds to make room."""
    (low, high), predictors = problem.box(), problem.predictors(measured.model)
    residuals, losses = predictors - problem.labels, problem.losses(predictors)
    retreat = min(0.5, max(min(measured.guess, measured.goal or math.inf) / (measured.objective + 1e-300) / 100, 1e-14))
    for share in [0.0, *(retreat * 8.0**k for k in range(16) if retreat * 8.0**k < 0.5), 0.5]:
        start = multipliers + share * ((low + high) / 2 - multipliers)

        def fenchel_gap(change: Array, start: Array = start) -> Array:
            inside = (low <= start + change) & (start + change <= high)
            return np.where(inside, losses - (start + change) * residuals, np.inf)

        room = (start - low) * (high - start) + np.where(high > low, 1e-20, 0.0)
        gap = newton_bound(
            problem,
            tree,
            measured.model,
            Multipliers(start, room, losses, fenchel_gap, problem.loss.classifies),
            measured.objective,
            block,
        ).with_the_rest(problem, measured.model, measured.objective)
        if gap <= measured.objective:
            return gap
    return math.inf


def _look(
    problem: LinearProblem, tol: float, x: Array, duals: list[Array], total: Total, sweeps: int
) -> tuple[Measurement, Array, float]:
    """Also gives the best multipliers, and the cost of the nodes' disagreement."""
    model = problem.penalty.project(total(x) / problem.nodes)
    variances = total(np.append((x - model) ** 2, problem.penalty.excess(x, model))) / problem.nodes
    variances, excess = variances[:-1], float(variances[-1])
    consensus, predictors = float(variances.sum()), problem.predictors(model)
    low, high = problem.box()
    # The nodes' predictors average to the model's, so disagreement costs only where it crosses a kink.
    deviation = problem.rows.absolute_dot(np.sqrt(variances))
    crossing = np.minimum(deviation / 2, deviation**2 / (4 * np.abs(predictors - problem.labels) + 1e-300))
    size = problem.weight * (problem.rows.absolute_dot(np.abs(model)).sum() + np.abs(problem.labels).sum())
    own = np.array([problem.loss_at(predictors), problem.weight * ((high - low) @ crossing), 2e-14 * size])
    loss, spread, rounding = (total(own) / problem.nodes).tolist()
    spread += problem.l2 / 2 * consensus + max(0.0, excess)
    objective = loss + problem.regulariser(model)
    lower, slope, multipliers = _polished_bound(
        problem,
        total,
        [u.clip(low, high) for u in duals],
        model=model,
        objective=objective,
        spread=spread,
        sweeps=sweeps,
    )
    at_mean = objective
    if problem.l1:
        model, objective = _with_exact_zeros(problem, total, model, objective, lower, slope)
    guess = at_least_zero(max(objective, at_mean) - lower) + spread
    goal = goal_for(tol, problem.scale, objective, rounding)
    gap = gap_of(objective, -lower, size=problem.scale) if _is_bounded(problem) else math.inf
    if gap < math.inf:
        measured = Measurement(
            model,
            objective,
            gap_bound=gap,
            consensus_error=consensus,
            error=max(guess, gap + spread),
            goal=goal,
            guess=guess,
        )
    elif objective <= rounding and not problem.penalty:
        measured = Measurement(
            model,
            objective,
            gap_bound=objective,
            consensus_error=consensus,
            error=objective + spread,
            goal=goal,
            guess=guess,
        )
    else:
        measured = Measurement(
            model,
            objective,
            gap_bound=None,
            consensus_error=consensus,
            error=math.inf,
            goal=goal,
            guess=guess,
            test=UNKNOWN,
        )
    return measured, multipliers, spread


def _polished_bound(
    problem: LinearProblem, total: Total, duals: list[Array], model: Array, objective: float, spread: float, sweeps: int
) -> tuple[float, Array, Array]:
    """The best candidate's bound, raised by local sweeps for as long as they pay, with A'u/N and u.

    Averaged subgradients make a poor dual point, and would keep a run going long after it is accurate.
    """
    low, high = problem.box()

    def rated(multipliers: Array) -> tuple[float, Array, Array]:
        slope = total(problem.weight * problem.rows.combine(multipliers)) / problem.nodes
        return dual_bound(problem, total, multipliers, slope, model), multipliers, slope

    lower, multipliers, slope = max(map(rated, duals), key=lambda found: found[0])
    order, stream, counted = np.flatnonzero(problem.row_norms), np.zeros(1, np.uint64), problem.evaluations
    for _ in range(sweeps):
        gap = objective - max(0.0, lower)
        if not gap > max(spread, 1e-15 * problem.scale):
            break
        pull = 0.0 if np.all(problem.ridge) else gap / radius(problem, model) ** 2  # towards the model, in place of l2
        x = problem.prox((pull * model - slope) / (problem.l2 + pull), 1 / (problem.l2 + pull))
        box_sweep(
            problem.kernel,
            x,
            multipliers=multipliers,
            low=low,
            high=high,
            norms=problem.lengths,
            order=order,
            stream=stream,
            l2=problem.l2 + pull,
        )
        bound, _, slope = rated(multipliers)
        gain, lower = bound - lower, max(lower, bound)
        if gain < gap / 10:
            break
    problem.evaluations = counted
    return max(0.0, lower), slope, multipliers


def _with_exact_zeros(
    problem: LinearProblem, total: Total, model: Array, objective: float, lower: float, slope: Array
) -> tuple[Array, float]:
    """A mean is rarely exactly zero. Zero what the dual point says should be, if the gap grows by under half."""
    sharp = [1 - 1e-5] if objective - lower < 1e-6 * objective else []
    pulls = np.abs(slope)
    if (free := problem.layout.unpenalised()) is not None:
        pulls[free] = np.inf
    for certainty in (*sharp, 0.99, 0.8, 0.4):
        sparse = problem.penalty.project(np.where(pulls < certainty * problem.l1, 0.0, model))
        loss = float(total(np.array([problem.loss_at(problem.predictors(sparse))]))[0]) / problem.nodes
        if loss + problem.regulariser(sparse) <= objective + (objective - lower) / 2:
            return sparse, loss + problem.regulariser(sparse)
    return model, objective


def dual_bound(problem: LinearProblem, total: Total, multipliers: Array, slope: Array, centre: Array) -> float:
    """A lower bound on F, where `slope` is A' multipliers / N. Unless `_is_bounded`, it holds only near `centre`."""
    gradient = slope + problem.ridge * centre
    rest = float(slope @ centre) + problem.regulariser(centre) - regulariser_gap(problem, centre, gradient)
    if type(problem.penalty) in (Penalty, L1) and np.all(problem.ridge):
        excess = problem.prox(slope, 1)
        rest = -float(excess @ excess) / (2 * problem.l2)
    elif type(problem.penalty) is L1 and not problem.l2:
        multipliers, rest = multipliers * (problem.l1 / max(problem.l1, np.abs(slope).max())), 0.0
    elif not _is_bounded(problem):
        step = 1e-3 * radius(problem, centre) / problem.lipschitz
        least = (centre - problem.prox(centre - step * gradient, step)) / step
        rest = float(slope @ centre - np.linalg.norm(least) * radius(problem, centre)) + problem.regulariser(centre)
    return (
        rest
        - float(total((multipliers * (problem.labels - problem.predictors_at_zero())).sum(keepdims=True))[0])
        / problem.total_rows
    )


def _is_bounded(problem: LinearProblem) -> bool:
    """Whether any multipliers give a lower bound."""
    slope = np.full(problem.features, 1 + 2 * problem.l1)
    compact = all(problem.penalty.lowest(sign * slope) > -math.inf for sign in (-1, 1))
    return bool(np.all(problem.ridge)) or type(problem.penalty) is L1 and not problem.l2 or compact and not problem.l2


def radius(problem: LinearProblem, model: Array) -> float:
    """|model|, or one natural unit."""
    return max(float(np.linalg.norm(model)), problem.scale / problem.lipschitz)
