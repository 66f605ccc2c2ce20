"""A table's shape, from its first lines: the delimiter, a title, the header and unused columns."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..errors import InputError, shown
from .cells import clean, number
from .limits import MAX_CELL_CHARACTERS
from .text import lines

SAMPLE_LINES = 200
SAMPLE_CHARACTERS = 1 << 20
Line = tuple[int, list[str]]


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    first_line: int  # where the data starts
    header: bool
    names: list[str]  # without a header, the columns' numbers
    row_numbers: bool  # the first column only counts the rows
    title: bool


def records(text: Iterable[str], delimiter: str, path: str, skip: int = 0, strict: bool = True) -> Iterator[Line]:
    """The line number and cells of each row that is not empty, after `skip` lines."""
    text = itertools.islice(text, skip, None)
    if delimiter == " ":
        text = (line.strip().replace("\t", " ") for line in text)
    reader, last = csv.reader(text, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            joined = "".join(cells)
            if strict and joined.count("\n") > reader.line_num - last - 1:
                raise InputError(f"{path}, line {skip + last + 1}: a quote opens and never closes")
            if joined.strip().strip("\x1a"):
                yield skip + last + 1, cells
            last = reader.line_num
    except csv.Error as error:
        if strict:
            raise InputError(
                f"{path}, line {skip + last + 1}: {error}; a cell holds at most "
                f"{MAX_CELL_CHARACTERS:,} characters, so look for a quote that never closes"
            ) from None


def sniff(path: str, encoding: str, header: bool | None) -> Dialect:
    sample, size = [], 0
    for text in itertools.islice(lines(path, encoding), SAMPLE_LINES):
        sample.append(text)
        size += len(text)
        if size > SAMPLE_CHARACTERS and len(sample) > 5:
            break
    declared = re.fullmatch(r'"?sep=(.)"?\s*', sample[0])
    delimiter = declared[1] if declared else _delimiter(sample, path)
    rows = [
        (line, [clean(cell) for cell in cells])
        for line, cells in records(sample, delimiter, path, skip=bool(declared), strict=False)
    ]
    if not rows:
        list(records(sample, delimiter, path, skip=bool(declared)))  # raises if a cell was too long
        return Dialect(delimiter, len(sample) + 1, False, [], False, False)
    width = _usual(_filled(cells) for _, cells in rows)
    start = next((k for k, (_, cells) in enumerate(rows) if not _is_title(cells, width)), 0)
    (line, first), below = rows[start], [cells for _, cells in rows[start + 1 :]]
    if header is None:
        header = _is_header(first, below)
    if not header:
        return Dialect(delimiter, line, False, [str(k) for k in range(width)], False, start > 0)

    names = first[: _filled(first)]
    if len(names) == width - 1 and _counts_rows(below):  # R's write.table leaves out the first name
        names = ["", *names]
    if len(names) < width <= len(first):
        names = first[:width]
    names[0] = names[0].removeprefix("# ")  # numpy.savetxt
    row_numbers = names[0] in ("", "Unnamed: 0") and len(names) > 1
    names = [name or f"column {k}" for k, name in enumerate(names)]
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise InputError(f"{path}, line {line}: {count} columns are called {shown(name)}; rename them")
    after = line + 1 + sum(cell.count("\n") for cell in first)
    return Dialect(delimiter, rows[start + 1][0] if below else after, True, names, row_numbers, start > 0)


def _filled(cells: list[str]) -> int:
    """The row's width without the empty cells that trail it."""
    return next((k + 1 for k in reversed(range(len(cells))) if cells[k]), 0)


def _usual(widths: Iterable[int]) -> int:
    counts = Counter(widths)
    return max(counts, key=lambda width: (width > 1, counts[width], width))


def _delimiter(sample: list[str], path: str) -> str:
    """The one that splits most lines evenly. A comma comes late, because it may be a decimal mark."""

    def evenness(delimiter: str) -> float:
        widths = [len(cells) for _, cells in records(sample, delimiter, path, strict=False)]
        usual = _usual(widths or [1])
        return 0 if usual == 1 else widths.count(usual) / len(widths)

    scores = {delimiter: evenness(delimiter) for delimiter in "\t;|,"}
    best = max(scores.values())
    if best < 0.5 and evenness(" ") > max(best, 0.5):
        return " "
    return next(mark for mark, score in scores.items() if score >= 0.75 * best) if best else ","


def _is_title(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    if not filled or number(filled[0]) is not None:
        return False
    return len(filled) == 1 < width or len(filled) <= (width - 1) / 2 or len(cells) < width - 1


def _counts_rows(rows: list[list[str]]) -> bool:
    return len({cells[0] for cells in rows}) == len(rows)


def _is_header(first: list[str], below: list[list[str]]) -> bool:
    first = first[: _filled(first)]
    values = [value for cell in first if (value := number(cell)) is not None]
    words = [k for k, cell in enumerate(first) if cell and number(cell) is None]
    if not values:  # a header, unless every column is text and these words come again below
        again = [any(cells[k : k + 1] == [first[k]] for cells in below) for k in words]
        return sum(again) <= len(again) / 2 or sum(cells == first for cells in below) == 1 < len(below)
    counting = [str(k) for k in range(len(values))]
    if [cell for cell in first if number(cell) is not None] == counting and len(values) > 1:
        # pandas names columns 0, 1, 2, ...; as data that would be a coincidence unless rows look alike.
        alike = all(re.fullmatch(r"[0-9]+", cell) for cells in below for cell in cells if number(cell) is not None)
        if len(values) > 3 or not alike or not first[0]:
            return True
    over_numbers = [
        k for k in words if sum(number("".join(cells[k : k + 1])) is not None for cells in below) > len(below) / 2
    ]
    years = len(values) > 1 and all(b == a + 1 for a, b in itertools.pairwise(values))
    return bool(over_numbers) and (len(over_numbers) > len(values) or years)
