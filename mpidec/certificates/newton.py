"""The tight bound: multipliers for the rows that one Newton step makes into a dual point.

With slopes s, weights c and the step p to z, the multipliers u = s + c (A p) have A'u/N + l2 z in minus the
subdifferential of the penalty at z. Then F(x) - F* is at most the rows' mean Fenchel-Young gap plus the
regulariser's. No difference of two large numbers enters, so the columns' units and means do not matter.
"""

import math
from typing import NamedTuple

import numpy as np

from ..metrics.factor import agree_on_metric
from ..metrics.metric import Metric, Prox
from ..network.tree import Tree
from ..problems.hessian import Hessian, hessian_of
from ..problems.linear import LinearProblem
from ..problems.multipliers import Multipliers
from ..problems.penalties import Penalty
from ..problems.regulariser import regulariser_gap
from ..problems.safely import at_least_zero
from ..state import Array

ATTEMPTS, REFINEMENTS = 6, 4
SETTLED = 1e-5  # a refinement this much shorter than the step leaves only rounding


class Bound(NamedTuple):
    """`gap` covers the rows and the coordinates of `block`. The others' terms follow from `gradient`."""

    gap: float
    block: Array
    gradient: Array  # A'u/N + l2 z
    step: Array  # of the first attempt, on all rows
    hessian: Metric  # likewise

    def with_the_rest(self, problem: LinearProblem, x: Array, objective: float) -> float:
        outside = np.ones(problem.features, bool)
        outside[self.block] = False
        return gap_from_gradient(problem, x, self.gradient, outside, objective, self.gap)


def gap_from_gradient(
    problem: LinearProblem, x: Array, gradient: Array, part: Array, objective: float, rest: float = 0
) -> float:
    """The gap of multipliers with this gradient. `rest` is that of the rows and the coordinates outside `part`."""
    if not part.any():
        return rest
    gap = rest + regulariser_gap(problem, x, gradient, part)
    pieces = problem.penalty.pieces(len(x)) if gap == math.inf and problem.l1 and not problem.l2 else None
    if pieces is None or not pieces.weights[part].all():
        return gap
    # The multipliers shrink until they are feasible. The dual is concave, and 0 has a gap of at most F.
    x, gradient, low, high = x[part], gradient[part], pieces.low[part], pieces.high[part]
    if (low > 0).any() or (high < 0).any():
        return gap
    pulls = np.maximum(np.where(low < 0, gradient, 0.0), np.where(high > 0, -gradient, 0.0))
    kept = problem.l1 / max(problem.l1, pulls.max())
    return at_least_zero(kept * (rest + problem.l1 * np.abs(x).sum() + gradient @ x) + (1 - kept) * objective)


def newton_bound(
    problem: LinearProblem,
    tree: Tree,
    x: Array,
    multipliers: Multipliers,
    worthwhile: float,
    block: Array,
    subgradient: Array | float = 0.0,
) -> Bound:
    """Rows whose multiplier leaves its range are set aside and the step is taken again, while that is `worthwhile`.

    A penalty with no prox in a metric is replaced by its tangent, whose slope at x is `subgradient`.
    """
    first: tuple[Array, Metric] | None = None
    gap = np.inf
    for _ in range(ATTEMPTS):
        hessian = hessian_of(problem, multipliers.weights)
        metric = agree_on_metric(hessian, block, tree).metric
        z, gradient, change, unsettled = _step(hessian, metric, tree, x, multipliers.slopes, subgradient)
        first = first or (z, metric)
        gaps = multipliers.gaps(change)
        outside = ~np.isfinite(gaps)
        rows_gap, outside_count = (tree.sum([gaps[~outside].sum(), outside.sum()]) / problem.total_rows).tolist()
        if not outside_count:
            step, penalty = x - z, problem.penalty if problem.penalty.pieces(len(x)) else Penalty()
            regulariser = (
                float(step @ (problem.ridge * step)) / 2 + penalty.value(x) - penalty.value(z) + gradient @ step
            )
            # Rounding moves each margin by a share of its terms, and the step with it.
            noise = 2.0**-52 * float(np.linalg.norm(metric.upper, axis=0) @ np.abs(x[block]))
            gap = (math.sqrt(at_least_zero(rows_gap + at_least_zero(regulariser))) + noise) ** 2 + unsettled
            break
        if not tree.sum(multipliers.set_aside(change, outside))[0] / problem.total_rows <= worthwhile:
            break
    assert first
    return Bound(gap, block, gradient, first[0] - x, first[1])


def _step(
    hessian: Hessian, metric: Metric, tree: Tree, x: Array, slopes: Array, tilt: Array | float
) -> tuple[Array, Array, Array, float]:
    """z, A'u/N + l2 z, u - s, and an allowance for what rounding leaves of the residual."""
    problem, inside = hessian.problem, np.zeros(len(x), bool)
    inside[metric.block] = True
    pieces = problem.penalty.pieces(problem.features) if problem.penalty else None
    prox = Prox(metric, pieces, x) if pieces else None
    step, change, size = np.zeros_like(x), np.zeros_like(slopes), 0.0
    turn = 0
    while True:
        gradient = tree.sum(problem.combine(slopes + change)) / problem.nodes + hessian.ridge * (x + step) + tilt
        move = -metric.solve(np.where(inside, gradient, 0.0))
        if prox:
            move = np.where(inside, prox.apply(x + step + move, 1.0) - (x + step), 0.0)
        left = metric.square(move) ** 0.5
        if turn and left <= SETTLED * size or turn == REFINEMENTS or not left > 0:
            # The residual meets x - x*, which in a flat direction is many Newton steps long.
            return x + step, gradient, change, 50 * left * (size + left)
        step, size, turn = step + move, max(size, left), turn + 1
        del gradient, move  # this is the peak of a wide problem's memory
        change = hessian.respond(problem.products(step))
        problem.pace.spend(problem.pass_cost)
