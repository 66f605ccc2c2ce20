"""What the summed Hessian says of a converged model: its last digits, its aliased columns, and its covariance."""

from functools import partial

import numpy as np

from ..common import costs
from ..common.state import Array
from ..network.tree import Tree
from ..preconditioners.base import Prox
from ..preconditioners.factor import TRUSTED_FOR_ERRORS, agree_on_aliased, agree_on_factor
from ..problems.linear.hessian import hessian_of
from ..problems.linear.problem import LinearProblem

NEWTON_STEPS = 4
ELIMINATING = 20  # times a product by BLAS
MOST_POLISHED = 1024  # coefficients. With more, the last digits would cost more than the fit


def polish(problem: LinearProblem, tree: Tree, x: Array) -> tuple[Array, float]:
    """An objective that is right to 8 digits leaves 4 in the coefficients. Newton steps find the rest, and F."""
    every, pieces = np.arange(problem.features), problem.penalty.pieces(problem.features)
    best, value, metric = x, np.inf, None
    for step in range(NEWTON_STEPS + 1):
        own = problem.snapshot(x)
        mean = tree.sum(np.append(own.loss_gradient, problem.loss_of(own))) / problem.nodes
        if step and not mean[-1] + problem.regulariser(x) <= value + 1e-13 * abs(value):
            break
        best, value = x, mean[-1] + problem.regulariser(x)
        metric = (
            metric or agree_on_factor(hessian_of(problem, problem.newton_weights(own.predictors)), every, tree).metric
        )
        target = x - metric.solve(mean[:-1] + problem.ridge * x)
        x = Prox(metric, pieces, x).apply(target, 1.0) if pieces else target
        if metric.square(x - best) <= 1e-24 * abs(value):
            break
    return best, float(value)


def find_null_space(problem: LinearProblem, tree: Tree) -> tuple[Array, Array]:
    """The directions that change no predictor, as columns, and the lengths of the data's columns."""
    hessian, every = hessian_of(problem, problem.weighed(np.ones(problem.own_rows))), np.arange(problem.features)
    lengths = np.sqrt(tree.sum(hessian.diagonal()))
    empty = np.equal.outer(every, np.flatnonzero(lengths == 0))
    return np.hstack([agree_on_aliased(hessian, every, tree), empty]), np.where(lengths > 0, lengths, 1)


def without_aliased(problem: LinearProblem, x: Array, null: Array, lengths: Array) -> tuple[Array, Array]:
    """The same fit with 0 for each column that the intercept and earlier ones explain, and a mask of those columns."""
    work = partial(_eliminate, x * lengths, null * lengths[:, None], problem.layout.intercepts_first())
    x, aliased = problem.aside(ELIMINATING * costs.product(null.shape[1], len(x)), work)
    return np.where(aliased, 0, x / lengths), aliased


def _eliminate(x: Array, null: Array, order: Array) -> tuple[Array, Array]:
    directions, aliased = np.linalg.qr(null)[0].T.copy(), np.zeros(len(x), bool)
    for k in order[::-1]:
        if len(directions) and np.abs(directions[:, k]).max() > 1e-7:
            pivot = int(np.abs(directions[:, k]).argmax())
            direction, directions[pivot] = directions[pivot] / directions[pivot, k], directions[-1]
            x, directions, aliased[k] = x - x[k] * direction, directions[:-1], True
            for other in directions:
                other -= other[k] * direction
    return x, aliased


def find_covariance_root(
    problem: LinearProblem, tree: Tree, x: Array, kept: Array, total_weight: float, observations: float
) -> Array:
    """R such that R'R is the covariance of x. The `observations` are those that estimate a dispersion."""
    predictors, root = problem.predictors(x), np.zeros((len(kept), len(x)))
    information = problem.weighed(problem.loss.information(predictors, problem.labels))
    upper = agree_on_factor(hessian_of(problem, information), kept, tree, trusted=TRUSTED_FOR_ERRORS).metric.upper
    root[:, kept] = problem.aside(costs.product(len(kept), len(kept)), partial(np.linalg.inv, upper)).T
    variance = 1 / total_weight
    if (residuals := problem.loss.pearson_residuals(predictors, problem.labels)) is not None:
        mean_square = float(tree.sum(problem.weighed(residuals**2).sum())[0]) / problem.total_rows
        spare = observations - len(kept)
        variance = mean_square / spare if spare > 0 else np.nan
    return root * variance**0.5
