"""Whether a table's first line is a header: the likelier answer, and whether it is sure enough to send the line."""

import itertools
import re
from collections import Counter

from ...common.declaring import Role
from ...options import names_with
from ..cleaning.cells import kind_of, number
from ..schema import Reading

# A column is settled if a further row's cell would be new to it at most this often. Three rows of numbers reach that.
NEW_IN_A_SETTLED_COLUMN = 1 / 4
# A row may well have one new word, as "unknown" among ages. A header needs two, and more for each cell like the rows'.
NEW_WORDS, NEW_WORDS_FOR_A_USUAL_CELL = 2, 3


def is_header(first: list[str], below: list[list[str]]) -> bool:
    values = [value for cell in first if (value := number(cell)) is not None]
    words = [k for k, cell in enumerate(first) if cell and number(cell) is None]
    if not values:  # a header, unless every column is text and these words come again below
        repeats = sum(cells == first for cells in below)
        others = [cells for cells in below if cells != first] if repeats <= max(1, len(below) / 10) else below
        again = [any(cells[k : k + 1] == [first[k]] for cells in others or below) for k in words]
        return sum(again) <= len(again) / 2
    counting = [str(k) for k in range(len(values))]
    if [cell for cell in first if number(cell) is not None] == counting and len(values) > 1:
        # pandas names columns 0, 1, 2, ...; as data that would be a coincidence unless rows look alike.
        alike = all(re.fullmatch(r"[0-9]+", cell) for cells in below for cell in cells if number(cell) is not None)
        if len(values) > 3 or not alike or not first[0]:
            return True
    over_numbers = [k for k in words if _is_over_numbers(k, below)]
    years = len(values) > 1 and all(b == a + 1 for a, b in itertools.pairwise(values))
    return bool(over_numbers) and (len(over_numbers) > len(values) or years)


def _is_over_numbers(column: int, below: list[list[str]]) -> bool:
    return sum(number("".join(cells[column : column + 1])) is not None for cells in below) > len(below) / 2


def is_header_of_numbers(first: list[str], below: list[list[str]]) -> bool:
    """Such as wavelengths, with a word above a column of numbers: they rise or fall, or lie far from the rows'."""
    table = [[number(cell) for cell in cells[: len(first)]] for cells in below if len(cells) >= len(first)]
    words = [k for k, cell in enumerate(first) if kind_of(cell) == "word"]
    values = {k: value for k, cell in enumerate(first) if (value := number(cell)) is not None}
    if len(table) < 2 or len(values) < 2 or not any(all(row[k] is not None for row in table) for k in words):
        return False
    outside = [all(abs(value) > 3 * abs(row[k] or 0) for row in table) for k, value in values.items()]
    ordered = sorted(set(values.values()))
    return all(outside) or len(values) > 3 and list(values.values()) in (ordered, ordered[::-1])


def is_safe_to_send(first: list[str], below: list[list[str]], reading: Reading) -> bool:
    """Whether a flag names one of its cells as a column, or else its words are unlike the rows'.

    There are two signs of that: a word above numbers, and several words that are new to their columns. A stray word
    gives a row the first, and rare levels the second. So a confidential run needs both. An open run sends every level
    anyway, and takes either.
    """
    flagged = (getattr(reading, role) or () for role in names_with(Role.NAMES_A_COLUMN))
    columns = {name.casefold() for names in flagged for name in ([names] if isinstance(names, str) else names)}
    if any(cell.casefold() in columns and kind_of(cell) == "word" for cell in first):
        return True
    names = [cell for cell in first if cell]
    is_numbered = names == [str(k) for k in range(len(names))]  # as pandas names columns
    if is_numbered:  # those are the names that a file without a header sends
        return True
    above_numbers = any(kind_of(cell) == "word" and _is_over_numbers(k, below) for k, cell in enumerate(first))
    if reading.masked:
        return above_numbers and _has_new_words(first, below)
    return above_numbers or _has_new_words(first, below)


def _has_new_words(first: list[str], below: list[list[str]]) -> bool:
    new = usual = 0
    for k, cell in enumerate(first):
        seen = Counter(_word_in(cells[k]) for cells in below if k < len(cells))
        chance_of_new = (1 + list(seen.values()).count(1)) / (1 + seen.total())  # Good and Turing's estimate
        if cell and _word_in(cell) in seen:
            usual += 1
        elif kind_of(cell) == "word" and chance_of_new <= NEW_IN_A_SETTLED_COLUMN:
            new += 1
    return new >= NEW_WORDS + NEW_WORDS_FOR_A_USUAL_CELL * usual


def _word_in(cell: str) -> str | None:
    """None for a number, an amount, a date or a missing cell, so that all of those count as one value."""
    return cell.casefold() if kind_of(cell) == "word" else None
