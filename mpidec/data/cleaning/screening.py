"""What `fit` decides about a table's columns, from counts alone: how each is written, and which no model can use."""

from ...errors import InputError, listed, shown, with_flag
from ..roles import find_columns, keeping
from ..schema import Reading, Record, Schema, Source
from . import codings, identifiers, notations
from .cells import NUMERIC, kind_of
from .columns import ALL
from .identifiers import Variety

MANY_WORDS = 0.2  # of a column's cells, from which they are no slips among its numbers
_MAY_BE_CLASSES = ("none", "nil", "unknown")
_MAY_BE_ZERO = ("none", "nil")


class Census:
    """A column's cells on all nodes. Those that a decision explains move to the kind that they stand for."""

    def __init__(self, tally: Record) -> None:
        def counts(name: str) -> dict[str, int]:
            return {key: found[0] for key, found in tally.get(name, {}).items()}

        kinds = counts("kinds")
        others = counts("others")
        self.tally = tally
        self.placeholders = counts("placeholders")
        self.units = counts("units")
        self.numbers = sum(kinds.get(kind, 0) for kind in NUMERIC)
        self.words = kinds.get("word", 0) + kinds.get("formatted", 0)
        self.dates = others.get("dates", 0)
        self.numerals = others.get("numerals", 0)
        self.has_plus = "plus" in others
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


def screen(schema: Schema, survey: Record, reading: Reading, source: Source) -> None:
    left_out: dict[str, list[str]] = {}
    numeric = find_columns(reading.numeric, schema, "")
    for name, tally in survey["columns"].items():
        census = Census(tally)
        said = list[str]()
        if name in schema.categories:
            if name in schema.inputs and name not in source.nominal and schema.missing != "error":
                _find_missing_levels(name, census, schema)
            continue
        _find_placeholders(name, census, schema, said)
        if name in numeric:
            _read_any_amounts(name, census, schema, said)
        elif name not in schema.inputs:
            _type_role(name, census, schema, reading, said)
        elif why := _why_unusable(name, census, name in source.texts):
            left_out.setdefault(why, []).append(name)
            schema.dropped.append(name)
            schema.missing_codes.pop(name, None)
            continue
        else:
            _type_input(name, census, schema, name in source.texts, said)
        source.notes += said
    for why, names in left_out.items():
        cure = "" if why == "empty" else f"; {keeping(names[0])}"
        source.notes.append(f"left out as {why}: {listed(map(shown, names), ALL)}{cure}")
    if left_out and not schema.inputs:
        raise InputError(f"no column is left beside the target: {source.notes[-1]}")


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
    zeros = [word for word in codes if word.casefold() in _MAY_BE_ZERO]
    if zeros and census.numbers and schema.missing == "drop-rows":
        raise InputError(
            f"column {shown(name)} has {shown(zeros[0])} among its numbers; pass {with_flag('--na-values', zeros[0])} "
            f"if that marks a missing one, write 0 if it means so, or pass {with_flag('--categorical', name)}"
        )
    if codes:
        schema.missing_codes[name] = codes
        census.words -= sum(census.placeholders[word] for word in codes)
        notes.append(
            f"in column {shown(name)}, {listed(map(shown, codes))} is taken as missing; "
            f"{with_flag('--categorical', name)} reads the column as categories"
        )


def _why_unusable(name: str, census: Census, is_text: bool) -> str | None:
    """It refuses a column that may be unusable, but need not be. `is_text` is the type that its file gives it."""
    tally = census.tally
    if not census.filled:
        return "empty"
    if identifiers.numbers_the_rows(name, tally):
        return "identifiers"
    if census.dates > census.filled / 2 or census.all_numbers_are("digit_dates"):
        return "dates or times"
    if census.amounts and census.holds_values or not (is_text or _has_many_words(census)):
        return None
    variety = Variety.of(tally)
    if _has_many_words(census) and not _has_codes(census) and identifiers.names_the_rows(name, variety):
        return "identifiers or free text" if "word" in tally["kinds"] else "dates or formatted numbers"
    if identifiers.may_name_something(name, variety) and not _has_codes(census):
        numbers = f", {with_flag('--numeric', name)} if it holds numbers" * bool(census.numbers)
        raise InputError(
            f"column {shown(name)} is text with many different values; pass {with_flag('--drop', name)} if they are "
            f"names or remarks{numbers}, or {with_flag('--categorical', name)} if they are levels"
        )
    return None


def _has_many_words(census: Census) -> bool:
    return census.words >= MANY_WORDS * census.filled


def _has_codes(census: Census) -> bool:
    """Numbers, and the same few words among them."""
    return bool(census.numbers) and 0 < census.tally.get("variety", 0) <= min(3, census.words / 2)


def _read_any_amounts(name: str, census: Census, schema: Schema, notes: list[str]) -> bool:
    """Beside 12%, a plain 0.12 may mean either."""
    if not (census.amounts and census.holds_values):
        return False
    units = sorted(set(census.units) - {""}) or [""]
    if len(units) > 1 or census.numbers and units[0] in notations.PERCENT:
        raise InputError(
            f"column {shown(name)} holds amounts in different units, "
            f"{listed(units + ['plain numbers'] * bool(census.numbers))}; write them in one, "
            f"or pass {with_flag('--drop', name)} or {with_flag('--categorical', name)}"
        )
    schema.units[name] = unit = units[0]
    what = "percentages, and 12% is read as 12" if unit == "%" else f"amounts in {unit}" if unit else "signed amounts"
    notes.append(f"column {shown(name)} holds {what}; {with_flag('--categorical', name)} reads it as categories")
    return True


def _type_input(name: str, census: Census, schema: Schema, is_text: bool, notes: list[str]) -> None:
    codings.require_alike(name, census.tally, True, f"pass {with_flag('--categorical', name)} if all are levels")
    if _read_any_amounts(name, census, schema, notes):
        return
    is_mixed = "word" in census.tally["kinds"] and bool(set(census.tally["kinds"]) - {"word", "missing"})
    if is_text and census.numbers:
        schema.categories[name] = []
        notes.append(
            f"column {shown(name)} is typed as text, so it has levels; {with_flag('--numeric', name)} changes that"
        )
    elif census.all_numbers_are("serial_dates"):
        notes.append(
            f"column {shown(name)} looks like dates that are stored as numbers, and is kept as a trend; "
            f"{with_flag('--drop', name)} leaves it out"
        )
    elif is_mixed and _has_many_words(census) and not identifiers.may_name_something(name, Variety.of(census.tally)):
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
        codings.require_alike(name, census.tally, not reading.has_classes, cure)
        if reading.has_classes or census.amounts == census.filled and census.tally.get("variety", 0) <= 2:
            return
        if census.dates > census.filled / 2:
            raise InputError(f"the target {shown(name)} holds dates or times; name another with --target, or {cure}")
    _read_any_amounts(name, census, schema, notes)
