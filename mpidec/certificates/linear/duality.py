"""The mathematics of a linear model's duality gap. This file is what a `converged` rests on.

Write F(x) = (1/N) sum_j loss_j(a_j . x) + R(x), where R is l2/2 |x|^2 plus the penalty. Take any multipliers u_j, one
for each row. By Fenchel's inequality, F* is at least  -(1/N) sum_j loss_j*(u_j) - R*(-A'u/N),  and so

    F(x) - F*  <=  (1/N) sum_j [ loss_j(a_j . x) + loss_j*(u_j) - u_j a_j . x ]  +  [ R(x) + R*(-A'u/N) + x . A'u/N ]

Every bracket is a Fenchel-Young gap, and none is negative. Two choices of u are used.

- The rows' own derivatives s. Their brackets are then 0, and R's is |g|^2 / (2 l2) for F's least subgradient g. This
  costs nothing, but needs a penalty, and is loose if that is weak. It is `gap_from_gradient`.
- The derivatives after one Newton step from x to z:  u = s + c (A (z - x)),  for the rows' curvatures c. Then -A'u/N is
  a subgradient of R at z, so R's bracket is small even with no penalty at all. No difference of two large numbers
  enters, so the columns' units and means do not matter. It is `newton_bound`.

The step is solved only up to rounding. What it leaves of that condition is measured, and paid for by `_allowance`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...common.state import Array
from ...linalg.safe import EPSILON, at_least_zero, gap_of
from ...network.reduction import Mean, Part, Sum, Vote
from ...network.tree import Tree
from ...preconditioners.base import BlockDiagonal, Prox
from ...preconditioners.factor import Pivots, agree_on_factor
from ...preconditioners.summed import Summed
from ...problems.linear.hessian import Hessian, hessian_of
from ...problems.linear.multipliers import Multipliers
from ...problems.linear.problem import LinearProblem
from ...problems.penalties.base import Penalty, Pieces
from ...problems.penalties.gaps import penalty_gap, regulariser_gap

ATTEMPTS = 6  # at a step that keeps all multipliers in their range
REFINEMENTS = 4  # of a step, each of which gains about as many digits as the factor has
SETTLED = 1e-5  # a refinement this much shorter than the step leaves only rounding
FLATTEST_STEPS = 50  # in a direction that is nearly flat, x* may lie so many Newton steps away
CURVED = 0.9  # of a factor's curvature, which the rows must bear out. A singular Hessian's factor has made some up
SHORT = 0.1  # a Newton step that moves no predictor further shows a finite optimum nearby
ROUNDED = 1e-10  # of a gradient's terms


def gap_from_gradient(
    problem: LinearProblem, x: Array, gradient: Array, part: Array, objective: float, rest: float = 0
) -> float:
    """The gap of multipliers with A'u/N + l2 x = `gradient`.

    `part` masks the coordinates whose brackets are still to be added, and `rest` is the sum of all other brackets.
    """
    if not part.any():
        return rest
    gap = rest + regulariser_gap(problem, x, gradient, part)
    if gap < math.inf or problem.l2 or not problem.l1:
        return gap
    pieces = problem.penalty.pieces(len(x))
    if problem.penalty.is_polyhedron and part.all():  # any multipliers turn its constraints into a linear term
        polyhedron = problem.polyhedron
        found = polyhedron.descend(x, gradient, 1 / problem.trace, near=x)
        multipliers, slack, _ = polyhedron.slack(x, found.multipliers)
        pieces, gradient, rest = polyhedron.box, gradient + polyhedron.products.transposed @ multipliers, rest + slack
    if pieces is None:
        return gap
    weights, low, high = pieces.on(part)
    if not weights.all() or (low > 0).any() or (high < 0).any():
        return gap
    # With l1 alone, R* is infinite unless |A'u/N| <= l1. So the multipliers shrink until that holds. The gap is convex
    # in them, and at 0 it is at most F.
    x = x[part]
    gradient = gradient[part]
    steepest = np.maximum(np.where(low < 0, gradient, 0.0), np.where(high > 0, -gradient, 0.0)).max()
    kept = problem.l1 / max(problem.l1, steepest)
    terms = rest, problem.l1 * float(np.abs(x).sum()), float(gradient @ x)
    return gap_of(*(kept * term for term in terms), (1 - kept) * objective)


class NewtonBound(NamedTuple):
    """`gap` covers the rows and the coordinates of `block`. The others' brackets follow from `gradient`."""

    gap: float
    block: Array
    gradient: Array  # A'u/N + l2 z
    step: Array  # of the first attempt, on all rows
    hessian: BlockDiagonal  # likewise
    is_short: bool  # that step shows a finite optimum nearby

    def with_the_rest(self, problem: LinearProblem, x: Array, objective: float) -> float:
        outside = np.ones(problem.features, bool)
        outside[self.block] = False
        return gap_from_gradient(problem, x, self.gradient, outside, objective, self.gap)


class _Step(NamedTuple):
    z: Array
    gradient: Array  # A'u/N + l2 z
    change: Array  # u - s
    hessian: Hessian
    factor: BlockDiagonal
    of_rows: float  # the sum of the rows' brackets that are finite
    count_outside: float  # the rows whose multiplier has left its range
    outside: Array  # a mask of this node's such rows
    is_short: bool


class Start(NamedTuple):
    """What all nodes know already of the rows' own derivatives, so that it need not be summed again."""

    gradient: Array  # A's/N + l2 x
    summed: Summed | None = None


def newton_bound(
    problem: LinearProblem,
    tree: Tree,
    x: Array,
    multipliers: Multipliers,
    worthwhile: float,
    block: Array,
    linear_term: Array | float = 0.0,
    start: Start | None = None,
) -> NewtonBound:
    """Collective. The step moves only the coordinates of `block`.

    Rows whose multiplier leaves its range are set aside, and the step is taken again, for as long as the gap of those
    rows stays within `worthwhile`. A penalty with no proximal map in the Hessian's norm is replaced by its tangent at
    x, whose gradient is `linear_term`.
    """
    gap = math.inf
    for attempt in range(ATTEMPTS):
        step = _newton_step(problem, tree, x, multipliers, block, linear_term, None if attempt else start)
        if not attempt:
            first = step.z - x, step.factor, step.is_short
        if not step.count_outside:
            gap = _gap_after(step, tree, x, step.of_rows / problem.total_rows, linear_term)
            break
        if not tree.sum(multipliers.set_aside(step.change, step.outside)) / problem.total_rows <= worthwhile:
            break
    return NewtonBound(gap, block, step.gradient, *first)


def _pieces_of(problem: LinearProblem) -> Pieces | None:
    """Of a penalty that the step treats exactly."""
    return problem.penalty.pieces(problem.features) if problem.penalty else None


def _newton_step(
    problem: LinearProblem,
    tree: Tree,
    x: Array,
    multipliers: Multipliers,
    block: Array,
    linear_term: Array | float,
    start: Start | None,
) -> _Step:
    """With iterative refinement: each turn takes the gradient of the multipliers from the rows themselves.

    The rows' brackets ride on that sum, since the turn may be the last.
    """
    hessian = hessian_of(problem, multipliers.weights)
    if start and start.summed and len(block) == len(x):
        factor, pivots = start.summed.factor, start.summed.pivots
    else:
        factor, _, pivots = agree_on_factor(hessian, block, tree)
    pieces = _pieces_of(problem)
    prox = Prox(factor, pieces, x) if pieces else None
    inside = np.zeros(len(x), bool)
    inside[block] = True

    def move_for(gradient: Array, z: Array) -> tuple[Array, Array]:
        move = -factor.solve(np.where(inside, gradient, 0.0))
        if not prox:
            return move, z + move
        target = np.where(inside, prox.apply(z + move, 1.0), z)
        return target - z, target

    def gradient_at(z: Array, change: Array, *riding: Part) -> list[Any]:
        gradient, *results = tree.all_reduce(Mean(problem.gradient_from(multipliers.derivatives + change)), *riding)
        gradient += hessian.ridge * z
        gradient += linear_term
        return [gradient, *results]

    first_gradient = (
        start.gradient + linear_term if start else gradient_at(x, np.zeros(multipliers.derivatives.shape))[0]
    )
    whole_move, z = move_for(first_gradient, x)
    del first_gradient
    longest = factor.square(whole_move) ** 0.5
    turn = 1
    while True:
        moves = problem.products(whole_move)
        change = hessian.respond(moves)
        problem.stopping.check(problem.costs.per_pass)
        gaps = multipliers.gaps(change)
        outside = ~np.isfinite(gaps)
        may_be_long = not np.abs(moves).max(initial=0) <= SHORT or not multipliers.weights.all()
        del moves
        gradient, of_rows, count_outside, is_long = gradient_at(
            z, change, Sum(gaps[~outside].sum()), Sum(outside.sum()), Vote(may_be_long)
        )
        del gaps
        move, target = move_for(gradient, z)
        length = factor.square(move) ** 0.5
        if turn == REFINEMENTS or not length > SETTLED * longest:
            is_short = not is_long and pivots is Pivots.SOUND and len(block) == len(x)
            return _Step(z, gradient, change, hessian, factor, of_rows, count_outside, outside, is_short)
        z = target
        whole_move = whole_move + move
        longest = max(longest, length)
        turn += 1
        del gradient, move, target  # this is the peak of a wide problem's memory


def _gap_after(step: _Step, tree: Tree, x: Array, of_rows: float, linear_term: Array | float) -> float:
    """The rows' brackets, plus R's on the block, which is its Bregman divergence between x and z."""
    problem, block = step.hessian.problem, step.factor.block
    pieces = _pieces_of(problem)
    penalty = problem.penalty if pieces else Penalty()
    residual = np.zeros_like(x)  # what keeps -A'u/N from being a subgradient of R at z
    residual[block] = (pieces.least_subgradient(step.z, step.gradient) if pieces else step.gradient)[block]
    back = x - step.z
    gap = gap_of(
        of_rows,
        float(back @ (problem.ridge * back)) / 2,
        penalty.excess(x, step.z),
        float((step.gradient - residual) @ back),
        size=penalty.value(x) + float(np.abs(step.gradient) @ np.abs(back)),
    )
    # Rounding moves each predictor by a fraction of its terms, and the step with it.
    noise = EPSILON * float(np.linalg.norm(step.factor.upper, axis=0) @ np.abs(x[block]))
    return (math.sqrt(gap) + noise) ** 2 + _allowance(residual, step, tree, x, linear_term)


def _allowance(residual: Array, step: _Step, tree: Tree, x: Array, linear_term: Array | float) -> float:
    """Collective. For the term  residual . (x - x*),  which the residual adds to the gap.

    Where the rows curve, x* is within some Newton steps of z. Where they do not, as with separable rows or with more
    columns than rows, a step says nothing of that, and only the penalty limits x*.
    """
    problem, factor = step.hessian.problem, step.factor
    step_length = factor.square(step.z - x) ** 0.5

    def by_curvature(part: Array) -> float:
        left = factor.inverse_square(part) ** 0.5
        return at_least_zero(FLATTEST_STEPS * left * (step_length + left))

    pieces = _pieces_of(problem)
    if not (residual.any() and (pieces or np.any(linear_term))):  # rows have no gradient where they have no curvature
        return by_curvature(residual)
    way = factor.solve(residual)
    curvature, loss = tree.all_reduce(
        Mean(step.hessian.energy(problem.products(way))), Mean(problem.loss_at(problem.predictors(x)))
    )
    if curvature + float(way @ (step.hessian.ridge * way)) >= CURVED * float(way @ residual):
        return by_curvature(residual)
    if pieces:
        is_limited, allowance = _allowance_within(pieces, residual, x, loss + problem.regulariser(x))
        return allowance + by_curvature(np.where(is_limited, 0.0, residual))
    terms = np.abs(linear_term + np.zeros(len(x)))[factor.block] + np.linalg.norm(factor.upper, axis=0) * math.sqrt(
        loss
    )
    if (np.abs(residual[factor.block]) <= ROUNDED * terms).all():
        return by_curvature(residual)
    return penalty_gap(problem.penalty.domain(), x, residual, 0.0)


def _allowance_within(pieces: Pieces, residual: Array, x: Array, objective: float) -> tuple[Array, float]:
    """A mask of the coordinates that l1 or a bound limits, and the most that residual . (x - x*) can be on those.

    No loss is negative, so the l1 term at x* is at most the objective at x.
    """
    has_l1 = pieces.weights > 0
    ends = np.where(residual > 0, pieces.low, pieces.high)
    is_bounded = ~has_l1 & np.isfinite(ends)
    steepest = np.max(np.abs(residual[has_l1]) / pieces.weights[has_l1], initial=0)
    by_l1 = float(residual[has_l1] @ x[has_l1] + objective * steepest)
    by_bounds = float(np.abs(residual[is_bounded]) @ np.abs(x - ends)[is_bounded])
    return has_l1 | is_bounded, at_least_zero(by_l1 + by_bounds)
