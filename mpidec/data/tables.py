"""CSV and TSV files, read in blocks so that a rank holds only its own rows."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import InputError, listed, shown
from ..state import Array
from . import columns
from .cells import NUMERIC, clean, kind_of, number
from .dialect import Line, records, sniff
from .limits import MAX_CATEGORIES
from .matrix import Matrix, from_entries, stack
from .schema import Reading, Record, Rows, Schema, Share, Source
from .text import guess_encoding, lines

BLOCK_CELLS = 50_000
_NOT_PLAIN = re.compile(r"[^-+.0-9eE ]")
_SURE_POINT = re.compile(r"\.(?![0-9]{3}\b)|\b0\.|[0-9]{4}\.")
Block = tuple[Sequence[int], dict[str, Sequence[str]]]  # line numbers, and cells by column name


def _plain_numbers(cells: Sequence[str]) -> Array | None:
    """The fast path: a block of a column that holds only finite numbers with decimal points."""
    if _NOT_PLAIN.search("".join(cells)):
        return None
    try:
        values = np.array(list(map(float, cells)))
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


class TableFile(Source):
    def __init__(self, path: str, reading: Reading) -> None:
        self.name, self.notes, self._reading = path, [], reading
        self._encoding = reading.encoding or guess_encoding(path)
        self._dialect = dialect = sniff(path, self._encoding, reading.header)
        self._names = dialect.names
        self._wanted: Array | None = None
        self._surveyed = False
        if not reading.encoding and not self._encoding.startswith("utf"):
            self.notes.append(f"{path} is not UTF-8, so it is read as {self._encoding}; --encoding changes that")
        if dialect.title:
            self.notes.append(f"{path}: the lines above the table are skipped as a title")
        if dialect.row_numbers:
            self.notes.append(f"{path}: the unnamed first column holds row numbers, so it is dropped")

    def layout(self) -> Record:
        dialect = self._dialect
        if not dialect.names:
            return {}
        return {
            "kind": "table",
            "names": dialect.names,
            "header": dialect.header,
            "numbered": dialect.row_numbers,
        }

    def _records(self) -> Iterator[Line]:
        dialect = self._dialect
        return records(lines(self.name, self._encoding), dialect.delimiter, self.name, dialect.first_line - 1)

    def _positions(self, schema: Schema) -> dict[str, int]:
        """Where this file keeps the columns that are needed: by name if both have headers, else by order."""
        needed = [*schema.inputs, *([schema.target] if self._reading.labelled and schema.target else [])]
        names, numbered = self._names, self._dialect.row_numbers
        if not names:
            return dict.fromkeys(needed, 0)
        if not (schema.header and self._dialect.header):
            unnumbered = [name for name in schema.columns if name != "column 0"]
            orders = [unnumbered, [name for name in unnumbered if name != schema.target], schema.inputs]
            order = next((order for order in orders if len(order) == len(names) - numbered), None)
            if order is None:
                raise InputError(f"{self.name} has {len(names) - numbered} columns; expected {len(unnumbered)}")
            names = [""] * numbered + order
        position = {name: k for k, name in enumerate(names)}
        position = {name.casefold(): k for name, k in position.items()} | position
        found = {name: position.get(name, position.get(name.casefold(), -1)) for name in needed}
        if absent := [shown(name) for name in needed if found[name] < 0]:
            raise InputError(f"{self.name} lacks the column {listed(absent)}; it has {listed(map(shown, names))}")
        return found

    def _blocks(self, schema: Schema, wanted: Array | None) -> Iterator[Block]:
        positions, width, rows = self._positions(schema), len(self._names), self._records()
        if wanted is not None:
            keep = np.zeros(wanted[-1] + 1 if len(wanted) else 0, dtype=bool)
            keep[wanted] = True
            rows = itertools.compress(rows, keep)
        while block := list(itertools.islice(rows, max(16, BLOCK_CELLS // max(1, width)))):
            for line, cells in block:
                if len(cells) != width and (len(cells) < width or "".join(cells[width:]).strip()):
                    raise InputError(
                        f"{self.name}, line {line}: {len(cells)} cells where the table has {width} columns; "
                        "fill in missing cells, quote any that hold the delimiter, and remove notes and totals"
                    )
            by_column = list(zip(*(cells for _, cells in block), strict=False))
            yield [line for line, _ in block], {name: by_column[k] for name, k in positions.items()}

    def survey(self, schema: Schema, share: Share | None) -> Record:
        def all_labels() -> Array:
            blocks = self._blocks(schema, None) if schema.target else []
            return np.array([clean(cell) for _, block in blocks for cell in block[str(schema.target)]], dtype=str)

        if share:
            self._wanted = share(sum(1 for _ in self._records()), all_labels)
        count, seen = 0, {name: columns.blank_tally() for name in self._positions(schema)}
        for line_numbers, block in self._blocks(schema, self._wanted):
            count += len(line_numbers)
            for name, cells in block.items():
                as_text = name in schema.categories
                self._tally(seen[name], name, cells, line_numbers, as_text)
        self._surveyed = True
        record: Record = {"rows": count, "columns": seen, "marks": columns.marks_in(seen, self._dialect.delimiter)}
        if share is None:  # a private file has its own decimal mark
            columns.check_marks(record.pop("marks"), self._reading.decimal)
        return record

    def _tally(self, tally: Record, name: str, cells: Sequence[str], where: Sequence[int], as_text: bool) -> None:
        def note(kind: str, count: int, cell: str) -> None:
            if kind not in tally["kinds"]:
                place = f"{self.name}, line {where[cells.index(cell)]}, column {shown(name)}"
                tally["kinds"][kind] = [0, place, clean(cell)[:80]]
            tally["kinds"][kind][0] += count

        if not as_text and _plain_numbers(cells) is not None:
            pointed = (cell for cell in cells if "." in cell)
            cell = next(filter(_SURE_POINT.search, cells), None) or next(pointed, cells[0])
            return note(kind_of(clean(cell)), len(cells), cell)
        for cell, count in Counter(cells).items():
            kind = kind_of(text := clean(cell))
            if as_text and text:
                kind = "word"
            note(kind, count, cell)
            if kind not in NUMERIC:
                tally["words"][text] = 1
            if kind in ("missing", "infinite"):
                columns.refuse_gap(kind, tally["kinds"][kind])
        if len(tally["words"]) > MAX_CATEGORIES:
            columns.refuse_many(name)

    def rows(self, schema: Schema, share: Share | None) -> Rows:
        if not schema.columns:  # the model was not trained on a table, so columns go by position
            names = [str(k) for k in range(schema.features + 1)]
            schema = Schema(schema.features, columns=names, target=names[-1])
        if not self._surveyed:
            columns.check_against(schema, self.survey(schema, share), self._reading.decimal)
        codes = {name: {value: k for k, value in enumerate(values)} for name, values in schema.categories.items()}
        parts, labels, where = [], [np.zeros(0, dtype=str)], [np.zeros(0, dtype=int)]
        for line_numbers, block in self._blocks(schema, self._wanted):
            parts.append(self._encode(schema, codes, block, len(line_numbers)))
            where.append(np.array(line_numbers))
            if schema.target in block:
                labels.append(np.array([clean(cell) for cell in block[str(schema.target)]]))
        line_of = np.concatenate(where)
        return Rows(
            stack(parts, schema.features),
            np.concatenate(labels) if self._reading.labelled else None,
            lambda row: f"{self.name}, line {line_of[row]}",
        )

    def _encode(
        self, schema: Schema, codes: dict[str, dict[str, int]], block: dict[str, Sequence[str]], count: int
    ) -> Matrix:
        values, places, offset = [], [], 0
        for name in schema.inputs:
            cells = block[name]
            if name in codes:
                code = np.array([codes[name].get(clean(cell), -1) for cell in cells])
                values.append(code >= 0)
                places.append(offset + code)
                if code.min() < 0:
                    note = f"{self.name}: values of {shown(name)} that training never saw count as none of its kinds"
                    self.notes += [note] * (note not in self.notes)
            else:
                plain = _plain_numbers(cells)
                values.append(np.array([number(clean(cell)) for cell in cells]) if plain is None else plain)
                places.append(np.full(count, offset))
            offset += len(codes[name]) if name in codes else 1
        table = np.column_stack(values).astype(float)
        if not codes:
            return table
        rows, inputs = np.nonzero(table)
        return from_entries(rows, np.column_stack(places)[rows, inputs], table[rows, inputs], (count, offset))
