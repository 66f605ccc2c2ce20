# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Passes over a matrix's entries that NumPy would need several copies of it for."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t

cdef extern from "scans.h" nogil:
    int64_t filled_in(const double *values, int64_t count)
    int64_t not_finite_in(const double *values, int64_t count)


def count_filled(const double[::1] values, int64_t first, int64_t last):
    with nogil:
        last = filled_in(&values[first], last - first)
    return last


def count_not_finite(const double[::1] values, int64_t first, int64_t last):
    with nogil:
        last = not_finite_in(&values[first], last - first)
    return last


def compressed(const double[:, :] dense, int64_t count):
    """The three arrays of CSR, for a matrix with `count` entries that are not 0."""
    cdef int64_t[::1] ends = np.zeros(dense.shape[0] + 1, np.int64)
    cdef int32_t[::1] indices = np.empty(count + 1, np.int32)  # the spare place saves a branch
    cdef double[::1] data = np.empty(count + 1)
    cdef int64_t j, k, at = 0
    for j in range(dense.shape[0]):
        for k in range(dense.shape[1]):
            indices[at], data[at] = k, dense[j, k]
            at += (dense[j, k] != 0) & (at < count)
        ends[j + 1] = at
    return ends.base, indices.base[:count], data.base[:count]


def selected(const int64_t[::1] starts, const int32_t[::1] indices, const double[::1] data,
             const int32_t[::1] position):
    """The three arrays of CSR, with each column moved to its position, or left out if that is below 0."""
    cdef int64_t j, k, at = 0, count = 0
    for k in range(indices.shape[0]):
        count += position[indices[k]] >= 0
    cdef int32_t[::1] moved = np.empty(count + 1, np.int32)
    if count == indices.shape[0]:
        for k in range(count):
            moved[k] = position[indices[k]]
        return np.asarray(starts), moved.base[:count], np.asarray(data)
    cdef int64_t[::1] ends = np.zeros(starts.shape[0], np.int64)
    cdef double[::1] kept = np.empty(count + 1)
    for j in range(starts.shape[0] - 1):
        for k in range(starts[j], starts[j + 1]):
            moved[at], kept[at] = position[indices[k]], data[k]
            at += moved[at] >= 0
        ends[j + 1] = at
    return ends.base, moved.base[:count], kept.base[:count]


def used(const int32_t[::1] indices, int64_t width):
    """A mask of the columns that have an entry."""
    cdef uint8_t[::1] mask = np.zeros(width, np.uint8)
    cdef int64_t k
    for k in range(indices.shape[0]):
        mask[indices[k]] = 1
    return mask.base.view(bool)


def predecessors(const int64_t[::1] starts, const int32_t[::1] indices, int64_t width):
    """For each column, the last of the earlier columns that share a row with it, or -1."""
    cdef int32_t[::1] last = np.full(width, -1, np.int32)
    cdef int64_t j, k
    for j in range(starts.shape[0] - 1):
        for k in range(starts[j] + 1, starts[j + 1]):
            last[indices[k]] = max(last[indices[k]], indices[k - 1])
    return last.base


def runs(const int32_t[::1] last):
    """The edges of the runs of columns of which no two share a row, given their `predecessors`."""
    cdef int64_t[::1] edges = np.zeros(last.shape[0] + 1, np.int64)
    cdef int64_t k, count = 0
    for k in range(1, last.shape[0]):
        if last[k] >= edges[count]:
            count += 1
            edges[count] = k
    edges[count + 1] = last.shape[0]
    return edges.base[: count + 2]
