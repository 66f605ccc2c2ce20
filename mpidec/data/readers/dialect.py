"""A table's shape, from its first lines: the delimiter, a title, the header and unused columns."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from ...errors import InputError, shown
from ..cleaning.cells import clean, number, value_of
from ..limits import MAX_CELL_CHARACTERS
from ..schema import Reading
from .headers import is_header, is_header_of_numbers, is_safe_to_send

SAMPLE_LINES = 200
MOST_SKIPPED = 10**7
FEWEST_ROWS = 3  # of numbers above a header, which make a table and no title
COUNTING = 0.8  # of an index's steps are 1. Levels that take turns, as 1, 2, 3, 1, 2, 3, have fewer
SAMPLE_CHARACTERS = 1 << 20
_NO_QUOTES = "pass --quotes no if quotes are ordinary characters in this file"
NO_DELIMITER = "\x1f"
_NUMBERS_THEN_TAB = re.compile(r" *[-+.0-9eE?]+( +[-+.0-9eE?]+)+ *\t")
Line = tuple[int, list[str]]


class Dialect(NamedTuple):
    delimiter: str
    first_line: int  # where the data starts
    header: bool
    names: list[str]  # without a header, the columns' numbers
    unnamed: str  # "index" if the first column has no name and only tells the rows apart, "numbers" if it may, or ""
    title: bool
    after_header: int = 1  # where the data would start, had it no empty rows
    nominal: Sequence[str] = ()  # columns that the file declares to hold categories
    doubtful_header: bool = False
    unproven_header_line: int | None = None  # in a site's own file, if that line may be a row
    dates: Sequence[str] = ()  # that it declares to hold dates
    texts: Sequence[str] = ()  # that it types as text
    frame_index: Sequence[str] = ()  # that were the index of a data frame


def records(
    text: Iterable[str], delimiter: str, path: str, skip: int = 0, strict: bool = True, quotes: str | None = None
) -> Iterator[Line]:
    """The line number and cells of each row that is not empty, after `skip` lines. `quotes` is that flag."""
    text = itertools.islice(text, skip, None)
    if delimiter == " ":
        text = (line.strip().replace("\t", " ") for line in text)
    quoting: Any = csv.QUOTE_NONE if quotes == "no" else csv.QUOTE_MINIMAL
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, quoting=quoting)
    last = 0
    try:
        for cells in reader:
            joined = "".join(cells)
            if strict and joined.count("\n") > reader.line_num - last - 1:
                raise InputError(f"{path}, line {skip + last + 1}: a quote opens and never closes; {_NO_QUOTES}")
            if strict and not quotes and "\n" in joined and _holds_rows(cells, delimiter):
                raise InputError(
                    f"{path}, line {skip + last + 1}: a quote takes the lines up to {skip + reader.line_num} into one "
                    f"cell, though they look like rows; {_NO_QUOTES}, or --quotes yes if that is one cell"
                )
            if joined.strip().strip("\x1a"):
                yield skip + last + 1, cells
            last = reader.line_num
    except csv.Error as error:
        if strict:
            raise InputError(
                f"{path}, line {skip + last + 1}: {error}; a cell holds at most "
                f"{MAX_CELL_CHARACTERS:,} characters, so look for a quote that never closes"
            ) from None


def _holds_rows(cells: list[str], delimiter: str) -> bool:
    """Whether most lines of a row with a line break would have its width, were there no quotes."""
    lines = delimiter.join(cell if "\n" in cell else "" for cell in cells).split("\n")
    return len(cells) > 1 and sum(line.count(delimiter) == len(cells) - 1 for line in lines) > len(lines) / 2


def named_columns(header: list[str], first_cells: list[str], place: str) -> tuple[list[str], str]:
    """The `names` and the `unnamed` of a dialect, from its header and some cells of its first column."""
    names = [name if k else name.removeprefix("# ") for k, name in enumerate(header)]  # as numpy.savetxt writes it
    unnamed = _unnamed_holds(first_cells) if len(names) > 1 and names[0] in ("", "Unnamed: 0") else ""
    names = [name or f"column {k}" for k, name in enumerate(names)]
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise InputError(f"{place}: {count} columns are called {shown(name)}; rename them")
    return names, unnamed


def sniff(path: str, lines: Iterable[str], reading: Reading) -> Dialect:
    sample = []
    size = 0
    header = reading.header
    blanks = ["\n"] * min(reading.skip_lines or 0, MOST_SKIPPED)  # which keep the lines' numbers
    for text in itertools.islice(lines, len(blanks), len(blanks) + SAMPLE_LINES):
        sample.append(text)
        size += len(text)
        if size > SAMPLE_CHARACTERS and len(sample) > 5:
            break
    declared = re.fullmatch(r'"?sep=(.)"?\s*', "".join(sample[:1]))
    delimiter = reading.delimiter or (declared[1] if declared else _expected_delimiter(sample, path, reading))
    skip = len(blanks) + bool(declared)
    sample = blanks + sample
    rows = [
        (line, [clean(cell) for cell in cells])
        for line, cells in records(sample, delimiter, path, skip=skip, strict=False, quotes=reading.quotes)
    ]
    if not rows:
        list(records(sample, delimiter, path, skip=skip))  # raises if a cell was too long
        return Dialect(delimiter, first_line=len(sample) + 1, header=False, names=[], unnamed="", title=False)
    width = _usual(_filled(cells) for _, cells in rows)
    may_have_title = reading.skip_lines is None
    start = next((k for k, (_, cells) in enumerate(rows) if not (may_have_title and _is_title(cells, width))), 0)
    named = next((k for k, (_, cells) in enumerate(rows[: start + 1]) if _names_inputs(cells, reading)), None)
    if named is not None and header is not False:
        start = named
        header = True
    (line, first), below = rows[start], [cells for _, cells in rows[start + 1 :]]
    doubtful = False
    if header is None:
        header = is_header(first[: _filled(first)], below) and not _holds_known_values(first, reading)
        doubtful = not header and is_header_of_numbers(first, below)
        header = header or doubtful
    if start and not _can_be_title(rows[:start], below, header):
        raise InputError(
            f"{path}, line {line}: {_filled(first)} cells, where the lines above have fewer and may be rows too; "
            f"pass --skip-lines {line - 1} if they are a title, or else give all rows one width and pass --skip-lines 0"
        )
    if not header:
        return Dialect(
            delimiter,
            first_line=line,
            header=False,
            names=[str(k) for k in range(width)],
            unnamed="",
            title=start > 0,
            after_header=line,
        )

    names = first[: _filled(first)]
    if len(names) == width - 1 and _counts_rows(below):  # R's write.table leaves out the first name
        names = ["", *names]
    if len(names) < width <= len(first):
        names = first[:width]
    names, unnamed = named_columns(names, [cells[0] for cells in below], f"{path}, line {line}")
    is_safe = not reading.own_file or reading.header or is_safe_to_send(first, below, reading)
    after = line + 1 + sum(cell.count("\n") for cell in first)
    return Dialect(
        delimiter,
        first_line=rows[start + 1][0] if below else after,
        header=True,
        names=names,
        unnamed=unnamed,
        title=start > 0,
        after_header=after,
        doubtful_header=doubtful,
        unproven_header_line=None if is_safe else line,
    )


def _filled(cells: list[str]) -> int:
    """The row's width without the empty cells that trail it."""
    return next((k + 1 for k in reversed(range(len(cells))) if cells[k]), 0)


def _usual(widths: Iterable[int]) -> int:
    counts = Counter(widths)
    return max(counts, key=lambda width: (width > 1, counts[width], width))


def _names_inputs(cells: list[str], reading: Reading) -> bool:
    known = reading.known
    if not (known and known.header and known.inputs):
        return False
    return {name.casefold() for name in known.inputs} <= {clean(cell).casefold() for cell in cells}


def _holds_known_values(cells: list[str], reading: Reading) -> bool:
    known = reading.known
    if not (known and known.categories):
        return False
    values = {*map(str, known.classes), *known.baselines.values(), *itertools.chain(*known.categories.values())}
    return all(cell in values or number(cell) is not None for cell in cells)


def _expected_delimiter(sample: list[str], path: str, reading: Reading) -> str:
    """A file for a trained model is split so that it has the model's columns. One column needs no delimiter."""
    found = _delimiter(sample, path)
    known = reading.known
    if known is None:
        return found
    text = [line for line in sample if line.strip()]
    if len(known.inputs or range(known.features)) == 1 and not reading.labelled:
        bare = "," in (reading.decimal, known.decimal, *known.grouped.values()) and all(
            value_of(clean(line)) is not None for line in text[1:]
        )
        if bare and value_of(clean(text[0])) is not None or _names_inputs([text[0].strip().strip('"')], reading):
            return NO_DELIMITER
    fitting = (
        mark
        for mark in (found, *"\t;|, ")
        for _, cells in records(text[:1], mark, path, strict=False)
        if _names_inputs(cells, reading)
    )
    return next(fitting, found)


def _delimiter(sample: list[str], path: str) -> str:
    """The one that splits most lines evenly. A comma comes late, because it may be a decimal mark."""

    def evenness(delimiter: str) -> float:
        widths = [len(cells) for _, cells in records(sample, delimiter, path, strict=False)]
        usual = _usual(widths or [1])
        return 0 if usual == 1 else widths.count(usual) / len(widths)

    scores = {delimiter: evenness(delimiter) for delimiter in "\t;|,"}
    best = max(scores.values())
    # Numbers split by spaces may have a tab before a last column of text.
    runs = sum(
        bool(_NUMBERS_THEN_TAB.match(line)) and value_of(line.partition("\t")[0].strip()) is None for line in sample
    )
    before_a_tab = runs > len(sample) / 2 and evenness(" ") > 0.9
    if before_a_tab or best < 0.5 and evenness(" ") > max(best, 0.5):
        return " "
    return next(mark for mark, score in scores.items() if score >= 0.75 * best) if best else ","


def _is_title(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    if not filled or number(filled[0]) is not None:
        return False
    return len(filled) == 1 < width or len(filled) <= (width - 1) / 2 or len(cells) < width - 1


def _can_be_title(lines: list[Line], below: list[list[str]], has_header: bool) -> bool:
    """A header shows where a table starts, unless another table stands above it. Without one, only bare text goes."""
    above = [[cell for cell in cells if cell] for _, cells in lines]
    if has_header:
        return sum(len(cells) > 2 and any(number(cell) is not None for cell in cells) for cells in above) < FEWEST_ROWS
    return all(len(cells) == 1 and not any(cells[0] in row for row in below) for cells in above)


def _unnamed_holds(cells: list[str]) -> str:
    """An index has a value for each row, or counts the rows of joined frames. Words that repeat are levels."""
    values = [value for cell in cells if (value := number(cell)) is not None]
    if not values or len(values) < len(cells):
        return "index" if len(set(cells)) == len(cells) or not any(cells) else ""
    steps = sum(b == a + 1 for a, b in itertools.pairwise(values))
    is_index = len(set(values)) == len(values) or steps >= COUNTING * len(values)
    return "index" if is_index and all(value.is_integer() for value in values) else "numbers"


def _counts_rows(rows: list[list[str]]) -> bool:
    return len({cells[0] for cells in rows}) == len(rows)
