"""Parquet files. Their numbers go into a table's cells as they are, and each different text is looked at once."""

import contextlib
import io
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...common.state import Array
from ...errors import InputError, shown, with_flag
from ..cleaning.cells import clean
from ..schema import Reading
from ._table import READ, SKIP, Cells
from .dialect import SAMPLE_LINES, Dialect, named_columns
from .libraries import library, undamaged
from .tables import Table
from .text import open_binary

BATCH_BYTES = 1 << 21  # of cells at a time: enough to hide the Python around them, and still in the cache
FIRST_LINE = 2  # messages number the rows as the lines of the file's CSV export
_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


class Parquet(Table):
    heeds = ("decimal",)

    def __init__(self, path: str, reading: Reading) -> None:
        super().__init__(path, reading._replace(decimal=reading.decimal or "."))
        self._arrow = library("pyarrow", path)
        self._unreadable: set[int] = set()  # the columns that are neither numbers nor text
        with self._opened() as file:
            schema = file.schema_arrow
            self._fields = [field for field in schema if not field.name.startswith("__index_level_")]
            first = next(file.iter_batches(SAMPLE_LINES, columns=[field.name for field in self._fields[:1]]), None)
            first_cells = self._as_text(0, first.column(0)).to_pylist() if first and self._fields else []
            self._with_few_texts = [field.name for field in self._fields if self._has_few_texts(file.metadata, field)]
        header = [clean(field.name) for field in self._fields]
        names, unnamed = named_columns(header, [clean(cell or "") for cell in first_cells], path)
        index = (schema.pandas_metadata or {}).get("index_columns", ())
        self._dialect = Dialect(
            delimiter=",",
            first_line=FIRST_LINE,
            header=True,
            names=names,
            unnamed=unnamed,
            title=False,
            texts=[name for name, field in zip(names, self._fields, strict=True) if self._is_text(field.type)],
            frame_index=[name for name, field in zip(names, self._fields, strict=True) if field.name in index],
        )

    @contextlib.contextmanager
    def _opened(self, coded: Sequence[str] = ()) -> Iterator[Any]:
        """The `coded` columns come as their different texts, and a code for each row."""
        parquet = library("pyarrow.parquet", self.name)
        with open_binary(self.name) as file, undamaged(self.name, "Parquet"):
            is_unpacked = isinstance(file, io.BufferedReader)  # and then the library reads it faster by itself
            source = self.name if is_unpacked else file
            in_pieces = {"pre_buffer": False, "buffer_size": 1 << 16}  # or it would hold a whole row group
            with parquet.ParquetFile(
                source, read_dictionary=coded, page_checksum_verification=True, **in_pieces
            ) as opened:
                yield opened

    # Types.

    def _is_text(self, kind: Any) -> bool:
        types = self._arrow.types
        return types.is_string(kind) or types.is_large_string(kind) or types.is_dictionary(kind)

    def _has_few_texts(self, metadata: Any, field: Any) -> bool:
        """As its size shows: a column with few is stored as short codes, and is read fastest as those."""
        if not (self._is_text(field.type) and metadata.num_row_groups):
            return False
        group = metadata.row_group(0)
        chunks = (group.column(k) for k in range(group.num_columns))
        size = sum(chunk.total_uncompressed_size for chunk in chunks if chunk.path_in_schema == field.name)
        return size < 2 * group.num_rows

    def _is_numeric(self, kind: Any) -> bool:
        types = self._arrow.types
        return types.is_floating(kind) or types.is_integer(kind) or types.is_duration(kind)

    def _as_numbers(self, column: Any) -> Array:
        """With NaN for a missing cell."""
        if self._arrow.types.is_duration(column.type):
            column = column.cast(self._arrow.int64())
        return column.to_numpy(zero_copy_only=False).astype(float, copy=False)

    def _as_text(self, position: int, column: Any) -> Any:
        """A column that has no text becomes one of missing cells, and is refused only if the model needs it."""
        arrow = self._arrow
        if arrow.types.is_floating(column.type):  # the shortest digits of single precision are another number
            column = column.cast(arrow.float64())
        try:
            return column.cast(arrow.string())
        except (arrow.ArrowInvalid, arrow.ArrowNotImplementedError):
            self._unreadable.add(position)
            return arrow.repeat("?", len(column))

    def _check_columns(self, names: Collection[str]) -> None:
        for name in names:
            position = self._dialect.names.index(name)
            kind = self._fields[position].type
            if position in self._unreadable:
                raise InputError(
                    f"column {shown(name)} of {self.name} has the type {kind}, which is neither "
                    f"numbers nor text; convert it, or pass {with_flag('--drop', name)}"
                )
            if self._arrow.types.is_duration(kind):
                self.notes.append(f"column {shown(name)} holds durations, which are read in {_UNITS[kind.unit]}")

    # Rows.

    @cached_property
    def _is_empty(self) -> Array:
        """A mask of the rows with no cell at all. As in any table, they are no rows."""
        compute = library("pyarrow.compute", self.name)
        with self._opened() as file:
            if self._has_a_full_column(file.metadata):
                return np.zeros(file.metadata.num_rows, bool)
            is_empty = np.ones(file.metadata.num_rows, bool)
            for position, field in sorted(enumerate(self._fields), key=lambda item: self._is_text(item[1].type)):
                if not is_empty.any():
                    break
                column = file.read([field.name], use_threads=False).column(0)
                if self._is_text(field.type):
                    trimmed = compute.utf8_trim_whitespace(self._as_text(position, column))
                    is_empty &= compute.equal(trimmed, "").fill_null(True).to_numpy()
                else:
                    is_empty &= column.is_null().to_numpy()
        return is_empty

    def _has_a_full_column(self, metadata: Any) -> bool:
        """Whether the file's own statistics show, for each row group, a numeric column with no missing cell."""
        numeric = {field.name for field in self._fields if self._is_numeric(field.type)}

        def is_full(chunk: Any) -> bool:
            return chunk.path_in_schema in numeric and chunk.is_stats_set and chunk.statistics.null_count == 0

        groups = map(metadata.row_group, range(metadata.num_row_groups))
        return all(any(is_full(group.column(k)) for k in range(group.num_columns)) for group in groups)

    def _count(self) -> int:
        return len(self._is_empty) - int(np.count_nonzero(self._is_empty))

    def _empty_lines(self, before: int) -> list[int]:
        """Each gets an empty prediction, so that the predictions keep the rows' places."""
        return (np.flatnonzero(self._is_empty) + FIRST_LINE).tolist()

    def _read(self, count: int, modes: list[int], wanted: Array | None) -> Cells:
        is_own = ~self._is_empty
        if wanted is not None:
            is_own[is_own.copy()] = wanted
        cells = Cells(count, modes)
        positions = [position for position, mode in enumerate(modes) if mode != SKIP and self._fields]
        for rows, columns in self._batches(is_own, positions):
            by_position = dict(zip(positions, columns, strict=True))
            numeric = [k for k in positions if modes[k] == READ and self._is_numeric(self._fields[k].type)]
            cells.put_numbers(numeric, [self._as_numbers(by_position.pop(k)) for k in numeric])
            for position, column in by_position.items():
                self._put_texts(cells, position, column)
            cells.end_rows(rows + FIRST_LINE)
        return cells

    def _batches(self, is_own: Array, positions: list[int]) -> Iterator[tuple[Array, list[Any]]]:
        """The numbers of some own rows, and their columns. It skips the row groups that have none."""
        names = [self._fields[position].name for position in positions]
        height = max(1024, BATCH_BYTES // (8 * max(1, len(self._fields))))
        first = 0
        with self._opened(coded=self._with_few_texts) as file:
            for group in range(file.num_row_groups):
                end = first + file.metadata.row_group(group).num_rows
                batches = file.iter_batches(height, [group], names, use_threads=False)
                while is_own[first:end].any():
                    batch = next(batches)
                    kept = np.flatnonzero(is_own[first : first + len(batch)])
                    if len(kept):
                        own = batch if len(kept) == len(batch) else batch.take(kept)
                        yield first + kept, [own.column(name) for name in names]
                    first += len(batch)
                first = end

    def _put_texts(self, cells: Cells, position: int, column: Any) -> None:
        arrow = self._arrow
        if not arrow.types.is_dictionary(column.type) or len(column.dictionary) > len(column):
            column = self._as_text(position, column).dictionary_encode()
        texts = self._as_text(position, column.dictionary).fill_null("").cast(arrow.binary()).to_pylist()
        codes = column.indices.cast(arrow.int32()).fill_null(len(texts))
        cells.put_texts(position, [*texts, b""], codes.to_numpy())
