"""Factors of symmetric matrices whose values change while their pattern stays."""

from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import lapack

from ..common.state import Array
from ._sparse import inverse_between, reach

FEW_SIDES = 4  # up to which single solves are quicker than taking the factor out of the library
DENSE_SHARE = 1 / 8  # of a matrix's entries, from which LAPACK's speed outweighs the zeros


class DenseFactor:
    """LU with row pivoting. It bears a matrix that rounding has left indefinite, which Cholesky's would not."""

    def __init__(self, matrix: Array) -> None:
        """If it is singular, a solve gives NaN or infinities."""
        self._factor = lapack.dgetrf(matrix)[:2] if len(matrix) else ()

    def solve(self, right: Array) -> Array:
        return lapack.dgetrs(*self._factor, right)[0] if right.size else right


class QuasiDefinite:
    """A matrix [[P, E'], [E, -Q]] with P and Q positive definite. It has a factor L D L' in any order of its rows
    (Vanderbei, 1995), so QDLDL orders them once, for little fill. It also gives C K^-1 C' for a fixed `border` C.
    """

    def __init__(self, border: Any) -> None:
        self._border = sparse.csr_array(border)
        self._pattern: tuple[Array, Array] = np.zeros(0), np.zeros(0)
        self._factor: Any = None
        self._reached: tuple[Array, ...] = ()

    def factorise(self, upper: Any) -> None:
        """`upper` is the upper triangle in CSC. If a pivot is 0, solves are wrong, so the caller must check one."""
        size = upper.shape[0]
        if 2 * upper.nnz >= DENSE_SHARE * size**2:
            triangle = upper.toarray()
            self._factor = DenseFactor(triangle + np.triu(triangle, 1).T)
            self._pattern = np.zeros(0), np.zeros(0)
            return
        if not all(map(np.array_equal, self._pattern, (upper.indptr, upper.indices))):
            identity = upper.copy()  # with the same pattern. The library would refuse to start from a pivot of 0
            identity.data[:] = 0
            identity.data[upper.indptr[1:] - 1] = 1
            self._factor = qdldl.Solver(identity, upper=True)
            self._pattern = upper.indptr, upper.indices
            self._reached = ()
        self._factor.update(upper, upper=True)

    def solve(self, right: Array) -> Array:
        return self._factor.solve(right)

    def schur_complement(self) -> Array:
        """Only its upper triangle is whole."""
        border = self._border
        if isinstance(self._factor, DenseFactor):
            return border @ self.solve(border.T.toarray())
        if border.shape[0] <= FEW_SIDES:
            columns = [border @ self.solve(row) for row in border.toarray()]
            return np.reshape(columns, (border.shape[0],) * 2)
        lower, pivots, order = self._factor.factors()
        self._reached = self._reached or self._find_reach(lower, order)
        unknowns, entries, starts, rows, *in_order = self._reached
        return inverse_between(starts, rows, lower.data[entries], pivots[unknowns], *in_order)

    def _find_reach(self, lower: Any, order: Array) -> tuple[Array, ...]:
        """The part of L that the border's rows reach, and the border on that part."""
        border = self._border[:, order]
        is_reached = np.zeros(len(order), bool)
        is_reached[border.indices] = True
        reach(lower.indptr.astype(np.int64), lower.indices.astype(np.int64), is_reached.view(np.uint8))
        places = np.cumsum(is_reached) - 1
        lengths = np.diff(lower.indptr)
        entries = np.flatnonzero(np.repeat(is_reached, lengths))
        starts = np.append(0, np.cumsum(lengths[is_reached]))
        of_border = border.indptr.astype(np.int64), places[border.indices], border.data
        return np.flatnonzero(is_reached), entries, starts, places[lower.indices[entries]], *of_border
