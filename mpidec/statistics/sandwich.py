"""The robust covariance H^-1 M H^-1, where M sums the squared scores of rows or of clusters. Only M is sent,
unless clusters span the nodes: then their scores are.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..common import costs
from ..common.state import Array
from ..data.matrix import Csr, with_rows
from ..linalg.cholesky import packed, unpacked
from ..network.tree import Tree
from ..preconditioners.factor import TRUSTED_FOR_ERRORS, agree_on_factor
from ..problems.linear.hessian import hessian_of
from ..problems.linear.problem import LinearProblem

MOST_HELD = 2**21  # entries of scores at a time
WELL_CONDITIONED = 1e3  # the growth of rounding in a factor, up to which sparse scores are multiplied as they are


class Groups(NamedTuple):
    """Which of a node's rows are independent of which. By default each is of all others."""

    clusters: Array | None  # the number of each row's
    shared: int | None  # the count of clusters, if their numbers hold on all nodes
    repeats: Array | None  # for how many independent rows each stands


def find_root(problem: LinearProblem, tree: Tree, x: Array, kept: Array, groups: Groups) -> Array:
    """R such that R'R is the covariance of x, with no correction for few rows."""
    predictors = problem.predictors(x)
    size = len(kept)
    hessian = hessian_of(problem, problem.curvatures(predictors))
    upper = agree_on_factor(hessian, kept, tree, trusted=TRUSTED_FOR_ERRORS).preconditioner.upper
    inverse = np.zeros((len(x), size))
    inverse[kept] = problem.stopping.run_blocking(costs.product(size, size), partial(np.linalg.inv, upper))
    growth = np.linalg.norm(np.linalg.norm(upper, axis=0)[:, None] * inverse[kept], axis=0).max()
    derivatives = problem.derivatives(predictors)
    if groups.repeats is not None:
        derivatives = derivatives / np.sqrt(groups.repeats)
    if groups.shared and groups.clusters is not None:
        middle = _squares_of_shared_clusters(problem, tree, derivatives, groups.clusters, groups.shared, inverse)
    else:
        work = partial(_whitened_squares, problem, derivatives, groups.clusters, inverse, growth < WELL_CONDITIONED)
        middle = unpacked(tree.sum(packed(problem.stopping.run_blocking(problem.most_rows * size**2 / 10, work))), size)
    values, vectors = problem.stopping.run_blocking(
        costs.careful_factor(size), partial(np.linalg.eigh, middle, UPLO="U")
    )
    return (inverse @ (vectors * np.sqrt(values.clip(0)))).T / problem.total_rows


def _squares_of_shared_clusters(
    problem: LinearProblem, tree: Tree, derivatives: Array, clusters: Array, count: int, inverse: Array
) -> Array:
    """Collective. A cluster's score is summed over the nodes before it is squared."""
    total = np.zeros((inverse.shape[1],) * 2)
    height = max(1, MOST_HELD // len(inverse))
    order = np.argsort(clusters, kind="stable")
    starts = np.searchsorted(clusters[order], np.arange(count + 1))
    for first in range(0, count, height):
        ends = starts[first : first + height + 1]
        rows = order[ends[0] : ends[-1]]
        whitened = tree.sum(_summed(with_rows(problem.matrix, rows), derivatives[rows], ends - ends[0]) @ inverse)
        total += whitened.T @ whitened
        problem.stopping.check(costs.product(height, len(inverse)))
    return total


def _whitened_squares(
    problem: LinearProblem, derivatives: Array, clusters: Array | None, inverse: Array, tame: bool
) -> Array:
    """Where columns nearly cancel, a sum of squares would lose what scores that are whitened first keep."""
    total = np.zeros((inverse.shape[1],) * 2)
    sparse_squares = tame and isinstance(problem.matrix, Csr)
    height = max(1, problem.terms if sparse_squares else MOST_HELD // len(inverse))
    groups = np.arange(problem.terms) if clusters is None else clusters
    order = np.argsort(groups, kind="stable")
    starts = np.append(np.flatnonzero(np.diff(groups[order], prepend=-1)), len(order))
    for first in range(0, len(starts) - 1, height):
        ends = starts[first : first + height + 1]
        rows = order[ends[0] : ends[-1]]
        scores = _summed(with_rows(problem.matrix, rows), derivatives[rows], ends - ends[0])
        if sparse_squares:
            total += inverse.T @ (scores.T @ scores).toarray() @ inverse
        else:
            whitened = scores @ inverse
            total += whitened.T @ whitened
    return total


def _summed(rows: Any, derivatives: Array, ends: Array) -> Any:
    """The score of each run of rows."""
    from scipy import sparse

    if isinstance(rows, Csr):
        rows = sparse.csr_array((rows.data, rows.indices, rows.indptr), rows.shape)
    return sparse.csr_array((derivatives, np.arange(len(derivatives)), ends), (len(ends) - 1, len(derivatives))) @ rows
