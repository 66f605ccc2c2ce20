"""Largest eigenvalues, which set the steps. One that is too low makes a method diverge."""

import math
from collections.abc import Callable

import numpy as np

from ...common.state import Array
from ...network.stopping import STILL, Pulse
from ..kernels._rows import Rows, noise

MARGIN = 1.05  # Lanczos approaches from below
MOST_PASSES = 60  # that a search takes
EXACT_UP_TO = 128
SAMPLE = 2048
ROWS_PER_DIRECTION = 32


def gram_norm(rows: Rows, lengths: Array, row_weights: Array | None = None, pulse: Pulse = STILL) -> float:
    """Of A' diag(w) A. The quick estimate errs on the high side as a rule, and stands unless a careful one exceeds
    it.
    """
    quick = quick_gram_norm(rows, lengths, row_weights, pulse)
    weights = np.ones(rows.n) if row_weights is None else row_weights
    if quick >= (weights * lengths).sum():
        return quick
    if rows.d <= EXACT_UP_TO:
        careful = float(np.linalg.eigvalsh(rows.gram_matrix(weights))[-1])
    else:
        careful = top_eigenvalue(lambda v: rows.combine(weights * rows.dot(v)), rows.d, pulse=pulse)
    return quick if careful <= quick else MARGIN * careful


def top_eigenvalue(apply: Callable[[Array], Array], size: int, steps: int | None = None, pulse: Pulse = STILL) -> float:
    """From below, by Lanczos from a random start.

    With the default steps, the chance of falling 10% short is under 1e-6 for any spectrum (Kuczynski and Wozniakowski).
    """
    steps = steps or math.ceil(0.5 + math.log(1.648e6 * math.sqrt(size)) / (2 * math.sqrt(0.1)))
    vector = noise(size)
    vector /= np.linalg.norm(vector)
    previous, beta, tridiagonal = vector, 0.0, np.zeros((steps + 1, steps + 1))
    for k in range(steps):
        pulse.beat()
        image = apply(vector) - beta * previous
        tridiagonal[k, k] = image @ vector
        image -= tridiagonal[k, k] * vector
        tridiagonal[k + 1, k] = beta = float(np.sqrt(image @ image))
        if not beta > 1e-12 * tridiagonal.diagonal().max():
            break
        previous, vector = vector, image / beta
    return float(np.linalg.eigvalsh(np.nan_to_num(tridiagonal[: k + 1, : k + 1]))[-1])


def quick_gram_norm(rows: Rows, lengths: Array, row_weights: Array | None = None, pulse: Pulse = STILL) -> float:
    """Of A' diag(w) A, for the price of a pass or two: tall shards use a sample, drawn in proportion to w |a|^2."""
    row_weights = np.ones(rows.n) if row_weights is None else row_weights
    row_norms = row_weights * lengths
    trace, size = float(row_norms.sum()), SAMPLE
    if trace == 0:
        return 0.0
    start = None
    while True:
        if 2 * size >= rows.n:
            pick, weights = np.arange(rows.n), row_weights
        else:
            # One row per stratum, at golden-ratio offsets, so that no period in the rows can hide.
            strata = np.arange(size)
            positions = (strata + (0.5 + strata * 0.6180339887498949) % 1) * (trace / size)
            pick = np.searchsorted(np.cumsum(row_norms)[:-1], positions, side="right")
            weights = trace / size / np.maximum(lengths[pick], 1e-300)
        value, start = _lanczos(rows, pick, weights, start, pulse)
        needed = ROWS_PER_DIRECTION * trace / max(value, row_norms.max())
        if len(pick) == rows.n or size >= needed:
            return min(trace, MARGIN * max(value, float(row_norms.max())))
        size = int(2 * needed)


def _lanczos(rows: Rows, pick: Array, weights: Array, start: Array | None, pulse: Pulse) -> tuple[float, Array]:
    """The top Ritz value plus its residual, and the vector where the iteration began."""
    if start is None:
        start = rows.gram(1 + np.cos(np.arange(rows.d) * 2.399963229728653), weights, pick)
        start = start if start.any() else rows.gram(np.sqrt(np.arange(1.0, rows.d + 1)), weights, pick)
    vector = start / max(np.linalg.norm(start), 1e-300)
    previous, beta, steps = vector, 0.0, 12
    tridiagonal = np.zeros((steps + 1, steps + 1))
    for k in range(steps):
        pulse.beat()
        image = rows.gram(vector, weights, pick) - beta * previous
        tridiagonal[k, k] = image @ vector
        image -= tridiagonal[k, k] * vector
        tridiagonal[k + 1, k] = beta = float(np.sqrt(image @ image))
        if k >= 2 or beta <= 1e-12 * tridiagonal[0, 0]:
            values, vectors = np.linalg.eigh(tridiagonal[: k + 1, : k + 1])
            residual = beta * abs(vectors[-1, -1])
            if residual <= 0.03 * values[-1] or beta == 0:
                break
        previous, vector = vector, image / beta
    return float(values[-1] + residual), start
