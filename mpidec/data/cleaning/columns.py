"""Deciding, from the tallies of all nodes, which columns of a table are numbers and which are text.

A tally holds `kinds`, which maps a kind of cell to [count, place of the first, its text], and counts of `words`.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from ...declaring import flag
from ...errors import InputError, counted, listed, shown, with_flag
from .. import memory
from ..limits import BYTES_PER_CATEGORY, MAX_CATEGORIES, MAX_LABEL_WORDS
from ..matrix import with_columns
from ..schema import MISSING, Reading, Record, Rows, Schema
from . import codings, identifiers, marks, spellings
from .cells import NUMERIC, clean, kind_of

_CLASHES = {
    "target": ("sample_weight", "offset", "cluster", "drop"),
    "categorical": ("sample_weight", "offset", "drop", "numeric"),
    "numeric": ("cluster", "drop"),
}
A_GAP = "a missing cell"
ALL = 1000  # columns that a note lists, since none may go unnamed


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


def find_columns(wanted: Iterable[str], schema: Schema, flag: str) -> list[str]:
    exact = set(schema.columns)
    return [name if name in exact else find_column(name, schema.columns, schema.header, flag) for name in wanted]


def missing_codes(reading: Reading) -> list[str]:
    return sorted({clean(code) for codes in reading.na_values for code in codes.split(",")} - {""})


def name_columns(layout: Record, reading: Reading, notes: list[str]) -> Schema:
    """Give each column the role that the flags or the file declare."""
    names = layout["names"]
    schema = Schema(columns=names, header=layout["header"], missing=reading.missing, spellings=reading.spellings)
    roles = _flagged_roles(schema, reading)
    named = {name for columns in roles.values() for name in columns}
    schema.na_values = missing_codes(reading)
    schema.sample_weight, schema.offset = (next(iter(roles[role]), None) for role in ("sample_weight", "offset"))
    schema.dropped = [*roles["drop"], *(name for name in roles["cluster"] if name not in roles["categorical"])]
    if layout["unnamed"] and names[0] not in named:
        _drop_unnamed(schema, layout["unnamed"], notes)
    if reading.labelled:
        last = [name for name in schema.inputs if name not in (*layout["index"], *roles["cluster"])] or names
        schema.target = (roles["target"] or last)[-1]
    if index := [name for name in layout["index"] if name in schema.inputs and name not in named]:
        schema.dropped += index
        notes.append(f"left out as the data frame's index: {listed(map(shown, index))}; {keeping(index[0])}")
    typed = [*layout["nominal"], *(name for name in layout["texts"] if name in schema.inputs and not reading.tidy)]
    schema.categories = {name: [] for name in (*typed, *roles["categorical"]) if name not in roles["numeric"]}
    return schema


def _flagged_roles(schema: Schema, reading: Reading) -> dict[str, list[str]]:
    """The columns that each flag names. No flag may overrule another."""
    roles = {}
    for role in ("target", "sample_weight", "offset", "cluster", "drop", "categorical", "numeric"):
        given = getattr(reading, role)
        roles[role] = find_columns([given] if isinstance(given, str) else given or (), schema, flag(role))
    for one, others in _CLASHES.items():
        for other in others:
            if both := sorted({*roles[one]} & {*roles[other]}):
                raise InputError(f"{flag(one)} and {flag(other)} both name column {shown(both[0])}; leave one out")
    return roles


def keeping(name: str) -> str:
    return f"{with_flag('--categorical', name)} keeps it as levels, and {with_flag('--numeric', name)} as numbers"


def _drop_unnamed(schema: Schema, holds: str, notes: list[str]) -> None:
    """pandas and R write a table's index as a first column with no name."""
    if holds == "numbers":
        raise InputError(
            "the first column has no name, and its numbers repeat or are not whole; "
            f"--drop 0 leaves it out as an index, {keeping('0')}"
        )
    schema.dropped.insert(0, schema.columns[0])
    notes.append(f"the unnamed first column holds row numbers or names, so it is dropped; {keeping('0')}")


def first_mixture(schema: Schema, survey: Record) -> str | None:
    """An input that is neither numbers nor words."""
    for name in schema.inputs:
        kinds = set(survey["columns"][name]["kinds"]) - {"missing"}
        if kinds != {"word"} and kinds & {"word", "formatted"}:
            return name
    return None


def refuse_mixture(tally: Record, name: str, header: bool) -> NoReturn:
    from .notations import statistic_of

    kinds, cure = tally["kinds"], f"pass {with_flag('--categorical', name)} if the column holds categories"
    codings.require_alike(name, tally, False, cure)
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
    if statistic_of(cell):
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
    asked, numeric = (find_columns(names, schema, "") for names in (reading.categorical, reading.numeric))
    for name in schema.inputs:
        kinds, words = tallies[name]["kinds"], {word: seen[0] for word, seen in tallies[name]["words"].items()}
        if "missing" in kinds:
            filled.append(name)
        if name in numeric:
            require_numbers([name], tallies)
        if set(kinds) - {"missing"} == {"word"}:
            require_few(name, len(words), schema)
            if len(words) > max(20, survey["rows"] / 2):
                notes.append(
                    f"column {shown(name)} differs in most rows; if it names them, pass {with_flag('--drop', name)}"
                )
            chosen = reading.spellings or ("keep" if name in nominal else None)
            policy = spellings.Policy(chosen, words_differ=name in asked or not reading.tidy)
            categories[name] = spellings.categories(name, words, notes, policy)
            if reading.tidy:
                categories[name] = spellings.by_value(categories[name])
            if "missing" in kinds:
                categories[name].append(MISSING)
        elif "missing" in kinds:
            schema.flagged.append(name)
        elif name not in numeric and len(schema.inputs) > 1 and _may_number_the_rows(name, tallies[name]):
            notes.append(
                f"column {shown(name)} may be an identifier, yet is a feature; "
                f"{with_flag('--drop', name)} leaves it out"
            )
    if not reading.tidy:  # else the screening has
        for name in filter(lambda name: name not in (*schema.categories, *numeric), tallies):
            codings.require_alike(name, tallies[name], False, f"pass {with_flag('--categorical', name)}")
    marks.refuse_doubtful_amounts(schema.units, tallies, reading.decimal)
    schema.categories = categories
    schema.grouped = marks.grouping_in(tallies)
    schema.decimal = marks.decimal_in(tallies)
    schema.features = len(schema.feature_names())
    if categories:
        notes.append(f"text columns are one-hot encoded: {listed(map(shown, categories))}")
    if filled:
        notes.append(
            f"missing cells are filled and marked in {listed(map(shown, filled), ALL)}; --missing drop-rows skips them"
        )
    for what, (count, _) in sorted(survey["skipped"].items()):
        gaps = f" (in {_with_counts(survey['gaps'])})" if what == A_GAP else ""
        cure = "--missing fill keeps them" if gaps else "--missing error refuses them"
        notes.append(f"{counted(count, 'row')} with {what} skipped{gaps}; {cure}")


def _may_number_the_rows(name: str, tally: Record) -> bool:
    return identifiers.is_id_name(name) or identifiers.may_count_the_rows(name, tally)


def _with_counts(gaps: Record) -> str:
    """The columns that have missing cells, from the one with most."""
    return listed((f"{shown(name)}: {gaps[name][0]:,}" for name in sorted(gaps, key=lambda name: -gaps[name][0])), 30)


def refuse_losing(who: str, gaps: Record, may_be_asked: bool) -> NoReturn:
    """Of rows that are skipped for their missing cells."""
    cures = f"leave out such a column, as with {with_flag('--drop', max(gaps, key=lambda name: gaps[name][0]))}"
    cures += ", pass --missing drop-rows to fit the rows that are left" * may_be_asked
    raise InputError(f"{who} a missing cell, in {_with_counts(gaps)}; {cures}, or pass --missing fill")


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
