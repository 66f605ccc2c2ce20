"""Rows  low <= A x <= high,  dense or sparse: reading SciPy's `LinearConstraint`, and measuring a breach."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...common.state import Array
from ...errors import InputError, listed

SMALL = 1 << 15  # entries, up to which a dense matrix is quicker however few of them are used


RUNAWAY = 1e3  # times the size that a point needs to meet the bounds
NEGLIGIBLE = 1e-12  # such a size, which only rounding has left in a bound of 0


def reined_in(terms: Array, natural_size: float, per_unit: Array | float) -> Array:
    """The lengths of rows' terms, as far as they may excuse a breach. Rows that contradict each other are all but met
    beside the terms of a point that has run away. Rows that the origin meets cannot contradict each other.
    """
    return np.minimum(terms, RUNAWAY * natural_size * per_unit) if natural_size > NEGLIGIBLE else terms


def in_best_form(matrix: Any) -> Any:
    """Dense or CSR, by its content alone, so that the form in which it came changes no bit."""
    is_dense, size = isinstance(matrix, np.ndarray), matrix.shape[0] * matrix.shape[1]
    if size <= SMALL or 8 * (np.count_nonzero(matrix) if is_dense else matrix.count_nonzero()) > size:
        return np.ascontiguousarray(matrix) if is_dense else matrix.toarray(order="C")
    from scipy import sparse

    matrix = sparse.csr_array(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def scaled(matrix: Any, rows: Array | float = 1.0, columns: Array | float = 1.0) -> Any:
    rows, columns = np.broadcast_to(rows, matrix.shape[:1]), np.broadcast_to(columns, matrix.shape[1:])
    if isinstance(matrix, np.ndarray):
        return rows[:, None] * matrix * columns
    matrix = matrix.copy()
    matrix.data *= np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return matrix


def selecting(places: Array, size: int) -> Any:
    """Those rows of the identity."""
    if len(places) * size <= SMALL:
        return (places[:, None] == np.arange(size)).astype(float)
    from scipy import sparse

    return sparse.csr_array((np.ones(len(places)), places, np.arange(len(places) + 1)), (len(places), size))


class Limits(NamedTuple):
    """Of rows. One with a `softness` need not hold, but costs its squared violation over twice that. One whose
    multiplier has a `cap` is an l1 term of that weight.
    """

    low: Array
    high: Array
    softness: Array | float = 0.0
    cap: Array | float = np.inf


class Projected(NamedTuple):
    x: Array
    multipliers: Array  # of the rows
    is_solved: bool


class Products:
    """A matrix's products that are taken at every iteration. SciPy would make its transpose anew for each."""

    def __init__(self, matrix: Any) -> None:
        self.transposed = matrix.T
        self.absolute = abs(matrix)
        self.absolute_transposed = self.absolute.T
        self.squares = matrix * matrix


class System(NamedTuple):
    matrix: Any
    low: Array
    high: Array

    @classmethod
    def empty(cls, size: int) -> "System":
        return cls(np.zeros((0, size)), np.zeros(0), np.zeros(0))

    @classmethod
    def stacked(cls, parts: Sequence["System"]) -> "System":
        matrices, lows, highs = zip(*parts, strict=True)
        if all(isinstance(matrix, np.ndarray) for matrix in matrices):
            return cls(in_best_form(np.vstack(matrices)), np.concatenate(lows), np.concatenate(highs))
        from scipy import sparse

        whole = sparse.vstack([sparse.csr_array(matrix) for matrix in matrices], format="csr")
        return cls(in_best_form(whole), np.concatenate(lows), np.concatenate(highs))

    @property
    def rows(self) -> int:
        return len(self.low)

    def part(self, rows: Array) -> "System":
        return System(self.matrix[rows], self.low[rows], self.high[rows])

    def entries(self) -> tuple[Array, Array, Array]:
        """The row, the column and the value of each that is not 0."""
        matrix = self.matrix
        if isinstance(matrix, np.ndarray):
            rows, columns = matrix.nonzero()
            return rows, columns, matrix[rows, columns]
        return np.repeat(np.arange(self.rows), np.diff(matrix.indptr)), matrix.indices, matrix.data

    def checksum(self) -> int:
        matrix = self.matrix
        parts = [matrix] if isinstance(matrix, np.ndarray) else [matrix.data, matrix.indices, matrix.indptr]
        return zlib.crc32(b"".join((part + 0.0).tobytes() for part in (*parts, self.low, self.high)))

    def signed(self, multipliers: Array) -> Array:
        """With 0 for those that press on a side without a bound."""
        return np.where(np.isfinite(np.where(multipliers > 0, self.high, self.low)), multipliers, 0.0)

    def pressed(self, multipliers: Array) -> Array:
        """The bound on which each multiplier presses, or 0."""
        return np.where(multipliers > 0, self.high, np.where(multipliers < 0, self.low, 0.0))

    def breach(self, values: Array) -> Array:
        return values - values.clip(self.low, self.high)

    def scales(self, values: Array, lengths: Array | float) -> Array:
        """Of each row: its nearer bound, or the length of its terms if that is larger."""
        bound = np.abs(np.where(values - self.low < self.high - values, self.low, self.high))
        return np.maximum(np.where(np.isfinite(bound), bound, 0.0), lengths)

    def violation(self, values: Array, lengths: Array | float) -> float:
        """The largest breach, as a share of its row's scale."""
        shares = np.abs(self.breach(values)) / np.maximum(self.scales(values, lengths), 5e-324)
        return float(np.nan_to_num(shares, nan=np.inf, posinf=np.inf).max(initial=0))

    def squared_terms(self, x: Array) -> Array:
        return (self.matrix * self.matrix) @ (x * x)


def read_system(given: Any, keyword: str, may_be_unknown: bool = False) -> System:
    """A row with no term `may_be_unknown`, which NaN for both its bounds says."""
    try:
        if any(map(np.iscomplexobj, (given.A, given.lb, given.ub))):
            raise TypeError
        matrix = given.A.astype(float) if hasattr(given.A, "tocsr") else np.array(given.A, float, ndmin=2)
        low, high = (np.array(end, float) for end in (given.lb, given.ub))
    except (TypeError, ValueError):
        raise InputError(f"{keyword}: A and its bounds must hold real numbers") from None
    if matrix.ndim != 2 or any(end.shape not in ((), (1,), matrix.shape[:1]) for end in (low, high)):
        raise InputError(
            f"{keyword}: A has the shape {matrix.shape}, which its bounds, {low.shape} and {high.shape}, do not fit"
        )
    matrix = in_best_form(matrix)
    low, high = (np.broadcast_to(end.reshape(-1), matrix.shape[:1]) + 0.0 for end in (low, high))
    sizes = abs(matrix) @ np.ones(matrix.shape[1])
    is_unknown = np.isnan(low) & np.isnan(high) & (sizes == 0) & may_be_unknown
    faults = {
        "has NaN, an infinity or too large a number in A": ~(sizes < 1e150),
        "has a bound that is NaN" + "; both may be, in a row with no term" * may_be_unknown: (
            (np.isnan(low) | np.isnan(high)) & ~is_unknown
        ),
        "has a lower bound above its upper one": low > high,
        "has a bound at the wrong infinity": (low == np.inf) | (high == -np.inf),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"{keyword}: row {listed(np.flatnonzero(rows))} {fault}")
    return System(matrix, low, high)
