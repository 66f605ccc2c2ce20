"""What the stochastic methods need of a problem: draws from a node's terms, and their variance."""

from typing import Any, Literal, Protocol

import numpy as np

from ..common.state import Array
from ..errors import InputError

Stores = Literal["nothing", "a snapshot", "each row"]


class Sampler(Protocol):
    """Draws batches of a node's terms, and corrects them by a table of what earlier draws gave."""

    batch: int
    take: float  # the chance that a call draws at all

    def estimate(self, x: Array) -> Array: ...
    def saga(self, x: Array, independent: bool) -> Array: ...
    def weigh(self, chances: Array | None) -> None: ...


class Sampling:
    """Each kind of problem has its own. Nothing here communicates."""

    importance: Array  # in proportion to each own term's smoothness
    is_compiled = False  # so that a compiled method can call its samplers
    needed_batch: int | None = None  # for a method that would take all terms, where they are endless

    def table(self, stores: Stores) -> Array:
        """What a sampler keeps between calls."""
        raise NotImplementedError

    def fill(self, table: Array, predictors: Array) -> None:
        """As the snapshot with these predictors would have, had it been given the table."""
        raise NotImplementedError

    def sampler(self, stream: Array, table: Array, mean: Array, batch: int, take: float) -> Sampler:
        """`mean` is the gradient that the table stands for."""
        raise NotImplementedError

    def variance(self, x: Array) -> float:
        """Of one uniform draw's gradient on this node."""
        raise NotImplementedError

    def variance_bound(self, x: Array) -> float:
        """The same anywhere, for a loss with bounded derivatives."""
        return self.variance(x)

    def subgradient(self, sampler: Any, point: Array, weight: float, sums: Array, weights: Array) -> Array:
        """Of the loss, drawn by the sampler or else exact.

        It adds to `sums` and `weights`, which are `Problem.dual_size` long, so that their ratio is a dual point.
        """
        raise NotImplementedError


def checked_indices(indices: Any, terms: int) -> Array:
    """Those that a script passes to `problem.gradient`."""
    pick = np.atleast_1d(np.asarray(indices))
    if not (pick.size or terms):  # a node with no rows has none to draw
        return np.zeros(0, np.int64)
    are_whole = pick.ndim == 1 and pick.size and pick.dtype.kind in "iu"
    if not (are_whole and 0 <= pick.min() <= pick.max() < terms):
        raise InputError(f"problem.gradient takes some whole numbers below problem.terms, not {indices!r:.60}")
    return pick.astype(np.int64)
