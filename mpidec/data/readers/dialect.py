"""A table's shape, from its first lines: the delimiter, a title, the header and unused columns."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ...errors import InputError, shown
from ...rules import Rules
from ..cleaning.cells import clean, kind_of, number, value_of
from ..limits import MAX_CELL_CHARACTERS
from ..schema import Reading

SAMPLE_LINES = 200
SAMPLE_CHARACTERS = 1 << 20
NO_DELIMITER = "\x1f"
_NUMBERS_THEN_TAB = re.compile(r" *[-+.0-9eE?]+( +[-+.0-9eE?]+)+ *\t")
Line = tuple[int, list[str]]


class Dialect(NamedTuple):
    delimiter: str
    first_line: int  # where the data starts
    header: bool
    names: list[str]  # without a header, the columns' numbers
    row_numbers: bool  # the first column only counts the rows
    title: bool
    after_header: int = 1  # where the data would start, had it no empty rows
    nominal: Sequence[str] = ()  # columns that the file declares to hold categories
    doubtful_header: bool = False
    dates: Sequence[str] = ()  # that it declares to hold dates
    frame_index: Sequence[str] = ()  # that were the index of a data frame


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


def sniff(path: str, lines: Iterable[str], reading: Reading) -> Dialect:
    sample, size, header = [], 0, reading.header
    for text in itertools.islice(lines, SAMPLE_LINES):
        sample.append(text)
        size += len(text)
        if size > SAMPLE_CHARACTERS and len(sample) > 5:
            break
    declared = re.fullmatch(r'"?sep=(.)"?\s*', "".join(sample[:1]))
    delimiter = reading.delimiter or (declared[1] if declared else _expected_delimiter(sample, path, reading))
    skip = 1 if declared else 0
    rows = [
        (line, [clean(cell) for cell in cells])
        for line, cells in records(sample, delimiter, path, skip=skip, strict=False)
    ]
    if not rows:
        list(records(sample, delimiter, path, skip=skip))  # raises if a cell was too long
        return Dialect(delimiter, first_line=len(sample) + 1, header=False, names=[], row_numbers=False, title=False)
    width = _usual(_filled(cells) for _, cells in rows)
    start = next((k for k, (_, cells) in enumerate(rows) if not _is_title(cells, width)), 0)
    named = next((k for k, (_, cells) in enumerate(rows[: start + 1]) if _names_inputs(cells, reading)), None)
    if named is not None and header is not False:
        start, header = named, True
    (line, first), below = rows[start], [cells for _, cells in rows[start + 1 :]]
    doubtful = False
    if header is None:
        header = _is_header(first, below) and not _holds_known_values(first, reading)
        doubtful = not header and reading.rules.finds_headers_of_numbers and _is_header_of_numbers(first, below)
        header = header or doubtful
    if not header:
        return Dialect(
            delimiter,
            first_line=line,
            header=False,
            names=[str(k) for k in range(width)],
            row_numbers=False,
            title=start > 0,
            after_header=line,
        )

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
    return Dialect(
        delimiter,
        first_line=rows[start + 1][0] if below else after,
        header=True,
        names=names,
        row_numbers=row_numbers,
        title=start > 0,
        after_header=after,
        doubtful_header=doubtful,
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
    found, known = _delimiter(sample, path, reading.rules), reading.known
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


def _delimiter(sample: list[str], path: str, rules: Rules) -> str:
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
    before_a_tab = rules.splits_on_spaces_before_a_tab and runs > len(sample) / 2 and evenness(" ") > 0.9
    if before_a_tab or best < 0.5 and evenness(" ") > max(best, 0.5):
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


def _is_header_of_numbers(first: list[str], below: list[list[str]]) -> bool:
    """Such as wavelengths, with a word above a column of numbers: they rise or fall, or lie far from the rows'."""
    table = [[number(cell) for cell in cells[: len(first)]] for cells in below if len(cells) >= len(first)]
    words = [k for k, cell in enumerate(first) if kind_of(cell) == "word"]
    values = {k: value for k, cell in enumerate(first) if (value := number(cell)) is not None}
    if len(table) < 2 or len(values) < 2 or not any(all(row[k] is not None for row in table) for k in words):
        return False
    outside = [all(abs(value) > 3 * abs(row[k] or 0) for row in table) for k, value in values.items()]
    ordered = sorted(set(values.values()))
    return all(outside) or len(values) > 3 and list(values.values()) in (ordered, ordered[::-1])
