# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""C (L D L')^-1 C' for a sparse C. The library that makes the factor solves for only one right side at a time."""

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memset

cdef extern from "sparse.h" nogil:
    enum: WIDTH
    void solve_together(const int64_t *starts, const int64_t *rows, const double *values, const double *pivots,
                        int64_t size, double *sides)


def reach(const int64_t[::1] starts, const int64_t[::1] rows, unsigned char[::1] is_reached):
    """Adds the unknowns that a solve with L carries the marked ones to: their ancestors in the elimination tree."""
    cdef int64_t j
    for j in range(is_reached.shape[0]):
        if is_reached[j] and starts[j] < starts[j + 1]:
            is_reached[rows[starts[j]]] = True


def inverse_between(const int64_t[::1] starts, const int64_t[::1] rows, const double[::1] values,
                    const double[::1] pivots, const int64_t[::1] row_starts, const int64_t[::1] columns,
                    const double[::1] entries):
    """The first three are L in CSC, and the last three C in CSR. Only the upper triangle of the result is whole."""
    cdef int64_t size = pivots.shape[0], count = row_starts.shape[0] - 1, block, first, width, i, k, p
    cdef double[:, ::1] sides = np.empty((size, WIDTH)), found = np.zeros((count, count))
    with nogil:
        for block in range((count + WIDTH - 1) // WIDTH if size else 0):
            first = block * WIDTH
            width = min(<int64_t> WIDTH, count - first)
            memset(&sides[0, 0], 0, size * WIDTH * sizeof(double))
            for k in range(width):
                for p in range(row_starts[first + k], row_starts[first + k + 1]):
                    sides[columns[p], k] = entries[p]
            solve_together(&starts[0], &rows[0], &values[0], &pivots[0], size, &sides[0, 0])
            for i in range(first + width):
                for p in range(row_starts[i], row_starts[i + 1]):
                    for k in range(width):
                        found[i, first + k] += entries[p] * sides[columns[p], k]
    return found.base
