"""The largest eigenvalue of A'A, for the price of a pass or two over the rows."""

import numpy as np

from ..state import Array
from ._rows import Rows

MARGIN = 1.05  # Lanczos approaches from below
SAMPLE = 2048
ROWS_PER_DIRECTION = 32


def gram_norm(rows: Rows, row_norms: Array) -> float:
    """Tall shards use a sample, drawn in proportion to |a|^2, which errs on the high side."""
    trace, size = float(row_norms.sum()), SAMPLE
    if trace == 0:
        return 0.0
    start = None
    while True:
        if 2 * size >= rows.n:
            pick, weights = np.arange(rows.n), np.ones(rows.n)
        else:
            # One row per stratum, at golden-ratio offsets, so that no period in the rows can hide.
            strata = np.arange(size)
            positions = (strata + (0.5 + strata * 0.6180339887498949) % 1) * (trace / size)
            pick = np.searchsorted(np.cumsum(row_norms)[:-1], positions, side="right")
            weights = trace / size / np.maximum(row_norms[pick], 1e-300)
        value, start = _lanczos(rows, pick, weights, start)
        needed = ROWS_PER_DIRECTION * trace / max(value, row_norms.max())
        if len(pick) == rows.n or size >= needed:
            return min(trace, MARGIN * max(value, float(row_norms.max())))
        size = int(2 * needed)


def _lanczos(rows: Rows, pick: Array, weights: Array, start: Array | None) -> tuple[float, Array]:
    """The top Ritz value plus its residual, and the vector where the iteration began."""
    if start is None:
        start = rows.gram(1 + np.cos(np.arange(rows.d) * 2.399963229728653), weights, pick)
        start = start if start.any() else rows.gram(np.sqrt(np.arange(1.0, rows.d + 1)), weights, pick)
    vector = start / max(np.linalg.norm(start), 1e-300)
    previous, beta, steps = vector, 0.0, 12
    tridiagonal = np.zeros((steps + 1, steps + 1))
    for k in range(steps):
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
