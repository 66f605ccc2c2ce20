"""Deciding, from the tallies of all nodes, which columns of a table are numbers and which are text.

A tally holds `kinds`, which maps a kind of cell to [count, place of the first, its text], and `words`.
"""

from typing import Any, NoReturn

from ..errors import InputError, listed, shown
from .cells import NUMERIC, clean
from .limits import MAX_CATEGORIES
from .schema import Reading, Record, Schema


def blank_tally() -> Record:
    return {"kinds": {}, "words": {}}


def refuse_gap(kind: str, example: list[Any]) -> NoReturn:
    _, place, cell = example
    if kind == "infinite":
        raise InputError(f"{place}: {shown(cell)} is not a finite number; replace it or remove the row")
    what = f"{shown(cell)} marks a missing value" if cell else "the cell is empty (a missing value)"
    raise InputError(f"{place}: {what}; fill it in, remove the row, or --drop the column")


def refuse_many(name: str) -> NoReturn:
    raise InputError(
        f"column {shown(name)} has more than the limit of {MAX_CATEGORIES:,} different values; "
        "if it names the rows, leave it out with --drop"
    )


def marks_in(tallies: dict[str, Record], delimiter: str) -> Record:
    """An example of each use of a decimal mark in the file."""
    marks: Record = {"semicolons": delimiter == ";"}
    for tally in tallies.values():
        marks = {kind: tally["kinds"][kind] for kind in NUMERIC if kind in tally["kinds"]} | marks
    return marks


def check_marks(marks: Record, decimal: str | None) -> None:
    """Cells are read with either mark as the decimal one, so refuse a file where one may group thousands."""
    point, comma = marks.get("point?") or marks.get("point"), marks.get("comma?") or marks.get("comma")
    if point and comma:
        raise InputError(
            f"{comma[1]} has {shown(comma[2])} but {point[1]} has {shown(point[2])}; "
            "save the numbers with one decimal mark and no thousands separators"
        )
    if wrong := comma if decimal == "." else point if decimal == "," else None:
        raise InputError(f"{wrong[1]}: {shown(wrong[2])} does not fit --decimal; remove thousands separators")
    doubtful = comma if not marks["semicolons"] else point
    if doubtful and not decimal and "comma" not in marks and "point" not in marks:
        raise InputError(
            f"{doubtful[1]}: {shown(doubtful[2])} could have a decimal mark or a thousands separator; "
            f"pass --decimal {',' if doubtful is comma else '.'} for the first, or remove the separators"
        )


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


def name_columns(layout: Record, reading: Reading) -> Schema:
    names, header = layout["names"], layout["header"]
    schema = Schema(columns=names, header=header, dropped=names[:1] if layout["numbered"] else [])
    schema.dropped += [find_column(name, names, header, "--drop") for name in reading.drop]
    if reading.labelled:
        last = (schema.inputs or names)[-1]
        schema.target = last if reading.target is None else find_column(reading.target, names, header, "--target")
    schema.categories = {find_column(name, names, header, "--categorical"): [] for name in reading.categorical}
    return schema


def _refuse_mixture(kinds: Record, name: str, header: bool) -> NoReturn:
    cure = f"or pass --categorical {shown(name)} if the column holds categories"
    if "formatted" in kinds:
        _, place, cell = kinds["formatted"]
        raise InputError(
            f"{place}: {shown(cell)} looks like a formatted number or a date; "
            f"save it as a plain number, --drop the column, {cure}"
        )
    numbers = [kinds[kind] for kind in NUMERIC if kind in kinds]
    if numbers and sum(count for count, _, _ in numbers) < kinds["word"][0] / 4:
        raise InputError(f"{numbers[0][1]}: {shown(numbers[0][2])} is a number among words; correct it, {cure}")
    _, place, cell = kinds["word"]
    hint = "" if header else " (if the first line is a header, pass --header yes)"
    raise InputError(f"{place}: {shown(cell)} is a word in a column of numbers{hint}; correct it, {cure}")


def settle(schema: Schema, survey: Record, notes: list[str]) -> None:
    """Fill in the schema's categories and its count of features."""
    categories = {}
    for name in schema.inputs:
        kinds, words = survey["columns"][name]["kinds"], survey["columns"][name]["words"]
        if set(kinds) == {"word"}:
            if len(words) > MAX_CATEGORIES:
                refuse_many(name)
            if len(words) > max(20, survey["rows"] / 2):
                notes.append(f"column {shown(name)} differs in most rows; if it names them, --drop it")
            categories[name] = sorted(words)
        elif words:
            _refuse_mixture(kinds, name, schema.header)
    schema.categories = categories
    schema.features = len(schema.inputs) + sum(len(values) - 1 for values in categories.values())
    if categories:
        notes.append(f"text columns are one-hot encoded: {listed(map(shown, categories))}")


def check_against(schema: Schema, survey: Record, decimal: str | None) -> None:
    """A file for testing or prediction must have numbers where the training file had."""
    if "marks" in survey:
        check_marks(survey["marks"], decimal)
    for name in schema.inputs:
        kinds = survey["columns"][name]["kinds"]
        if name not in schema.categories and (stray := kinds.get("word") or kinds.get("formatted")):
            raise InputError(f"{stray[1]}: {shown(stray[2])} is not a number, but the model needs one; correct it")
