"""Columns that name the rows or hold free text. Nodes compare sketches of them, so the names stay where they are."""

import re
import zlib

import numpy as np

from ...state import Array
from ..limits import SKETCH
from ..matrix import distinct_values
from ..schema import Record
from .cells import NUMERIC

_ID_NAME = re.compile(
    r"(?i:(.*[^a-z])?(id|uuid|key|index|idx|rownum|rownames?|row|record))|.*[a-z](Id|ID)|(?i:id[^a-z].*)"
)
_TIME_NAME = re.compile(r"(?i)t|x|.*(time|year|month|week|day|hour|step|period|age|dose).*")
LONG = 50  # rows, from which values that all differ are no accident


def may_name_rows(name: str, first: bool) -> bool:
    return first or bool(_ID_NAME.fullmatch(name))


def sketch(numbers: Array, words: list[str]) -> list[int]:
    bits = np.append(
        (numbers + 0.0).view(np.uint64), np.array([zlib.crc32(word.encode()) for word in words], np.uint64)
    )
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0x9E3779B97F4A7C15):
        bits = (bits ^ bits >> np.uint64(31)) * np.uint64(multiplier)
    return distinct_values(bits >> np.uint64(11))[:SKETCH].tolist()


def distinct(tally: Record) -> float:
    hashes = tally.get("sketch", [])
    return len(hashes) if len(hashes) < SKETCH else (SKETCH - 1) * 2.0**53 / hashes[-1]


def filled(tally: Record) -> int:
    return sum(example[0] for kind, example in tally["kinds"].items() if kind != "missing")


def lies_in_a_count(numbers: Array, rows: int) -> tuple[bool, bool]:
    """Whether the numbers lie among those that count so many rows from 0, and from 1."""
    low, high = numbers.min(initial=np.inf), numbers.max(initial=-np.inf)
    return bool(low >= 0 and high < rows), bool(low >= 1 and high <= rows)


def _all_differ(tally: Record, rows: int) -> bool:
    return distinct(tally) >= (rows if rows < SKETCH else 0.8 * rows)


def _differs_within_files(tally: Record, least: int) -> bool:
    """Each site may number its own rows."""
    return tally.get("longest", 0) >= least and not tally["repeats"]


def may_count_the_rows(name: str, tally: Record, rows: int) -> bool:
    """If so, the nodes are asked whether all its numbers lie in a count of the rows, which becomes `counts`."""
    whole = set(tally["kinds"]) == {"whole"} and "sketch" in tally
    return whole and rows >= LONG and _all_differ(tally, rows) and not _TIME_NAME.fullmatch(name)


def numbers_the_rows(name: str, tally: Record, rows: int, header: bool) -> bool:
    """Whole numbers that all differ, under a name such as `id`, or that count the rows of a long table."""
    if set(tally["kinds"]) != {"whole"} or "sketch" not in tally or rows < 3:
        return False
    if header and _ID_NAME.fullmatch(name):
        return _all_differ(tally, rows) or _differs_within_files(tally, 3)
    counts_each_file = _differs_within_files(tally, LONG) and not tally["uncounted"]
    return tally.get("counts", False) or counts_each_file and not _TIME_NAME.fullmatch(name)


def is_free_text(name: str, tally: Record) -> bool:
    if set(tally["kinds"]) <= {*NUMERIC, "missing"}:
        return False
    count, cells, named = distinct(tally), filled(tally), bool(_ID_NAME.fullmatch(name))
    return (
        count > max(20, cells / 2)
        or count > 5000
        or count == cells >= (3 if named else 8)
        or _differs_within_files(tally, 3 if named else LONG)
    )
