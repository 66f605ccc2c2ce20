# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Full and sampled gradients of a node's loss term. The l2 term is the caller's."""

from functools import partial

import numpy as np

from libc.string cimport memcpy
from ._rows cimport MAX_BLOCK, MAX_PREDICTORS, classes_add, classes_dot, interleave, padded_classes, random_unit
from ._rows cimport rows_add, rows_dot, separate

from ._rows import aligned_zeros, in_order


cdef class Gradient:
    """weight * sum_j w_j loss(a_j . x + offset_j, y_j) and its gradient. Counts the row gradients it evaluates.

    With several classes, x holds a vector for each, and predictors and derivatives a row for each. Taken `together`,
    x and the sums are laid out as `classes.h` says.
    """

    def __init__(self, Rows rows, CompiledLoss compiled_loss, labels, double weight, row_weights=None, offsets=None,
                 int64_t classes=1):
        assert len(labels) == rows.n and 1 <= classes <= MAX_PREDICTORS
        self.rows, self.compiled_loss, self.labels, self.weight = rows, compiled_loss, labels, weight
        self.row_weights, self.offsets = row_weights, offsets
        self.weighted, self.shifted = row_weights is not None, offsets is not None
        self.classes, self.block = classes, min(rows.block, MAX_PREDICTORS // classes)
        self.size, self.mixed, self.count = classes * rows.d, None, np.zeros(1, np.int64)
        if classes > 1 and rows.c.start != NULL:
            self.size = padded_classes(classes) * rows.d
            self.mixed = aligned_zeros(2 * self.size).reshape(2, -1)

    @property
    def evaluations(self):
        return self.count[0]

    @evaluations.setter
    def evaluations(self, int64_t count):
        self.count[0] = count

    def share_count_with(self, Gradient other):
        self.count = other.count

    cdef int enter(self, const double **x, double **total) except -1:
        """Point both at their forms for taking the classes together. `leave` brings the total back."""
        if self.mixed is not None:
            interleave(x[0], self.rows.d, self.classes, &self.mixed[0, 0])
            interleave(total[0], self.rows.d, self.classes, &self.mixed[1, 0])
            x[0], total[0] = &self.mixed[0, 0], &self.mixed[1, 0]
        return 0

    cdef void leave(self, double *total) noexcept:
        if self.mixed is not None:
            separate(&self.mixed[1, 0], self.rows.d, self.classes, total)

    cdef void add_rows(self, const int64_t *pick, int64_t first, int64_t count, const double *weights,
                       double *total) noexcept nogil:
        if self.classes > 1:
            classes_add(&self.rows.c, pick, first, count, weights, self.classes, total)
        else:
            rows_add(&self.rows.c, pick, first, count, weights, total)

    cdef int derivatives_of(self, const int64_t *pick, int64_t first, int64_t count, const double *x,
                            double *predictors, double *derivatives, bint together=False) except -1 nogil:
        """For a block of rows: those in `pick`, or else consecutive ones."""
        cdef double labels[MAX_BLOCK]
        cdef const double *own = &self.labels[first]
        cdef int64_t j, k
        if together and self.classes > 1:
            classes_dot(&self.rows.c, pick, first, count, x, self.classes, predictors)
        else:
            for k in range(self.classes):
                rows_dot(&self.rows.c, pick, first, count, x + k * self.rows.d, predictors + k * count)
        if self.shifted:
            for j in range(count):
                predictors[j] += self.offsets[pick[j] if pick else first + j]
        if pick:
            for j in range(count):
                labels[j] = self.labels[pick[j]]
            own = labels
        self.compiled_loss.derivatives_at(predictors, own, derivatives, count, self.classes)
        if self.weighted:
            for k in range(self.classes):
                for j in range(count):
                    derivatives[k * count + j] *= self.row_weights[pick[j] if pick else first + j]
        return 0

    cdef int derivative_at(self, int64_t row, double product, double *derivative) except -1:
        """Of one row with one class, where a . x is `product`."""
        product += self.offsets[row] if self.shifted else 0
        self.compiled_loss.derivatives_at(&product, &self.labels[row], derivative, 1)
        derivative[0] *= self.row_weights[row] if self.weighted else 1
        return 0

    cdef int sweep_part(self, int64_t first, int64_t last, const double *x, double *total, double *derivatives,
                        double *all_predictors) except -1 nogil:
        cdef double predictors[MAX_PREDICTORS]
        cdef double block[MAX_PREDICTORS]
        cdef int64_t count, j, k, n = self.rows.n
        while first < last:
            count = min(self.block, last - first)
            self.derivatives_of(NULL, first, count, x, predictors, block, True)
            for k in range(self.classes):
                if derivatives != NULL:
                    memcpy(derivatives + k * n + first, block + k * count, 8 * count)
                if all_predictors != NULL:
                    memcpy(all_predictors + k * n + first, predictors + k * count, 8 * count)
                for j in range(k * count, (k + 1) * count):
                    block[j] *= self.weight
            self.add_rows(NULL, first, count, block, total)
            first += count
        return 0

    def sweep_alone(self, size_t x, size_t derivatives, size_t predictors, int64_t first, int64_t last):
        """One part, on one of the team's threads, given the arrays' addresses."""
        cdef double[::1] total = aligned_zeros(self.size)
        with nogil:
            self.sweep_part(first, last, <double *> x, &total[0], <double *> derivatives, <double *> predictors)
        return total.base

    cdef int sweep(self, const double *x, double *total, double *derivatives, double *all_predictors) except -1:
        """Add the gradient to `total`. Keep each row's derivative and predictor where a place is given."""
        cdef double *sums = total
        self.enter(&x, &sums)
        self.sweep_together(x, sums, derivatives, all_predictors)
        self.leave(total)
        return 0

    cdef int sweep_together(self, const double *x, double *total, double *derivatives,
                            double *all_predictors) except -1:
        if self.rows.parts == 1:
            return self.sweep_part(0, self.rows.n, x, total, derivatives, all_predictors)
        work = partial(self.sweep_alone, <size_t> x, <size_t> derivatives, <size_t> all_predictors)
        add_to(total, in_order(self.rows.each(work)))
        return 0

    def full(self, const double[::1] x, double[::1] derivatives=None, double[::1] predictors=None, bint counted=True):
        assert x.shape[0] == self.classes * self.rows.d
        assert derivatives is None or derivatives.shape[0] == self.classes * self.rows.n
        assert predictors is None or predictors.shape[0] == self.classes * self.rows.n
        cdef double[::1] total = np.zeros(x.shape[0])
        self.sweep(&x[0], &total[0], NULL if derivatives is None else &derivatives[0],
                   NULL if predictors is None else &predictors[0])
        if counted:
            self.count[0] += self.rows.n
        return total.base


cdef void add_to(double *total, const double[::1] more) noexcept:
    cdef Py_ssize_t k
    for k in range(more.shape[0]):
        total[k] += more[k]


cdef class Sampler:
    """Draws rows with replacement and corrects a table of one derivative per row. See `estimators.py`."""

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
            if self.weighted:  # with no branch, which would be a coin's toss
                pick[j] += (position - pick[j] >= self.keep[pick[j]]) * (self.alias[pick[j]] - pick[j])
        self.stream[0] = state

    cdef int correct_part(self, const int64_t *pick, int64_t size, const double *x, double *total) except -1 nogil:
        cdef double predictors[MAX_PREDICTORS]
        cdef double derivatives[MAX_PREDICTORS]
        cdef int64_t first = 0, count, k
        while first < size:
            count = min(size - first, self.gradient.block)
            self.gradient.derivatives_of(pick + first, 0, count, x, predictors, derivatives, True)
            for k in range(self.gradient.classes):
                weigh_changes(self, pick + first, k, derivatives + k * count, count, predictors + k * count)
            self.gradient.add_rows(pick + first, 0, count, predictors, total)
            first += count
        return 0

    def correct_alone(self, const int64_t[::1] pick, size_t x, int64_t first, int64_t last):
        cdef double[::1] total = aligned_zeros(self.gradient.size)
        with nogil:
            self.correct_part(&pick[first], last - first, <double *> x, &total[0])
        return total.base

    cdef int add_correction(self, const double *x, double *total) except -1:
        """total += the sampled part of the estimate, which is unbiased for gradient - mean."""
        cdef double *sums = total
        if self.take < 1 and random_unit(&self.stream[0]) >= self.take or self.gradient.rows.n == 0:
            return 0
        self.gradient.count[0] += self.batch
        self.gradient.enter(&x, &sums)
        self.correct_together(x, sums)
        self.gradient.leave(total)
        return 0

    cdef int correct_together(self, const double *x, double *total) except -1:
        cdef int64_t pick[MAX_BLOCK]
        cdef int64_t[::1] whole
        cdef Rows rows = self.gradient.rows
        cdef int64_t count, left = self.batch, parts
        parts = min(rows.parts, 4 * rows.parts * self.batch // rows.n)
        if parts > 1:
            whole = np.empty(self.batch, np.int64)
            self.draw(&whole[0], self.batch)
            add_to(total, in_order(rows.team.map(partial(self.correct_alone, whole, <size_t> x), self.batch, parts)))
            return 0
        while left > 0:
            count = min(left, self.gradient.block)
            self.draw(pick, count)
            self.correct_part(pick, count, x, total)
            left -= count
        return 0

    def estimate(self, const double[::1] x):
        assert x.shape[0] == self.mean.shape[0]
        cdef double[::1] total = np.array(self.mean)
        self.add_correction(&x[0], &total[0])
        return total.base

    def saga(self, const double[::1] x, bint independent):
        """The estimate at x; then store the derivatives of the same rows, or of a second draw."""
        assert x.shape[0] == self.mean.shape[0]
        cdef double[::1] total = np.array(self.mean)
        cdef int64_t[::1] pick
        cdef double[::1] derivatives
        cdef int64_t j, k, at, n = self.gradient.rows.n, d = self.gradient.rows.d
        cdef double change
        if n == 0:
            return total.base
        pick, derivatives = self.sample(x)
        correct(self, &pick[0], &derivatives[0], self.batch, &total[0])
        if independent:
            pick, derivatives = self.sample(x)
        for k in range(self.gradient.classes):
            for j in range(self.batch):
                # Row by row, so that the second draw of a row finds nothing left to change.
                at = k * n + pick[j]
                change = self.gradient.weight * (derivatives[k * self.batch + j] - self.table[at])
                self.table[at] = derivatives[k * self.batch + j]
                rows_add(&self.gradient.rows.c, NULL, pick[j], 1, &change, &self.mean[k * d])
        return total.base

    def sample(self, const double[::1] x):
        """One batch of row numbers and their derivatives at x."""
        assert x.shape[0] == self.mean.shape[0] and self.gradient.rows.n > 0
        cdef int64_t[::1] pick = np.empty(self.batch, dtype=np.int64)
        cdef double[::1] derivatives = np.empty(self.gradient.classes * self.batch)
        cdef double predictors[MAX_PREDICTORS]
        cdef double block[MAX_PREDICTORS]
        cdef int64_t first = 0, count, k
        self.draw(&pick[0], self.batch)
        while first < self.batch:
            count = min(self.batch - first, self.gradient.block)
            self.gradient.derivatives_of(&pick[first], 0, count, &x[0], predictors, block)
            for k in range(self.gradient.classes):
                memcpy(&derivatives[k * self.batch + first], block + k * count, 8 * count)
            first += count
        self.gradient.count[0] += self.batch
        return pick.base, derivatives.base

    def estimate_from(self, const int64_t[::1] pick, const double[::1] derivatives):
        """The estimate that a batch from `sample` gives."""
        cdef double[::1] total = np.array(self.mean)
        correct(self, &pick[0], &derivatives[0], pick.shape[0], &total[0])
        return total.base


cdef void weigh_changes(Sampler self, const int64_t *pick, int64_t k, const double *derivatives, int64_t count,
                        double *weights) noexcept nogil:
    """What each drawn row adds to the estimate of class k."""
    cdef double scale = self.gradient.weight * self.gradient.rows.n / (self.batch * self.take)
    cdef int64_t j
    for j in range(count):
        weights[j] = scale * (derivatives[j] - self.table[k * self.gradient.rows.n + pick[j]])
    if self.weighted:
        for j in range(count):
            weights[j] *= self.inverse_chance[pick[j]]


cdef void correct(Sampler self, const int64_t *pick, const double *derivatives, int64_t size,
                  double *total) noexcept nogil:
    cdef double weights[MAX_BLOCK]
    cdef int64_t first, count, k
    for k in range(self.gradient.classes):
        first = 0
        while first < size:
            count = min(size - first, MAX_BLOCK)
            weigh_changes(self, pick + first, k, derivatives + k * size + first, count, weights)
            rows_add(&self.gradient.rows.c, pick + first, 0, count, weights, total + k * self.gradient.rows.d)
            first += count


cdef alias_table(double[::1] keep):
    """Walker's method. `keep` comes in as n times the chances and leaves as the thresholds."""
    cdef int64_t n = keep.shape[0], j, small = 0, large = n, donor
    cdef int64_t[::1] alias = np.arange(n, dtype=np.int64)
    cdef int64_t[::1] stacks = np.empty(n, dtype=np.int64)
    for j in range(n):
        stacks[small] = stacks[large - 1] = j
        small, large = small + (keep[j] < 1), large - (not keep[j] < 1)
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
