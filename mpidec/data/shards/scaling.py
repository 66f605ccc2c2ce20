"""Column and row scaling, and carrying a model back to the user's units."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.state import Array
from ..matrix import Csr, Matrix, from_entries, to_dense, with_ones


class Scaling(NamedTuple):
    """Training sees (row - shift) / spread, then a constant 1 if there is an intercept."""

    intercept: bool = False
    unit_rows: bool = False
    shift: Array | None = None
    spread: Array | None = None

    def apply(self, matrix: Matrix) -> Matrix:
        if self.unit_rows:
            matrix = unit_rows(matrix)
        if self.shift is not None and self.spread is not None:
            return _standardised(matrix, self.shift, self.spread) if self.intercept else _divided(matrix, self.spread)
        return with_ones(matrix) if self.intercept else matrix

    def through_the_origin(self) -> "Scaling":
        """Only an intercept could take up a shift."""
        return Scaling(False, self.unit_rows, None if self.shift is None else 0 * self.shift, self.spread)

    def to_raw(self, coef: Array, intercept: Any) -> tuple[Array, Any]:
        """The coefficients and intercepts that give the same predictors on unscaled columns."""
        if self.shift is not None and self.spread is not None:
            coef = coef / self.spread
            intercept = intercept - coef @ self.shift
        return coef, float(intercept) if coef.ndim == 1 else intercept

    def from_raw(self, coef: Array, intercept: Any) -> tuple[Array, Any]:
        if self.shift is not None and self.spread is not None:
            return coef * self.spread, intercept + coef @ self.shift
        return coef, intercept


def unit_rows(matrix: Matrix) -> Matrix:
    if not isinstance(matrix, Csr):
        norms = np.linalg.norm(matrix, axis=1, keepdims=True)
        return matrix / np.where(norms > 0, norms, 1)
    rows = matrix.row_of_entry
    norms = np.sqrt(np.bincount(rows, matrix.data**2, matrix.shape[0]))
    return Csr.of(matrix.indptr, matrix.indices, matrix.data / np.where(norms > 0, norms, 1)[rows], matrix.shape[1])


def standard(
    matrix: Matrix, weights: Array | None, total_rows: int, sum_over_nodes: Callable[[Array], Array]
) -> Scaling:
    """Two sums, the mean and then the deviations from it, since E[x^2] - E[x]^2 cancels."""
    weights = np.ones(matrix.shape[0]) if weights is None else weights
    width = matrix.shape[1]
    each = weights[matrix.row_of_entry] if isinstance(matrix, Csr) else weights[:, None]

    def summed(of: Callable[[Array, Any], Any]) -> Array:
        """For each column, a function of its values and their columns."""
        if isinstance(matrix, Csr):
            return np.bincount(matrix.indices, each * of(matrix.data, matrix.indices), width)
        # A few columns at a time, to save memory. NumPy would add a single one in another order.
        parts = np.array_split(np.arange(width), max(1, min(8, width // 2)))
        return np.concatenate([(each * of(matrix[:, own[0] : own[-1] + 1], own)).sum(axis=0) for own in parts])

    sums = [summed(lambda values, _: values != 0), summed(lambda values, _: values)]
    density, mean = np.split(sum_over_nodes(np.concatenate(sums)) / total_rows, 2)
    squares = summed(lambda values, columns: (values - mean[columns]) ** 2)
    if isinstance(matrix, Csr):
        stored = summed(lambda values, _: 1)
        unstored = np.where(np.bincount(matrix.indices, minlength=width) < len(weights), weights.sum() - stored, 0)
        squares = squares + unstored.clip(0) * mean**2
    spread = np.sqrt(sum_over_nodes(squares) / total_rows)
    constant = spread <= 1e-12 * np.abs(mean)
    spread = np.where(constant, np.maximum(np.abs(mean), 1), spread)
    return Scaling(True, False, np.where(density > 0.5, mean, 0), spread)


def _divided(matrix: Matrix, spread: Array) -> Matrix:
    if not isinstance(matrix, Csr):
        return matrix / spread
    return Csr.of(matrix.indptr, matrix.indices, matrix.data / spread[matrix.indices], matrix.shape[1])


def _standardised(matrix: Matrix, shift: Array, spread: Array) -> Matrix:
    """With the intercept's column. Dense rows are copied only once."""
    if not isinstance(matrix, Csr):
        wider = with_ones(matrix)
        assert not isinstance(wider, Csr)
        wider[:, :-1] -= shift
        wider[:, :-1] /= spread
        return wider
    count = matrix.shape[0]
    centred = np.flatnonzero(shift)
    in_centred = shift[matrix.indices] != 0
    rest = matrix.keeping(~in_centred, len(shift))
    part = matrix.keeping(in_centred, len(shift))
    block = to_dense(Csr.of(part.indptr, np.searchsorted(centred, part.indices), part.data, len(centred)))
    rows = np.concatenate([rest.row_of_entry, np.repeat(np.arange(count), len(centred))])
    columns = np.concatenate([rest.indices, np.tile(centred, count)])
    values = np.concatenate([rest.data, (block - shift[centred]).ravel()])
    return with_ones(from_entries(rows, columns, values / spread[columns], matrix.shape))
