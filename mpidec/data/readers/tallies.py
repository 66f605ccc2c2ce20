"""What a node tells the others about a column of its table. `docs/open-runs.md` lists it, so keep the two in step.

A confidential run sends less, through `data/shards/disclosure.py`.

`kinds` maps a kind of cell to [count, place of the first, its text], and `words` maps a word to [count, ""].
"""

import functools
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

import numpy as np

from ...common.state import Array
from ...errors import InputError, shown
from ..cleaning import codings, columns, identifiers
from ..roles import find_columns
from ..schema import Reading, Record, Schema
from . import usable
from .column import Column

GLANCE = 64  # cells, which spare most columns a pass


class Surveyor(NamedTuple):
    file: str
    schema: Schema
    reading: Reading
    keep: Array  # a mask of the rows that count
    place: Callable[[int], str]
    first_column: str
    texts: Collection[str]  # the columns that the file types as text
    shared: bool  # other nodes have the rest of this file, and may hear of its cells

    def tally(self, name: str, column: Column) -> Record:
        """Of a column that the model uses."""
        tally, words = self._count(name, column)
        if self.reading.known:
            if (row := column.first_bare_percentage(self.keep)) is not None:
                raise InputError(
                    f"{self.place(row)}: column {shown(name)} held percentages in training, and a plain number may "
                    "be a percentage or a fraction; write it with its sign, as 12%"
                )
            return tally
        columns.require_few(name, len(words), self.schema)
        if self._may_name_rows(name, tally["kinds"]):
            tally |= identifiers.count_values(plain_numbers(column, self.keep), words, self.shared)
        if name in self.schema.inputs:
            tally["words"] = {word: [count, ""] for word, count in self._named(words).items()}
            if self.reading.least_named > 1 and name not in find_columns(self.reading.categorical, self.schema, ""):
                from ..shards.disclosure import require_few_levels

                require_few_levels(name, len(words) if set(tally["kinds"]) <= {"word", "missing"} else 0)
        return tally if self.reading.tidy else tally | self._coding(column, tally["kinds"], words)

    def screen(self, name: str, column: Column) -> Record:
        """Of a column that may yet be left out, so without its words."""
        from ..cleaning import looks

        tally, words = self._count(name, column)
        numbers = functools.cache(lambda: plain_numbers(column, self.keep))
        is_input = name in self.schema.inputs
        if self._has_whole_decimals(name, tally["kinds"], numbers):
            tally["kinds"]["whole"] = [len(numbers()), *tally["kinds"].pop("point")[1:]]
        if is_input and (words or name in self.texts) or self._may_name_rows(name, tally["kinds"]):
            tally |= identifiers.count_values(numbers(), words, self.shared)
        if is_input:
            tally |= looks.of_numbers(name, column.head(GLANCE), numbers)
        if not words:
            return tally | self._coding(column, tally["kinds"], words)
        tally |= looks.of_words(words, column.notation.dates)
        if tally["units"] or "dates" in tally["others"]:
            return tally
        words = {word: count for word, count in words.items() if word not in tally["placeholders"]}
        return tally | self._coding(column, {kind for kind in tally["kinds"] if words or kind != "word"}, words)

    def _named(self, words: dict[str, int]) -> dict[str, int]:
        least = self.reading.least_named
        return words if least == 1 else {word: count for word, count in words.items() if count >= least}

    def _count(self, name: str, column: Column) -> tuple[Record, dict[str, int]]:
        found, words = column.tally(self.keep)
        kinds = {
            kind: [count, f"{self.place(row)}, column {shown(name)}", text[:80]]
            for kind, (count, row, text) in found.items()
        }
        for kind in ("infinite", "missing") if usable.refuses_gaps(self.schema, self.reading) else ("infinite",):
            if kind in kinds:
                usable.refuse_gap(kind, kinds[kind], name, self.schema, self.reading.known is None)
        return {"kinds": kinds, "words": {}}, words

    def _may_name_rows(self, name: str, kinds: Record) -> bool:
        named = name == self.first_column or identifiers.is_id_name(name)
        return named and set(kinds) <= {"whole", "missing"} and name in self.schema.inputs

    def _has_whole_decimals(self, name: str, kinds: Record, numbers: Callable[[], Array]) -> bool:
        """A data frame writes its row numbers as 1.0, 2.0 once they have had a gap."""
        is_decimal = set(kinds) - {"whole", "missing"} == {"point"}
        return is_decimal and self._may_name_rows(name, {}) and not (numbers() % 1).any()

    def _coding(self, column: Column, kinds: Iterable[str], words: dict[str, int]) -> Record:
        if self.shared:
            return {}
        present = set(kinds) - {"missing"}
        few = []
        if present == {"whole"} and len(set(column.head(GLANCE).tolist())) <= 2:
            numbers = plain_numbers(column, self.keep)
            low = numbers.min()
            high = numbers.max()
            if ((numbers == low) | (numbers == high)).all():
                few = [value for value in (low, high) if np.count_nonzero(numbers == value) >= self.reading.least_named]
        coding = codings.coding_of(present, self._named(words), few)
        return {"codings": {coding: [1, self.file]}} if coding else {}


def without_cells(survey: Record) -> Record:
    """The first cells of all columns would make up a row."""
    stripped = {
        name: tally | {"kinds": {kind: [count, place, ""] for kind, (count, place, _) in tally["kinds"].items()}}
        for name, tally in survey["columns"].items()
    }
    return survey | {"columns": stripped}


def plain_numbers(column: Column, keep: Array) -> Array:
    numbers = column.numbers(None)[keep]
    return numbers[~np.isnan(numbers)]
