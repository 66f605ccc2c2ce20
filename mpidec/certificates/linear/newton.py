"""The tight bound: multipliers for the rows that one Newton step makes into a dual point.

With slopes s, weights c and the step p to z, the multipliers u = s + c (A p) have A'u/N + l2 z in minus the
subdifferential of the penalty at z. Then F(x) - F* is at most the rows' mean Fenchel-Young gap plus the
regulariser's. No difference of two large numbers enters, so the columns' units and means do not matter.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common.state import Array
from ...linalg.safe import at_least_zero, gap_of
from ...methods.parts.quadratic import least_subgradient
from ...network.tree import Tree
from ...preconditioners.base import BlockDiagonal, Prox
from ...preconditioners.factor import agree_on_factor
from ...problems.linear.hessian import Hessian, hessian_of
from ...problems.linear.multipliers import Multipliers
from ...problems.linear.problem import LinearProblem
from ...problems.penalties.base import Penalty, Pieces
from ...problems.penalties.gaps import penalty_gap, regulariser_gap

ATTEMPTS, REFINEMENTS = 6, 4
FLATTEST_STEPS = 50  # in a direction that is nearly flat, x* may lie so many Newton steps away
CURVED = 0.9  # of a factor's curvature, which the rows must bear out. A singular Hessian's factor has made some up
ROUNDED = 1e-10  # of a gradient's terms
SETTLED = 1e-5  # a refinement this much shorter than the step leaves only rounding


class Bound(NamedTuple):
    """`gap` covers the rows and the coordinates of `block`. The others' terms follow from `gradient`."""

    gap: float
    block: Array
    gradient: Array  # A'u/N + l2 z
    step: Array  # of the first attempt, on all rows
    hessian: BlockDiagonal  # likewise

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
    terms = rest, problem.l1 * float(np.abs(x).sum()), float(gradient @ x)
    return gap_of(*(kept * term for term in terms), (1 - kept) * objective)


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
    first: tuple[Array, BlockDiagonal] | None = None
    gap = np.inf
    for _ in range(ATTEMPTS):
        hessian = hessian_of(problem, multipliers.weights)
        metric = agree_on_factor(hessian, block, tree).metric
        z, gradient, change = _step(hessian, metric, tree, x, multipliers.derivatives, subgradient)
        first = first or (z, metric)
        gaps = multipliers.gaps(change)
        outside = ~np.isfinite(gaps)
        rows_gap, outside_count = (tree.sum([gaps[~outside].sum(), outside.sum()]) / problem.total_rows).tolist()
        if not outside_count:
            step, penalty = x - z, problem.penalty if problem.penalty.pieces(len(x)) else Penalty()
            residual = _residual(problem, z, gradient, block)
            gap = gap_of(
                rows_gap,
                float(step @ (problem.ridge * step)) / 2,
                penalty.excess(x, z),
                float((gradient - residual) @ step),
                size=penalty.value(x) + float(np.abs(gradient) @ np.abs(step)),
            )
            # Rounding moves each predictor by a share of its terms, and the step with it.
            noise = 2.0**-52 * float(np.linalg.norm(metric.upper, axis=0) @ np.abs(x[block]))
            gap = (math.sqrt(gap) + noise) ** 2 + _cost_of(residual, hessian, metric, tree, x, z, subgradient)
            break
        if not tree.sum(multipliers.set_aside(change, outside))[0] / problem.total_rows <= worthwhile:
            break
    assert first
    return Bound(gap, block, gradient, first[0] - x, first[1])


def _residual(problem: LinearProblem, z: Array, gradient: Array, block: Array) -> Array:
    """What keeps the multipliers from being a dual point on the block, whatever the step's solver says of itself."""
    pieces = problem.penalty.pieces(len(z)) if problem.penalty else None
    residual = np.zeros_like(z)
    residual[block] = (least_subgradient(z, gradient, pieces) if pieces else gradient)[block]
    return residual


def _cost_of(
    residual: Array, hessian: Hessian, metric: BlockDiagonal, tree: Tree, x: Array, z: Array, tilt: Array | float
) -> float:
    """Collective. An allowance for residual . (x - x*).

    Where the rows curve, x* is within some Newton steps of z. Where they do not, as with separable rows or with more
    columns than rows, a step says nothing of that, and only the penalty limits x*.
    """
    problem, step = hessian.problem, metric.square(z - x) ** 0.5

    def by_curvature(part: Array) -> float:
        left = metric.inverse_square(part) ** 0.5
        return at_least_zero(FLATTEST_STEPS * left * (step + left))

    pieces = problem.penalty.pieces(len(x)) if problem.penalty else None
    if not (residual.any() and (pieces or np.any(tilt))):  # the rows have no slope where they have no curvature
        return by_curvature(residual)
    way = metric.solve(residual)
    own = [hessian.energy(problem.products(way)), problem.loss_at(problem.predictors(x))]
    curvature, loss = (tree.sum(own) / problem.nodes).tolist()
    if curvature + float(way @ (hessian.ridge * way)) >= CURVED * float(way @ residual):
        return by_curvature(residual)
    if pieces:
        is_limited, cost = _cost_within(pieces, residual, x, loss + problem.regulariser(x))
        return cost + by_curvature(np.where(is_limited, 0.0, residual))
    terms = np.abs(tilt + np.zeros(len(x)))[metric.block] + np.linalg.norm(metric.upper, axis=0) * math.sqrt(loss)
    if (np.abs(residual[metric.block]) <= ROUNDED * terms).all():
        return by_curvature(residual)
    return penalty_gap(problem.penalty.domain(), x, residual, 0.0)


def _cost_within(pieces: Pieces, residual: Array, x: Array, objective: float) -> tuple[Array, float]:
    """A mask of the coordinates that l1 or a bound limits, and the most that residual . (x - x*) can be on those.

    No loss is negative, so the l1 term at x* is at most the objective at x.
    """
    has_l1, ends = pieces.weights > 0, np.where(residual > 0, pieces.low, pieces.high)
    is_held = ~has_l1 & np.isfinite(ends)
    steepest = np.max(np.abs(residual[has_l1]) / pieces.weights[has_l1], initial=0)
    by_l1 = float(residual[has_l1] @ x[has_l1] + objective * steepest)
    by_bounds = float(np.abs(residual[is_held]) @ np.abs(x - ends)[is_held])
    return has_l1 | is_held, at_least_zero(by_l1 + by_bounds)


def _step(
    hessian: Hessian, metric: BlockDiagonal, tree: Tree, x: Array, slopes: Array, tilt: Array | float
) -> tuple[Array, Array, Array]:
    """z, A'u/N + l2 z, and u - s."""
    problem, inside = hessian.problem, np.zeros(len(x), bool)
    inside[metric.block] = True
    pieces = problem.penalty.pieces(problem.features) if problem.penalty else None
    prox = Prox(metric, pieces, x) if pieces else None
    step, change, size = np.zeros_like(x), np.zeros_like(slopes), 0.0
    z, turn = x, 0
    while True:
        gradient = tree.sum(problem.combine(slopes + change)) / problem.nodes + hessian.ridge * z + tilt
        move = -metric.solve(np.where(inside, gradient, 0.0))
        target = np.where(inside, prox.apply(z + move, 1.0), z) if prox else z + move
        move = target - z if prox else move
        left = metric.square(move) ** 0.5
        if turn and left <= SETTLED * size or turn == REFINEMENTS or not left > 0:
            return z, gradient, change
        z, step, size, turn = target, step + move, max(size, left), turn + 1
        del gradient, move, target  # this is the peak of a wide problem's memory
        change = hessian.respond(problem.products(step))
        problem.pace.spend(problem.pass_cost)
