# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""A node's rows and loss in the form that the C kernels read."""

import numpy as np

from libc.math cimport isfinite
from libc.stdint cimport int32_t, uint16_t

cdef extern from "losses.h" nogil:
    void loss_slopes(int loss, const double *t, const double *y, double *out, int64_t n)
    void loss_values(int loss, const double *t, const double *y, double *out, int64_t n)
    double block_sum(const double *values, int64_t n)


cdef class Rows:
    """Wraps a `data.matrix` matrix. Indices shrink to 16 bits and values of 1 are dropped where possible."""

    def __init__(self, matrix):
        cdef const double[::1] value
        cdef const int64_t[::1] start
        cdef const uint16_t[::1] narrow
        cdef const int32_t[::1] wide
        self.n, self.d = matrix.shape
        self.c.n, self.c.d = self.n, self.d
        if isinstance(matrix, np.ndarray):
            value = np.ascontiguousarray(matrix, dtype=float).reshape(-1)
            self.c.value = &value[0]
            self.buffers = value
        else:
            start, value, wide = matrix.indptr, matrix.data, matrix.indices
            self.c.start, self.c.index = &start[0], &wide[0]
            if not all_ones(value):
                self.c.value = &value[0]
            self.buffers = [start, value, wide]
            if self.d <= 1 << 16:
                narrow = matrix.indices.astype(np.uint16)
                self.c.index, self.c.narrow = &narrow[0], 1
                self.buffers[2] = narrow
        # A block is read twice, for margins and then for the gradient, so it must stay in cache.
        self.block = min(MAX_BLOCK, max(8, 32768 * self.n // max(1, value.shape[0])))

    def dot(self, const double[::1] x):
        """A x"""
        assert x.shape[0] == self.d
        cdef double[::1] out = np.empty(self.n)
        rows_dot(&self.c, NULL, 0, self.n, &x[0], &out[0])
        return out.base

    def absolute_dot(self, const double[::1] x):
        """|A| x"""
        assert x.shape[0] == self.d
        cdef double[::1] out = np.empty(self.n)
        rows_absolute_dot(&self.c, &x[0], &out[0])
        return out.base

    def combine(self, const double[::1] weights):
        """A' weights"""
        assert weights.shape[0] == self.n
        cdef double[::1] out = np.zeros(self.d)
        rows_add(&self.c, NULL, 0, self.n, &weights[0], &out[0])
        return out.base

    def gram(self, const double[::1] x, const double[::1] weights, const int64_t[::1] pick):
        """The sum over k of weights[k] (a . x) a, where a is row pick[k]."""
        assert x.shape[0] == self.d and weights.shape[0] == pick.shape[0]
        cdef double[::1] out = np.zeros(self.d)
        cdef double margins[MAX_BLOCK]
        cdef int64_t first = 0, count, j
        while first < pick.shape[0]:
            count = min(self.block, pick.shape[0] - first)
            rows_dot(&self.c, &pick[first], 0, count, &x[0], margins)
            for j in range(count):
                margins[j] *= weights[first + j]
            rows_add(&self.c, &pick[first], 0, count, margins, &out[0])
            first += count
        return out.base

    def squared_norms(self):
        cdef double[::1] out = np.empty(self.n)
        rows_squared_norms(&self.c, &out[0])
        return out.base


cdef bint all_ones(const double[::1] values) noexcept:
    cdef Py_ssize_t k
    for k in range(values.shape[0]):
        if values[k] != 1:
            return False
    return True


cdef class Link:
    """Evaluates a loss on blocks of margins: in C for a built-in one, else through its NumPy functions."""

    def __init__(self, loss):
        self.code = -1 if loss.kernel is None else loss.kernel
        self.value_function, self.slope_function = loss.value, loss.slope

    def total(self, const double[::1] margins, const double[::1] labels):
        """The sum of the losses, a block at a time and with Kahan's correction."""
        assert margins.shape[0] == labels.shape[0]
        cdef double values[MAX_BLOCK]
        cdef double total = 0, lost = 0, part, grown
        cdef int64_t first = 0, count
        while first < margins.shape[0]:
            count = min(MAX_BLOCK, margins.shape[0] - first)
            self.values_at(&margins[first], &labels[first], values, count)
            part = block_sum(values, count) - lost
            grown = total + part
            lost = (grown - total) - part if isfinite(grown) else 0
            total = grown
            first += count
        return total

    cdef int slopes_at(self, const double *t, const double *y, double *out, int64_t n) except -1:
        if self.code < 0:
            return call_numpy(self.slope_function, t, y, out, n)
        loss_slopes(self.code, t, y, out, n)
        return 0

    cdef int values_at(self, const double *t, const double *y, double *out, int64_t n) except -1:
        if self.code < 0:
            return call_numpy(self.value_function, t, y, out, n)
        loss_values(self.code, t, y, out, n)
        return 0


cdef int call_numpy(function, const double *t, const double *y, double *out, int64_t n) except -1:
    if n:
        np.asarray(<double[:n]> out)[:] = function(np.array(<double[:n]> t), np.array(<double[:n]> y))
    return 0


def uniform(uint64_t[::1] stream):
    """The stream's next number in [0, 1)."""
    return random_unit(&stream[0])
