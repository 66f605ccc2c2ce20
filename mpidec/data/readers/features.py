"""A table's features: a numeric column gives one, and a text column one for each of its levels."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...common.state import Array
from ..matrix import Csr, Matrix
from ..schema import Reading, Schema
from . import usable
from ._features import encoded, narrowed
from ._table import PLAIN_KINDS, Cells
from .column import Column


class Input(NamedTuple):
    """How one column's cells become features. `_features.encoded` says what the fields mean."""

    position: int
    first_feature: int
    by_word: Array
    has_levels: bool = False
    flags_gaps: bool = False
    grouped_kind: int = 0
    mean: float = 0.0


def matrix_of(
    cells: Cells,
    columns: Mapping[str, Column],
    schema: Schema,
    reading: Reading,
    thousands: dict[str, str],
    rows: Array,
) -> Matrix:
    """Of these rows. It may overwrite the cells. `thousands` has the kinds of cell whose mark groups digits."""
    are_plain = all(columns[name].is_plain(thousands.get(name)) for name in schema.inputs)
    if are_plain and not (schema.categories or schema.flagged):
        table = narrowed(cells.values, [columns[name].position for name in schema.inputs])
        return table if len(rows) == len(table) else table[rows]
    inputs = []
    width = 0
    for name in schema.inputs:
        column = columns[name]
        if name in schema.categories:
            levels = usable.levels_of_words(name, column, schema, reading) - (name in schema.baselines)
            inputs.append(Input(column.position, width, levels.astype(float), has_levels=True))
            width += len(schema.categories[name])
        else:
            flags_gaps = name in schema.flagged
            grouped = thousands.get(name)
            inputs.append(
                Input(
                    column.position,
                    width,
                    column.numbers_of_words(grouped),
                    flags_gaps=flags_gaps,
                    grouped_kind=PLAIN_KINDS.index(grouped),
                    mean=schema.means.get(name, 0.0),
                )
            )
            width += 1 + flags_gaps
    indptr, indices, data = encoded(cells.values, cells.kinds, rows.astype(np.int64, copy=False), inputs)
    return Csr.of(indptr, indices, data, width)
