"""What the summed Hessian says of a converged model: its last digits, its aliased columns, and its covariance."""

import numpy as np

from ..network.tree import Tree
from ..problems.hessian import hessian_of
from ..problems.linear import LinearProblem
from ..state import Array
from .factor import agree_on_metric
from .metric import Prox

NEWTON_STEPS = 4
MOST_POLISHED = 1024  # coefficients. With more, the last digits would cost more than the fit


def polish(problem: LinearProblem, tree: Tree, x: Array) -> tuple[Array, float]:
    """An objective that is right to 8 digits leaves 4 in the coefficients. Newton steps find the rest, and F."""
    every, pieces = np.arange(problem.features), problem.penalty.pieces(problem.features)
    best, value, metric = x, np.inf, None
    for step in range(NEWTON_STEPS + 1):
        own = problem.snapshot(x)
        mean = tree.sum(np.append(own.loss_gradient, problem.loss_at(own.margins))) / problem.nodes
        if step and not mean[-1] + problem.regulariser(x) <= value + 1e-13 * abs(value):
            break
        best, value = x, mean[-1] + problem.regulariser(x)
        metric = metric or agree_on_metric(hessian_of(problem, problem.newton_weights(own.margins)), every, tree).metric
        target = x - metric.solve(mean[:-1] + problem.ridge * x)
        x = Prox(metric, pieces, x).apply(target, 1.0) if pieces else target
        if metric.square(x - best) <= 1e-24 * abs(value):
            break
    return best, float(value)


def find_null_space(problem: LinearProblem, tree: Tree) -> tuple[Array, Array]:
    """The directions that change no margin, as columns, and the lengths of the data's columns."""
    hessian, every = hessian_of(problem, problem.weighed(np.ones(problem.own_rows))), np.arange(problem.features)
    lengths = np.sqrt(tree.sum(hessian.diagonal()))
    metric, clear = agree_on_metric(hessian, every, tree)
    if clear is not None:
        return np.eye(len(every))[:, lengths == 0], np.where(lengths > 0, lengths, 1)
    basis = np.linalg.inv(metric.upper)
    inner = tree.gather_mean(hessian.measured(every, basis)[1].ravel())
    if tree.is_root:  # in this basis every curvature is near 1 or near 0
        values, vectors = np.linalg.eigh(inner.reshape(basis.shape))
        inner = np.append(0, basis @ vectors[:, values < 1e-6])
    return tree.spread(inner)[1:].reshape(len(every), -1), np.where(lengths > 0, lengths, 1)


def without_aliased(x: Array, null: Array, lengths: Array, order: Array) -> tuple[Array, Array]:
    """The same fit with 0 for each column that those before it in `order` explain, and a mask of those columns."""
    basis, x, aliased = np.linalg.qr(null * lengths[:, None])[0], x * lengths, np.zeros(len(x), bool)
    for k in order[::-1]:
        if basis.size and np.abs(basis[k]).max() > 1e-7:
            pivot = int(np.abs(basis[k]).argmax())
            direction, basis = basis[:, pivot] / basis[k, pivot], np.delete(basis, pivot, axis=1)
            x, basis, aliased[k] = x - x[k] * direction, basis - np.outer(direction, basis[k]), True
    return np.where(aliased, 0, x / lengths), aliased


def find_covariance_root(problem: LinearProblem, tree: Tree, x: Array, kept: Array, total_weight: float) -> Array:
    """R such that R'R is the covariance of x. A weight counts as that many rows."""
    margins, root = problem.margins(x), np.zeros((len(kept), len(x)))
    information = problem.weighed(problem.loss.information(margins, problem.labels))
    upper = agree_on_metric(hessian_of(problem, information), kept, tree).metric.upper
    root[:, kept], variance = np.linalg.inv(upper).T, 1 / total_weight
    if (residuals := problem.loss.pearson_residuals(margins, problem.labels)) is not None:
        mean_square = float(tree.sum(problem.weighed(residuals**2).sum())[0]) / problem.total_rows
        spare = total_weight - len(kept)
        variance = mean_square / spare if spare > 0 else np.nan
    return root * variance**0.5
