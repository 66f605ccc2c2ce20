"""A node's rows: a NumPy array or a minimal CSR, so that ranks need not import SciPy."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..common.state import Array
from ..common.team import ALONE, Team
from ._scans import compressed, count_filled, count_not_finite, selected, used

DENSE_FROM = 0.5  # the fraction of non-zeros above which dense rows are faster


@dataclass(frozen=True, eq=False, repr=False)
class Csr:
    """Compressed sparse rows."""

    indptr: Array  # int64
    indices: Array  # int32, rising within a row
    data: Array
    shape: tuple[int, int]

    @classmethod
    def of(cls, indptr: Array, indices: Array, data: Array, width: int) -> "Csr":
        return cls(
            np.ascontiguousarray(indptr, np.int64),
            np.ascontiguousarray(indices, np.int32),
            np.ascontiguousarray(data, float),
            (len(indptr) - 1, int(width)),
        )

    @property
    def row_of_entry(self) -> Array:
        return np.repeat(np.arange(self.shape[0]), np.diff(self.indptr))

    def keeping(self, entries: Array, width: int) -> "Csr":
        ends = np.concatenate([[0], np.cumsum(entries)])
        return Csr.of(ends[self.indptr], self.indices[entries], self.data[entries], width)


Matrix = Array | Csr


def distinct_values(values: Array) -> Array:
    """In order. Unless it is asked for more, `numpy.unique` imports `numpy.ma`, which is slow."""
    return np.unique(values, return_counts=True)[0]


def stored_count(matrix: Matrix) -> int:
    return len(matrix.data) if isinstance(matrix, Csr) else matrix.size


def to_dense(matrix: Matrix) -> Array:
    if not isinstance(matrix, Csr):
        return matrix
    dense = np.zeros(matrix.shape)
    dense[matrix.row_of_entry, matrix.indices] = matrix.data
    return dense


def to_sparse(matrix: Matrix) -> Csr:
    if isinstance(matrix, Csr):
        return matrix
    dense = np.asarray(matrix, float)
    ends, indices, data = compressed(dense, _counted(count_filled, _values(dense), ALONE))
    return Csr.of(ends, indices, data, dense.shape[1])


def _values(matrix: Matrix) -> Array:
    """In the order of memory, which as a rule needs no copy."""
    return matrix.data if isinstance(matrix, Csr) else matrix.ravel("K")


def in_floats(values: Array) -> Iterator[Array]:
    """A few rows at a time, since a whole copy may be large."""
    height = max(1, 2**16 // max(1, values[:1].size))
    return (np.ascontiguousarray(values[first : first + height], float) for first in range(0, len(values), height))


def _counted(scan: Callable[..., int], values: Array, team: Team) -> int:
    if values.dtype != float:
        return sum(scan(part, 0, len(part)) for part in in_floats(values))
    return sum(team.map(partial(scan, values), len(values), team.parts(len(values), 0)))


def first_row_not_finite(matrix: Matrix, team: Team) -> int | None:
    if not _counted(count_not_finite, _values(matrix), team):
        return None
    if isinstance(matrix, Csr):
        return int(np.searchsorted(matrix.indptr, np.isfinite(matrix.data).argmin(), side="right")) - 1
    return int(np.isfinite(matrix).all(axis=1).argmin())


def compact(matrix: Matrix, team: Team = ALONE, will_be_copied: bool = False) -> Matrix:
    """The faster form. It depends on the numbers alone, so equal data gives equal bits from any format.

    Dense rows keep their type and order if they `will_be_copied` anyway.
    """
    values = _values(matrix)
    enough = DENSE_FROM * matrix.shape[0] * matrix.shape[1]
    filled = _counted(count_filled, values[: int(enough) + 1], team)  # which settles it for rows without a zero
    if filled <= enough:
        filled += _counted(count_filled, values[int(enough) + 1 :], team)
    if filled > enough:
        return to_dense(matrix) if will_be_copied else np.ascontiguousarray(to_dense(matrix), float)
    sparse = to_sparse(matrix)
    return sparse if filled == len(sparse.data) else sparse.keeping(sparse.data != 0, sparse.shape[1])


def with_width(matrix: Matrix, width: int) -> Matrix:
    """Pad with zero columns, or drop the columns past `width`."""
    if matrix.shape[1] == width:
        return matrix
    if not isinstance(matrix, Csr) and matrix.shape[1] > width:
        return matrix[:, :width]
    sparse = to_sparse(matrix)
    if sparse.shape[1] > width:
        return sparse.keeping(sparse.indices < width, width)
    return Csr.of(sparse.indptr, sparse.indices, sparse.data, width)


def with_columns(matrix: Matrix, columns: Array) -> Matrix:
    """Only these columns, which must rise."""
    if not isinstance(matrix, Csr):
        return matrix.take(columns, axis=1)
    position = np.full(matrix.shape[1], -1, np.int32)
    position[columns] = np.arange(len(columns))
    ends, indices, data = selected(matrix.indptr, matrix.indices, matrix.data, position)
    return Csr.of(ends, indices, data, len(columns))


def used_columns(matrix: Matrix) -> Array:
    """A mask of those that store a value."""
    return (
        used(matrix.indices, matrix.shape[1]) if isinstance(matrix, Csr) else np.full(matrix.shape[1], len(matrix) > 0)
    )


def column_ranges(matrix: Matrix, rows: Array) -> tuple[Array, Array]:
    """Each column's least and greatest value in the rows that a mask picks."""
    if not isinstance(matrix, Csr):
        return matrix.min(0, initial=np.inf, where=rows[:, None]), matrix.max(0, initial=-np.inf, where=rows[:, None])
    picked = rows[matrix.row_of_entry]
    columns = matrix.indices[picked]
    values = matrix.data[picked]
    low = np.where(np.bincount(columns, minlength=matrix.shape[1]) < rows.sum(), 0, np.inf)
    high = -low
    np.minimum.at(low, columns, values)
    np.maximum.at(high, columns, values)
    return low, high


def from_entries(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> Csr:
    order = np.lexsort((columns, rows))
    return Csr.of(np.searchsorted(rows[order], np.arange(shape[0] + 1)), columns[order], values[order], shape[1])


def stack(parts: list[Matrix], width: int) -> Matrix:
    if not any(isinstance(part, Csr) for part in parts):
        return np.vstack([np.zeros((0, width)), *map(to_dense, parts)])
    sparse = [to_sparse(part) for part in parts]
    ends = np.cumsum(np.concatenate([[0], *(np.diff(part.indptr) for part in sparse)]))
    indices = np.concatenate([p.indices for p in sparse])
    data = np.concatenate([p.data for p in sparse])
    return Csr.of(ends, indices, data, width)


def with_ones(matrix: Matrix) -> Matrix:
    """Append the intercept's constant feature."""
    count, width = matrix.shape
    if not isinstance(matrix, Csr):
        wider = np.empty((count, width + 1))
        wider[:, :-1], wider[:, -1] = matrix, 1
        return wider
    ends = matrix.indptr[1:]
    indices = np.insert(matrix.indices, ends, width)
    data = np.insert(matrix.data, ends, 1.0)
    return Csr.of(matrix.indptr + np.arange(count + 1), indices, data, width + 1)


def times(matrix: Matrix, vector: Array) -> Array:
    if not isinstance(matrix, Csr):
        return matrix @ vector
    products = matrix.data * vector[matrix.indices]
    return np.bincount(matrix.row_of_entry, products, matrix.shape[0]).astype(float)


def with_rows(matrix: Matrix, kept: Array | slice) -> Matrix:
    """`kept` is a mask, a slice, or the rows' numbers."""
    if not isinstance(matrix, Csr):
        return np.ascontiguousarray(matrix[kept])
    starts = matrix.indptr[:-1][kept]
    lengths = matrix.indptr[1:][kept] - starts
    ends = np.append(0, np.cumsum(lengths))
    if isinstance(kept, slice) or kept.dtype != bool:
        entries = np.repeat(starts - ends[:-1], lengths) + np.arange(ends[-1])
    else:  # a mask of the entries is an eighth of the size of their numbers
        entries = np.repeat(kept, np.diff(matrix.indptr))
    return Csr.of(ends, matrix.indices[entries], matrix.data[entries], matrix.shape[1])
