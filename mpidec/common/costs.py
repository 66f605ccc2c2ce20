"""The one cost model, in nanoseconds. Batches and schedules follow from it and never from a timing, so runs repeat.

The coefficients are rough timings of one core. Only their ratios matter.
"""

import math
from typing import NamedTuple

INTERPRETER = 12_000  # the Python in one plain iteration
REAL_ROUND = 250_000  # a round between hosts. A preconditioned run has few rounds, and plans for that
PROJECTION = 200_000  # onto a few linear constraints
EXPENSIVE_GRAM = 10_000_000  # from here, a Gram matrix is sampled or put off where that can be done
MOST_DIFFERENCES = (
    2048  # variables. Their Hessian takes as many calls of a function, and its factor a fifth of a second
)
TINY_PASS = 40_000  # below this for all rows, a run is over before the cost of measuring matters


class Costs(NamedTuple):
    """What a problem's oracles cost the slowest node. All nodes have the same."""

    per_pass: float  # over a node's rows, or one call of its function
    per_measurement: float
    per_row: float = 0.0  # 0 if there are no rows to draw
    per_call: float = 0.0  # of a batch, beside its rows
    per_gram: float = 0.0  # a whole Hessian


def row(stored: float, features: int) -> float:
    """One row's gradient, for rows with this many stored values."""
    is_dense = stored > features / 2
    return 5 + stored * (0.4 if is_dense else 0.8)


def term(features: int) -> float:
    """One term's gradient in a user's NumPy code."""
    return 30 + 3 * features


def gram_row(stored: float, features: int) -> float:
    """One row's part in a Gram matrix."""
    is_dense = stored > features / 2
    return 0.06 * features**2 if is_dense else 0.3 * stored**2


def exchange(numbers: int, degree: int) -> float:
    """A round and the vector arithmetic around it."""
    return 200 + 1.5 * numbers + degree * (1500 + 1.5 * numbers)


def measurement(pass_cost: float, features: int, smooth: bool) -> float:
    return (1.3 if smooth else 2.5) * pass_cost + 10 * features


def measurement_from_snapshot(rows: int, features: int) -> float:
    return 3 * rows + 4 * features


def global_sums(ranks: int, features: int) -> float:
    """The messages of one measurement."""
    return 50_000 + math.log2(ranks) ** 2 * (8000 + 4 * features)


def grid_pass(histograms: int, shape: tuple[int, ...], in_logs: bool) -> float:
    """A barycenter's oracle on a node's histograms."""
    per_bin = sum(shape) * (8 if in_logs else 0.1) + 25 * len(shape)
    return 2 * histograms * math.prod(shape) * per_bin + 4e4 * len(shape)


def _sparse_gram_row(stored: float, size: int) -> float:
    """One row's part in a Gram matrix of this size, an entry at a time. Up to 512 the matrix stays in the cache."""
    return 5 + stored + (0.35 if size <= 512 else 0.8) * min(stored, size) ** 2


def _blas_gram_row(stored: float, size: int, single: bool) -> float:
    """The same, through a dense copy of the row."""
    return 5 + stored + 0.5 * size + (0.014 if single else 0.028) * size**2


def cheapest_gram_row(stored: float, size: int, single: bool = False) -> float:
    return min(_sparse_gram_row(stored, size), _blas_gram_row(stored, size, single))


def blas_is_cheaper(stored: float, size: int, single: bool) -> bool:
    return _blas_gram_row(stored, size, single) < _sparse_gram_row(stored, size)


def dense_gram(rows: int, size: int) -> float:
    """A Gram matrix of dense rows that NumPy must first build."""
    return rows * size**2 / 30


def factor(size: int) -> float:
    """Packing, sending and factorising a symmetric matrix."""
    return size**3 / 60 + 25 * size**2


def careful_factor(size: int) -> float:
    """The same through eigenvectors."""
    return 10 * factor(size)


def newton_step(problem: Costs, size: int, passes: int = 1) -> float:
    """A whole Hessian and its factor, and some passes beside them."""
    return problem.per_gram + passes * problem.per_pass + size**3 / 50


def product(size: int, length: int) -> float:
    """Of two matrices, with a square result."""
    return 0.05 * size**2 * length


def solve(size: int) -> float:
    """With a triangular factor."""
    return 0.4 * size**2


def local_solve(variables: float, constraints: int) -> float:
    """Of a node's own variables, at given prices."""
    return 300_000 + variables * (500 + 5 * min(constraints, 100))


def sparse_factor(size: float) -> float:
    """At worst, since its fill is not known beforehand."""
    return size**3 / 3


def along_tree(pass_cost: float, features: int) -> float:
    """A pass whose sum goes to the tree's root, with the root's work on it and its answer."""
    return pass_cost + (REAL_ROUND + 25 * features)


def is_narrow(features: int) -> bool:
    """Whether a full matrix costs no more than a few rounds between hosts, so that nothing is gained without one."""
    return factor(features) <= 16 * REAL_ROUND


def most_dense(shard: float) -> int:
    """The side of the largest matrix that a node with this many stored values has room to factorise.

    It allows six such matrices in 100 MB plus the shard's own size.
    """
    return min(4096, int(((100e6 + 8 * shard) / 48) ** 0.5))
