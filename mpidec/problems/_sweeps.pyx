# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Dual coordinate steps, one row at a time."""

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint64_t

from ._gradient cimport Gradient
from ._rows cimport random_unit, rows_add, rows_dot


def box_sweep(Gradient gradient, double[::1] x, double[::1] multipliers, const double[::1] low,
              const double[::1] high, const double[::1] norms, int64_t[::1] order, uint64_t[::1] stream,
              double l2, double[::1] slack=None):
    """One shuffled pass over `order` for a loss max over u in [low, high] of u (t - y).

    Keeps x + (weight / l2) A' multipliers constant. Returns the sum of |change in u| |t - y|.
    `slack` gets |t - y| for rows that rest on a bound, and 0 for the others.
    """
    cdef int64_t k, j, other, count = order.shape[0]
    cdef double margin, new, change, progress = 0, scale = gradient.weight / l2
    cdef bint noted = slack is not None
    for k in range(count - 1):
        other = k + <int64_t> (random_unit(&stream[0]) * (count - k))
        order[k], order[other] = order[other], order[k]
    for k in range(count):
        j = order[k]
        rows_dot(&gradient.rows.c, NULL, j, 1, &x[0], &margin)
        margin -= gradient.labels[j]
        new = min(high[j], max(low[j], multipliers[j] + margin / (scale * norms[j])))
        if noted:
            slack[j] = fabs(margin) * (new == multipliers[j])
        if new != multipliers[j]:
            progress += (new - multipliers[j]) * margin
            change = scale * (multipliers[j] - new)
            multipliers[j] = new
            rows_add(&gradient.rows.c, NULL, j, 1, &change, &x[0])
    gradient.evaluations += count
    return progress


def dvr_steps(Gradient gradient, double[::1] x, double[::1] margins, double[::1] slopes,
              uint64_t[::1] stream, double relaxation, double sigma, int64_t count):
    """DVR's local steps: move a random row's stored margin towards a . x, and x with its slope."""
    cdef int64_t j
    cdef double margin, slope, change
    if gradient.rows.n == 0:
        return
    for _ in range(count):
        j = <int64_t> (random_unit(&stream[0]) * gradient.rows.n)
        rows_dot(&gradient.rows.c, NULL, j, 1, &x[0], &margin)
        margins[j] += relaxation * (margin - margins[j])
        gradient.link.slopes_at(&margins[j], &gradient.labels[j], &slope, 1)
        change = gradient.weight * (slopes[j] - slope) / sigma
        slopes[j] = slope
        rows_add(&gradient.rows.c, NULL, j, 1, &change, &x[0])
    gradient.evaluations += count
