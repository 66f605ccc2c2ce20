"""The least of  slope . (z - x) + |z - x|_M^2 / (2 step) + r(z)  under linear rows, and which solver finds it.

    few rows, or an r that is known only by its prox     a search of the rows' multipliers, in `dual_search.py`
    any other, while it fits as a dense problem          DAQP, in `active_set.py`
    large and sparse                                     the interior-point method, in `quadratic.py`

Each has  project(x, slope, limits, multipliers, step, near),  which starts from those multipliers. `near` may be a
point of the set that has about the answer's zeros and bounds.
"""

from typing import Any

import numpy as np

from ...common.state import Array
from ..penalties.base import Penalty, Pieces
from .active_set import ActiveSet
from .dual_search import DualSearch
from .system import dense

MOST_DENSE, MOST_ENTRIES = 600, 30_000_000  # variables, and entries of the rows. DAQP then takes at most about 0.3 s
VARIABLES_PER_ROW = 25  # from which the search's passes over them are cheaper than DAQP's factor of the bounds
MOST_SEARCHED = 400  # rows, whose Gram matrix the search factorises at each step
MOST_IN_A_NORM = 1500  # variables or rows, for an M that is not diagonal. Their matrix is then factorised


def diagonal_projector(matrix: Any, penalty: Penalty, stiffness: Array) -> Any:
    """For a diagonal M, which must be a multiple of I unless the penalty is a sum over coordinates."""
    rows, size = matrix.shape
    pieces = penalty.pieces(size)
    if pieces is None:
        return DualSearch(matrix, penalty, 1 / float(stiffness.max(initial=0) or 1))
    if size >= VARIABLES_PER_ROW * rows and rows <= MOST_SEARCHED:
        return DualSearch(matrix, penalty, 1 / stiffness)
    # A sparse factor is the quicker from about half that size.
    if size <= (MOST_DENSE if isinstance(matrix, np.ndarray) else MOST_DENSE // 2) and rows * size <= MOST_ENTRIES:
        return ActiveSet(dense(matrix), pieces, stiffness)
    from .quadratic import SparseProjector

    return SparseProjector(matrix, pieces, stiffness)


def is_better_searched(box: Pieces, rows: int) -> bool:
    """For an M that is not diagonal. The search then takes no bounds and no l1, but needs no dense M."""
    is_empty = not box.weights.any() and np.isinf([box.low, box.high]).all()
    return bool(is_empty and rows <= MOST_IN_A_NORM and len(box.low) >= min(MOST_IN_A_NORM, VARIABLES_PER_ROW * rows))


def has_prox_in_any_norm(box: Pieces | None, rows: int) -> bool:
    if box is None or rows * len(box.low) > MOST_ENTRIES:
        return False
    return len(box.low) <= MOST_IN_A_NORM or is_better_searched(box, rows)
