# cython: boundscheck=True, wraparound=False, cdivision=True, initializedcheck=False
"""Splits a table's lines as Python's csv module does, and reads plain numbers. Bounds checks stay on."""

import numpy as np

from libc.float cimport LDBL_MANT_DIG
from libc.math cimport isfinite
from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memchr, memset

cdef double[23] POWERS_OF_TEN = [float(10 ** k) for k in range(23)]

cdef enum:
    WORD, WHOLE, POINT, MAYBE_POINT, COMMA, MAYBE_COMMA, KINDS

cdef extern from "fractions.h":
    bint has_fraction(double number) noexcept
    int64_t count_fractions(const double *numbers, int64_t count) noexcept

PLAIN_KINDS = (None, "whole", "point", "point?", "comma", "comma?")
READ, AS_TEXT, SKIP = 0, 1, 2


cdef inline bint is_digit(uint8_t c) noexcept:
    return c'0' <= c <= c'9'


cdef inline Py_ssize_t take_digits(const uint8_t *text, Py_ssize_t at, Py_ssize_t size, uint64_t *mantissa) noexcept:
    """Returns where they end."""
    while at < size and is_digit(text[at]):
        mantissa[0] = 10 * mantissa[0] + (text[at] - c'0')
        at += 1
    return at


cdef int plain_number(const uint8_t *text, Py_ssize_t size, double *value) except -1:
    """The twin of `cells.number` and `cells.kind_of`, for ASCII digits. Anything else is a WORD."""
    cdef Py_ssize_t at, first, before, after = 0, digits, start
    cdef int64_t power = 0, exponent = 0
    cdef uint64_t mantissa = 0
    cdef uint8_t mark = 0
    cdef long double wide = 1, margin = 2.0 ** -62
    if not 0 < size < 400:
        return WORD
    first = (text[0] == c'-') | (text[0] == c'+')  # with no branch, since signs come at random
    at = take_digits(text, first, size, &mantissa)
    before = at - first
    if at < size and (text[at] == c'.' or text[at] == c','):
        mark, at = text[at], take_digits(text, at + 1, size, &mantissa)
        after = at - first - before - 1
    digits = before + after
    if digits == 0:
        return WORD
    if digits > 15:  # leading zeros cost no precision
        for start in range(first, at):
            if text[start] > c'0':
                break
            digits -= text[start] == c'0'
    cdef bint doubtful = at == size and after == 3 and 1 <= before <= 3 and text[first] != c'0'
    if at < size:
        if text[at] != c'e' and text[at] != c'E' or at + 1 == size:
            return WORD
        start = at + 1 + (text[at + 1] == c'-' or text[at + 1] == c'+')
        if start == size:
            return WORD
        for first in range(start, size):
            if not is_digit(text[first]):
                return WORD
            exponent = min(10 * exponent + (text[first] - c'0'), 100000)
        exponent = -exponent if text[at + 1] == c'-' else exponent
    power = exponent - after
    cdef bint exact = digits <= 15 and -22 <= power <= 22
    if exact:
        value[0] = <int64_t> mantissa
        value[0] = value[0] * POWERS_OF_TEN[power] if power >= 0 else value[0] / POWERS_OF_TEN[-power]
    elif LDBL_MANT_DIG >= 64 and digits <= 19 and -22 <= power <= 0:
        # Rounding twice is harmless unless the longer result lies beside a tie.
        wide = <long double> mantissa / POWERS_OF_TEN[-power]
        value[0] = <double> (wide + wide * margin)
        exact = value[0] == <double> (wide - wide * margin)
    if exact:
        value[0] = value[0] * (1 - 2 * <int> (text[0] == c'-'))
    else:
        value[0] = float(text[:size].replace(b",", b"."))
    if not isfinite(value[0]):
        return WORD
    return WHOLE if mark == 0 else (POINT if mark == c'.' else COMMA) + doubtful


cdef class Cells:
    """A node's rows. A cell is a plain number of some kind, or a word, whose value is its place in `words`."""

    cdef double[:, ::1] value
    cdef int8_t[:, ::1] kind
    cdef int64_t[:, ::1] count
    cdef int64_t[::1] line
    cdef const uint8_t[::1] mode
    cdef readonly object values, kinds, lines, counts
    cdef readonly list words
    cdef readonly dict examples  # the row and the text of the first plain number of each column and kind
    cdef readonly Py_ssize_t rows

    def __init__(self, Py_ssize_t rows, modes):
        self.mode = np.array(modes, np.uint8)
        self.value = self.values = np.zeros((rows, len(modes)))
        self.kind = self.kinds = np.zeros((rows, len(modes)), np.int8)
        self.count = self.counts = np.zeros((len(modes), KINDS), np.int64)
        self.line = self.lines = np.zeros(rows, np.int64)
        self.words, self.examples = [{} for _ in modes], {}

    cdef int put(self, Py_ssize_t row, Py_ssize_t column, const uint8_t *text, Py_ssize_t size) except -1:
        cdef int kind = WORD
        cdef double value = 0
        cdef dict words
        if self.mode[column] == 2:
            return 0
        while size and text[size - 1] == c' ':
            size -= 1
        if self.mode[column] == 0:
            kind = plain_number(text, size, &value)
        if kind == WORD:
            words = self.words[column]
            value = words.setdefault(text[:size], len(words))
        elif self.count[column, kind] == 0:
            self.examples[column, kind] = row, text[:size].decode()
        self.count[column, kind] += 1
        self.value[row, column], self.kind[row, column] = value, kind
        return 0

    def add(self, int64_t line, cells):
        """A row that is split already."""
        cdef bytes text
        for column in range(self.mode.shape[0]):
            text = cells[column].encode(errors="replace")
            self.put(self.rows, column, text, len(text))
        self.line[self.rows] = line
        self.rows += 1

    # A file with typed columns gives some rows a column at a time, and then ends them.

    def put_numbers(self, list columns, list arrays):
        """It must come before the texts of the same rows. NaN stands for an empty cell."""
        cdef Py_ssize_t count = len(arrays[0]) if arrays else 0, width = self.value.shape[1], row, k
        cdef const double[::1] numbers
        cdef Py_ssize_t[::1] all_starts = np.zeros(len(arrays), np.intp), all_places = np.array(columns, np.intp)
        if not count:
            return
        if self.rows + count > self.value.shape[0] or any([len(array) != count for array in arrays]):
            raise IndexError("the columns do not fit the table")
        memset(&self.kind[self.rows, 0], POINT, count * width)  # which most cells are, so that few need a store
        for k in range(len(arrays)):
            numbers = arrays[k]
            all_starts[k] = <Py_ssize_t> &numbers[0]
        cdef const double **starts = <const double **> &all_starts[0]
        cdef Py_ssize_t *places = &all_places[0]
        cdef double *values = &self.value[self.rows, 0]
        for row in range(count):
            for k in range(all_places.shape[0]):
                values[row * width + places[k]] = starts[k][row]
        for k in range(all_places.shape[0]):
            self.classify(places[k], starts[k], count)

    cdef int classify(self, Py_ssize_t column, const double *numbers, Py_ssize_t count) except -1:
        """Set the kinds of a column's new cells that are not `POINT`."""
        cdef int8_t *kinds = &self.kind[self.rows, column]
        cdef Py_ssize_t k, width = self.value.shape[1]
        cdef int64_t *counts = &self.count[column, 0]
        cdef int kind
        cdef bytes text
        if counts[POINT] and count_fractions(numbers, count) == count:
            counts[POINT] += count
            return 0
        for k in range(count):
            if not isfinite(numbers[k]):
                text = b"" if numbers[k] != numbers[k] else b"inf" if numbers[k] > 0 else b"-inf"
                self.put(self.rows + k, column, text, len(text))
                continue
            kind = WHOLE + has_fraction(numbers[k])
            if counts[kind] == 0:
                self.examples[column, kind] = self.rows + k, repr(numbers[k]).removesuffix(".0")
            counts[kind] += 1
            kinds[k * width] = kind
        return 0

    def put_texts(self, Py_ssize_t column, list texts, const int32_t[::1] codes):
        """Each row has the text of its code. A text is read where it first occurs, and copied from there."""
        cdef int64_t[::1] all_uses = np.zeros(len(texts), np.int64)
        cdef double[::1] value_of = np.empty(len(texts))
        cdef int8_t[::1] kind_of = np.empty(len(texts), np.int8)
        cdef Py_ssize_t k, code, width = self.value.shape[1]
        cdef bytes text
        if not 0 < codes.shape[0] <= self.value.shape[0] - self.rows:
            raise IndexError("the column does not fit the table")
        cdef double *values = &self.value[self.rows, column]
        cdef int8_t *kinds = &self.kind[self.rows, column]
        for k in range(codes.shape[0]):
            code = codes[k]
            if all_uses[code] == 0:
                text = texts[code]
                self.put(self.rows + k, column, text, len(text))
                value_of[code], kind_of[code] = values[k * width], kinds[k * width]
            values[k * width], kinds[k * width] = value_of[code], kind_of[code]
            all_uses[code] += 1
        for code in range(len(texts)):
            if all_uses[code]:
                self.count[column, kind_of[code]] += all_uses[code] - 1

    def end_rows(self, lines):
        self.lines[self.rows : self.rows + len(lines)] = lines
        self.rows += len(lines)


cdef class Scanner:
    """Reads blocks of whole lines. `rows` counts those that are not empty, from `first_line` on."""

    cdef uint8_t delimiter
    cdef int64_t first_line, longest
    cdef readonly int64_t lines, rows
    cdef object is_empty
    cdef bytearray unquoted

    def __init__(self, str delimiter, int64_t first_line, int64_t longest, is_empty, lines=0, rows=0):
        """`is_empty` judges a line that holds no plain character. So many `lines` and `rows` lie before its start."""
        self.lines, self.rows = lines, rows
        self.delimiter, self.first_line, self.longest, self.is_empty = ord(delimiter), first_line, longest, is_empty
        self.unquoted = bytearray(longest)

    def scan(self, bytes block, Cells cells=None, const uint8_t[::1] wanted=None):
        """Count the rows, and put those that the mask wants into `cells`.

        Returns False at a line that needs the csv module: a quoted line break, a very long cell, a wrong width.
        """
        cdef const uint8_t *at = block
        cdef const uint8_t *stop = at + len(block)
        cdef const uint8_t *end
        cdef const uint8_t *seen
        while at < stop:
            end = <const uint8_t *> memchr(at, 10, stop - at)
            end = stop if end == NULL else end
            self.lines += 1
            seen = at
            while seen < end and (seen[0] <= c' ' or seen[0] > 126 or seen[0] == c'"' or seen[0] == self.delimiter):
                seen += 1
            if self.lines >= self.first_line:
                if cells is None and memchr(at, c'"', end - at) != NULL and not self.split(at, end, None):
                    return False
                if seen < end or not self.is_empty(at[: end - at].decode()):
                    if cells is not None and (wanted is None or self.rows < wanted.shape[0] and wanted[self.rows]):
                        if not self.split(at, end, cells):
                            return False
                        cells.line[cells.rows] = self.lines
                        cells.rows += 1
                    self.rows += 1
            at = end + 1
        return True

    cdef int split(self, const uint8_t *at, const uint8_t *end, Cells cells) except -1:
        cdef Py_ssize_t column = 0, size
        cdef const uint8_t *start
        cdef uint8_t *unquoted = self.unquoted
        cdef bint quoted
        while True:
            while at < end and at[0] == c' ':
                at += 1
            start, size, quoted = at, 0, at < end and at[0] == c'"'
            if quoted:
                start, at = unquoted, at + 1
                while at < end and (quoted or at[0] != self.delimiter) and size < self.longest:
                    if quoted and at[0] == c'"':
                        at += 1
                        quoted = at < end and at[0] == c'"'
                        if not quoted:
                            continue
                    unquoted[size] = at[0]
                    size, at = size + 1, at + 1
            else:
                at = <const uint8_t *> memchr(at, self.delimiter, end - at)
                at = end if at == NULL else at
                size = at - start
            if quoted or size >= self.longest:
                return False
            if cells is not None:
                if column < cells.mode.shape[0]:
                    cells.put(cells.rows, column, start, size)
                elif size:
                    return False
            column += 1
            if at == end:
                return cells is None or column >= cells.mode.shape[0]
            at += 1
