"""What the Hessian's diagonal says of the columns."""

import numpy as np

from ..common.state import Array

EVEN_COLUMNS = 1e3  # with diagonals within this ratio, as in text, a multiple of I does better than a block


def heaviest(diagonal: Array, count: int, first: Array | None = None) -> Array:
    """The columns with the most curvature, which are those that would slow the rest. A mask puts some `first`."""
    if not 0 < count < len(diagonal):
        return np.arange(min(count, len(diagonal)))
    sizes = np.nan_to_num(diagonal if first is None else np.where(first, np.inf, diagonal))
    least = np.partition(sizes, -count)[-count]
    above = np.flatnonzero(sizes > least)
    return np.sort(np.append(above, np.flatnonzero(sizes == least)[: count - len(above)]))


def are_even(diagonal: Array) -> bool:
    """But for the lightest hundredth."""
    curved = diagonal[diagonal > 0]
    light = np.partition(curved, len(curved) // 100)[len(curved) // 100] if len(curved) else 1
    return bool(diagonal.max() <= EVEN_COLUMNS * light)
