"""Workbooks. A sheet becomes CSV text, so that it meets the rules of every table, with its title and its notes."""

import io
import re
from collections.abc import Iterator
from typing import Any

from ...common.spreadsheets import csv_lines
from ...errors import InputError, listed, shown
from ..schema import Reading
from .delimited import Delimited
from .libraries import library, undamaged
from .text import Span, open_binary

Area = tuple[tuple[int, int], tuple[int, int]]  # the row and the column of two corners


class Workbook(Delimited):
    heeds = "decimal", "header", "sheet", "skip_lines"

    def __init__(self, path: str, reading: Reading) -> None:
        calamine = library("python_calamine", path)
        with undamaged(path, "a workbook"), open_binary(path) as file:
            book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content := file.read()))
            visible = [s.name for s in book.sheets_metadata if s.visible == calamine.SheetVisibleEnum.Visible]
            sheet = book.get_sheet_by_name(name := _choose_sheet(book, visible, reading.sheet, path))
            rows = sheet.to_python(skip_empty_area=False)
            if rows:
                merged = sheet.merged_cell_ranges
                _fill_down(rows, _merged_in_open_document(content, name) if merged is None else merged)
        used = [k for k in range(len(rows[0]) if rows else 0) if any(row[k] != "" for row in rows)]
        self._text = csv_lines([_cell(row[k]) for k in used] for row in rows).encode()
        as_written = reading._replace(delimiter=",", decimal=reading.decimal or ".", encoding="utf-8", quotes="yes")
        super().__init__(path, as_written)

    def _lines(self) -> Iterator[str]:
        return io.StringIO(self._text.decode(errors="replace"), newline="")

    def _blocks(self, span: Span | None = None) -> Iterator[bytes]:
        yield self._text


def _choose_sheet(book: Any, visible: list[str], wanted: str | None, path: str) -> str:
    if wanted is not None:
        if wanted in book.sheet_names:
            return wanted
        what = f"no sheet {shown(wanted)}"
        choices = book.sheet_names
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
    merged = []
    top = 0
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
