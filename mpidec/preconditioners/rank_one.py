"""For evenly scaled columns, as in text: the fourth root of the diagonal, plus the curvature along the mean row.

The full diagonal would lift the many rare columns above the common ones, and do worse than none. Rows of counts all
lean one way, which a short memory of steps keeps forgetting.
"""

import numpy as np

from ..common.state import Array
from ._kernels import solve_rank_one, square_rank_one
from .base import Preconditioner

# A diagonal leads out of the space that the rows span, where only l2 curves. That may be at most this much flatter.
FLAT_OUTSIDE = 3
ROOM = 3  # the most curved mix of columns, over a typical column, once the mean row is set aside
HEAVY, LEVEL = 10, 3  # times the curvature that the light columns together give every direction of the rows


def levelled(diagonal: Array, classes: int, rows: int) -> tuple[Array, int]:
    """For more dense columns than rows: a diagonal that is flat but for the heavy columns, and their count."""
    sizes = diagonal.reshape(classes, -1).mean(axis=0)
    light = len(sizes) - rows
    bulk = np.partition(sizes, light)[:light].sum() / rows
    is_heavy = sizes > HEAVY * bulk
    return np.where(np.tile(is_heavy, classes), diagonal, LEVEL * bulk), int(np.count_nonzero(is_heavy))


class DiagonalPlusRankOne(Preconditioner):
    """For each class,  M = D + m m'.  It serves L-BFGS, which needs only its inverse."""

    def __init__(self, diagonal: Array, ridge: Array, mean: Array, rows: int, has_intercept: bool) -> None:
        """`diagonal` is the Hessian's, and m m' the part of it that the rows' mean has."""
        super().__init__()
        variance = np.maximum(diagonal - ridge - mean**2, 1e-6 * mean**2)
        curvatures = variance + ridge
        rest = slice(-1 if has_intercept else None)
        mild = np.ones(len(mean))
        if rows >= len(mean) or variance[rest].sum() / rows <= FLAT_OUTSIDE * ridge[0]:
            mild = np.sqrt(np.sqrt(np.where(curvatures > 0, curvatures, curvatures.max())))
        # A typical column's curvature, and what few long rows add to it.
        typical = (
            variance[rest] @ (curvatures / mild)[rest] / variance[rest].sum() + (variance / mild)[rest].sum() / rows
        )
        self.inverse_diagonal = 1 / (ROOM * typical * mild)
        if has_intercept:
            self.inverse_diagonal[-1] = 1 / curvatures[-1]
        scaled = self.inverse_diagonal * mean
        self.correction = scaled / np.sqrt(1 + scaled @ mean)  # by Sherman and Morrison's formula

    @property
    def entries(self) -> int:
        return 0

    @property
    def has_unit(self) -> bool:
        return False

    def _solve(self, g: Array) -> Array:
        return solve_rank_one(self.inverse_diagonal, self.correction, g)

    def inverse_square(self, g: Array) -> float:
        return square_rank_one(self.inverse_diagonal, self.correction, g)
