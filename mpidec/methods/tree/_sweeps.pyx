# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Coordinate descent on a quadratic model whose whole matrix is at hand."""

from libc.stdint cimport int64_t

cdef extern from "pairs.h" nogil:
    void add_multiple(double *vector, double factor, const double *added, int64_t size)


def descend(const double[:, ::1] matrix, double[::1] z, double[::1] gradient, const double[::1] weights,
            const double[::1] low, const double[::1] high, int sweeps):
    """With l1 weights and bounds. z and the smooth part's gradient change in place."""
    cdef int64_t k, size = z.shape[0]
    cdef double moved, threshold
    for _ in range(sweeps):
        for k in range(size):
            if matrix[k, k] > 0:
                moved, threshold = z[k] - gradient[k] / matrix[k, k], weights[k] / matrix[k, k]
                moved = min(high[k], max(low[k], moved - min(threshold, max(-threshold, moved))))
                if moved != z[k]:
                    add_multiple(&gradient[0], moved - z[k], &matrix[k, 0], size)
                    z[k] = moved
