"""Workbooks and Parquet files. A library turns them into CSV text, so that they meet the rules of every table."""

import contextlib
import importlib
import io
from collections.abc import Iterator
from typing import Any

from ...errors import InputError, listed, shown
from ...spreadsheets import csv_lines
from ..schema import Reading
from .delimited import Delimited
from .text import open_binary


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
        raise InputError(f"{path} cannot be read as {kind} ({error}); copy it again, or export it as CSV") from None


class Converted(Delimited):
    def __init__(self, path: str, reading: Reading) -> None:
        super().__init__(path, reading._replace(delimiter=",", decimal=reading.decimal or ".", encoding=None))

    def _find_encoding(self) -> str:
        return "utf-8"

    def _lines(self) -> Iterator[str]:
        for block in self._blocks():
            yield from io.StringIO(block.decode(errors="replace"), newline="")


class Workbook(Converted):
    def __init__(self, path: str, reading: Reading) -> None:
        calamine = _library("python_calamine", path)
        with _undamaged(path, "a workbook"), open_binary(path) as file:
            book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(file.read()))
            shown_sheets = [
                sheet.name for sheet in book.sheets_metadata if sheet.visible == calamine.SheetVisibleEnum.Visible
            ]
            filled = (
                [name for name in shown_sheets if book.get_sheet_by_name(name).height] if reading.sheet is None else []
            )
            if reading.sheet not in book.sheet_names and len(filled) != 1:
                what = (
                    f"no sheet {shown(reading.sheet)}" if reading.sheet else "several sheets" if filled else "no cells"
                )
                raise InputError(
                    f"{path} has {what}; pass --sheet with one of {listed(map(shown, filled or book.sheet_names))}"
                )
            sheet = book.get_sheet_by_name(reading.sheet or filled[0])
            rows = sheet.to_python(skip_empty_area=False)
        used = [k for k in range(len(rows[0]) if rows else 0) if any(row[k] != "" for row in rows)]
        self._text = csv_lines([_cell(row[k]) for k in used] for row in rows).encode()
        super().__init__(path, reading)

    def _blocks(self) -> Iterator[bytes]:
        yield self._text


def _cell(value: Any) -> Any:
    """A workbook keeps every number as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value


class Parquet(Converted):
    def __init__(self, path: str, reading: Reading) -> None:
        super().__init__(path, reading._replace(header=True))

    def _blocks(self) -> Iterator[bytes]:
        arrow, parquet, writer = (_library(f"pyarrow{part}", self.name) for part in ("", ".parquet", ".csv"))
        with _undamaged(self.name, "Parquet"), open_binary(self.name) as file:
            table = parquet.ParquetFile(file)
            fields = [field for field in table.schema_arrow if not field.name.startswith("__index_level_")]
            # Single precision is widened first, since its shortest digits would read back as another number.
            wide = arrow.schema(
                [field.with_type(arrow.float64()) if arrow.types.is_floating(field.type) else field for field in fields]
            )
            for number, batch in enumerate(table.iter_batches(16384, columns=wide.names, use_threads=False)):
                text = io.BytesIO()
                writer.write_csv(
                    arrow.Table.from_batches([batch]).cast(wide), text, writer.WriteOptions(include_header=not number)
                )
                yield text.getvalue()
