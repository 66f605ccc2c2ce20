"""One column of a node's cells. Each different word is looked at once, however many rows hold it."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common.state import Array
from ..cleaning.cells import NUMERIC, clean, kind_of, value_of
from ._features import word_places
from ._table import PLAIN_KINDS, Cells


class Notation(NamedTuple):
    """How a column's cells are meant, where they do not show it."""

    as_text: bool = False
    is_category: Callable[[str], bool] = lambda word: False  # asked of a word such as NA
    missing_codes: tuple[str, ...] = ()
    has_placeholders: bool = False  # all of them mark a missing cell
    unit: str | None = None  # of its amounts
    dates: bool = False


TEXT = Notation(as_text=True, is_category=lambda word: True)


class Column:
    def __init__(self, cells: Cells, position: int, notation: Notation) -> None:
        self._cells = cells
        self.position = position
        self.notation = notation
        numeric_codes = [value for code in notation.missing_codes if (value := value_of(code)) is not None]
        if numeric_codes:
            self._make_words_of(numeric_codes)
        self.words = [clean(word.decode()) for word in cells.words[position]]
        self._as_written = self.words
        if notation.unit is not None:
            self.words = _without_unit(self.words, notation.unit)
        self.kinds = [kind_of(word) for word in self.words]
        for k, (word, kind) in enumerate(zip(self.words, self.kinds, strict=True)):
            if notation.is_category(word) if kind == "missing" else notation.as_text:
                self.kinds[k] = "formatted" if notation.dates else "word"
        if notation.missing_codes or notation.has_placeholders and self.words:
            self._mark_missing(notation, numeric_codes)

    def is_plain(self, thousands: str | None) -> bool:
        """Whether all its cells are numbers that stand for themselves."""
        return not (self.words or thousands and self._cells.counts[self.position, PLAIN_KINDS.index(thousands)])

    def _make_words_of(self, numbers: list[float]) -> None:
        """The scanner took codes such as -999 for numbers."""
        cells, k = self._cells, self.position
        kinds = cells.kinds[:, k]
        values = cells.values[:, k]
        for number in numbers:
            if (found := (kinds != 0) & (values == number)).any():
                word = repr(number).removesuffix(".0").encode()
                kinds[found], values[found] = 0, cells.words[k].setdefault(word, len(cells.words[k]))
        cells.counts[k] = np.bincount(kinds, minlength=len(PLAIN_KINDS))
        for kind in np.flatnonzero(cells.counts[k]).tolist():
            if kind and kinds[cells.examples[k, kind][0]] != kind:
                row = int(np.argmax(kinds == kind))
                cells.examples[k, kind] = row, f"{values[row]:g}"

    def _mark_missing(self, notation: Notation, numeric_codes: list[float]) -> None:
        from ..cleaning.notations import is_placeholder

        codes = {code.casefold() for code in notation.missing_codes}
        for k, word in enumerate(self.words):
            if (
                word.casefold() in codes
                or (numeric_codes and value_of(word) in numeric_codes)
                or (notation.has_placeholders and is_placeholder(word))
            ):
                self.kinds[k] = "missing"

    @cached_property
    def _is_word(self) -> Array:
        return self._cells.kinds[:, self.position] == 0

    @cached_property
    def places(self) -> Array:
        """Each row's word, or -1 for a plain number."""
        return word_places(self._cells.values, self._cells.kinds, self.position)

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
        if not self.words:
            return kinds, words
        places = self.places if keep.all() else np.where(keep, self.places, -1)
        for k, count in enumerate(np.bincount(places + 1)[1:].tolist()):
            if not count:
                continue
            if self.kinds[k] not in kinds:
                kinds[self.kinds[k]] = [0, int(np.argmax(places == k)), self.words[k]]
            kinds[self.kinds[k]][0] += count
            if self.kinds[k] in ("word", "formatted"):
                words[self.words[k]] = words.get(self.words[k], 0) + count
        return kinds, words

    def numbers_of_words(self, thousands: str | None) -> Array:
        """NaN where a word is no number. In cells of the kind `thousands`, the mark groups digits."""
        pairs = zip(self.words, self.kinds, strict=True)
        values = np.array([value_of(word) if kind in NUMERIC else np.nan for word, kind in pairs], float)
        return np.where([kind == thousands for kind in self.kinds], np.rint(1000 * values), values)

    def numbers(self, thousands: str | None) -> Array:
        """The same for each row's cell."""
        values = np.array(self._cells.values[:, self.position])
        if self.is_plain(thousands):
            return values
        if thousands:
            is_grouped = self._cells.kinds[:, self.position] == PLAIN_KINDS.index(thousands)
            values = np.where(is_grouped, np.rint(1000 * values), values)
        if self.words:
            values = np.where(self._is_word, np.append(self.numbers_of_words(thousands), 0.0)[self.places], values)
        return values

    def readings(self) -> list[Array]:
        """Its numbers and amounts, in each way that they can be meant while its notation is not settled."""
        from ..cleaning.notations import amount_in

        amounts = [value_of(found[1]) if (found := amount_in(word)) else np.nan for word in self.words]
        in_rows = self._by_word(amounts, np.nan) if self.words else np.nan
        doubtful = [kind for kind in ("comma?", "point?") if self._cells.counts[self.position, PLAIN_KINDS.index(kind)]]
        return [np.where(np.isnan(in_rows), self.numbers(kind), in_rows) for kind in (None, *doubtful)]

    def first_bare_percentage(self, keep: Array) -> int | None:
        """The first row with a number but no sign, in a column of percentages. 0 is the same either way."""
        if self.notation.unit not in ("%", "‰"):
            return None
        is_bare = self._by_word([value_of(word) is not None for word in self._as_written], True)
        rows = np.flatnonzero(keep & is_bare & (np.abs(self.numbers(None)) > 0))
        return int(rows[0]) if len(rows) else None

    def head(self, count: int) -> Array:
        """The plain numbers among the first cells, which costs no pass over the table."""
        return self._cells.values[:count, self.position][self._cells.kinds[:count, self.position] != 0]

    def tail(self, count: int) -> Array:
        """The last cells, with 0 for a word."""
        return np.where(self._cells.kinds[-count:, self.position], self._cells.values[-count:, self.position], 0.0)

    def text(self) -> Array:
        text = self._by_word(self.words, "")
        if self._is_word.all():
            return text
        return np.where(self._is_word, text, self._cells.values[:, self.position].astype(str))

    def words_in(self, rows: Array) -> list[str]:
        return [self.words[k] for k in set(self.places[rows].tolist()) if k >= 0]

    def rows_with(self, chosen: Callable[[str], bool]) -> Array:
        """A mask of the rows whose word is chosen."""
        return self._by_word([bool(chosen(word)) for word in self.words], False)


def _without_unit(words: list[str], unit: str) -> list[str]:
    from ..cleaning.notations import amount_in

    return [found[1] if (found := amount_in(word)) and found[0] in (unit, "") else word for word in words]
