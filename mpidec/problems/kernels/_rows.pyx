# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""A node's rows and loss in the form that the C kernels read."""

import numpy as np

from libc.math cimport isfinite
from libc.stdint cimport int32_t, uint16_t

from ...common.team import ALONE

cdef extern from "kernels.h" nogil:
    kernel_t derivative_kernel(const char *name)
    kernel_t value_kernel(const char *name)
    void softmax_derivatives(const double *t, const double *y, double *out, int64_t n, int64_t classes)
    void logistic_curvature_bound(const double *t, const double *ahead, double reach, double *out, int64_t n)
    double block_sum(const double *values, int64_t n)

cdef extern from "gram.h" nogil:
    enum: PANEL
    void rows_gram(const rows_t *, int64_t first, int64_t last, const double *weight, int64_t padded,
                   double *work, double *out)
    void rows_column_squares(const rows_t *, int64_t first, int64_t last, const double *weight, double *out)


cdef class Rows:
    """Wraps a `data.matrix` matrix. Indices shrink to 16 bits and values of 1 are dropped where possible."""

    def __init__(self, matrix, team=None):
        """A `team` shares out large products. Their parts depend on the rows alone, so its size changes no bit."""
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
        # A block is read twice, for predictors and then for the gradient, so it must stay in cache.
        self.block = min(MAX_BLOCK, max(8, 32768 * self.n // max(1, value.shape[0])))
        self.team, self.parts = team or ALONE, 1 if team is None else team.parts(value.shape[0], self.d)

    @property
    def all_ones(self):
        return self.c.value == NULL

    def pattern(self):
        """The same sparse rows with 1 for every stored value."""
        assert self.c.start != NULL
        cdef Rows ones = Rows.__new__(Rows)
        ones.c, ones.buffers, ones.team = self.c, self.buffers, self.team
        ones.n, ones.d, ones.block, ones.parts = self.n, self.d, self.block, self.parts
        ones.c.value = NULL
        return ones

    def dot(self, const double[::1] x):
        """A x"""
        assert x.shape[0] == self.d
        out = np.empty(self.n)
        self.each(lambda first, last: self.dot_part(x, out, first, last))
        return out

    def each(self, work):
        """The results of `work(first, last)` on each part of the rows."""
        return self.team.map(work, self.n, self.parts)

    def dot_part(self, const double[::1] x, double[::1] out, int64_t first, int64_t last):
        with nogil:
            rows_dot(&self.c, NULL, first, last - first, &x[0], &out[first])

    def combine_part(self, const double[::1] weights, int64_t first, int64_t last):
        cdef double[::1] out = np.zeros(self.d)
        with nogil:
            rows_add(&self.c, NULL, first, last - first, &weights[first], &out[0])
        return out.base

    def gram_part(self, const double[::1] weights, int64_t padded, int64_t first, int64_t last):
        cdef double[:, ::1] sums = np.zeros((padded, padded))
        cdef double[::1] work = np.zeros(2 * PANEL * padded)
        with nogil:
            rows_gram(&self.c, first, last, &weights[0], padded, &work[0], &sums[0, 0])
        return sums.base

    def absolute_dot(self, const double[::1] x):
        """|A| x"""
        assert x.shape[0] == self.d
        cdef double[::1] out = np.empty(self.n)
        rows_absolute_dot(&self.c, &x[0], &out[0])
        return out.base

    def combine(self, const double[::1] weights):
        """A' weights"""
        assert weights.shape[0] == self.n
        return in_order(self.each(lambda first, last: self.combine_part(weights, first, last)))

    def gram(self, const double[::1] x, const double[::1] weights, const int64_t[::1] pick):
        """The sum over k of weights[k] (a . x) a, where a is row pick[k]."""
        assert x.shape[0] == self.d and weights.shape[0] == pick.shape[0]
        cdef double[::1] out = np.zeros(self.d)
        cdef double predictors[MAX_BLOCK]
        cdef int64_t first = 0, count, j
        with nogil:
            while first < pick.shape[0]:
                count = min(self.block, pick.shape[0] - first)
                rows_dot(&self.c, &pick[first], 0, count, &x[0], predictors)
                for j in range(count):
                    predictors[j] *= weights[first + j]
                rows_add(&self.c, &pick[first], 0, count, predictors, &out[0])
                first += count
        return out.base

    def gram_matrix(self, const double[::1] weights):
        """A' diag(weights) A, without BLAS."""
        assert weights.shape[0] == self.n
        cdef int64_t k, l, padded = (self.d + 7) // 8 * 8 if self.c.start == NULL else self.d
        cdef double[:, ::1] out = np.empty((self.d, self.d))
        cdef double[:, ::1] sums = in_order(self.each(lambda first, last: self.gram_part(weights, padded, first, last)))
        for k in range(self.d):
            for l in range(k, self.d):
                out[k, l] = out[l, k] = sums[k, l]
        return out.base

    def column_squares(self, const double[::1] weights, bint in_parts=False):
        """The diagonal of A' diag(weights) A"""
        assert weights.shape[0] == self.n
        if not in_parts:
            return self.squares_part(weights, 0, self.n)
        return in_order(self.each(lambda first, last: self.squares_part(weights, first, last)))

    def squares_part(self, const double[::1] weights, int64_t first, int64_t last):
        cdef double[::1] out = np.zeros(self.d)
        with nogil:
            rows_column_squares(&self.c, first, last, &weights[0], &out[0])
        return out.base

    def squared_norms(self):
        out = np.empty(self.n)
        self.each(lambda first, last: self.norms_part(out, first, last))
        return out

    def norms_part(self, double[::1] out, int64_t first, int64_t last):
        with nogil:
            rows_squared_norms(&self.c, first, last, &out[0])


def aligned_zeros(int64_t size):
    """A vector that starts with a line of the cache, so that no four numbers in it straddle two."""
    cdef double[::1] spare = np.zeros(size + 8)
    cdef int64_t skipped = (64 - <size_t> &spare[0] % 64) % 64 // 8
    return spare.base[skipped : skipped + size]


def in_order(parts):
    """Their sum, added from the first to the last."""
    parts = iter(parts)
    total = next(parts)
    for part in parts:
        total += part
    return total


cdef bint all_ones(const double[::1] values) noexcept:
    cdef Py_ssize_t k
    for k in range(values.shape[0]):
        if values[k] != 1:
            return False
    return True


cdef class CompiledLoss:
    """Evaluates a loss on blocks of predictors: in C where it has a kernel, else through its NumPy functions."""

    def __init__(self, loss):
        cdef bytes name = (loss.kernel or "").encode()
        self.derivative_kernel, self.value_kernel = derivative_kernel(name), value_kernel(name)
        self.parameter = loss.parameter
        self.value_function, self.derivative_function = loss.value, loss.derivative

    def total(self, const double[::1] predictors, const double[::1] labels):
        """The sum of the losses, a block at a time and with Kahan's correction."""
        assert predictors.shape[0] == labels.shape[0]
        cdef double values[MAX_BLOCK]
        cdef double total = 0, lost = 0, part, grown
        cdef int64_t first = 0, count
        with nogil:
            while first < predictors.shape[0]:
                count = min(MAX_BLOCK, predictors.shape[0] - first)
                self.values_at(&predictors[first], &labels[first], values, count)
                part = block_sum(values, count) - lost
                grown = total + part
                lost = (grown - total) - part if isfinite(grown) else 0
                total = grown
                first += count
        return total

    def derivatives(self, const double[::1] predictors, const double[::1] labels):
        assert predictors.shape[0] == labels.shape[0]
        cdef double[::1] out = np.empty(predictors.shape[0])
        self.derivatives_at(&predictors[0], &labels[0], &out[0], predictors.shape[0])
        return out.base

    def values(self, const double[::1] predictors, const double[::1] labels):
        assert predictors.shape[0] == labels.shape[0]
        cdef double[::1] out = np.empty(predictors.shape[0])
        self.values_at(&predictors[0], &labels[0], &out[0], predictors.shape[0])
        return out.base

    cdef int derivatives_at(self, const double *t, const double *y, double *out, int64_t n,
                            int64_t classes=1) except -1 nogil:
        if classes > 1:
            softmax_derivatives(t, y, out, n, classes)
        elif self.derivative_kernel != NULL:
            self.derivative_kernel(t, y, self.parameter, out, n)
        else:
            with gil:
                return call_numpy(self.derivative_function, t, y, out, n)
        return 0

    cdef int values_at(self, const double *t, const double *y, double *out, int64_t n) except -1 nogil:
        if self.value_kernel == NULL:
            with gil:
                return call_numpy(self.value_function, t, y, out, n)
        self.value_kernel(t, y, self.parameter, out, n)
        return 0


cdef int call_numpy(function, const double *t, const double *y, double *out, int64_t n) except -1:
    if n:
        np.asarray(<double[:n]> out)[:] = function(np.array(<double[:n]> t), np.array(<double[:n]> y))
    return 0


def logistic_curvature(const double[::1] t, const double[::1] ahead, double reach):
    assert t.shape[0] == ahead.shape[0]
    cdef double[::1] out = np.empty(t.shape[0])
    with nogil:
        logistic_curvature_bound(&t[0], &ahead[0], reach, &out[0], t.shape[0])
    return out.base


def uniform(uint64_t[::1] stream):
    """The stream's next number in [0, 1)."""
    return random_unit(&stream[0])


def noise(int64_t count, uint64_t seed=0):
    """Independent numbers with mean 0 and variance 1, the same on every machine and in every NumPy."""
    cdef double[::1] out = np.empty(count)
    cdef int64_t k
    for k in range(count):
        out[k] = (random_unit(&seed) - 0.5) * 3.4641016151377544
    return out.base
