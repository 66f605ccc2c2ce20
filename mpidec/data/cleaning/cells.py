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
_NO_WORDS = {*_MISSING, "inf", "infinity"}
_IN_NUMBERS = "0123456789+-.,eE '’\u00a0\u202f\u2009"
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
# The rest are compiled on first use, since a file of plain numbers needs none of them.
_MAYBE_THOUSANDS = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"
# Digits in groups, by the mark that groups them. A second mark, if any, is the decimal one.
_GROUPED = (
    r"[-+]?[1-9][0-9]{0,2}(?:([ .,'’\u00a0\u202f\u2009])[0-9]{3}(?:\1[0-9]{3})*"
    r"|(,)(?:[0-9]{2},)+[0-9]{3})(?:(?!\1)([.,])[0-9]*)?"
)
_INFINITY = r"[-+]?inf(inity)?"
# Amounts, percentages, grouped digits, dates and times: as categories they would silently fit nonsense.
_FORMATTED = (
    r"[-+(]?\s?[$€£¥]?\s?[-+]?[0-9][0-9.,'’\s]*[$€£¥%]?[-)]?"
    r"|[0-9]{1,4}[-/.]([0-9]{1,2}|[A-Za-z]{3})[-/.][0-9]{1,4}([ T].*)?|[0-9]{1,2}:[0-9]{2}(:[0-9.]+)?"
)


def clean(cell: str) -> str:
    cell = cell.strip()
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell.strip("\ufeff\u200b").replace("−", "-"))


def number(cell: str) -> float | None:
    """The value of a clean cell with a decimal point or a decimal comma."""
    return float(cell.replace(",", ".")) if len(cell) < 400 and _NUMBER.fullmatch(cell) else None


def value_of(cell: str) -> float | None:
    """As `number`, but digits may also come in groups where that leaves no doubt, as in 3,047.12."""
    if cell.strip(_IN_NUMBERS):  # which spares a column of many words the patterns
        return None
    if (value := number(cell)) is not None or len(cell) > 60 or not (grouped := re.fullmatch(_GROUPED, cell)):
        return value
    return number(cell.replace(grouped[1] or grouped[2], ""))


def fold(cell: str) -> str:
    """What is left of a word without its case, spacing, trailing period, Unicode form and number format."""
    if (value := value_of(cell)) is not None:
        return str(int(cell)) if re.fullmatch(r"[-+]?[0-9]{16,}", cell) else repr(value + 0.0)
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u200b", "")
    text = "".join(text.casefold().split())
    return text.rstrip(".") or text


def kind_of(cell: str) -> str:
    """One of: whole, point, comma, 'point?' and 'comma?' (the mark could group thousands), 'point!' and 'comma!'
    (the other mark does group them), missing, infinite, formatted, word.
    """
    if cell[:1].isalpha() and cell.casefold() not in _NO_WORDS:
        return "word"
    if (value := number(cell)) is not None:
        if not math.isfinite(value):
            return "infinite"
        mark = "comma" if "," in cell else "point" if "." in cell else "whole"
        return mark + "?" if re.fullmatch(_MAYBE_THOUSANDS, cell) else mark
    if value_of(cell) is not None and (grouped := re.fullmatch(_GROUPED, cell)):
        by_group = {",": "point!", ".": "comma!"}.get(grouped[1] or grouped[2])
        return by_group or {".": "point", ",": "comma", None: "whole"}[grouped[3]]
    if cell.casefold() in _MISSING:
        return "missing"
    if re.fullmatch(_INFINITY, cell.casefold()):
        return "infinite"
    return "formatted" if len(cell) < 60 and re.fullmatch(_FORMATTED, cell) else "word"


NUMERIC = ("whole", "point", "point?", "point!", "comma", "comma?", "comma!")
