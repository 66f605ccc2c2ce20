"""What `fit` decides about a table's columns, from counts alone: how each is written, and which no model can use."""

from collections.abc import Collection

from ...errors import InputError, listed, shown
from ..schema import Reading, Record, Schema
from . import codings, identifiers, notations
from .cells import NUMERIC, kind_of
from .columns import with_flag

MANY_WORDS = 0.2  # of a column's cells, from which they are no slips among its numbers
_MAY_BE_CLASSES = ("none", "nil", "unknown")


class Census:
    """A column's cells on all nodes. Those that a decision explains move to the kind that they stand for."""

    def __init__(self, tally: Record) -> None:
        def counts(name: str) -> dict[str, int]:
            return {key: found[0] for key, found in tally.get(name, {}).items()}

        kinds, others = counts("kinds"), counts("others")
        self.tally, self.placeholders, self.units = tally, counts("placeholders"), counts("units")
        self.numbers = sum(kinds.get(kind, 0) for kind in NUMERIC)
        self.words = kinds.get("word", 0) + kinds.get("formatted", 0)
        self.dates, self.numerals, self.has_plus = others.get("dates", 0), others.get("numerals", 0), "plus" in others
        self.amounts = sum(self.units.values())
        self.strays = self.words - sum(self.placeholders.values()) - self.dates - self.numerals - self.amounts

    @property
    def filled(self) -> int:
        return self.numbers + self.words

    @property
    def holds_values(self) -> bool:
        """Numbers, amounts or dates, with few words among them."""
        return self.strays < MANY_WORDS * (self.numbers + self.amounts + self.dates + self.strays)

    def all_numbers_are(self, look: str) -> bool:
        return self.tally.get(look, [0])[0] == self.numbers > 0 == self.words


def screen(schema: Schema, survey: Record, reading: Reading, nominal: Collection[str], notes: list[str]) -> None:
    left_out: dict[str, list[str]] = {}
    for name, tally in survey["columns"].items():
        census, said = Census(tally), list[str]()
        if name in schema.categories:
            if name in schema.inputs and name not in nominal and schema.missing != "error":
                _find_missing_levels(name, census, schema)
            continue
        _find_placeholders(name, census, schema, said)
        if name in schema.inputs:
            why = _why_unusable(name, census, schema, survey["rows"])
            if why and len(schema.inputs) > 1:
                left_out.setdefault(why, []).append(name)
                schema.dropped.append(name)
                schema.missing_codes.pop(name, None)
                continue
            codings.require_alike(name, tally, True, f"pass {with_flag('--categorical', name)} if all are levels", said)
            if not why:
                _type_input(name, census, schema, said)
        else:
            _type_role(name, census, schema, reading, said)
        notes += said
    for why, names in left_out.items():
        cure = "" if why == "empty" else f"; {with_flag('--categorical', names[0])} keeps one"
        notes.append(f"left out as {why}: {listed(map(shown, names))}{cure}")


def _find_missing_levels(name: str, census: Census, schema: Schema) -> None:
    """Among levels that are numbers, NA is none."""
    codes = [word for word in census.placeholders if kind_of(word) == "missing" or word == "."]
    if codes and census.numerals and not census.strays:
        schema.missing_codes[name] = sorted(codes)


def _find_placeholders(name: str, census: Census, schema: Schema, notes: list[str]) -> None:
    codes = sorted(census.placeholders)
    if name == schema.target:
        codes = [word for word in codes if word.casefold() not in _MAY_BE_CLASSES]
    if not census.holds_values:
        among_classes = name == schema.target and census.tally.get("variety", 0) + bool(census.numbers) > 2
        codes = [word for word in codes if among_classes and notations.is_punctuation(word) and not census.has_plus]
    if codes:
        schema.missing_codes[name] = codes
        census.words -= sum(census.placeholders[word] for word in codes)
        notes.append(
            f"in column {shown(name)}, {listed(map(shown, codes))} is taken as missing; "
            f"{with_flag('--categorical', name)} reads the column as categories"
        )


def _why_unusable(name: str, census: Census, schema: Schema, rows: int) -> str | None:
    tally = census.tally
    if not census.filled:
        return "empty"
    if identifiers.numbers_the_rows(name, tally, rows, schema.header):
        return "identifiers"
    if census.dates > census.filled / 2 or census.all_numbers_are("digit_dates"):
        return "dates or times"
    if census.amounts and census.holds_values:
        return None if _unit_of(census) is not None else "amounts in different units"
    # Many numbers and the same few words are a column of numbers with codes in it, which `settle` refuses.
    coded = census.numbers and 0 < tally.get("variety", 0) <= min(3, census.words / 2)
    if census.words >= MANY_WORDS * census.filled and not coded and identifiers.is_free_text(name, tally):
        return "identifiers or free text" if "word" in tally["kinds"] else "dates or formatted numbers"
    return None


def _unit_of(census: Census) -> str | None:
    """None if they differ. Beside 12%, a plain 0.12 may mean either."""
    units = set(census.units) - {""} or {""}
    return None if len(units) > 1 or census.numbers and units & {*notations.PERCENT} else units.pop()


def _read_as_amounts(name: str, unit: str, schema: Schema, notes: list[str]) -> None:
    schema.units[name] = unit
    what = "percentages, and 12% is read as 12" if unit == "%" else f"amounts in {unit}" if unit else "signed amounts"
    notes.append(f"column {shown(name)} holds {what}; {with_flag('--categorical', name)} reads it as categories")


def _type_input(name: str, census: Census, schema: Schema, notes: list[str]) -> None:
    tally = census.tally
    if census.amounts and census.holds_values:
        _read_as_amounts(name, _unit_of(census) or "", schema, notes)
    elif census.all_numbers_are("serial_dates"):
        notes.append(
            f"column {shown(name)} looks like dates that are stored as numbers, and is kept as a trend; "
            f"{with_flag('--drop', name)} leaves it out"
        )
    elif (
        "word" in tally["kinds"]
        and census.words >= MANY_WORDS * census.filled
        and set(tally["kinds"]) - {"word", "missing"}
        and not identifiers.is_free_text(name, tally)
    ):
        schema.categories[name] = []
        if census.numbers:
            notes.append(
                f"column {shown(name)} has both numbers and words, so all are categories; "
                "if a word marks a missing number, name it with --na-values"
            )


def _type_role(name: str, census: Census, schema: Schema, reading: Reading, notes: list[str]) -> None:
    """Of the target, the weights or the offsets, which cannot be left out."""
    if name == schema.target:
        cure = f"pass {with_flag('--categorical', name)} if all are classes"
        codings.require_alike(name, census.tally, not reading.has_classes, cure, notes)
        if reading.has_classes or census.amounts == census.filled and identifiers.distinct(census.tally) <= 2:
            return
        if census.dates > census.filled / 2:
            raise InputError(f"the target {shown(name)} holds dates or times; name another with --target, or {cure}")
    if census.amounts and census.holds_values:
        if (unit := _unit_of(census)) is None:
            units = [*filter(None, census.units), *["plain numbers"] * bool(census.numbers)]
            raise InputError(
                f"column {shown(name)} holds amounts in different units, {listed(units)}; write them in one"
            )
        _read_as_amounts(name, unit, schema, notes)
