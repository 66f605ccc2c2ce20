"""Words that stand for something else in a typed table: a missing number, a date, an amount or a total."""

import re
import unicodedata

from .cells import kind_of, value_of

# Among words these may be levels, so they mark a missing cell only among numbers. SAS and Stata write . and .a to .z.
_PUNCTUATION = r"\.{1,3}|\.[a-z_]|[-‐‒–—―_*]{1,3}|…"
_PLACEHOLDER = re.compile(
    rf"(?i){_PUNCTUATION}|n\.? ?[ad]\.?|n/d|nat|nil|none|missing|unknown|\\n|#null!|#name\?|\((blank|null|missing)\)"
)

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_ANY_MONTH = r"[^\W\d_]{3,12}\.?"  # of any language, where a day and a whole year leave no doubt
_DAY, _YEAR, _GAP = r"(0?[1-9]|[12]\d|3[01])(st|nd|rd|th|er)?", r"(1[89]|2[01])\d\d", r"[-/., ]{0,2}"
_TIME = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?(\s?[ap]\.?m\.?)?"
_DAYS = (
    rf"{_YEAR}[-/.] ?\d\d?[-/.] ?\d\d?\.?|\d\d?[-/.] ?\d\d?[-/.] ?({_YEAR}|\d\d)|{_YEAR}[01]\d[0-3]\d(?=[t ])"
    rf"|{_DAY}{_GAP}{_MONTH}({_GAP}({_YEAR}|\d\d))?|{_MONTH}{_GAP}{_DAY}([-/., ]{{1,2}}({_YEAR}|\d\d))?"
    rf"|{_DAY}{_GAP}(de |of )?{_ANY_MONTH}( de)?{_GAP}{_YEAR}|{_YEAR}{_GAP}{_MONTH}({_GAP}{_DAY})?"
    rf"|{_MONTH}{_GAP}({_YEAR}|\d\d)|{_YEAR}[-/m](0[1-9]|1[0-2])|(0?[1-9]|1[0-2])[-/]{_YEAR}"
    rf"|{_YEAR} ?[年년] ?\d\d? ?[月월]( ?\d\d? ?[日일])?"
)
_DATE = re.compile(
    rf"(?i)([^\W\d_]{{2,12}}\.?, |(mon|tue|wed|thu|fri|sat|sun)[a-z]* )?({_DAYS})"
    rf"([t :]\s?\d.*|, \d.*| at \d.*)?|{_TIME}"
)

_CURRENCIES = (
    "USD EUR GBP CHF JPY CNY INR CAD AUD NZD SEK NOK DKK PLN CZK HUF BRL MXN ZAR RUB KRW kr kr. Fr. zł Kč Rs Rs."
)
_AMOUNT = re.compile(
    r"(\(?)([-+]?)\s?([^-+()\d\s]{0,4}?)\s?(\(|[-+]?)([.,]?\d[\d.,'’\s]*?)\s?([^-+()\d\s.,]{0,3}\.?)([-)]?)"
)
PERCENT = ("%", "‰")
_WITH_DECIMAL_POINTS = ("$", "US$", "A$", "C$", "£", "¥", "₹", "₩", "USD", "GBP", "JPY", "CNY", "INR", "AUD", "KRW")

_TOTALS = (
    r"(grand |sub[- ]?|overall )?totals?|sum|summe|gesamt(summe|ergebnis)?|insgesamt|totale|totaal|suma|итого|всего"
)
_STATISTICS = {
    "sum": rf"{_TOTALS}|total g[eé]n[eé]ral|overall|all|合计|总计|合計",
    "mean": r"mean|average|avg|mittelwert|moyenne|平均",
    "max": r"max(imum)?",
    "min": r"min(imum)?",
    "sd": r"sd|std|st(d|andard)?\.? ?dev(iation)?",
    "count": r"count",
    "other": r"median|variance|range",
    "quartile": r"(25|50|75)%",  # as pandas' `describe` has among the others
}
_SUMMARY = re.compile(rf"(?i)(?:{'|'.join(f'(?P<{name}>{words})' for name, words in _STATISTICS.items())})\s?[:.]?")
_NAMED_TOTAL = re.compile(rf"(?i)({_TOTALS})\b.{{1,40}}|.{{1,40}}\b({_TOTALS}):?")


def is_placeholder(word: str) -> bool:
    return len(word) < 10 and bool(_PLACEHOLDER.fullmatch(word))


def is_punctuation(word: str) -> bool:
    return bool(re.fullmatch(_PUNCTUATION, word))


def is_date(word: str) -> bool:
    """Or a time of day."""
    return len(word) < 60 and bool(_DATE.fullmatch(word))


def statistic_of(word: str) -> str | None:
    """What a row with this label would hold, if it summed up others. A spreadsheet names a subtotal North Total."""
    if len(word) < 20 and (found := _SUMMARY.fullmatch(word)):
        return found.lastgroup
    return "sum" if " " in word and _NAMED_TOTAL.fullmatch(word) else None


def groups_by_commas(unit: str) -> bool:
    return unit in _WITH_DECIMAL_POINTS


def _is_unit(text: str) -> bool:
    is_sign = unicodedata.category(text[-1]) == "Sc" and (len(text) == 1 or text[:-1].isupper())
    return is_sign or text in PERCENT or text in _CURRENCIES.split()


def amount_in(word: str) -> tuple[str, str] | None:
    """The unit and the plain number of $1,200, 12.5 % or (300). Accountants put a loss in brackets."""
    if len(word) > 40 or not (found := _AMOUNT.fullmatch(word)):
        return None
    opens, sign, before, inner, digits, after, closes = found.groups()
    unit = before or after
    brackets = (opens + inner).count("(")
    minuses = brackets + (sign + inner + closes).count("-")
    if before and after or brackets != (closes == ")") or minuses > 1 or value_of(digits) is None:
        return None
    if not (_is_unit(unit) if unit else minuses):
        return None
    if groups_by_commas(unit) and kind_of(digits) == "comma?":
        digits = digits.replace(",", "")
    return unit, "-" * minuses + digits
