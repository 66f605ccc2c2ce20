"""The monitor's duality gap for hinge and absolute losses. `docs/stopping.md` derives it."""

import numpy as np

from ..problems._sweeps import box_sweep
from ..problems.linear import LinearProblem
from ..state import Array
from .base import Measurement, Total
from .smooth import dual_bound, radius

POLISHING_SWEEPS = 12


def measure(problem: LinearProblem, x: Array, duals: list[Array], total: Total) -> Measurement:
    """`duals` are the method's candidates for the rows' multipliers."""
    assert problem.loss.box
    model = total(x) / problem.nodes
    variances = total(np.append((x - model) ** 2, (np.abs(x) - np.abs(model)).sum())) / problem.nodes
    variances, excess_l1 = variances[:-1], float(variances[-1])
    consensus, margins = float(variances.sum()), problem.rows.dot(model)
    low, high = problem.loss.box(problem.labels)
    # The nodes' margins average to the model's, so disagreement costs only where it crosses a kink.
    deviation = problem.rows.absolute_dot(np.sqrt(variances))
    crossing = np.minimum(deviation / 2, deviation**2 / (4 * np.abs(margins - problem.labels) + 1e-300))
    own = np.array([problem.loss_at(margins), problem.weight * ((high - low) @ crossing)])
    loss, spread = (total(own) / problem.nodes).tolist()
    spread += problem.l2 / 2 * consensus + problem.l1 * max(0.0, excess_l1)
    objective = loss + problem.regulariser(model)
    lower, slope = _polished_bound(problem, total, [u.clip(low, high) for u in duals], model, objective, spread)
    at_mean = objective
    if problem.l1:
        model, objective = _with_exact_zeros(problem, total, model, objective, lower, slope)
    gap = max(0.0, objective - lower) if problem.l2 or problem.l1 else None
    return Measurement(model, objective, gap, consensus, max(0.0, objective - lower, at_mean - lower) + spread)


def _polished_bound(
    problem: LinearProblem, total: Total, duals: list[Array], model: Array, objective: float, spread: float
) -> tuple[float, Array]:
    """The best candidate's bound, raised by local sweeps for as long as they pay, and its A' multipliers / N.

    Averaged subgradients make a poor dual point, and would keep a run going long after it is accurate.
    """
    assert problem.loss.box
    low, high = problem.loss.box(problem.labels)

    def rated(multipliers: Array) -> tuple[float, Array, Array]:
        slope = total(problem.weight * problem.rows.combine(multipliers)) / problem.nodes
        return dual_bound(problem, total, multipliers, slope, model), multipliers, slope

    lower, multipliers, slope = max(map(rated, duals), key=lambda found: found[0])
    order, stream, counted = np.flatnonzero(problem.row_norms), np.zeros(1, np.uint64), problem.evaluations
    for _ in range(POLISHING_SWEEPS):
        gap = objective - max(0.0, lower)
        if not gap > max(spread, 1e-15 * problem.scale):
            break
        pull = 0.0 if problem.l2 else gap / radius(problem, model) ** 2  # towards the model, in place of l2
        x = problem.prox(pull * model - slope, 1) / (problem.l2 + pull)
        box_sweep(problem.kernel, x, multipliers, low, high, problem.row_norms, order, stream, problem.l2 + pull)
        bound, _, slope = rated(multipliers)
        gain, lower = bound - lower, max(lower, bound)
        if gain < gap / 10:
            break
    problem.evaluations = counted
    return max(0.0, lower), slope


def _with_exact_zeros(
    problem: LinearProblem, total: Total, model: Array, objective: float, lower: float, slope: Array
) -> tuple[Array, float]:
    """A mean is rarely exactly zero. Zero what the dual point says should be, if the gap grows by under half."""
    for certainty in (0.99, 0.8, 0.4):
        sparse = np.where(np.abs(slope) < certainty * problem.l1, 0.0, model)
        loss = float(total(np.array([problem.loss_at(problem.rows.dot(sparse))]))[0]) / problem.nodes
        if loss + problem.regulariser(sparse) <= objective + (objective - lower) / 2:
            return sparse, loss + problem.regulariser(sparse)
    return model, objective
