# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""From a table's cells to its features, a row at a time, which is how the cells lie in memory."""

import numpy as np

from libc.math cimport rint
from libc.stdint cimport int8_t, int32_t, int64_t
from libc.string cimport memmove


cdef struct Input:
    Py_ssize_t position  # among the cells
    Py_ssize_t first_feature
    Py_ssize_t first_word  # in the table of all inputs' words
    bint has_levels
    bint flags_gaps
    int grouped_kind  # of the plain numbers whose mark groups thousands, or 0
    double mean


def encoded(const double[:, ::1] values, const int8_t[:, ::1] kinds, const int64_t[::1] picked, inputs):
    """The picked rows as (indptr, indices, data), with no stored zero.

    Each input has the fields of `Input`, and `by_word`: the number that each of its words stands for, with NaN for a
    missing cell, or else each word's level, with a negative number for none.
    """
    cdef Py_ssize_t count = len(inputs), k, j, row, stored = 0, words = 0
    cdef double value
    cdef int kind
    cdef Input *one
    cdef unsigned char[::1] memory = np.zeros(max(1, count) * sizeof(Input), np.uint8)
    cdef Input *plan = <Input *> &memory[0]
    for j, given in enumerate(inputs):
        plan[j] = Input(
            position=given.position,
            first_feature=given.first_feature,
            first_word=words,
            has_levels=given.has_levels,
            flags_gaps=given.flags_gaps,
            grouped_kind=given.grouped_kind,
            mean=given.mean,
        )
        words += len(given.by_word)
    cdef const double[::1] by_word = np.concatenate([*[given.by_word for given in inputs], [0.0]])
    # An input gives a row at most one entry, and one more if it flags a gap. Pages that stay unused take no memory.
    most = picked.shape[0] * (count + sum([given.flags_gaps for given in inputs]))
    all_ends, all_indices, all_data = np.zeros(picked.shape[0] + 1, np.int64), np.empty(most, np.int32), np.empty(most)
    cdef int64_t[::1] ends = all_ends
    cdef int32_t[::1] indices = all_indices
    cdef double[::1] data = all_data
    for k in range(picked.shape[0]):
        row = picked[k]
        for j in range(count):
            one = &plan[j]
            value, kind = values[row, one.position], kinds[row, one.position]
            if kind == 0:
                value = by_word[one.first_word + <Py_ssize_t> value]
            elif kind == one.grouped_kind:
                value = rint(1000 * value)
            if one.has_levels:
                if kind == 0 and value >= 0:
                    indices[stored], data[stored] = one.first_feature + <Py_ssize_t> value, 1
                    stored += 1
                continue
            if (one.mean if value != value else value) != 0:
                indices[stored], data[stored] = one.first_feature, one.mean if value != value else value
                stored += 1
            if value != value and one.flags_gaps:
                indices[stored], data[stored] = one.first_feature + 1, 1
                stored += 1
        ends[k + 1] = stored
    return all_ends, all_indices[:stored], all_data[:stored]


def narrowed(table, kept):
    """Some columns, moved to the front of the table's own memory, since a second table would double a rank's."""
    cdef double[::1] flat = table.reshape(-1)
    cdef const int64_t[::1] columns = np.array(kept, np.int64)
    cdef double[::1] line = np.empty(len(kept))
    cdef Py_ssize_t rows = table.shape[0], width = table.shape[1], count = len(kept), row, k
    cdef bint is_a_run = count > 0 and list(kept) == list(range(kept[0], kept[0] + count))
    for row in range(rows):
        if is_a_run:
            memmove(&flat[row * count], &flat[row * width + columns[0]], count * sizeof(double))
            continue
        for k in range(count):
            line[k] = flat[row * width + columns[k]]
        for k in range(count):
            flat[row * count + k] = line[k]
    return table.reshape(-1)[: rows * count].reshape(rows, count)


def word_places(const double[:, ::1] values, const int8_t[:, ::1] kinds, Py_ssize_t position):
    """Each row's word in that column, or -1 for a plain number."""
    found = np.empty(values.shape[0], np.int32)
    cdef int32_t[::1] places = found
    cdef Py_ssize_t row
    for row in range(values.shape[0]):
        places[row] = -1 if kinds[row, position] else <int32_t> values[row, position]
    return found
