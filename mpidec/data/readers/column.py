"""One column of a node's cells. Each different word is looked at once, however many rows hold it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...state import Array
from ..cleaning.cells import NUMERIC, clean, kind_of, value_of
from ._table import PLAIN_KINDS, Cells


class Column:
    def __init__(self, cells: Cells, position: int, as_text: bool, is_category: Callable[[str], bool]) -> None:
        """`is_category` says whether a word such as NA is meant literally."""
        self._cells, self.position = cells, position
        self.words = [clean(word.decode()) for word in cells.words[position]]
        self.kinds = [kind_of(word) for word in self.words]
        for k, (word, kind) in enumerate(zip(self.words, self.kinds, strict=True)):
            if is_category(word) if kind == "missing" else as_text:
                self.kinds[k] = "word"
        self.is_plain = not self.words

    @cached_property
    def _is_word(self) -> Array:
        return self._cells.kinds[:, self.position] == 0

    @cached_property
    def places(self) -> Array:
        """Each row's word, or -1 for a plain number."""
        return np.where(self._is_word, self._cells.values[:, self.position], -1).astype(np.int32)

    def _by_word(self, values: list, otherwise: object) -> Array:
        return np.array([*values, otherwise])[self.places]

    @property
    def missing(self) -> Array:
        if "missing" not in self.kinds:
            return np.zeros(self._cells.rows, bool)
        return self._by_word([kind == "missing" for kind in self.kinds], False)

    def tally(self, keep: Array) -> tuple[dict[str, list], dict[str, int]]:
        """Of the rows to keep: each kind's count, first row and first text, and each word's count."""
        counts = self._cells.counts[self.position]
        if not keep.all():
            counts = np.bincount(self._cells.kinds[keep, self.position], minlength=len(counts))
        kinds = {
            kind: [int(counts[k]), *self._cells.examples[self.position, k]]
            for k, kind in enumerate(PLAIN_KINDS)
            if kind and counts[k]
        }
        words: dict[str, int] = {}
        rows = np.flatnonzero(keep & self._is_word) if self.words else np.zeros(0, int)
        found = np.unique(self.places[rows] if self.words else rows, return_index=True, return_counts=True)
        for k, first, count in zip(*(part.tolist() for part in found), strict=True):
            kinds.setdefault(self.kinds[k], [0, int(rows[first]), self.words[k]])[0] += count
            if self.kinds[k] in ("word", "formatted"):
                words[self.words[k]] = words.get(self.words[k], 0) + count
        return kinds, words

    def numbers(self, thousands: str | None) -> Array:
        """NaN where a cell is no number. In cells of the kind `thousands`, the mark groups digits."""
        values = np.array(self._cells.values[:, self.position])
        if self.words:
            parsed = [
                value_of(word) if kind in NUMERIC else np.nan for word, kind in zip(self.words, self.kinds, strict=True)
            ]
            values = np.where(self._is_word, self._by_word(parsed, 0.0), values)
        if not thousands:
            return values
        grouped = self._cells.kinds[:, self.position] == PLAIN_KINDS.index(thousands)
        grouped |= self._by_word([kind == thousands for kind in self.kinds], False)
        return np.where(grouped, np.rint(1000 * values), values)

    def text(self) -> Array:
        text = self._by_word(self.words, "")
        if self._is_word.all():
            return text
        return np.where(self._is_word, text, self._cells.values[:, self.position].astype(str))
