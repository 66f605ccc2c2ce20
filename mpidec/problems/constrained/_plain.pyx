# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Whole Newton steps on a few dense rows in a diagonal metric. From a warm start they mostly end `ascent.py`'s search."""

import numpy as np

from libc.math cimport fabs, fmax, fmin, sqrt

cdef enum:
    ROWS = 48
    STEPS = 5

MOST_ROWS = ROWS


cdef bint solve(double[ROWS][ROWS] gram, double *change, int count) noexcept:
    """By Cholesky's factor, in place. Rows that nearly repeat others are left to the careful search."""
    cdef int i, j, k
    cdef double rest
    for i in range(count):
        for j in range(i + 1):
            rest = gram[i][j]
            for k in range(j):
                rest -= gram[i][k] * gram[j][k]
            if j == i and not rest > 1e-7 * gram[i][i]:
                return False
            gram[i][j] = sqrt(rest) if j == i else rest / gram[j][j]
    for i in range(count):
        for k in range(i):
            change[i] -= gram[i][k] * change[k]
        change[i] /= gram[i][i]
    for i in range(count - 1, -1, -1):
        for k in range(i + 1, count):
            change[i] -= gram[k][i] * change[k]
        change[i] /= gram[i][i]
    return True


def attempt(const double[:, ::1] matrix, const double[::1] mobility, pieces, const double[::1] start,
            const double[::1] slope, const double[:] low, const double[:] high, const double[:] softness,
            const double[::1] first):
    """The point and its multipliers, or None."""
    cdef const double[:] weights = pieces[0], least = pieces[1], most = pieces[2]
    cdef int rows = matrix.shape[0], count, step, i, j
    cdef Py_ssize_t size = matrix.shape[1], k
    cdef double[::1] free = np.empty(size), moving = np.empty(size), x = np.empty(size), y = np.array(first)
    cdef double gram[ROWS][ROWS]
    cdef double change[ROWS]
    cdef double bounds[ROWS]
    cdef int active[ROWS]
    cdef double value, terms, kink, moved
    cdef bint holds
    assert rows <= ROWS and mobility.shape[0] == start.shape[0] == slope.shape[0] == weights.shape[0] == size
    assert low.shape[0] == high.shape[0] == softness.shape[0] == y.shape[0] == rows
    for k in range(size):
        value = slope[k]
        for j in range(rows):
            value += matrix[j, k] * y[j]
        free[k] = start[k] - mobility[k] * value
        if not fabs(free[k]) < 1e300:
            return None
    for step in range(STEPS + 1):
        for k in range(size):
            kink = mobility[k] * weights[k]
            x[k] = fmin(fmax(free[k] - fmin(fmax(free[k], -kink), kink), least[k]), most[k])
            moving[k] = mobility[k] if least[k] < x[k] < most[k] and (x[k] != 0 or weights[k] == 0) else 0
        holds, count = True, 0
        for j in range(rows):
            value = terms = 0
            for k in range(size):
                value += matrix[j, k] * x[k]
                terms += fabs(matrix[j, k]) * (fabs(x[k]) + fabs(start[k]))
            if y[j] == 0 and low[j] <= value <= high[j] and low[j] < high[j]:
                continue
            bounds[count] = high[j] if y[j] > 0 or y[j] == 0 and value > high[j] else low[j]
            change[count] = value - softness[j] * y[j] - bounds[count]
            holds &= fabs(change[count]) <= 4e-15 * (terms + fabs(bounds[count]) + softness[j] * fabs(y[j]))
            active[count] = j
            count += 1
        if holds:
            return x.base, y.base
        if step == STEPS:
            return None
        for i in range(count):
            for j in range(i + 1):
                value = softness[active[i]] if i == j else 0
                for k in range(size):
                    value += matrix[active[i], k] * moving[k] * matrix[active[j], k]
                gram[i][j] = value
        if not solve(gram, change, count):
            return None
        for i in range(count):
            j = active[i]
            if low[j] < high[j]:  # a multiplier keeps to the side of its bound
                change[i] = fmax(change[i], -y[j]) if bounds[i] == high[j] else fmin(change[i], -y[j])
            y[j] += change[i]
        for k in range(size):
            moved = 0
            for i in range(count):
                moved += matrix[active[i], k] * change[i]
            free[k] -= mobility[k] * moved
            if not fabs(free[k]) < 1e300:
                return None
