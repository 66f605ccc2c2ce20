"""Which of a table's rows a model can use. The others lack a cell, or have one that training never saw."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from ...common.state import Array
from ...errors import InputError, counted, listed, shown, with_flag
from ..cleaning import spellings
from ..cleaning.cells import kind_of
from ..schema import MISSING, Reading, Record, Schema
from .column import Column

A_GAP = "a missing cell"


class Selection:
    """`keep` masks a node's rows. `skipped` counts the others by what they lack, and `gaps` by the input that does."""

    def __init__(self, file: str, schema: Schema, reading: Reading, keep: Array, notes: list[str]) -> None:
        self._file = file
        self._schema = schema
        self._reading = reading
        self._notes = notes
        self._refuses_gaps = refuses_gaps(schema, reading)
        self.keep = keep
        self.skipped: Record = {}
        self.gaps: Record = {}

    def _skip(self, rows: Array, lack: str) -> None:
        if count := int(np.count_nonzero(self.keep & rows)):
            self.skipped[lack] = [self.skipped.get(lack, [0])[0] + count, ""]
            self.keep = self.keep & ~rows

    def require_roles(
        self, columns: Mapping[str, Column], clusters: Column | None, place: Callable[[int], str]
    ) -> None:
        """A row needs its label, and any weight, offset and cluster."""
        schema = self._schema
        if self._refuses_gaps:  # which the tally does for all other columns
            if clusters and (lacking := clusters.missing).any():
                raise InputError(f"{place(int(lacking.argmax()))}: the row has no cluster; fill it in")
            return
        for name, lack in (
            (schema.target, "no label"),
            (schema.sample_weight, "no weight"),
            (schema.offset, "no offset"),
        ):
            if name and name in columns:
                self._skip(columns[name].missing, lack)
        if clusters:
            self._skip(clusters.missing, "no cluster")

    def require_inputs(self, columns: Mapping[str, Column]) -> None:
        usable = self.keep
        for name in self._schema.inputs:
            if self._reading.known:
                self._skip(self._unseen(name, columns[name], usable), "a gap or a level that training never saw")
            elif self._schema.missing == "drop-rows" and (lacking := usable & columns[name].missing).any():
                self.gaps[name] = [int(lacking.sum()), ""]
                self._skip(lacking, A_GAP)

    def require_some(self) -> None:
        """Of a site's own file. A study that loses a site is another study."""
        if self.keep.any() or self._reading.known:
            return
        if self.gaps:
            _refuse_losing(f"every row of {self._file} has", self.gaps, may_be_asked=False)
        if self.skipped:
            raise InputError(f"every row of {self._file} has {' or '.join(self.skipped)}; fill that in")

    def _unseen(self, name: str, column: Column, usable: Array) -> Array:
        """A mask of the rows for whose cell the model has no term, unless they are to get a value all the same."""
        schema, reading = self._schema, self._reading
        is_text = name in self._schema.categories
        if is_text:
            levels = levels_of_words(name, column, schema, reading, self._remark)
            unseen = usable & (np.append(levels, -1)[column.places] < 0)
        else:
            unseen = usable & column.missing & (name not in schema.flagged)
        if self._refuses_gaps:
            unseen &= ~column.missing
        if not unseen.any():
            return unseen
        cells = listed(sorted(shown(word) if word else "a gap" for word in column.words_in(unseen)), 4)
        what = f"training never saw {cells} in column {shown(name)}, as in {counted(unseen.sum(), 'row')}"
        if not reading.impute:
            self._remark(f"{what}; {'--impute predicts' if reading.predicts else 'the test leaves out'} such rows")
            return unseen
        if not (is_text or name in schema.means):
            raise InputError(f"{self._file}: {what}, and the model holds no mean to impute; leave out --impute")
        level = shown(schema.baselines[name]) if name in schema.baselines else "none of its levels"
        self._remark(f"{what}; that counts as {level if is_text else 'its mean'}")
        return np.zeros_like(unseen)

    def _remark(self, text: str) -> None:
        self._notes.append(f"{self._file}: {text}")


def refuses_gaps(schema: Schema, reading: Reading) -> bool:
    return schema.missing == "error" and not reading.predicts


def levels_of_words(
    name: str, column: Column, schema: Schema, reading: Reading, remark: Callable[[str], None] | None = None
) -> Array:
    """Each word's place among the column's levels, of which any baseline is the first, or -1."""
    known = [*([schema.baselines[name]] if name in schema.baselines else []), *schema.categories[name]]
    find = spellings.Codes(known, schema.spellings if reading.known else "merge")
    words = [MISSING if kind == "missing" else word for word, kind in zip(column.words, column.kinds, strict=True)]
    codes = [find(word) for word in words]
    if remark:
        pairs = zip(words, codes, strict=True)
        if other := [f"{shown(word)} as {shown(known[k])}" for word, k in pairs if k >= 0 and known[k] != word]:
            remark(f"column {shown(name)} reads {listed(other, 4)}")
    return np.array(codes, int)


def account_for_skipped(survey: Record, reading: Reading, notes: list[str]) -> None:
    """With the counts of all nodes. It refuses to lose too many rows to missing cells."""
    kept = survey["rows"]
    for lack, (count, _) in sorted(survey["skipped"].items()):
        if lack != A_GAP:
            notes.append(f"{counted(count, 'row')} with {lack} skipped; --missing error refuses them")
        elif not kept or kept < reading.least_kept * (kept + count):
            _refuse_losing(f"{count:,} of the {kept + count:,} rows have", survey["gaps"], may_be_asked=kept > 0)
        else:
            columns = _with_counts(survey["gaps"])
            notes.append(f"{counted(count, 'row')} with {lack} skipped (in {columns}); --missing fill keeps them")


def _with_counts(gaps: Record) -> str:
    """The columns that have missing cells, from the one with most."""
    return listed((f"{shown(name)}: {gaps[name][0]:,}" for name in sorted(gaps, key=lambda name: -gaps[name][0])), 30)


def _refuse_losing(who: str, gaps: Record, may_be_asked: bool) -> NoReturn:
    cures = f"leave out such a column, as with {with_flag('--drop', max(gaps, key=lambda name: gaps[name][0]))}"
    if may_be_asked:
        cures += ", pass --missing drop-rows to fit the rows that are left"
    raise InputError(f"{who} {A_GAP}, in {_with_counts(gaps)}; {cures}, or pass --missing fill")


def refuse_gap(kind: str, example: list[Any], name: str, schema: Schema, training: bool) -> NoReturn:
    _, place, cell = example
    if kind == "infinite":
        raise InputError(f"{place}: {shown(cell)} is not a finite number; replace it or remove the row")
    what = f"{shown(cell)} marks a missing value" if cell else "the cell is empty (a missing value)"
    cures = ["fill it in", "remove the row"]
    if training and name in (*schema.inputs, schema.target):
        if name in schema.inputs and len(schema.inputs) > 1:
            cures.append(f"pass {with_flag('--drop', name)}")
        if cell and kind_of(cell) == "missing":
            cures.append(f"pass {with_flag('--categorical', name)} if it is a category")
        if name != schema.target:
            cures.append("pass --missing fill")
        elif not cell:
            cures.append("pass --missing drop-rows")
    raise InputError(f"{place}: {what}; {', '.join(cures[:-1])}, or {cures[-1]}")
