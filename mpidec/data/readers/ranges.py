"""Ranks that share a large text file look at a range of its bytes each, and tell each other what they have found.

So none passes over the whole file to learn its encoding, or where its own rows begin.
"""

import io
import os
from collections.abc import Callable
from typing import NamedTuple

from ..limits import MAX_LINE_BYTES
from ..schema import Pool, Record
from .text import BLOCK_BYTES, SAMPLE_BYTES, START_BYTES, Span, line_start, open_binary

LEAST_BYTES = 1 << 22  # a smaller file is scanned in a few milliseconds, which two more sums may well take


class Sharing(NamedTuple):
    """The ranks that read one file."""

    rank: int
    size: int
    pool: Pool


def can_divide(path: str) -> bool:
    """Whether it is large, not compressed, and has lines that can be found in its bytes, as UTF-16 has not."""
    with open_binary(path) as file:
        if not isinstance(file, io.BufferedReader) or os.path.getsize(path) < LEAST_BYTES:
            return False
        start = file.read(START_BYTES)
    return b"\n" in start and b"\0" not in start


def own_span(path: str, sharing: Sharing) -> Span:
    size = os.path.getsize(path)
    with open_binary(path) as file:
        return Span(*(line_start(file, size * rank // sharing.size) for rank in (sharing.rank, sharing.rank + 1)))


def agree_on_sample(path: str, sharing: Sharing) -> bytes:
    """Collective. The file's first blocks that are not plain ASCII, from which its encoding shows."""
    most = SAMPLE_BYTES // BLOCK_BYTES

    def look() -> Record:
        found: Record = {}
        span = own_span(path, sharing)
        with open_binary(path) as file:
            start = span.start
            while start < span.end and len(found) < most:
                end = min(line_start(file, start + BLOCK_BYTES), span.end, start + 2 * MAX_LINE_BYTES)
                file.seek(start)
                if not file.read(end - start).isascii():
                    found[str(start)] = end
                start = end
        return found

    blocks = sorted((int(start), end) for start, end in sharing.pool(look).items())[:most]
    sample = b""
    with open_binary(path) as file:
        for start, end in blocks:
            file.seek(start)
            sample += file.read(end - start)
    return sample


class Part(NamedTuple):
    """A rank's range of a table."""

    start: int  # in bytes
    lines_before: int
    rows_before: int


def agree_on_parts(sharing: Sharing, start: int, count: Callable[[], tuple[int, int] | None]) -> list[Part] | None:
    """Collective. `count` gives the lines and the rows of this rank's range, or None if it cannot tell.

    A last part stands for the file's end.
    """
    found = sharing.pool(lambda: {str(sharing.rank): [start, count()]})
    parts = []
    lines = 0
    rows = 0
    for rank in range(sharing.size):
        first, counts = found[str(rank)]
        if counts is None:
            return None
        parts.append(Part(first, lines, rows))
        lines += counts[0]
        rows += counts[1]
    return [*parts, Part(-1, lines, rows)]
