"""CSV and TSV files. The rows are counted first, and a rank then parses and holds only its own."""

import csv
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ...common.state import Array
from ...errors import InputError
from ..limits import MAX_CELL_CHARACTERS
from ..schema import Reading
from ._table import Cells, Scanner
from .dialect import Line, records, sniff
from .tables import Table
from .text import Span, encoding_of, guess_encoding, line_blocks, lines

if TYPE_CHECKING:
    from .ranges import Part, Sharing


class SplitInPython(Table):
    """A table whose rows come from `_records`."""

    def _records(self) -> Iterator[Line]:
        raise NotImplementedError

    def _count(self) -> int:
        return sum(1 for _ in self._records())

    def _read(self, count: int, modes: list[int], wanted: Array | None) -> Cells:
        cells = Cells(count, modes)
        width = len(modes)
        for line, row in self._records() if wanted is None else itertools.compress(self._records(), wanted):
            if len(row) != width and (len(row) < width or "".join(row[width:]).strip()):
                raise InputError(
                    f"{self.name}, line {line}: {len(row)} cells where the table has {width} columns; "
                    "fill in missing cells, quote any that hold the delimiter, and remove notes and totals"
                )
            cells.add(line, row)
        return cells

    def _describe(self) -> None:
        dialect = self._dialect
        if dialect.title:
            self.notes.append(
                f"{self.name}: the lines above the table are skipped as a title; --skip-lines changes that"
            )
        if dialect.doubtful_header:
            self.notes.append(f"{self.name}: the first line is taken as a header; --header no reads it as a row")


class Delimited(SplitInPython):
    """The compiled scanner reads what it can, and the csv module the rest and every line that is wrong."""

    heeds: tuple[str, ...] = "delimiter", "decimal", "header", "encoding", "skip_lines", "quotes"

    def __init__(self, path: str, reading: Reading) -> None:
        super().__init__(path, reading)
        self._encoding = self._find_encoding()
        self._parts: list[Part] | None = None  # if the ranks have counted the rows together
        self._dialect = sniff(path, self._lines(), reading)
        self.unproven_header_line = self._dialect.unproven_header_line
        self._compiled = self._dialect.delimiter != " " and self._dialect.delimiter.isascii() and reading.quotes != "no"
        if not reading.encoding and not self._encoding.startswith(("utf", "ascii")):
            self.notes.append(f"{path} is not UTF-8, so it is read as {self._encoding}; --encoding changes that")
        self._describe()

    def _find_encoding(self) -> str:
        if self._reading.encoding:
            return self._reading.encoding
        sample = self._reading.not_ascii
        return guess_encoding(self.name) if sample is None else encoding_of(sample, self.name)

    def _lines(self) -> Iterator[str]:
        return lines(self.name, self._encoding)

    def _blocks(self, span: Span | None = None) -> Iterator[bytes]:
        return line_blocks(self.name, None if self._encoding == "ascii" else self._encoding, span)

    def _records(self) -> Iterator[Line]:
        dialect = self._dialect
        return records(self._lines(), dialect.delimiter, self.name, dialect.first_line - 1, quotes=self._reading.quotes)

    def _scanner(self, first_line: int, lines_before: int = 0, rows_before: int = 0) -> Scanner:
        delimiter = self._dialect.delimiter

        def is_empty(line: str) -> bool:
            return next(records([line], delimiter, self.name, strict=False), None) is None

        return Scanner(delimiter, first_line, MAX_CELL_CHARACTERS, is_empty, lines_before, rows_before)

    def _scanned(self, first_line: int, span: Span | None = None) -> tuple[int, int] | None:
        """The counts of lines and of rows, or None if the scanner cannot read them."""
        scanner = self._scanner(first_line)
        can_read = self._compiled and all(scanner.scan(block) for block in self._blocks(span))
        return (scanner.lines, scanner.rows) if can_read else None

    def count_together(self, sharing: "Sharing") -> None:
        from . import ranges

        span = ranges.own_span(self.name, sharing)
        first_line = 1 if span.start else self._dialect.first_line
        parts = ranges.agree_on_parts(sharing, span.start, lambda: self._scanned(first_line, span))
        if parts is None:
            self._compiled = False
        elif all(part.lines_before >= self._dialect.first_line - 1 for part in parts if part.start):
            self._parts = parts  # else a title reaches beyond the first range, and was counted as rows

    def _count(self) -> int:
        if self._parts:
            return self._parts[-1].rows_before
        counts = self._scanned(self._dialect.first_line)
        self._compiled = counts is not None
        return counts[1] if counts else super()._count()

    def _read(self, count: int, modes: list[int], wanted: Array | None) -> Cells:
        cells = self._read_by_scanner(Cells(count, modes), wanted) if self._compiled else None
        self._compiled = cells is not None
        return super()._read(count, modes, wanted) if cells is None else cells

    def _read_by_scanner(self, cells: Cells, wanted: Array | None) -> Cells | None:
        """From the last range that begins before this node's first row, up to its last row."""
        span = None
        scanner = self._scanner(self._dialect.first_line)
        if self._parts and wanted is not None and len(cells.lines):
            first_row = int(wanted.argmax())
            part = [part for part in self._parts[:-1] if part.rows_before <= first_row][-1]
            span = Span(part.start)
            scanner = self._scanner(self._dialect.first_line, part.lines_before, part.rows_before)
        for block in self._blocks(span):
            if not scanner.scan(block, cells, wanted):
                return None
            if cells.rows == len(cells.lines):
                break
        return cells

    def _empty_lines(self, before: int) -> list[int]:
        """A line of bare delimiters is a row, as pandas writes one of NaN. So is a blank line in a single column."""
        dialect = self._dialect
        found = []
        last = self._dialect.after_header - 1
        quoting: Any = csv.QUOTE_NONE if self._reading.quotes == "no" else csv.QUOTE_MINIMAL
        reader = csv.reader(itertools.islice(self._lines(), last, None), delimiter=dialect.delimiter, quoting=quoting)
        for cells in reader if dialect.delimiter != " " else ():
            if not "".join(cells).strip() and len(dialect.names) <= max(1, len(cells)):
                found.append(last + reader.line_num)
        if trailing := [line for line in found if line > before and len(dialect.names) > 1]:
            self.notes.append(f"{self.name}: the empty rows at its end, from line {trailing[0]}, are skipped")
        return [line for line in found if line < before]
