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
    cdef double predictor, new, change, progress = 0, scale = gradient.weight / l2
    cdef bint noted = slack is not None
    for k in range(count - 1):
        other = k + <int64_t> (random_unit(&stream[0]) * (count - k))
        order[k], order[other] = order[other], order[k]
    for k in range(count):
        j = order[k]
        rows_dot(&gradient.rows.c, NULL, j, 1, &x[0], &predictor)
        predictor -= gradient.labels[j] - (gradient.offsets[j] if gradient.shifted else 0)
        new = min(high[j], max(low[j], multipliers[j] + predictor / (scale * norms[j])))
        if noted:
            slack[j] = fabs(predictor) if new == multipliers[j] else 0
        if new != multipliers[j]:
            progress += (new - multipliers[j]) * predictor
            change = scale * (multipliers[j] - new)
            multipliers[j] = new
            rows_add(&gradient.rows.c, NULL, j, 1, &change, &x[0])
    gradient.count[0] += count
    return progress


def dvr_steps(Gradient gradient, double[::1] x, double[::1] predictors, double[::1] derivatives,
              uint64_t[::1] stream, double relaxation, double sigma, int64_t count):
    """DVR's local steps: move a random row's stored predictor towards a . x, and x with its derivative."""
    cdef int64_t j
    cdef double predictor, derivative, change
    if gradient.rows.n == 0:
        return
    for _ in range(count):
        j = <int64_t> (random_unit(&stream[0]) * gradient.rows.n)
        rows_dot(&gradient.rows.c, NULL, j, 1, &x[0], &predictor)
        predictors[j] += relaxation * (predictor - predictors[j])
        gradient.derivative_at(j, predictors[j], &derivative)
        change = gradient.weight * (derivatives[j] - derivative) / sigma
        derivatives[j] = derivative
        rows_add(&gradient.rows.c, NULL, j, 1, &change, &x[0])
    gradient.count[0] += count


cdef double proximal_derivative(Gradient gradient, int64_t j, double gain, double target, double flattest) except? -1:
    """loss'(t) where t + gain loss'(t) = target. That function rises at least by `flattest`, which brackets t."""
    cdef double a = target, b, t, derivative, at_a, at_b, at_t
    gradient.derivative_at(j, a, &derivative)
    at_a = gain * derivative
    b = a - at_a / flattest
    gradient.derivative_at(j, b, &derivative)
    at_b = b + gain * derivative - target
    for _ in range(100):  # false position, in the Illinois form
        if at_a == at_b or not fabs(at_b) > 1e-15 * (fabs(b) + fabs(target)):
            break
        t = b - at_b * (b - a) / (at_b - at_a)
        gradient.derivative_at(j, t, &derivative)
        at_t = t + gain * derivative - target
        if at_t * at_b < 0:
            a, at_a = b, at_b
        else:
            at_a /= 2
        b, at_b = t, at_t
    return derivative


def adfs_steps(Gradient gradient, double[::1] total, double[::1] difference, double[::1] row_sums,
               double[::1] row_differences, const double[::1] norms, const double[::1] cumulative,
               const double[::1] chances, const double[::1] steps, uint64_t[::1] stream, double curvature,
               double sigma, double rho, double shrunk, int64_t count):
    """ADFS's local steps; see `adfs.py`. Returns the new `shrunk`."""
    cdef int64_t j, high, middle, n = gradient.rows.n
    cdef double position, of_total, of_difference, w, y, gain, change, share, own
    for _ in range(count):
        shrunk *= (1 - rho) / (1 + rho)
        if n == 0 or cumulative[n - 1] == 0:
            continue
        position, j, high = random_unit(&stream[0]) * cumulative[n - 1], 0, n - 1
        while j < high:
            middle = (j + high) // 2
            j, high = (middle + 1, high) if cumulative[middle] <= position else (j, middle)
        rows_dot(&gradient.rows.c, NULL, j, 1, &total[0], &of_total)
        rows_dot(&gradient.rows.c, NULL, j, 1, &difference[0], &of_difference)
        y, w = (row_sums[j] + shrunk * row_differences[j]) / 2, (row_sums[j] - shrunk * row_differences[j]) / 2
        own = curvature * (gradient.row_weights[j] if gradient.weighted else 1)
        gain = norms[j] / steps[j] - 1 / own
        position = norms[j] * w / steps[j] - y / own + (of_total + shrunk * of_difference) / (2 * sigma)
        change = proximal_derivative(gradient, j, gain, position, min(1.0, 1 + gain * own)) - w
        share = -(rho / chances[j] + 1) * change
        row_sums[j] -= share
        rows_add(&gradient.rows.c, NULL, j, 1, &share, &total[0])
        share = -(rho / chances[j] - 1) * change / shrunk
        row_differences[j] -= share
        rows_add(&gradient.rows.c, NULL, j, 1, &share, &difference[0])
        gradient.count[0] += 1
    return shrunk
