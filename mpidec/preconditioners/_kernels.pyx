# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The inverse and the proximal map of a preconditioner that is U'U on a block and diagonal outside it."""

import numpy as np

from libc.math cimport fabs, sqrt

cdef extern from "triangular.h" nogil:
    void solve_transposed(const double *upper, int64_t stride, int64_t size, double *x)
    void solve_upper(const double *upper, int64_t stride, int64_t size, int64_t width, double *x)


cdef extern from "rank_one.h" nogil:
    void rank_one_solve(const double *inverse_diagonal, const double *correction, int64_t size, const double *g,
                        double *x)
    double rank_one_square(const double *inverse_diagonal, const double *correction, int64_t size, const double *g)


def solve_rank_one(const double[::1] inverse_diagonal, const double[::1] correction, const double[::1] g):
    """(diag(inverse_diagonal) - correction correction') g, for each class's part of g."""
    cdef int64_t k, size = correction.shape[0]
    assert inverse_diagonal.shape[0] == size and g.shape[0] % size == 0
    cdef double[::1] x = np.empty(g.shape[0])
    for k in range(g.shape[0] // size):
        rank_one_solve(&inverse_diagonal[0], &correction[0], size, &g[k * size], &x[k * size])
    return x.base


def square_rank_one(const double[::1] inverse_diagonal, const double[::1] correction, const double[::1] g):
    """g . solve_rank_one(g)"""
    cdef int64_t k, size = correction.shape[0]
    cdef double total = 0
    assert inverse_diagonal.shape[0] == size and g.shape[0] % size == 0
    for k in range(g.shape[0] // size):
        total += rank_one_square(&inverse_diagonal[0], &correction[0], size, &g[k * size])
    return total


def probe_sums(const double[::1] predictors, const double[::1] before, const double[::1] sizes, const double[::1] held,
               const double[::1] offered, const double[::1] curvatures):
    """The sums of `probe.Proposal` for one class, in one pass: the squared changes of the predictors under the held and
    the offered weights, their squared sizes under the held ones, and the three sums of weights.
    """
    cdef double along = 0, along_new = 0, size = 0, excess = 0, mass = 0, new_mass = 0, change, reach
    cdef int64_t j
    for j in range(predictors.shape[0]):
        change, reach = predictors[j] - before[j], fabs(predictors[j]) + sizes[j]
        along, along_new = along + held[j] * change * change, along_new + offered[j] * change * change
        size, excess = size + held[j] * reach * reach, excess + max(0.0, curvatures[j] - held[j])
        mass, new_mass = mass + held[j], new_mass + offered[j]
    return along, along_new, size, excess, mass, new_mass


cdef class Inverse:
    """`outside` is the inverse of the diagonal, with 1 on the block."""

    def __init__(self, block, upper, outside):
        self.block, self.upper, self.outside, self.work = block, upper, outside, np.zeros(len(block))

    cdef int apply(self, double[::1] g) except -1:
        cdef int64_t k, size = self.block.shape[0]
        if size < self.outside.shape[0]:
            for k in range(self.outside.shape[0]):
                g[k] *= self.outside[k]
        for k in range(size):
            self.work[k] = g[self.block[k]]
        solve_transposed(&self.upper[0, 0], size, size, &self.work[0])
        solve_upper(&self.upper[0, 0], size, size, size, &self.work[0])
        for k in range(size):
            g[self.block[k]] = self.work[k]
        return 0

    def __call__(self, g):
        cdef double[::1] out = np.array(g, dtype=float)
        assert out.shape[0] == self.outside.shape[0]
        self.apply(out)
        return out.base

    def root(self, v):
        """U^-1 v, for a vector on the block."""
        cdef double[::1] out = np.array(v, dtype=float)
        cdef int64_t size = self.block.shape[0]
        assert out.shape[0] == size
        solve_upper(&self.upper[0, 0], size, size, size, &out[0])
        return out.base

    def root_transposed(self, v):
        cdef double[::1] out = np.array(v, dtype=float)
        cdef int64_t size = self.block.shape[0]
        assert out.shape[0] == size
        solve_transposed(&self.upper[0, 0], size, size, &out[0])
        return out.base


cdef class CalledInverse(Inverse):
    """Lets compiled code apply an inverse that is written in Python."""

    cdef object function

    def __init__(self, function):
        self.function = function

    cdef int apply(self, double[::1] g) except -1:
        vector = np.asarray(g)
        vector[:] = self.function(vector)
        return 0

    def __call__(self, g):
        return self.function(g)


cdef class ActiveSet:
    """Minimises |z - v|^2_M / 2 + step sum_k weights[k] |z_k| between bounds, exactly, from the last answer.

    A coordinate is free, on one `side` of 0, or rests on 0 or a bound. `order` lists the block's coordinates with the
    `free` ones first, and rotations keep U triangular in that order. M itself, whose rounding would hide nearly
    collinear columns, is never formed. `z` and `side` go by position in `order`.
    """

    def __init__(self, block, outside, weights, low, high, upper, order, free, z, side):
        self.block, self.outside, self.weights, self.low, self.high = block, outside, weights, low, high
        self.upper, self.order, self.free, self.z, self.side = upper, order, free, z, side
        self.lengths, self.y, self.e, self.gradient = np.zeros((4, len(block)))

    cdef void swap(self, int64_t p) noexcept:
        """Exchange positions p and p + 1."""
        cdef int64_t k
        cdef double *a = &self.upper[p, 0]
        cdef double *b = &self.upper[p + 1, 0]
        self.order[p], self.order[p + 1] = self.order[p + 1], self.order[p]
        self.z[p], self.z[p + 1] = self.z[p + 1], self.z[p]
        self.side[p], self.side[p + 1] = self.side[p + 1], self.side[p]
        for k in range(p + 2):
            self.upper[k, p], self.upper[k, p + 1] = self.upper[k, p + 1], self.upper[k, p]
        cdef double length = sqrt(a[p] * a[p] + b[p] * b[p])
        cdef double cos = a[p] / length, sin = b[p] / length
        for k in range(p, self.order.shape[0]):
            a[k], b[k] = cos * a[k] + sin * b[k], cos * b[k] - sin * a[k]
        b[p] = 0

    cdef void release(self, int64_t p) noexcept:
        cdef int64_t k
        for k in range(p - 1, self.free[0] - 1, -1):
            self.swap(k)
        self.free[0] += 1

    def release_all(self, wanted):
        """Free the positions that rise in `wanted`."""
        for p in wanted:
            self.release(p)

    cdef int64_t descend(self, const double *v, double step) noexcept:
        """Go towards the best point for these free coordinates. Returns one that had to rest on the way, or -1."""
        cdef int64_t p, k, size = self.order.shape[0], free = self.free[0], blocked = -1
        cdef double share = 1, low, high, target, end, rest = 0
        for p in range(free):
            self.y[p] = -step * self.side[p] * self.weights[self.order[p]]
        solve_transposed(&self.upper[0, 0], size, free, &self.y[0])
        for p in range(size):
            self.e[p] = self.y[p] if p < free else self.z[p] - v[self.order[p]]
        solve_upper(&self.upper[0, 0], size, free, size, &self.e[0])
        for p in range(free):
            k = self.order[p]
            low, high, target = self.low[k], self.high[k], v[k] + self.e[p]
            if self.weights[k] > 0:
                low, high = (max(low, 0.0), high) if self.side[p] > 0 else (low, min(high, 0.0))
            end = min(high, max(low, target))
            if end != target and target == target and (end - self.z[p]) / (target - self.z[p]) <= share:
                share, blocked, rest = max(0.0, (end - self.z[p]) / (target - self.z[p])), p, end
        for p in range(free):
            k, target = self.order[p], v[self.order[p]] + self.e[p]
            target = target if blocked < 0 else self.z[p] + share * (target - self.z[p])
            self.z[p] = self.high[k] if target > self.high[k] else self.low[k] if target < self.low[k] else target
        if blocked < 0:
            return -1
        self.z[blocked] = rest
        for p in range(blocked, free - 1):
            self.swap(p)
        self.free[0] -= 1
        return self.order[free - 1]

    cdef int64_t worst(self, const double *v, double step) noexcept:
        """The resting position that gains most by moving, with its side set, or -1."""
        cdef int64_t p, q, k, size = self.order.shape[0], free = self.free[0], found = -1
        cdef double most = 0, total, threshold, up, down, side = 0
        for p in range(free, size):
            total = 0
            for q in range(p, size):
                total += self.upper[p, q] * self.e[q]
            self.y[p], self.gradient[p], self.lengths[p] = total, 0, 0
        for p in range(size):
            most += self.y[p] * self.y[p]
            for q in range(max(p, free), size):
                self.gradient[q] += self.upper[p, q] * self.y[p]
                self.lengths[q] += self.upper[p, q] * self.upper[p, q]
        most = 1e-15 * sqrt(most)  # less is rounding
        for p in range(free, size):
            k, total = self.order[p], sqrt(self.lengths[p])
            threshold = step * self.weights[k]
            up = down = 0
            if self.z[p] < self.high[k]:
                up = (-self.gradient[p] - (threshold if self.z[p] >= 0 else -threshold)) / total
            if self.z[p] > self.low[k]:
                down = (self.gradient[p] - (threshold if self.z[p] <= 0 else -threshold)) / total
            if max(up, down) > most:
                most, found = max(up, down), p
                side = 1 if self.z[p] > 0 or (self.z[p] == 0 and up > down) else -1
        if found >= 0:
            self.side[found] = side
        return found

    cdef void apply(self, double *v, double step) noexcept:
        cdef int64_t p, k, released = -1, size = self.order.shape[0]
        cdef double threshold, moved, rested = 0
        for _ in range(20 * size + 20):
            k = self.descend(v, step)
            if k >= 0 and k == released and self.z[self.free[0]] == rested:  # it came straight back: only rounding
                break
            released = -1
            if k < 0:
                p = self.worst(v, step)
                if p < 0:
                    break
                released, rested = self.order[p], self.z[p]
                self.release(p)
        if size < self.outside.shape[0]:
            for k in range(self.outside.shape[0]):
                threshold = step * self.weights[k] * self.outside[k]
                moved = v[k] - min(threshold, max(-threshold, v[k]))
                v[k] = self.high[k] if moved > self.high[k] else self.low[k] if moved < self.low[k] else moved
        for p in range(size):
            v[self.order[p]] = self.z[p]

    def __call__(self, v, double step):
        cdef double[::1] out = np.array(v, dtype=float)
        assert out.shape[0] == self.outside.shape[0]
        self.apply(&out[0], step)
        return out.base
