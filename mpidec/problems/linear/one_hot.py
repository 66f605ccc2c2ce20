"""One-hot fields: runs of columns of which no two share a row, and which most rows have.

Raising all of one field's coefficients and lowering another's changes no predictor, which no diagonal metric can see.
A table's text columns become such runs, so the same search serves tables and sparse matrices.
"""

from typing import NamedTuple

import numpy as np

from ...common.state import Array
from ...data._scans import predecessors, runs
from ...data.matrix import Csr
from .problem import LinearProblem

LEAST_COLUMNS = 2
LEAST_COVER = 0.1  # of the rows. A commonest level that was centred or dropped leaves a field with only the rest
MOST_FIELDS = 256


class Groups(NamedTuple):
    starts: Array
    ends: Array
    covers: Array  # the share of the rows that each has
    units: Array  # for each column, the coefficient that adds 1 to its rows' predictors


def find_groups(problem: LinearProblem) -> Groups:
    """Collective."""
    matrix, width, floods = problem.matrix, problem.columns, problem.floods
    last, counts, every = np.full(width, -1, np.int32), np.zeros(width), np.ones(problem.own_rows)
    if isinstance(matrix, Csr):
        last, counts = predecessors(matrix.indptr, matrix.indices, width), problem.rows.pattern().combine(every)
    edges = runs(floods.flood(last, np.maximum, np.int32))
    cover = floods.sum(np.add.reduceat(counts, edges[:-1])) * (np.diff(edges) >= LEAST_COLUMNS)
    best = np.argsort(-cover, kind="stable")[:MOST_FIELDS]
    best = np.sort(best[cover[best] >= LEAST_COVER * problem.total_rows])
    units: Array = np.broadcast_to(1.0, width)
    if len(best) and floods.max(not problem.rows.all_ones)[0]:
        sums, squares = floods.sum([problem.rows.combine(every), problem.rows.column_squares(every)])
        units = sums / np.where(squares > 0, squares, 1)
    return Groups(edges[best], edges[best + 1], cover[best] / problem.total_rows, units)
