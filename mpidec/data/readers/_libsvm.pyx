# cython: boundscheck=True, wraparound=False, cdivision=True
"""The LIBSVM line parser. Bounds checks stay on: this code reads whatever users give it."""

import numpy as np

from libc.math cimport isfinite
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memchr

cdef double[23] POWERS_OF_TEN = [float(10 ** k) for k in range(23)]

cdef enum:
    NEWLINE = 10
    HASH = 35
    PLUS = 43
    MINUS = 45
    POINT = 46
    ZERO = 48
    COLON = 58


class BadToken(Exception):
    """args: what is wrong ('label', 'pair', 'value' or 'index'), the line number and the token."""


cdef inline bint is_blank(unsigned char c) noexcept:
    return c == 32 or c == 9 or c == 13 or c == 26


cdef inline bint is_digit(unsigned char c) noexcept:
    return ZERO <= c < ZERO + 10


cdef Py_ssize_t count_of(const char *text, Py_ssize_t size, char wanted) noexcept:
    """Many times faster than bytes.count, since this loop vectorises."""
    cdef Py_ssize_t total = 0, first, k
    cdef unsigned char part
    for first in range(0, size, 240):
        part = 0
        for k in range(first, min(size, first + 240)):
            part += text[k] == wanted
        total += part
    return total


cdef class Parser:
    """Reads blocks of whole lines. `rows` and `lines` count all that it has seen, kept or not."""

    cdef const unsigned char[::1] text
    cdef bytes block
    cdef Py_ssize_t at, end
    cdef int64_t max_index
    cdef readonly int64_t rows, lines

    def __init__(self, int64_t max_index):
        self.max_index = max_index

    def parse(self, bytes block, const int64_t[::1] wanted, bint labels_only=False):
        """Labels, line numbers, row ends, indices and values of the rows whose numbers are in `wanted`.

        `wanted` is sorted, and None means all. A row without a label gets NaN.
        """
        cdef Py_ssize_t size = len(block), kept = 0, stored = 0, next_wanted = 0
        cdef Py_ssize_t most_rows = count_of(block, size, NEWLINE) + 1, most_pairs = 0
        cdef const char *base = block
        cdef const char *found
        if wanted is not None:
            next_wanted = np.searchsorted(wanted, self.rows)
            most_rows = np.searchsorted(wanted, self.rows + most_rows) - next_wanted
        if most_rows and not labels_only:
            most_pairs = count_of(block, size, COLON)
        cdef double[::1] labels = np.empty(most_rows), values = np.empty(most_pairs)
        cdef int64_t[::1] lines = np.empty(most_rows, np.int64), ends = np.empty(most_rows, np.int64)
        cdef int32_t[::1] indices = np.empty(most_pairs, np.int32)
        self.block, self.text, self.end = block, block, -1
        while self.end + 1 < size:
            self.at = self.end + 1
            found = <const char *> memchr(base + self.at, NEWLINE, size - self.at)
            self.end = size if found == NULL else found - base
            self.lines += 1
            if not self.next_token():
                continue
            self.rows += 1
            if wanted is not None:
                if next_wanted == wanted.shape[0] or wanted[next_wanted] != self.rows - 1:
                    continue
                next_wanted += 1
            labels[kept] = self.label()
            if not labels_only:
                stored = self.pairs(indices, values, stored)
            lines[kept], ends[kept] = self.lines, stored
            kept += 1
        return (labels.base[:kept].copy(), lines.base[:kept].copy(), ends.base[:kept].copy(),
                indices.base[:stored].copy(), values.base[:stored].copy())

    cdef inline bint next_token(self) except -1:
        while self.at < self.end and is_blank(self.text[self.at]):
            self.at += 1
        return self.at < self.end and self.text[self.at] != HASH

    cdef inline Py_ssize_t token_end(self, Py_ssize_t at) except -1:
        while at < self.end and not is_blank(self.text[at]) and self.text[at] != HASH:
            at += 1
        return at

    cdef int refuse(self, str what, Py_ssize_t start) except -1:
        raise BadToken(what, self.lines, self.block[start:min(self.token_end(start), start + 200)])

    cdef double label(self) except? -1:
        cdef Py_ssize_t start = self.at, stop = self.token_end(self.at), k
        for k in range(start, stop):
            if self.text[k] == COLON:
                return np.nan
        self.at = stop
        return self.number(start, stop, "label", start)

    cdef Py_ssize_t pairs(self, int32_t[::1] indices, double[::1] values, Py_ssize_t stored) except -1:
        cdef Py_ssize_t start, at
        cdef int64_t index
        while self.next_token():
            start = at = self.at
            index = 0
            while at < self.end and is_digit(self.text[at]):
                index = min(10 * index + (self.text[at] - ZERO), self.max_index + 1)
                at += 1
            self.at = self.token_end(at)
            if at == start or at == self.end or self.text[at] != COLON:
                if self.block[start:start + 4] == b"qid:":
                    continue
                self.refuse("pair", start)
            if index > self.max_index:
                self.refuse("index", start)
            indices[stored] = <int32_t> index
            values[stored] = self.number(at + 1, self.at, "value", start)
            stored += 1
        return stored

    cdef double number(self, Py_ssize_t start, Py_ssize_t stop, str what, Py_ssize_t token) except? -1:
        cdef Py_ssize_t at = start, digits = 0, decimals = -1
        cdef uint64_t mantissa = 0
        cdef unsigned char c
        cdef double value
        cdef bint negative = at < stop and self.text[at] == MINUS
        if at < stop and (negative or self.text[at] == PLUS):
            at += 1
        while at < stop and digits < 19:
            c = self.text[at]
            if is_digit(c):
                mantissa = 10 * mantissa + (c - ZERO)
                digits += 1
                decimals += decimals >= 0
            elif c == POINT and decimals < 0:
                decimals = 0
            else:
                break
            at += 1
        if at == stop and digits and mantissa < (<uint64_t> 1) << 53:
            # Both operands are exact, so the quotient is correctly rounded.
            value = <double> mantissa / POWERS_OF_TEN[max(decimals, 0)]
            return -value if negative else value
        text = self.block[start:stop]
        try:
            value = float(text)
        except ValueError:
            value = np.nan
        if not isfinite(value) or b"_" in text:
            self.refuse(what, token)
        return value
