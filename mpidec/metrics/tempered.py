"""A metric for evenly scaled columns, as in text: a mild diagonal, and the stiffness of the mean row.

The full diagonal would lift the many rare columns above the common ones, and do worse than none. Rows of counts all
lean one way, which a short memory of steps keeps forgetting.
"""

import numpy as np

from ..state import Array
from ._metric import solve_tempered, square_tempered
from .metric import AnyMetric

ROOM = 3  # the stiffest mix of columns, over a typical column, once the mean row is set aside


class TemperedMetric(AnyMetric):
    """For each class,  M = D + m m'.  It serves L-BFGS, which needs only its inverse."""

    def __init__(self, diagonal: Array, ridge: Array, mean: Array, rows: int, has_intercept: bool) -> None:
        """`diagonal` is the Hessian's, and m m' the share of it that the rows' mean has."""
        spread = np.maximum(diagonal - ridge - mean**2, 1e-6 * mean**2)
        curvatures = spread + ridge
        mild = np.sqrt(np.sqrt(np.where(curvatures > 0, curvatures, curvatures.max())))
        rest = slice(-1 if has_intercept else None)
        # A typical column's curvature, and what few long rows add to it.
        typical = spread[rest] @ (curvatures / mild)[rest] / spread[rest].sum() + (spread / mild)[rest].sum() / rows
        self.softness = 1 / (ROOM * typical * mild)
        if has_intercept:
            self.softness[-1] = 1 / curvatures[-1]
        pull = self.softness * mean
        self.pull = pull / np.sqrt(1 + pull @ mean)

    @property
    def entries(self) -> int:
        return 0

    @property
    def has_unit(self) -> bool:
        return False

    def _solve(self, g: Array) -> Array:
        return solve_tempered(self.softness, self.pull, g)

    def inverse_square(self, g: Array) -> float:
        return square_tempered(self.softness, self.pull, g)
