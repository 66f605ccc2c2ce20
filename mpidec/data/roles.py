"""The role of each of a table's columns, as the flags and the file declare it: target, weight, category or none."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..common.declaring import flag
from ..errors import InputError, listed, shown, with_flag
from .cleaning.cells import clean
from .matrix import with_columns
from .schema import Reading, Record, Rows, Schema

# For a flag, the others that cannot name the same column.
_CLASHES = {
    "target": ("sample_weight", "offset", "cluster", "drop"),
    "categorical": ("sample_weight", "offset", "drop", "numeric"),
    "numeric": ("cluster", "drop"),
}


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
