"""Two ways for Newton's method to get away from 0 sooner: a longer first step, and one-shot averaging.

In one-shot averaging (Zhang, Duchi and Wainwright, 2013) each node fits its own rows, here roughly and on a sample,
and the nodes take the mean of those fits. Where their rows are alike, that is about as good as four steps from 0, for
one short sum. Where they are not, as when each has one class, it may be worse than 0, and the method loses a step in
finding that out.
"""

import math

import numpy as np

from ...common import costs
from ...common.state import Array
from ...data.matrix import column_ranges
from ...linalg.cholesky import upper_factor
from ...network.exchange import Network
from ...network.reduction import Sum
from ...network.tree import Tree
from ...preconditioners.base import BlockDiagonal
from ...problems.linear.hessian import hessian_of
from ...problems.linear.problem import LinearProblem

STEPS = 4  # after which a fit is as near its optimum as that is to the optimum of all rows
# A node's rows for each coefficient. With fewer, a node's fit is mostly noise. More would cost more than they save.
FEWEST_ROWS, MOST_ROWS = 5, 40
MOST_HALVINGS = 30  # of a step, after which it changes nothing


def stretched(problem: LinearProblem, x: Array, value: float, gradient: Array, move: Array) -> Array:
    """Newton's `move` from x. At 0 the loss may know that it falls short."""
    if value > 0 and problem.offsets is None and not x.any():
        return move * problem.loss.stretch_of_first_step(-(gradient * move).sum() / 2 / value)
    return move


def own_fits_pay(problem: LinearProblem, network: Network) -> bool:
    """Whether the fits cost less than they save: about one sum of a Hessian, and two of a gradient.

    A fit is no sum over rows, and shows more of a few rows than one does. So a confidential run makes none.
    """
    if network.tree.is_masked or problem.mean_rows < FEWEST_ROWS * problem.features:
        return False
    own_step = (problem.costs.per_gram + problem.costs.per_pass) / _stride(problem) + costs.factor(problem.features)
    saved = costs.newton_step(problem.costs, problem.features, passes=3) + 2 * network.tree_rounds * costs.REAL_ROUND
    return STEPS * own_step < saved


def mean_of_own_fits(problem: LinearProblem, tree: Tree) -> Array:
    """Collective. Each fit counts by its rows."""
    stride = _stride(problem)
    sample = problem.on_rows(slice(None, None, stride), stride)
    sample.ridge = _ridge_for(sample)
    x = problem.start
    for _ in range(STEPS):
        x = _newton_step(sample, x)
    problem.evaluations += sample.evaluations
    total, rows = tree.all_reduce(Sum(sample.terms * x), Sum(sample.terms))
    return total / rows


def _stride(problem: LinearProblem) -> int:
    return math.ceil(problem.most_rows / (MOST_ROWS * problem.features))


def _ridge_for(sample: LinearProblem) -> Array:
    """The sample's share of l2, but at least the curvature of one more row that has each column's largest value.

    Without that, a rare level whose few rows are of one class would get a huge coefficient.
    """
    low, high = column_ranges(sample.matrix, np.ones(sample.terms, bool))
    curvature = sample.newton_weights(sample.predictors_at_zero()).mean() if sample.terms else 0.0
    one_row = curvature * np.tile(np.maximum(high, -low).clip(0) ** 2, sample.classes)
    ridge = sample.weight * np.maximum(sample.terms * sample.ridge, one_row)
    return np.where(ridge > 0, ridge, 1.0)


def _newton_step(sample: LinearProblem, x: Array) -> Array:
    """Collective, since the Hessian has cancellation points. It sends nothing."""
    here = sample.snapshot(x)
    hessian = hessian_of(sample, sample.newton_weights(here.predictors))
    upper = upper_factor(hessian.dense(np.arange(len(x))))
    if upper is None:
        return x
    value = sample.loss_of(here) + sample.regulariser(x)
    gradient = here.loss_gradient + sample.ridge * x
    move = stretched(sample, x, value, gradient, -BlockDiagonal.full(upper).solve(gradient))
    for _ in range(MOST_HALVINGS):
        if sample.loss_at(sample.predictors(x + move)) + sample.regulariser(x + move) <= value:
            return x + move
        move /= 2
    return x
