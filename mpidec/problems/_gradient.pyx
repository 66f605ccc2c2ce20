# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Full and sampled gradients of a node's loss term. The l2 term is the caller's."""

import numpy as np

from ._rows cimport MAX_BLOCK, random_unit, rows_add, rows_dot


cdef class Gradient:
    """weight * sum_j loss(a_j . x, y_j) and its gradient. Counts the row gradients it evaluates."""

    def __init__(self, Rows rows, Link link, labels, double weight):
        assert len(labels) == rows.n
        self.rows, self.link, self.labels, self.weight = rows, link, labels, weight

    cdef int sweep(self, const double *x, double *total, double *slopes, double *all_margins) except -1:
        """Add the gradient to `total`. Keep each row's slope and margin where a place is given."""
        cdef double margin_block[MAX_BLOCK]
        cdef double block[MAX_BLOCK]
        cdef double *margins
        cdef int64_t first = 0, count, j
        while first < self.rows.n:
            count = min(self.rows.block, self.rows.n - first)
            margins = &margin_block[0] if all_margins == NULL else all_margins + first
            rows_dot(&self.rows.c, NULL, first, count, x, margins)
            self.link.slopes_at(margins, &self.labels[first], block, count)
            if slopes != NULL:
                for j in range(count):
                    slopes[first + j] = block[j]
            for j in range(count):
                block[j] *= self.weight
            rows_add(&self.rows.c, NULL, first, count, block, total)
            first += count
        return 0

    def full(self, const double[::1] x, double[::1] slopes=None, double[::1] margins=None, bint counted=True):
        assert x.shape[0] == self.rows.d
        assert slopes is None or slopes.shape[0] == self.rows.n
        assert margins is None or margins.shape[0] == self.rows.n
        cdef double[::1] total = np.zeros(self.rows.d)
        self.sweep(&x[0], &total[0], NULL if slopes is None else &slopes[0],
                   NULL if margins is None else &margins[0])
        self.evaluations += counted * self.rows.n
        return total.base


cdef class Sampler:
    """Draws rows with replacement and corrects a table of one slope per row. See `stochastic.py`."""

    def __init__(self, Gradient gradient, stream, table, mean, int64_t batch, double take):
        self.gradient, self.stream, self.table, self.mean = gradient, stream, table, mean
        self.batch, self.take = batch, take

    def weigh(self, chances):
        """Draw each row with its chance, or uniformly for None."""
        self.weighted = chances is not None
        if self.weighted:
            self.keep = chances * len(chances)
            self.inverse_chance = 1 / np.maximum(self.keep, 1e-300)
            self.alias = alias_table(self.keep)

    cdef void draw(self, int64_t *pick, int64_t count) noexcept:
        cdef int64_t j, n = self.gradient.rows.n
        cdef double position
        cdef uint64_t state = self.stream[0]
        for j in range(count):
            position = random_unit(&state) * n
            pick[j] = <int64_t> position
            if self.weighted and position - pick[j] >= self.keep[pick[j]]:
                pick[j] = self.alias[pick[j]]
        self.stream[0] = state

    cdef int add_correction(self, const double *x, double *total) except -1:
        """total += the sampled part of the estimate, which is unbiased for gradient - mean."""
        cdef int64_t pick[MAX_BLOCK]
        cdef double slopes[MAX_BLOCK]
        cdef int64_t count, left = self.batch
        if self.take < 1 and random_unit(&self.stream[0]) >= self.take:
            return 0
        while left > 0 and self.gradient.rows.n:
            count = min(left, self.gradient.rows.block)
            draw_slopes(self, x, pick, slopes, count)
            correct(self, pick, slopes, count, total)
            left -= count
        return 0

    def estimate(self, const double[::1] x):
        assert x.shape[0] == self.mean.shape[0]
        cdef double[::1] total = np.array(self.mean)
        self.add_correction(&x[0], &total[0])
        return total.base

    def saga(self, const double[::1] x, bint independent):
        """The estimate at x; then store the slopes of the same rows, or of a second draw."""
        assert x.shape[0] == self.mean.shape[0]
        cdef double[::1] total = np.array(self.mean)
        cdef int64_t[::1] pick
        cdef double[::1] slopes
        cdef int64_t j
        cdef double change
        if self.gradient.rows.n == 0:
            return total.base
        pick, slopes = self.sample(x)
        correct(self, &pick[0], &slopes[0], self.batch, &total[0])
        if independent:
            pick, slopes = self.sample(x)
        for j in range(self.batch):
            # Row by row, so that the second draw of a row finds nothing left to change.
            change = self.gradient.weight * (slopes[j] - self.table[pick[j]])
            self.table[pick[j]] = slopes[j]
            rows_add(&self.gradient.rows.c, NULL, pick[j], 1, &change, &self.mean[0])
        return total.base

    def sample(self, const double[::1] x):
        """One batch of row numbers and their slopes at x."""
        assert x.shape[0] == self.mean.shape[0] and self.gradient.rows.n > 0
        cdef int64_t[::1] pick = np.empty(self.batch, dtype=np.int64)
        cdef double[::1] slopes = np.empty(self.batch)
        cdef int64_t first = 0, count
        while first < self.batch:
            count = min(self.batch - first, self.gradient.rows.block)
            draw_slopes(self, &x[0], &pick[first], &slopes[first], count)
            first += count
        return pick.base, slopes.base

    def estimate_from(self, const int64_t[::1] pick, const double[::1] slopes):
        """The estimate that a batch from `sample` gives."""
        cdef double[::1] total = np.array(self.mean)
        correct(self, &pick[0], &slopes[0], pick.shape[0], &total[0])
        return total.base


cdef int draw_slopes(Sampler self, const double *x, int64_t *pick, double *slopes, int64_t count) except -1:
    cdef double margins[MAX_BLOCK]
    cdef double labels[MAX_BLOCK]
    cdef int64_t j
    self.draw(pick, count)
    for j in range(count):
        labels[j] = self.gradient.labels[pick[j]]
    rows_dot(&self.gradient.rows.c, pick, 0, count, x, margins)
    self.gradient.evaluations += count
    return self.gradient.link.slopes_at(margins, labels, slopes, count)


cdef void correct(Sampler self, const int64_t *pick, const double *slopes, int64_t size, double *total) noexcept:
    cdef double weights[MAX_BLOCK]
    cdef double scale = self.gradient.weight * self.gradient.rows.n / (self.batch * self.take)
    cdef int64_t first = 0, count, j
    while first < size:
        count = min(size - first, MAX_BLOCK)
        for j in range(count):
            weights[j] = scale * (slopes[first + j] - self.table[pick[first + j]])
        if self.weighted:
            for j in range(count):
                weights[j] *= self.inverse_chance[pick[first + j]]
        rows_add(&self.gradient.rows.c, pick + first, 0, count, weights, total)
        first += count


cdef alias_table(double[::1] keep):
    """Walker's method. `keep` comes in as n times the chances and leaves as the thresholds."""
    cdef int64_t n = keep.shape[0], j, small = 0, large = n, donor
    cdef int64_t[::1] alias = np.arange(n, dtype=np.int64)
    cdef int64_t[::1] stacks = np.empty(n, dtype=np.int64)
    for j in range(n):
        if keep[j] < 1:
            stacks[small] = j
            small += 1
        else:
            large -= 1
            stacks[large] = j
    while small > 0 and large < n:
        small -= 1
        j, donor = stacks[small], stacks[large]
        alias[j] = donor
        keep[donor] -= 1 - keep[j]
        if keep[donor] < 1:
            large += 1
            stacks[small] = donor
            small += 1
    return alias.base
