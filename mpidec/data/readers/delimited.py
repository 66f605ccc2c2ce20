"""CSV and TSV files. A rank counts the file's rows, and then parses and holds only its own."""

import csv
import itertools
from collections.abc import Iterator
from typing import Any

from ...common.state import Array
from ...errors import InputError
from ..limits import MAX_CELL_CHARACTERS
from ..schema import Reading
from ._table import Cells, Scanner
from .dialect import Line, records, sniff
from .tables import Table
from .text import guess_encoding, line_blocks, lines


class SplitInPython(Table):
    """A table whose rows come from `_records`."""

    def _records(self) -> Iterator[Line]:
        raise NotImplementedError

    def _count(self) -> int:
        return sum(1 for _ in self._records())

    def _read(self, count: int, modes: list[int], wanted: Array | None) -> Cells:
        cells, width = Cells(count, modes), len(modes)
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
        self._dialect = sniff(path, self._lines(), reading)
        self._compiled = self._dialect.delimiter != " " and self._dialect.delimiter.isascii() and reading.quotes != "no"
        if not reading.encoding and not self._encoding.startswith(("utf", "ascii")):
            self.notes.append(f"{path} is not UTF-8, so it is read as {self._encoding}; --encoding changes that")
        self._describe()

    def _find_encoding(self) -> str:
        return self._reading.encoding or guess_encoding(self.name)

    def _lines(self) -> Iterator[str]:
        return lines(self.name, self._encoding)

    def _blocks(self) -> Iterator[bytes]:
        return line_blocks(self.name, None if self._encoding == "ascii" else self._encoding)

    def _records(self) -> Iterator[Line]:
        dialect = self._dialect
        return records(self._lines(), dialect.delimiter, self.name, dialect.first_line - 1, quotes=self._reading.quotes)

    def _scan(self, cells: Cells | None, wanted: Array | None) -> int | None:
        """The rows seen, or None if the scanner cannot read this file."""
        delimiter = self._dialect.delimiter

        def is_empty(line: str) -> bool:
            return next(records([line], delimiter, self.name, strict=False), None) is None

        scanner = Scanner(delimiter, self._dialect.first_line, MAX_CELL_CHARACTERS, is_empty)
        for block in self._blocks():
            if not scanner.scan(block, cells, wanted):
                self._compiled = False
                return None
            if cells is not None and cells.rows == len(cells.lines):
                break
        return scanner.rows

    def _count(self) -> int:
        count = self._scan(None, None) if self._compiled else None
        return super()._count() if count is None else count

    def _read(self, count: int, modes: list[int], wanted: Array | None) -> Cells:
        if self._compiled and self._scan(cells := Cells(count, modes), wanted) is not None:
            return cells
        return super()._read(count, modes, wanted)

    def _empty_lines(self, before: int) -> list[int]:
        """A line of bare delimiters is a row, as pandas writes one of NaN. So is a blank line in a single column."""
        dialect, found, last = self._dialect, [], self._dialect.after_header - 1
        quoting: Any = csv.QUOTE_NONE if self._reading.quotes == "no" else csv.QUOTE_MINIMAL
        reader = csv.reader(itertools.islice(self._lines(), last, None), delimiter=dialect.delimiter, quoting=quoting)
        for cells in reader if dialect.delimiter != " " else ():
            if not "".join(cells).strip() and len(dialect.names) <= max(1, len(cells)):
                found.append(last + reader.line_num)
        if trailing := [line for line in found if line > before and len(dialect.names) > 1]:
            self.notes.append(f"{self.name}: the empty rows at its end, from line {trailing[0]}, are skipped")
        return [line for line in found if line < before]
