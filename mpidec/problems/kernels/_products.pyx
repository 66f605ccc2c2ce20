# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Products with a node's rows that serve its curvature: for all classes at once, and for Gram matrices.

In a Gram matrix, column k goes to the slot `slots[k]` times `factors[k]`, or is left out if that slot is below 0.
Columns may share a slot only if they share no row.
"""

import numpy as np

from cython cimport floating
from libc.stdint cimport int32_t, int64_t, uint16_t, uint64_t
from libc.string cimport memcpy, memset
from ._rows cimport MAX_PREDICTORS, Rows, classes_add, classes_dot, interleave, padded_classes, random_unit, rows_t
from ._rows cimport separate

from ._rows import aligned_zeros, in_order

cdef extern from "gram.h" nogil:
    enum: AHEAD
    void prefetch_dense(const double *row, int64_t d)
    double scaled_square(const double *row, const double *scales, int64_t d)


cdef inline int64_t column_at(const rows_t *rows, int64_t k) noexcept nogil:
    return (<const uint16_t *> rows.index)[k] if rows.narrow else (<const int32_t *> rows.index)[k]


cdef inline double value_at(const rows_t *rows, int64_t k) noexcept nogil:
    return 1.0 if rows.value == NULL else rows.value[k]


def _dot_part(Rows rows, const double[::1] x, double[:, ::1] out, int64_t first, int64_t last):
    cdef double predictors[MAX_PREDICTORS]
    cdef int64_t k, count, classes = out.shape[0], block = min(rows.block, MAX_PREDICTORS // classes)
    with nogil:
        while first < last:
            count = min(block, last - first)
            classes_dot(&rows.c, NULL, first, count, &x[0], classes, predictors)
            for k in range(classes):
                memcpy(&out[k, first], predictors + k * count, 8 * count)
            first += count


def dot_classes(Rows rows, const double[::1] x, int64_t classes):
    """A x_k for each class's vector in x."""
    assert x.shape[0] == classes * rows.d
    cdef double[::1] mixed
    if rows.c.start != NULL:
        mixed = aligned_zeros(padded_classes(classes) * rows.d)
        interleave(&x[0], rows.d, classes, &mixed[0])
        x = mixed
    out = np.empty((classes, rows.n))
    rows.each(lambda first, last: _dot_part(rows, x, out, first, last))
    return out


def _combine_part(Rows rows, const double[:, ::1] weights, int64_t first, int64_t last):
    cdef double block[MAX_PREDICTORS]
    cdef int64_t k, count, classes = weights.shape[0], most = MAX_PREDICTORS // classes
    cdef double[::1] sums = aligned_zeros(rows.d * (classes if rows.c.start == NULL else padded_classes(classes)))
    most = min(most // 4 * 4, 32) if most >= 4 else most
    with nogil:
        while first < last:
            count = min(most, last - first)
            for k in range(classes):
                memcpy(block + k * count, &weights[k, first], 8 * count)
            classes_add(&rows.c, NULL, first, count, block, classes, &sums[0])
            first += count
    return sums.base


def combine_classes(Rows rows, weights):
    """A' w_k for each class's row of weights, end to end."""
    assert weights.shape[1] == rows.n
    cdef double[::1] sums = in_order(rows.each(lambda first, last: _combine_part(rows, weights, first, last)))
    if rows.c.start == NULL:
        return sums.base
    cdef double[::1] out = np.empty(len(weights) * rows.d)
    separate(&sums[0], rows.d, len(weights), &out[0])
    return out.base


def _lengths_part(Rows rows, const double[::1] scales, double[::1] out, int64_t first, int64_t last):
    cdef int64_t j, k
    cdef double total, value
    with nogil:
        for j in range(first, last):
            if rows.c.start == NULL:
                out[j] = scaled_square(rows.c.value + j * rows.d, &scales[0], rows.d)
                continue
            total = 0
            for k in range(rows.c.start[j], rows.c.start[j + 1]):
                value = value_at(&rows.c, k)
                total += value * value * scales[column_at(&rows.c, k)]
            out[j] = total


def scaled_lengths(Rows rows, scales):
    """For each row, the sum of its squares times the columns' scales."""
    assert len(scales) == rows.d
    out = np.empty(rows.n)
    rows.each(lambda first, last: _lengths_part(rows, scales, out, first, last))
    return out


def draw_rows(const double[::1] weights, const double[::1] sizes, double scale):
    """Keeps each row with the chance min(1, scale * size). Returns those kept, and their weights over their chances."""
    assert weights.shape[0] == sizes.shape[0]
    cdef int64_t[::1] pick = np.empty(weights.shape[0] + 1, np.int64)
    cdef int64_t j, count = 0
    cdef uint64_t stream = 0
    for j in range(weights.shape[0]):
        pick[count] = j
        count += (random_unit(&stream) < scale * sizes[j]) & (weights[j] > 0)
    cdef double[::1] raised = np.empty(count)
    for j in range(count):
        raised[j] = weights[pick[j]] / min(1.0, sizes[pick[j]] * scale)
    return pick.base[:count], raised.base


def fill_panel(Rows rows, const int64_t[::1] pick, const double[::1] roots, const int32_t[::1] slots,
               const double[::1] factors, floating[:, ::1] panel):
    """Row j of the panel becomes row pick[j] times roots[j]. Without `slots`, every column keeps its place."""
    cdef int64_t j, k, column, width = panel.shape[1]
    cdef bint mapped = slots is not None
    cdef const double *row
    cdef floating *out
    cdef double root
    assert pick.shape[0] == roots.shape[0] == panel.shape[0] and (mapped or width == rows.d)
    with nogil:
        for j in range(pick.shape[0]):
            out, root = &panel[j, 0], roots[j]
            if rows.c.start == NULL and not mapped:
                row = rows.c.value + pick[j] * width
                if j + AHEAD < pick.shape[0]:
                    prefetch_dense(rows.c.value + pick[j + AHEAD] * width, width)
                for k in range(width):
                    out[k] = <floating> (root * row[k])
                continue
            memset(out, 0, width * sizeof(floating))
            if rows.c.start == NULL:
                row = rows.c.value + pick[j] * rows.d
                for k in range(rows.d):
                    if slots[k] >= 0:
                        out[slots[k]] += <floating> (root * factors[k] * row[k])
                continue
            for k in range(rows.c.start[pick[j]], rows.c.start[pick[j] + 1]):
                column = column_at(&rows.c, k)
                if not mapped:
                    out[column] = <floating> (root * value_at(&rows.c, k))
                elif slots[column] >= 0:
                    out[slots[column]] += <floating> (root * factors[column] * value_at(&rows.c, k))


def sparse_gram(Rows rows, const int64_t[::1] pick, const double[::1] weights, const int32_t[::1] slots,
                const double[::1] factors, int64_t size):
    """A matrix G such that G + G' is the sum over j of weights[j] a a', where a is row pick[j] in its slots."""
    assert rows.c.start != NULL and pick.shape[0] == weights.shape[0] and slots.shape[0] == factors.shape[0] == rows.d
    cdef double[:, ::1] out = np.zeros((size, size))
    cdef int32_t[::1] places = np.empty(size + 1, np.int32)
    cdef double[::1] values = np.empty(size + 1)
    cdef int64_t j, k, l, count, column
    cdef double *line
    cdef double weighed
    with nogil:
        for j in range(pick.shape[0]):
            count = 0
            for k in range(rows.c.start[pick[j]], rows.c.start[pick[j] + 1]):
                column = column_at(&rows.c, k)
                places[count], values[count] = slots[column], factors[column] * value_at(&rows.c, k)
                count += (slots[column] >= 0) & (count < size)
            for k in range(count):
                line, weighed = &out[places[k], 0], weights[j] * values[k]
                line[places[k]] += weighed * values[k] / 2
                for l in range(k + 1, count):
                    line[places[l]] += weighed * values[l]
    return out.base
