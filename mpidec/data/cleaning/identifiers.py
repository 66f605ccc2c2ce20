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


def numbers_the_rows(name: str, tally: Record, rows: int, header: bool) -> bool:
    """Whole numbers that all differ, under a name such as `id`, or that count the rows of a long table."""
    if set(tally["kinds"]) != {"whole"} or "sketch" not in tally or rows < 3:
        return False
    if distinct(tally) < (rows if rows < SKETCH else 0.8 * rows):
        return False
    counts_rows = tally["high"] + tally["minus_low"] + 1 == rows >= 50 and -tally["minus_low"] in (0, 1)
    return bool(header and _ID_NAME.fullmatch(name)) or counts_rows and not _TIME_NAME.fullmatch(name)


def is_free_text(name: str, tally: Record) -> bool:
    if set(tally["kinds"]) <= {*NUMERIC, "missing"}:
        return False
    count, cells = distinct(tally), filled(tally)
    return count > max(20, cells / 2) or count > 5000 or count == cells >= (3 if _ID_NAME.fullmatch(name) else 8)
