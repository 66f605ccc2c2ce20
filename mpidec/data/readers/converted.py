"""Workbooks and Parquet files. A library turns them into CSV text, so that they meet the rules of every table."""

import contextlib
import importlib
import io
import re
from collections.abc import Collection, Iterator
from typing import Any

from ...common.spreadsheets import csv_lines
from ...errors import InputError, listed, shown, with_flag
from ..cleaning.cells import clean
from ..schema import Reading
from .delimited import Delimited
from .text import open_binary

Area = tuple[tuple[int, int], tuple[int, int]]  # the row and the column of two corners
_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def _library(module: str, path: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{path} needs the tables extra: pip install 'mpidec[tables]', or export it as CSV") from None


@contextlib.contextmanager
def _undamaged(path: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own
        cure = "if it is damaged, copy it again; otherwise export it as CSV"
        raise InputError(f"{path} cannot be read as {kind} ({error}); {cure}") from None


class Converted(Delimited):
    def __init__(self, path: str, reading: Reading) -> None:
        super().__init__(
            path, reading._replace(delimiter=",", decimal=reading.decimal or ".", encoding=None, quotes="yes")
        )

    def _find_encoding(self) -> str:
        return "utf-8"

    def _lines(self) -> Iterator[str]:
        for block in self._blocks():
            yield from io.StringIO(block.decode(errors="replace"), newline="")


class Workbook(Converted):
    heeds = "decimal", "header", "sheet", "skip_lines"

    def __init__(self, path: str, reading: Reading) -> None:
        calamine = _library("python_calamine", path)
        with _undamaged(path, "a workbook"), open_binary(path) as file:
            book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content := file.read()))
            visible = [s.name for s in book.sheets_metadata if s.visible == calamine.SheetVisibleEnum.Visible]
            sheet = book.get_sheet_by_name(name := _choose_sheet(book, visible, reading.sheet, path))
            rows = sheet.to_python(skip_empty_area=False)
            if rows:
                merged = sheet.merged_cell_ranges
                _fill_down(rows, _merged_in_open_document(content, name) if merged is None else merged)
        used = [k for k in range(len(rows[0]) if rows else 0) if any(row[k] != "" for row in rows)]
        self._text = csv_lines([_cell(row[k]) for k in used] for row in rows).encode()
        super().__init__(path, reading)

    def _blocks(self) -> Iterator[bytes]:
        yield self._text


def _choose_sheet(book: Any, visible: list[str], wanted: str | None, path: str) -> str:
    if wanted is not None:
        if wanted in book.sheet_names:
            return wanted
        what, choices = f"no sheet {shown(wanted)}", book.sheet_names
    elif len(choices := [name for name in visible if book.get_sheet_by_name(name).height]) == 1:
        return choices[0]
    elif choices:
        what = "several sheets"
    elif choices := [name for name in book.sheet_names if book.get_sheet_by_name(name).height]:
        what = "cells only in hidden sheets"
    else:
        return book.sheet_names[0]  # a shard may be empty
    raise InputError(f"{path} has {what}; pass --sheet with one of {listed(map(shown, choices))}")


def _fill_down(rows: list[list[Any]], merged: list[Area]) -> None:
    """A cell that is merged over several rows is stored in the first of them."""
    for (top, left), (bottom, _) in merged:
        for row in rows[top + 1 : bottom + 1] if left < len(rows[0]) else ():
            row[left] = rows[top][left]


def _merged_in_open_document(content: bytes, sheet: str) -> list[Area]:
    """The library does not list them for this format."""
    import zipfile
    from xml.etree import ElementTree

    if (
        not content.startswith(b"PK")
        or "content.xml" not in (archive := zipfile.ZipFile(io.BytesIO(content))).namelist()
    ):
        return []
    if not re.search(rb'number-rows-spanned="(?!1")', text := archive.read("content.xml")):
        return []
    space = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
    table = next(t for t in ElementTree.fromstring(text).iter(f"{space}table") if t.get(f"{space}name") == sheet)
    merged, top = [], 0
    for row in table.iter(f"{space}table-row"):
        left = 0
        for cell in row:
            if (height := int(cell.get(f"{space}number-rows-spanned", 1))) > 1:
                merged.append(((top, left), (top + height - 1, left)))
            left += int(cell.get(f"{space}number-columns-repeated", 1))
        top += int(row.get(f"{space}number-rows-repeated", 1))
    return merged


def _cell(value: Any) -> Any:
    """A workbook keeps every number as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value


class Parquet(Converted):
    heeds = ("decimal",)

    def __init__(self, path: str, reading: Reading) -> None:
        self._index: list[str] = []
        self._texts: list[str] = []
        self._durations: dict[str, str] = {}
        self._unwritable: dict[str, str] = {}
        super().__init__(path, reading._replace(header=True, skip_lines=0))
        self._dialect = self._dialect._replace(frame_index=self._index, texts=self._texts)

    def _check_columns(self, names: Collection[str]) -> None:
        for name in names:
            if name in self._unwritable:
                raise InputError(
                    f"column {shown(name)} of {self.name} has the type {self._unwritable[name]}, which is neither "
                    f"numbers nor text; convert it, or pass {with_flag('--drop', name)}"
                )
            if name in self._durations:
                self.notes.append(f"column {shown(name)} holds durations, which are read in {self._durations[name]}")

    def _blocks(self) -> Iterator[bytes]:
        arrow, parquet, writer = (_library(f"pyarrow{part}", self.name) for part in ("", ".parquet", ".csv"))
        with open_binary(self.name) as file, _undamaged(self.name, "Parquet"):
            table = parquet.ParquetFile(file, page_checksum_verification=True)
            about = table.schema_arrow.pandas_metadata or {}
            names = [name for name in table.schema_arrow.names if not name.startswith("__index_level_")]
            self._index = [clean(name) for name in names if name in about.get("index_columns", ())]
            kinds = arrow.types.is_string, arrow.types.is_large_string, arrow.types.is_dictionary
            types = {clean(name): table.schema_arrow.field(name).type for name in names}
            self._texts = [name for name, own in types.items() if any(is_of(own) for is_of in kinds)]
            yield csv_lines([names]).encode()
            for batch in table.iter_batches(16384, columns=names, use_threads=False):
                parts = [self._writable(arrow, clean(name), part) for name, part in zip(names, batch, strict=True)]
                text = io.BytesIO()
                writer.write_csv(arrow.table(parts, names=names), text, writer.WriteOptions(include_header=False))
                yield text.getvalue()

    def _writable(self, arrow: Any, name: str, column: Any) -> Any:
        """A column that has no text becomes one of missing cells, and is refused only if the model needs it."""
        if arrow.types.is_floating(column.type):  # the shortest digits of single precision are another number
            return column.cast(arrow.float64())
        if arrow.types.is_duration(column.type):
            self._durations[name] = _UNITS[column.type.unit]
        if arrow.types.is_primitive(column.type) or arrow.types.is_decimal(column.type):
            return column
        try:
            return column.cast(arrow.string())
        except (arrow.ArrowInvalid, arrow.ArrowNotImplementedError):
            self._unwritable[name] = str(column.type)
            return arrow.repeat("?", len(column))
