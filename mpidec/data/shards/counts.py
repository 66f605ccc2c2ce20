"""The counts that keep a total from being a row.

The Gram matrix's line for a column is a sum over the rows in which that column is not 0. Less a multiple of the
intercept's line, it is a sum over the rows in which the column differs from any one constant. A site can subtract its
own part from each total. So for each site, and each such set of rows, the other sites must hold none or enough.
"""

import numpy as np

from ...common.state import Array
from ..matrix import Csr, Matrix, in_floats, to_dense, with_columns, with_rows

LEAST_ROWS = 10  # of the other sites. This and the next are DataSHIELD's
ROWS_PER_TERM = 3  # with fewer, a Gram matrix comes close to giving the rows themselves
SCARCE = 8  # times the least count in each fold: from there a fold hardly ever falls short by chance
MOST_SWEEPS = 200  # of the search for folds, which may have no solution. The counts then refuse the run


def count_columns(matrix: Matrix, least: int) -> Array:
    """For each column, its cells that are not 0, and up to `least` those that differ from its commonest other value.

    A NaN is a missing cell, and counts as neither.
    """
    rows, width = matrix.shape
    if isinstance(matrix, Csr):
        gaps = np.bincount(matrix.indices[np.isnan(matrix.data)], minlength=width)
        filled = np.bincount(matrix.indices[matrix.data != 0], minlength=width) - gaps
    else:
        gaps = np.zeros(width, int)
        filled = sum((np.count_nonzero(part, axis=0) for part in in_floats(matrix)), np.zeros(width, int))
    unusual = np.minimum(least, rows - gaps)
    # So few rows are unusual as a whole, since the other sites may all have another constant.
    mostly_filled = np.flatnonzero((rows - gaps - filled < least) & (rows - gaps >= least))
    head = to_dense(with_columns(with_rows(matrix, slice(0, 4 * least)), mostly_filled))
    for k, first_cells in zip(mostly_filled, head.T, strict=True):
        if _unusual(first_cells) < least:  # which spares most columns a pass
            unusual[k] = min(least, _unusual(to_dense(with_columns(matrix, np.array([k])))[:, 0]))
    return np.array([filled, unusual])


def _unusual(cells: Array) -> int:
    cells = cells[~np.isnan(cells)]
    return len(cells) - int(np.unique(cells[cells != 0], return_counts=True)[1].max(initial=0))


def too_few(of_others: Array, least: int) -> Array:
    return (of_others > 0) & (of_others < least)


def scarce_rows(matrix: Matrix, most: int) -> dict[int, Array]:
    """For each column that is 0 in most rows and in all but so few, the rows in which it is not."""
    filled = count_columns(matrix, 1)[0]
    scarce = np.flatnonzero((filled > 0) & (filled < min(most, matrix.shape[0])))
    if not isinstance(matrix, Csr):
        return {int(k): np.flatnonzero(matrix[:, k]) for k in scarce}
    part = with_columns(matrix, scarce)
    assert isinstance(part, Csr)
    rows = part.row_of_entry[np.argsort(part.indices, kind="stable")]
    ends = np.cumsum(np.bincount(part.indices, minlength=len(scarce)))
    return dict(zip(scarce.tolist(), np.split(rows, ends[:-1]), strict=False))


def lump(folds: Array, count: int, groups: dict[int, Array], least: int) -> None:
    """Move rows between the folds until each fold has none or enough of each group, if a local search finds a way.

    Two training sets differ by whole folds, so the counts must hold in each. A site with too few rows of a group puts
    them into the fold that its number gives, where all other sites put some too.
    """
    random = np.random.RandomState(0)  # the legacy stream is frozen across NumPy versions
    ties = np.bincount(np.concatenate([np.zeros(0, int), *groups.values()]), minlength=len(folds))
    for _ in range(MOST_SWEEPS):
        has_moved = False
        for number, rows in groups.items():
            home = number % count
            sizes = np.bincount(folds[rows], minlength=count)
            is_short = too_few(sizes, least)
            is_short[home] = sizes[home] < min(least, len(rows))
            for fold in np.flatnonzero(is_short):
                has_moved = True
                inside = folds[rows] == fold
                if fold == home or len(rows) >= 2 * least and random.rand() < 0.5:
                    # The rows that belong to the fewest groups do the least harm by moving.
                    others = rows[~inside]
                    order = np.argsort(ties[others] + 2 * random.rand(len(others)))
                    folds[others[order[: max(0, least - inside.sum())]]] = fold
                else:
                    folds[rows[inside]] = random.choice([home, *np.flatnonzero(sizes >= least)])
        if not has_moved:
            return
