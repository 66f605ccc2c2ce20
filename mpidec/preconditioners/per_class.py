"""A preconditioner for softmax, with one block M_k for each class.

Adding one vector to every class changes no probability, so there the blocks would be far too large. With P taking
out the mean over the classes, and B = diag(M_k),

    M^-1 = P B^-1 P + (I - P) / l2
"""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from ..common.state import Array
from ..linalg.cholesky import upper_factor
from .base import Preconditioner
from .one_hot import Tails, for_columns

_NO_TAILS = Tails(*np.zeros((4, 0)))
DAMPING = 1e-12  # of the diagonal, which keeps the blocks' sum from being singular by rounding


class PerClass(Preconditioner):
    def __init__(self, block: Array, uppers: Array, diagonals: Array, ridge: Array, tails: Tails | None) -> None:
        """The block, the tails and `ridge` are the same for all classes. The other two have a row for each."""
        super().__init__()
        self.block = block
        self.uppers = uppers
        self.diagonals = diagonals
        self.ridge = np.array(ridge)
        self.edges, self.runs, self.units, self.averaging = tails or _NO_TAILS
        self._restored()

    def _restored(self) -> None:
        self._tails = Tails(self.edges, self.runs, self.units, self.averaging) if len(self.edges) else None
        self._parts = [
            for_columns(self.block, upper, diagonal, self._tails)
            for upper, diagonal in zip(self.uppers, self.diagonals, strict=True)
        ]
        self._inverse_ridge = np.divide(1, self.ridge, out=np.zeros_like(self.ridge), where=self.ridge > 0)
        self.__dict__.pop("_sum", None)

    @property
    def entries(self) -> int:
        return self.uppers.size

    @cached_property
    def _sum(self) -> Preconditioner:
        """Of the blocks, which M itself needs, but not its inverse."""
        stacked = self.uppers.reshape(-1, self.uppers.shape[2])
        total = stacked.T @ stacked
        total.flat[:: len(total) + 1] *= 1 + DAMPING
        upper = upper_factor(total)
        if upper is None:  # the run has diverged
            upper = np.eye(len(total))
        return for_columns(self.block, upper, self.diagonals.sum(axis=0), self._tails)

    def _each(self, name: str, rows: Iterable[Array]) -> Array:
        return np.array([getattr(part, name)(row) for part, row in zip(self._parts, rows, strict=True)])

    def _by_class(self, x: Array) -> Array:
        return x.reshape(self.diagonals.shape)

    def _solve(self, g: Array) -> Array:
        mean = self._by_class(g).mean(axis=0)
        x = self._each("solve", self._by_class(g) - mean)
        return (x + (self._inverse_ridge * mean - x.mean(axis=0))).ravel()

    def times(self, x: Array) -> Array:
        mean = self._by_class(x).mean(axis=0)
        centred = self._by_class(x) - mean
        shift = self._sum.solve(self._each("times", centred).sum(axis=0))
        images = self._each("times", centred - shift)
        return (images + (self.ridge * mean - images.mean(axis=0))).ravel()

    def square(self, x: Array) -> float:
        """At least x' M x, and as a rule not much more."""
        mean = self._by_class(x).mean(axis=0)
        return float(self._each("square", self._by_class(x) - mean).sum() + len(self._parts) * self.ridge @ mean**2)

    # The next three are those of B.

    def to_unit(self, x: Array) -> Array:
        return self._each("to_unit", self._by_class(x)).ravel()

    def from_unit(self, v: Array) -> Array:
        return self._each("from_unit", self._by_class(v)).ravel()

    def from_unit_transposed(self, g: Array) -> Array:
        return self._each("from_unit_transposed", self._by_class(g)).ravel()

    def whitened(self, apply: Callable[[Array], Array]) -> Callable[[Array], Array]:
        def centred(x: Array) -> Array:
            return (self._by_class(x) - self._by_class(x).mean(axis=0)).ravel()

        return super().whitened(lambda x: centred(apply(centred(x))))
