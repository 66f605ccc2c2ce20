"""What a table's cell holds: a number, a word, nothing, or something that only looks like a number."""

import math
import re
import unicodedata

_MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "-nan",
    "null",
    "<na>",
    "?",
    "#div/0!",
    "#value!",
    "#ref!",
    "#num!",
}
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_INFINITY = re.compile(r"[-+]?inf(inity)?")
# Amounts, percentages, grouped digits, dates and times: as categories they would silently fit nonsense.
_FORMATTED = re.compile(
    r"[-+(]?\s?[$€£¥]?\s?[-+]?[0-9][0-9.,'’\s]*[$€£¥%]?[-)]?"
    r"|[0-9]{1,4}[-/.]([0-9]{1,2}|[A-Za-z]{3})[-/.][0-9]{1,4}([ T].*)?|[0-9]{1,2}:[0-9]{2}(:[0-9.]+)?"
)


def clean(cell: str) -> str:
    cell = cell.strip()
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell.strip("\ufeff\u200b").replace("−", "-"))


def number(cell: str) -> float | None:
    """The value of a clean cell with a decimal point or a decimal comma."""
    return float(cell.replace(",", ".")) if len(cell) < 400 and _NUMBER.fullmatch(cell) else None


def kind_of(cell: str) -> str:
    """One of: whole, point, comma, 'point?' and 'comma?' (the mark could group thousands),
    missing, infinite, formatted, word.
    """
    if (value := number(cell)) is not None:
        if not math.isfinite(value):
            return "infinite"
        mark = "comma" if "," in cell else "point" if "." in cell else "whole"
        return mark + "?" if _MAYBE_THOUSANDS.fullmatch(cell) else mark
    if cell.casefold() in _MISSING:
        return "missing"
    if _INFINITY.fullmatch(cell.casefold()):
        return "infinite"
    return "formatted" if len(cell) < 60 and _FORMATTED.fullmatch(cell) else "word"


NUMERIC = ("whole", "point", "point?", "comma", "comma?")
