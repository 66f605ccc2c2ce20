"""What a node's cells look like, as counts. `screening.py` decides from the sums of all nodes' counts."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from ...common.state import Array
from ..schema import Record
from . import notations
from .cells import kind_of, value_of

SAMPLE = 300  # different words, after which a column with no notation is taken to have none
_DATE_NAME = re.compile(
    r"(?i).*(date|day|datum|fecha|time|stamp|month|period|when|born|birth|visit).*|dob|(.*_)?(dt|at|on)"
)
# Days as spreadsheets, SAS and Stata count them; a year and a month; seconds and milliseconds since 1970.
_COUNTED_TIMES = ((10_000, 80_000), (190_001, 210_012), (6e8, 4e9), (6e11, 4e12))
_RECENT_DAYS, _FEW_YEARS = (36_526, 51_136), 1500  # a spreadsheet's days from 2000 to 2040


def of_words(words: dict[str, int], declared_dates: bool) -> Record:
    found: dict[str, Counter[str]] = {"placeholders": Counter(), "units": Counter(), "others": Counter()}
    for k, (word, count) in enumerate(words.items()):
        if k == SAMPLE and not any(found.values()):
            break
        if notations.is_placeholder(word) or kind_of(word) == "missing":
            found["placeholders"][word] += count
        elif declared_dates or notations.is_date(word):
            found["others"]["dates"] += count
        elif value_of(word) is not None:
            found["others"]["numerals"] += count
        elif amount := notations.amount_in(word):
            found["units"][amount[0]] += count
        elif word == "+":
            found["others"]["plus"] += count
    counts = {name: {key: [count, ""] for key, count in part.items()} for name, part in found.items()}
    return counts | {"variety": len(words)}


def of_numbers(name: str, head: Array, all_numbers: Callable[[], Array]) -> Record:
    """Numbers that may be dates. Their `head` spares most columns a pass."""
    for look, fits in (("digit_dates", _are_digit_dates), ("serial_dates", lambda part: _are_serial(name, part))):
        if fits(head) and fits(numbers := all_numbers()):
            return {look: [len(numbers), ""]}
    return {}


def _are_digit_dates(numbers: Array) -> bool:
    """Such as 20240301."""
    if not len(numbers) or not 19_000_101 <= numbers[0] <= 21_001_231:
        return False
    year = numbers // 10_000
    month = numbers // 100 % 100
    day = numbers % 100
    sound = (year >= 1900) & (year <= 2100) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    return bool(np.all(sound & (numbers == np.rint(numbers))))


def _are_serial(name: str, numbers: Array) -> bool:
    if not len(numbers) or numbers[0] < _COUNTED_TIMES[0][0]:
        return False
    low = numbers.min()
    high = numbers.max()
    if _DATE_NAME.fullmatch(name):
        return any(first <= low and high <= last for first, last in _COUNTED_TIMES)
    return _RECENT_DAYS[0] <= low and high <= min(_RECENT_DAYS[1], low + _FEW_YEARS) and not (numbers % 1).any()
