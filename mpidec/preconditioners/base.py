"""What a preconditioner is, its plainest form, and a proximal map in the norm of that."""

from collections.abc import Callable

import numpy as np

from ..common.state import Array, Stateful
from ..problems.penalties.base import Pieces
from ._kernels import ActiveSet, CalledInverse, Inverse


class Preconditioner(Stateful):
    """A positive definite M. `solve` applies its inverse."""

    def __init__(self) -> None:
        self.form = type(self).__name__  # for a checkpoint

    @property
    def solve(self) -> Inverse:
        return CalledInverse(self._solve)  # made anew, or the cycle would keep the memory of one that is replaced

    def _solve(self, g: Array) -> Array:
        raise NotImplementedError

    @property
    def is_identity(self) -> bool:
        return False

    @property
    def is_full(self) -> bool:
        return False

    @property
    def has_unit(self) -> bool:
        """Whether a step of 1 in it is about as long as Newton's."""
        return not self.is_identity

    @property
    def entries(self) -> int:
        """Of its dense matrices."""
        raise NotImplementedError

    def times(self, x: Array) -> Array:
        raise NotImplementedError

    def as_matrix(self, size: int) -> Array:
        return np.array([self.times(unit) for unit in np.eye(size)])

    def square(self, x: Array) -> float:
        """x' M x"""
        raise NotImplementedError

    def inverse_square(self, g: Array) -> float:
        """g' M^-1 g"""
        return float(g @ (g if self.is_identity else self.solve(g)))

    def from_unit(self, v: Array) -> Array:
        """A linear map that takes the Euclidean norm to this one."""
        raise NotImplementedError

    def from_unit_transposed(self, g: Array) -> Array:
        raise NotImplementedError

    def to_unit(self, x: Array) -> Array:
        """The inverse of `from_unit`."""
        raise NotImplementedError

    def whitened(self, apply: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """A symmetric operator with the eigenvalues of M^-1 times the given one."""
        return apply if self.is_identity else lambda v: self.from_unit_transposed(apply(self.from_unit(v)))


class BlockDiagonal(Preconditioner):
    """U'U on a block of coordinates, and diagonal outside it."""

    def __init__(self, block: Array, upper: Array, diagonal: Array) -> None:
        """`diagonal` has an entry for every coordinate, and those of the block are ignored."""
        super().__init__()
        self.block = block
        self.upper = np.ascontiguousarray(upper)
        self.diagonal = diagonal.copy()
        self.diagonal[block] = 0
        self._restored()

    @classmethod
    def identity(cls, features: int) -> "BlockDiagonal":
        return cls(np.zeros(0, np.int64), np.zeros((0, 0)), np.ones(features))

    @classmethod
    def full(cls, upper: Array) -> "BlockDiagonal":
        """U'U on all coordinates."""
        return cls(np.arange(len(upper)), upper, np.ones(len(upper)))

    def _restored(self) -> None:
        self._outside = self.diagonal if self.is_identity else 1 / np.where(self.diagonal > 0, self.diagonal, 1)
        self._inverse = Inverse(self.block, self.upper, self._outside)

    @property
    def solve(self) -> Inverse:
        return self._inverse

    @property
    def is_identity(self) -> bool:
        return not len(self.block)

    @property
    def is_full(self) -> bool:
        return len(self.block) == len(self.diagonal)

    @property
    def entries(self) -> int:
        return self.upper.size

    def times(self, x: Array) -> Array:
        product = self.diagonal * x
        product[self.block] = (self.upper @ x[self.block]) @ self.upper
        return product

    def as_matrix(self, size: int) -> Array:
        matrix = np.diag(self.diagonal)
        matrix[np.ix_(self.block, self.block)] = self.upper.T @ self.upper
        return matrix

    def square(self, x: Array) -> float:
        if self.is_identity:
            return float(x @ x)
        image = self.upper @ x[self.block]
        return float(image @ image + x @ (self.diagonal * x))

    def to_unit(self, x: Array) -> Array:
        v = x * np.sqrt(self.diagonal)
        v[self.block] = self.upper @ x[self.block]
        return v

    def from_unit(self, v: Array) -> Array:
        x = v * np.sqrt(self._outside)
        x[self.block] = self.solve.root(v[self.block])
        return x

    def from_unit_transposed(self, g: Array) -> Array:
        v = g * np.sqrt(self._outside)
        v[self.block] = self.solve.root_transposed(g[self.block])
        return v


class Prox(Stateful):
    """The proximal map of l1 and bounds in M's norm, solved exactly by an active set that updates M's factor.

    It starts from its last answer, which makes that part of the state.
    """

    def __init__(self, preconditioner: Preconditioner, pieces: Pieces, start: Array) -> None:
        assert isinstance(preconditioner, BlockDiagonal)
        self._fixed = preconditioner.block, preconditioner._outside, *pieces
        weights, low, high = pieces.on(preconditioner.block)
        self.upper = preconditioner.upper.copy()  # with its columns in the `order` that puts the free coordinates first
        self.order = preconditioner.block.copy()
        self.free = np.zeros(1, np.int64)  # their count
        self.z = np.nan_to_num(start[preconditioner.block]).clip(low, high)
        self.side = np.where(self.z < 0, -1.0, 1.0)
        self._bind()
        self.apply.release_all(np.flatnonzero((low < self.z) & (self.z < high) & ((self.z != 0) | (weights == 0))))

    def _bind(self) -> None:
        self.apply = ActiveSet(*self._fixed, self.upper, self.order, self.free, self.z, self.side)

    def reattach(self, preconditioner: Preconditioner) -> None:
        """After a checkpoint has replaced both."""
        assert isinstance(preconditioner, BlockDiagonal)
        self._fixed = preconditioner.block, preconditioner._outside, *self._fixed[2:]
        self._bind()
