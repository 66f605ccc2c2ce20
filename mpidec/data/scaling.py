"""Column and row scaling, and carrying a model back to the user's units."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..state import Array
from .matrix import Csr, Matrix, from_entries, to_dense, with_ones


@dataclass(frozen=True)
class Scaling:
    """Training sees (row - shift) / spread, then a constant 1 if there is an intercept."""

    intercept: bool = False
    unit_rows: bool = False
    shift: Array | None = None
    spread: Array | None = None

    def apply(self, matrix: Matrix) -> Matrix:
        if self.unit_rows:
            matrix = unit_rows(matrix)
        if self.shift is not None and self.spread is not None:
            matrix = _standardised(matrix, self.shift, self.spread)
        return with_ones(matrix) if self.intercept else matrix

    def to_raw(self, x: Array) -> tuple[Array, float]:
        """The coefficients and intercept that give the same margins on unscaled columns."""
        coef, intercept = (x[:-1], float(x[-1])) if self.intercept else (x, 0.0)
        if self.shift is None or self.spread is None:
            return coef, intercept
        coef = coef / self.spread
        return coef, intercept - float(coef @ self.shift)


def unit_rows(matrix: Matrix) -> Matrix:
    if not isinstance(matrix, Csr):
        norms = np.linalg.norm(matrix, axis=1, keepdims=True)
        return matrix / np.where(norms > 0, norms, 1)
    rows = matrix.row_of_entry
    norms = np.sqrt(np.bincount(rows, matrix.data**2, matrix.shape[0]))
    return Csr.of(matrix.indptr, matrix.indices, matrix.data / np.where(norms > 0, norms, 1)[rows], matrix.shape[1])


def standard(matrix: Matrix, total_rows: int, flood_sum: Callable[[Array], Array]) -> Scaling:
    """Two floods, the mean and then the deviations from it, since E[x^2] - E[x]^2 cancels."""
    count, width = matrix.shape
    if isinstance(matrix, Csr):
        stored = np.bincount(matrix.indices, minlength=width)
        filled, sums = (np.bincount(matrix.indices, w, width) for w in (matrix.data != 0, matrix.data))
    else:
        filled, sums = np.count_nonzero(matrix, axis=0), matrix.sum(axis=0)
    density, mean = np.split(flood_sum(np.concatenate([filled, sums])) / total_rows, 2)
    if isinstance(matrix, Csr):
        squares = np.bincount(matrix.indices, (matrix.data - mean[matrix.indices]) ** 2, width)
        squares = squares + (count - stored) * mean**2
    else:
        squares = ((matrix - mean) ** 2).sum(axis=0)
    spread = np.sqrt(flood_sum(squares) / total_rows)
    constant = spread <= 1e-12 * np.abs(mean)
    spread = np.where(constant, np.maximum(np.abs(mean), 1), spread)
    return Scaling(True, False, np.where(density > 0.5, mean, 0), spread)


def _standardised(matrix: Matrix, shift: Array, spread: Array) -> Matrix:
    if not isinstance(matrix, Csr):
        return (matrix - shift) / spread
    count, centred = matrix.shape[0], np.flatnonzero(shift)
    in_centred = shift[matrix.indices] != 0
    rest, part = matrix.keeping(~in_centred, len(shift)), matrix.keeping(in_centred, len(shift))
    block = to_dense(Csr.of(part.indptr, np.searchsorted(centred, part.indices), part.data, len(centred)))
    rows = np.concatenate([rest.row_of_entry, np.repeat(np.arange(count), len(centred))])
    columns = np.concatenate([rest.indices, np.tile(centred, count)])
    values = np.concatenate([rest.data, (block - shift[centred]).ravel()])
    return from_entries(rows, columns, values / spread[columns], matrix.shape)
