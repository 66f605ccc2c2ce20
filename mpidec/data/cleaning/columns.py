"""Deciding, from the tallies of all nodes, which columns of a table are numbers and which are text.

A tally holds `kinds`, which maps a kind of cell to [count, place of the first, its text], and counts of `words`.
"""

import shlex
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from ...errors import InputError, counted, listed, shown
from .. import memory
from ..limits import BYTES_PER_CATEGORY, MAX_CATEGORIES, MAX_LABEL_WORDS
from ..matrix import with_columns
from ..schema import MISSING, Reading, Record, Rows, Schema
from . import codings, identifiers, marks, spellings
from .cells import NUMERIC, clean, kind_of


def with_flag(flag: str, name: str) -> str:
    """As the user would type it in a shell."""
    return f"{flag}{'=' if name.startswith('-') else ' '}{shlex.quote(name)}"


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


def require_few(name: str, count: int, schema: Schema) -> None:
    """Of a column's different words."""
    limit, cure = MAX_CATEGORIES, f"if it names the rows, pass {with_flag('--drop', name)}"
    if name == schema.target:
        limit, cure = MAX_LABEL_WORDS, "choose another --target"
    if count > limit:
        raise InputError(f"column {shown(name)} has more than the limit of {limit:,} different values; {cure}")


def require_room(name: str, count: int) -> None:
    cure = f"give the job more memory, or pass {with_flag('--drop', name)} if it names the rows"
    memory.require(BYTES_PER_CATEGORY * count, f"column {shown(name)} has {count:,} different values or more", cure)


def find_column(wanted: str, names: list[str], header: bool, flag: str) -> str:
    wanted = clean(wanted)
    for matches in (
        [n for n in names if n == wanted],
        [n for n in names if n.casefold() == wanted.casefold()],
    ):
        if len(matches) == 1:
            return matches[0]
    if wanted.isascii() and wanted.removeprefix("-").isdigit() and -len(names) <= int(wanted) < len(names):
        return names[int(wanted)]
    known = f"the columns are {listed(map(shown, names), 30)}" if header else "the table has no header"
    raise InputError(f"{flag} {shown(wanted)}: no such column; {known}, numbered 0 to {len(names) - 1}")


def missing_codes(reading: Reading) -> list[str]:
    return sorted({clean(code) for codes in reading.na_values for code in codes.split(",")} - {""})


def name_columns(layout: Record, reading: Reading, notes: list[str]) -> Schema:
    names, header = layout["names"], layout["header"]
    schema = Schema(
        columns=names, header=header, dropped=names[:1] if layout["numbered"] else [], missing=reading.missing
    )
    schema.dropped += [find_column(name, names, header, "--drop") for name in reading.drop]
    schema.na_values = missing_codes(reading)
    if reading.cluster:
        schema.dropped.append(find_column(reading.cluster, names, header, "--cluster"))
    if reading.sample_weight:
        schema.sample_weight = find_column(reading.sample_weight, names, header, "--sample-weight")
    if reading.offset:
        schema.offset = find_column(reading.offset, names, header, "--offset")
    text = [*layout["nominal"], *(find_column(name, names, header, "--categorical") for name in reading.categorical)]
    schema.categories = {name: [] for name in text}
    if reading.labelled:
        last = ([name for name in schema.inputs if name not in layout["index"]] or names)[-1]
        schema.target = last if reading.target is None else find_column(reading.target, names, header, "--target")
    if index := [name for name in layout["index"] if name in schema.inputs and name not in text]:
        schema.dropped += index
        notes.append(
            f"left out as the data frame's index: {listed(map(shown, index))}; "
            f"{with_flag('--categorical', index[0])} keeps one, and so does reset_index() before saving"
        )
    return schema


def first_mixture(schema: Schema, survey: Record) -> str | None:
    """An input that is neither numbers nor words."""
    for name in schema.inputs:
        kinds = set(survey["columns"][name]["kinds"]) - {"missing"}
        if kinds != {"word"} and kinds & {"word", "formatted"}:
            return name
    return None


def refuse_mixture(tally: Record, name: str, header: bool) -> NoReturn:
    from .notations import is_summary

    kinds, cure = tally["kinds"], f"pass {with_flag('--categorical', name)} if the column holds categories"
    codings.require_alike(name, tally, False, cure, [])
    if "formatted" in kinds:
        _, place, cell = kinds["formatted"]
        raise InputError(
            f"{place}: {shown(cell)} looks like a formatted number or a date; "
            f"save it as a plain number, pass {with_flag('--drop', name)}, or {cure}"
        )
    numbers = [kinds[kind] for kind in NUMERIC if kind in kinds]
    if numbers and sum(count for count, _, _ in numbers) < kinds["word"][0] / 4:
        raise InputError(f"{numbers[0][1]}: {shown(numbers[0][2])} is a number among words; correct it, or {cure}")
    _, place, cell = kinds["word"]
    if is_summary(cell):
        raise InputError(f"{place}: {shown(cell)} seems to begin a row of totals; remove the row, or {cure}")
    hint = "" if header else " (if the first line is a header, pass --header yes)"
    raise InputError(
        f"{place}: {shown(cell)} is a word in a column of numbers{hint}; correct it, {if_missing(cell)}, or {cure}"
    )


def if_missing(cell: str) -> str:
    return f"pass {with_flag('--na-values', cell)} if it marks a missing value"


def settle(schema: Schema, survey: Record, reading: Reading, nominal: Collection[str], notes: list[str]) -> None:
    """Fill in the schema's categories and its count of features. The file declares the `nominal` columns' values."""
    categories, tallies, filled = {}, survey["columns"], []
    for name in schema.inputs:
        kinds, words = tallies[name]["kinds"], {word: seen[0] for word, seen in tallies[name]["words"].items()}
        if "missing" in kinds:
            filled.append(name)
        if set(kinds) - {"missing"} == {"word"}:
            require_few(name, len(words), schema)
            if len(words) > max(20, survey["rows"] / 2):
                notes.append(
                    f"column {shown(name)} differs in most rows; if it names them, pass {with_flag('--drop', name)}"
                )
            as_declared = name in nominal and reading.rules.reads_types_of_files
            merge = "all" if reading.tidy else "numbers"
            merge = "none" if as_declared or not reading.rules.merges_spellings else merge
            categories[name] = spellings.categories(name, words, notes, merge)
            if reading.tidy and reading.rules.reads_notations:
                categories[name] = spellings.by_value(categories[name])
            if "missing" in kinds:
                categories[name].append(MISSING)
        elif "missing" in kinds:
            schema.flagged.append(name)
        elif (
            identifiers.numbers_the_rows(name, tallies[name], survey["rows"], schema.header) and len(schema.inputs) > 1
        ):
            notes.append(
                f"column {shown(name)} seems to number the rows, yet is a feature; "
                f"{with_flag('--drop', name)} leaves it out"
            )
    if not reading.tidy:  # else the screening has
        for name in filter(lambda name: name not in schema.categories, tallies):
            codings.require_alike(name, tallies[name], False, f"pass {with_flag('--categorical', name)}", notes)
    marks.refuse_doubtful_amounts(schema.units, tallies, reading.decimal)
    schema.categories = categories
    schema.grouped = marks.grouping_in(tallies)
    schema.decimal = marks.decimal_in(tallies)
    schema.features = len(schema.feature_names())
    if categories:
        notes.append(f"text columns are one-hot encoded: {listed(map(shown, categories))}")
    if filled:
        notes.append(
            f"missing cells are filled and marked in {listed(map(shown, filled))}; --missing drop-rows skips them"
        )
    for what, (count, _) in sorted(survey["skipped"].items()):
        notes.append(f"{counted(count, 'row')} with {what} skipped; --missing error refuses them")


def without_baselines(rows: Rows, schema: Schema, has_intercept: bool) -> Rows:
    """Beside an intercept, each text column's first level needs no feature. This changes the schema too.

    Without an intercept, the levels of the first text column stand in for it.
    """
    names = list(schema.categories)[0 if has_intercept else 1 :]
    if not names:
        return rows
    widths = [len(schema.features_of(name)) for name in schema.inputs]
    firsts = np.cumsum([0, *widths[:-1]])[[name in names for name in schema.inputs]]
    kept = np.setdiff1d(np.arange(schema.features), firsts)
    schema.baselines = {name: schema.categories[name][0] for name in names}
    schema.categories |= {name: schema.categories[name][1:] for name in names}
    schema.features = len(kept)
    return replace(rows, matrix=with_columns(rows.matrix, kept))


def require_numbers(names: list[str], tallies: dict[str, Record]) -> None:
    for name in names:
        kinds = tallies[name]["kinds"]
        if stray := kinds.get("word") or kinds.get("formatted"):
            raise InputError(
                f"{stray[1]}: {shown(stray[2])} is not a number, but the model needs one; "
                f"correct it, or {if_missing(stray[2])}"
            )
