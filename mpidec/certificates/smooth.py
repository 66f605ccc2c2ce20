"""Measuring a linear model with a smooth loss."""

import numpy as np

from ..problems.base import Snapshot
from ..problems.linear import LinearProblem
from ..state import Array
from .base import Measurement, Total


def _mean(problem: LinearProblem, total: Total, vector: Array, *numbers: float) -> tuple[Array, list[float]]:
    mean = total(np.concatenate([vector, numbers])) / problem.nodes
    return mean[: len(vector)], mean[len(vector) :].tolist()


def _evaluate(
    problem: LinearProblem, total: Total, point: Array, *numbers: float
) -> tuple[float, Array, Array, list[float]]:
    """F, the gradient of its smooth part and this node's slopes at `point`, and the means of `numbers`."""
    slopes, margins = np.empty((2, problem.own_rows))
    own = problem.kernel.full(point, slopes, margins, counted=False)
    gradient, (loss, *means) = _mean(problem, total, own, problem.loss_at(margins), *numbers)
    return loss + problem.regulariser(point), gradient + problem.l2 * point, slopes, means


def measure(problem: LinearProblem, x: Array, total: Total) -> Measurement:
    model = total(x) / problem.nodes
    own = [float((x - model) @ (x - model)), float((np.abs(x) - np.abs(model)).sum()) if problem.l1 else 0]
    objective, gradient, slopes, (consensus, excess_l1) = _evaluate(problem, total, model, *own)
    spread = problem.smoothness / 2 * consensus + problem.l1 * max(0.0, excess_l1)
    if problem.l1:
        # A mean is rarely exactly zero. One proximal step from it is, and lowers F.
        model = problem.prox(model - gradient / problem.smoothness, 1 / problem.smoothness) + 0.0
        at_mean = objective
        objective, gradient, slopes, _ = _evaluate(problem, total, model)
        spread += max(0.0, at_mean - objective)
    least = np.where(model == 0, problem.prox(gradient, 1), gradient + problem.l1 * np.sign(model)) \
        if problem.l1 else gradient  # fmt: skip
    if problem.l2:
        gap = float(least @ least) / (2 * problem.l2)
    elif problem.l1 and problem.loss.conjugate:
        gap = max(0.0, objective - dual_bound(problem, total, slopes, gradient))
    else:
        nearby = float(np.linalg.norm(least)) * radius(problem, model)
        return Measurement(model, objective, None, consensus, nearby + spread)
    return Measurement(model, objective, gap, consensus, gap + spread)


def from_snapshot(problem: LinearProblem, snapshot: Snapshot, total: Total) -> Measurement:
    """The same with no pass over the rows, from the nodes' tangents at their own points.

    The objective is high by at most (L/2) consensus_error. Needs l2 > 0 and l1 = 0.
    """
    point, margins, own_gradient = snapshot
    model = total(point) / problem.nodes
    offset = model - point
    tangent = problem.loss_at(margins) + float(own_gradient @ offset)
    gradient, (loss, consensus) = _mean(problem, total, own_gradient, tangent, float(offset @ offset))
    gradient += problem.l2 * model
    gap, spread = float(gradient @ gradient) / (2 * problem.l2), problem.smoothness / 2 * consensus
    # L is an estimate, so the proven bound takes L-bar, which is never below it.
    proven = gap + problem.mean_smoothness / 2 * consensus
    return Measurement(model, loss + problem.regulariser(model) + spread, proven, consensus, gap + spread)


def dual_bound(
    problem: LinearProblem, total: Total, multipliers: Array, slope: Array, centre: Array | None = None
) -> float:
    """A lower bound on F, where `slope` is A' multipliers / N. With no penalty it holds near `centre`."""
    assert problem.loss.conjugate
    if problem.l2:
        excess = problem.prox(slope, 1)
        rest = -float(excess @ excess) / (2 * problem.l2)
    elif problem.l1:
        multipliers, rest = multipliers * (problem.l1 / max(problem.l1, np.abs(slope).max())), 0.0
    else:
        assert centre is not None
        rest = float(slope @ centre - np.linalg.norm(slope) * radius(problem, centre))
    own = problem.loss.conjugate(multipliers, problem.labels).sum(keepdims=True)
    return rest - float(total(own)[0]) / problem.total_rows


def radius(problem: LinearProblem, model: Array) -> float:
    """How far from the model the stop looks when nothing is proven: |model|, or one natural unit."""
    unit = (problem.scale / problem.smoothness) ** 0.5 if problem.loss.smooth else problem.scale / problem.lipschitz
    return max(float(np.linalg.norm(model)), unit)
