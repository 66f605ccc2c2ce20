"""The largest eigenvalue of A' diag(w) A, which sets the steps. One that is too low makes a method diverge.

`lengths` holds the rows' squared lengths, and `check` is called before each pass over them.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...common.state import Array
from ...linalg.lanczos import largest_eigenvalue, largest_eigenvalue_roughly
from ..kernels._rows import Rows, noise

SAFETY = 1.05  # since Lanczos approaches from below
MOST_PASSES = 60  # that a search takes
EXACT_UP_TO = 128  # columns, whose whole Gram matrix costs less than those passes
SAMPLE = 2048  # rows, at first
ROWS_PER_DIRECTION = 32  # that a sample needs for each unit of trace / eigenvalue, to be within about a fifth

Check = Callable[[], None]


def gram_norm(rows: Rows, lengths: Array, row_weights: Array | None = None, check: Check = lambda: None) -> float:
    """The quick estimate errs on the high side as a rule, and stands unless a careful one exceeds it."""
    quick = quick_gram_norm(rows, lengths, row_weights, check)
    weights = np.ones(rows.n) if row_weights is None else row_weights
    if quick >= (weights * lengths).sum():  # the trace is a bound
        return quick

    def times(v: Array) -> Array:
        check()
        return rows.combine(weights * rows.dot(v))

    if rows.d <= EXACT_UP_TO:
        careful = float(np.linalg.eigvalsh(rows.gram_matrix(weights))[-1])
    else:
        careful = largest_eigenvalue(times, noise(rows.d))
    return quick if careful <= quick else SAFETY * careful


def quick_gram_norm(rows: Rows, lengths: Array, row_weights: Array | None = None, check: Check = lambda: None) -> float:
    """For the price of a pass or two: a tall shard uses a sample, which grows until it is large enough."""
    row_weights = np.ones(rows.n) if row_weights is None else row_weights
    row_norms = row_weights * lengths
    trace = float(row_norms.sum())
    if trace == 0:
        return 0.0

    def times(pick: Array, weights: Array, v: Array) -> Array:
        check()
        return rows.gram(v, weights, pick)

    size = SAMPLE
    start = None
    while True:
        if 2 * size >= rows.n:
            pick = np.arange(rows.n)
            weights = row_weights
        else:
            pick = _in_proportion(row_norms, trace, size)
            weights = trace / size / np.maximum(lengths[pick], 1e-300)
        product = partial(times, pick, weights)
        start = _start(product, rows.d) if start is None else start
        value = max(largest_eigenvalue_roughly(product, start), float(row_norms.max()))
        needed = ROWS_PER_DIRECTION * trace / value
        if len(pick) == rows.n or size >= needed:
            return min(trace, SAFETY * value)
        size = int(2 * needed)


def _in_proportion(sizes: Array, total: float, count: int) -> Array:
    """One row from each of so many strata, at golden-ratio offsets, so that no period in the rows can hide."""
    strata = np.arange(count)
    positions = (strata + (0.5 + strata * 0.6180339887498949) % 1) * (total / count)
    return np.searchsorted(np.cumsum(sizes)[:-1], positions, side="right")


def _start(times: Callable[[Array], Array], size: int) -> Array:
    """The image of a vector that is positive, as the top eigenvector of counts is, and has no pattern."""
    start = times(1 + np.cos(np.arange(size) * 2.399963229728653))
    return start if start.any() else times(np.sqrt(np.arange(1.0, size + 1)))
