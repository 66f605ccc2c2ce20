"""LIBSVM files. A rank scans the file for its length, then parses and holds only its own rows."""

from collections.abc import Iterator

import numpy as np

from ...common.state import Array
from ...errors import InputError, shown
from .. import memory
from ..limits import MAX_FEATURES
from ..matrix import Csr, from_entries, with_width
from ..schema import Reading, Record, Rows, Schema, Source, Split
from ._libsvm import BadToken, Parser
from .text import guess_encoding, line_blocks, unpacked_size

_COMPLAINTS = {
    "label": "the label {} is not a finite number; LIBSVM labels are single numbers, never NaN",
    "pair": "{} is not index:value with a whole index from 0 up",
    "value": "the value in {} is not a finite number; replace NaN and infinities, and use a decimal point",
    "index": f"the index in {{}} is above the limit of {MAX_FEATURES:,} features; renumber the features",
}


class LibsvmFile(Source):
    heeds = "encoding", "index_base"

    def __init__(self, path: str, reading: Reading) -> None:
        self.name = path
        self.notes = []
        self._reading = reading
        encoding = reading.encoding or guess_encoding(path, only_the_start=True)
        self._encoding = None if encoding == "ascii" else encoding
        self._matrix: Csr | None = None

    def layout(self) -> Record:
        return {"kind": "LIBSVM"}

    def _blocks(self, parser: Parser, wanted: Array | None, labels_only: bool = False) -> Iterator[tuple]:
        try:
            for block in line_blocks(self.name, self._encoding):
                yield parser.parse(block, wanted, labels_only)
                if wanted is not None and len(wanted) and parser.rows > wanted[-1]:
                    return
        except BadToken as error:
            what, line, token = error.args
            complaint = _COMPLAINTS[what].format(shown(token.decode(errors="replace")))
            raise InputError(f"{self.name}, line {line}: {complaint}") from None

    def _count(self) -> int:
        parser = Parser(MAX_FEATURES)
        for _ in self._blocks(parser, np.zeros(0, np.int64)):
            pass
        return parser.rows

    def _all_labels(self) -> Array:
        return np.concatenate([[], *(part[0] for part in self._blocks(Parser(MAX_FEATURES), None, True))])

    def _read(self, split: Split | None) -> Csr:
        if self._matrix is None:
            self._total = self._count() if split else 0
            wanted = split(self._total, self._all_labels) if split else None
            self._require_memory(wanted)
            parts = [Parser(0).parse(b"", None), *self._blocks(Parser(MAX_FEATURES), wanted)]
            labels, lines, ends, indices, values = zip(*parts, strict=True)
            self._labels = np.concatenate(labels)
            self._lines = np.concatenate(lines)
            indptr = np.cumsum(np.concatenate([[0], *(np.diff(part, prepend=0) for part in ends)]))
            columns = np.concatenate(indices)
            width = int(columns.max(initial=-1)) + 1
            self._matrix = self._sorted(Csr.of(indptr, columns, np.concatenate(values), width))
        return self._matrix

    def _require_memory(self, wanted: Array | None) -> None:
        """Going by the file's first block and its size."""
        first = next(line_blocks(self.name, self._encoding), b"")
        size = unpacked_size(self.name)
        pairs = (
            first.count(b":") * size / max(1, len(first)) * (1 if wanted is None else len(wanted) / max(1, self._total))
        )
        memory.require(26 * pairs, f"{self.name} gives this rank about {pairs:,.0f} values")

    def _sorted(self, matrix: Csr) -> Csr:
        rising = np.ones(len(matrix.indices) + 1, dtype=bool)
        rising[1:-1] = matrix.indices[1:] > matrix.indices[:-1]
        rising[matrix.indptr] = True
        if rising.all():
            return matrix
        rows = matrix.row_of_entry
        matrix = from_entries(rows, matrix.indices, matrix.data, matrix.shape)
        for k in np.flatnonzero((np.diff(matrix.indices) == 0) & (np.diff(rows) == 0))[:1]:
            raise InputError(f"{self._place(rows[k])}: index {matrix.indices[k]} is repeated; keep one value")
        return matrix

    def _place(self, row: int) -> str:
        return f"{self.name}, line {self._lines[row]}"

    def survey(self, schema: Schema, split: Split | None) -> Record:
        matrix = self._read(split)
        return {"rows": matrix.shape[0], "width": matrix.shape[1], "zero": not matrix.indices.all()}

    def rows(self, schema: Schema, split: Split | None) -> Rows:
        matrix = self._read(split)
        self._matrix = None
        has_zero = not matrix.indices.all()
        base = next(b for b in (self._reading.index_base, schema.index_base, int(not has_zero)) if b is not None)
        if base and has_zero:
            row = matrix.row_of_entry[matrix.indices.argmin()]
            raise InputError(
                f"{self._place(row)}: index 0, but features were taken to count from 1; "
                "if this file counts from 0, pass --index-base 0"
            )
        np.subtract(matrix.indices, base, out=matrix.indices)
        matrix = Csr.of(matrix.indptr, matrix.indices, matrix.data, max(0, matrix.shape[1] - base))
        if matrix.shape[1] > schema.features:
            self.notes.append(f"{self.name}: features past the model's {schema.features} are ignored")
        missing = np.flatnonzero(np.isnan(self._labels))
        if len(missing) and self._reading.labelled:
            raise InputError(f"{self._place(missing[0])}: the line has no label; start it with one")
        return Rows(with_width(matrix, schema.features), self._labels, self._place)
