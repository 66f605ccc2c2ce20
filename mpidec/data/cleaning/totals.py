"""Rows that sum up the others, as a spreadsheet ends with. Their words alone prove nothing: a total may be a level."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from ...state import Array
from ..schema import Pool, Record
from .notations import is_summary, may_be_total

MOST_AT_THE_END = 4  # rows such as Total and Average
MOST_WORDS = 5000  # in a column, beyond which only those of the last rows are read


class Column(Protocol):
    words: list[str]

    def numbers(self, thousands: str | None) -> Array: ...
    def rows_with(self, chosen: Callable[[str], bool]) -> Array: ...
    def words_in(self, rows: Array) -> list[str]: ...
    def tail(self, count: int) -> Array: ...


def find(columns: Mapping[str, Column], labelled: list[str], from_end: Array, pool: Pool) -> tuple[Array, str | None]:
    """A mask of this node's rows, and the column among `labelled` that names them, if any.

    `from_end` is 0 for a file's last row. `pool` merges what the nodes that share the file have.
    """
    marks = {name: _marked(columns[name], from_end) for name in labelled if columns[name].words}
    marks = {name: marked for name, marked in marks.items() if marked.any()}
    found = pool(
        lambda: {
            "rows": len(from_end),
            "marks": {name: _of_marks(columns[name], marked, from_end) for name, marked in marks.items()},
            "stands_out": int(0 in from_end[-1:] and _ends_high(columns)),
        }
    )
    rows, none = found["rows"], np.zeros(len(from_end), bool)
    for name, about in sorted(found["marks"].items()):
        marked, count = marks.get(name, none), about["rows"]
        ends_the_table = about["farthest"] < count <= min(MOST_AT_THE_END, rows / 3) and len(about["plain"]) == count
        if ends_the_table or count <= rows / 2 and _add_up(columns, marked, pool, least=1):
            return marked, name
    last = from_end == 0
    return last if rows > 4 and found["stands_out"] and _add_up(columns, last, pool, least=2) else none, None


def _marked(column: Column, from_end: Array) -> Array:
    words = column.words if len(column.words) <= MOST_WORDS else column.words_in(from_end < MOST_AT_THE_END)
    found = set(filter(may_be_total, words))
    return column.rows_with(found.__contains__) if found else np.zeros(len(from_end), bool)


def _ends_high(columns: Mapping[str, Column]) -> bool:
    """A glance at the last rows, which spares most tables the sums."""
    tails = [np.abs(column.tail(32)) for column in columns.values()]
    filled = [tail for tail in tails if tail[-1]]
    return sum(tail[-1] > tail[:-1].max(initial=0) for tail in filled) >= max(2, len(filled) / 2)


def _of_marks(column: Column, marked: Array, from_end: Array) -> Record:
    plain = {word.casefold(): 1 for word in column.words_in(marked) if is_summary(word)}
    return {"rows": int(marked.sum()), "farthest": int(from_end[marked].max()), "plain": plain}


def _add_up(columns: Mapping[str, Column], marked: Array, pool: Pool, least: int) -> bool:
    """Whether the marked rows hold the sums of the rest, once for each level of subtotals, in half of their columns."""

    def sums(numbers: Array) -> Record:
        return {"sum": float(np.nansum(numbers)), "largest": float(np.fmax.reduce(np.abs(numbers), initial=0.0))}

    def own() -> Record:
        parts = ((name, column.numbers(None)) for name, column in columns.items())
        return {name: {"marked": sums(numbers[marked]), "rest": sums(numbers[~marked])} for name, numbers in parts}

    filled = [(both["marked"], both["rest"]) for both in pool(own).values() if both["marked"]["largest"]]
    agreeing = sum(
        total["largest"] > rest["largest"]
        and any(
            abs(total["sum"] - levels * rest["sum"]) < 1e-3 * abs(total["sum"])
            for levels in range(1, 4 if least == 1 else 2)
        )
        for total, rest in filled
    )
    return agreeing >= max(least, len(filled) / 2)
