# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The pairs of L-BFGS, each a step and the gradient's change along it: making one, and going through them."""

import numpy as np

from libc.stdint cimport int64_t

cdef extern from "pairs.h" nogil:
    double add_then_dot(double *vector, double factor, const double *added, const double *against, int64_t size)
    void add_multiple(double *vector, double factor, const double *added, int64_t size)
    double step_and_change(const double *x, const double *gradient_at_x, const double *trial,
                           const double *loss_gradient, double ridge, const double *ridges, double *gradient,
                           double *step, double *change, int64_t size)
    double dot_with_difference(const double *gradient, const double *target, const double *x, int64_t size)


def new_pair(const double[::1] x, const double[::1] gradient_at_x, const double[::1] trial,
             const double[::1] loss_gradient, ridge):
    """The gradient at the trial point with its l2 term, the step to there, the gradient's change, and gradient . step"""
    cdef int64_t size = x.shape[0]
    cdef const double[::1] ridges
    cdef const double *each = NULL
    assert size == gradient_at_x.shape[0] == trial.shape[0] == loss_gradient.shape[0]
    if isinstance(ridge, np.ndarray):
        assert len(ridge) == size
        ridges, ridge = ridge, 0.0
        each = &ridges[0]
    cdef double[::1] gradient = np.empty(size), step = np.empty(size), change = np.empty(size)
    slope = step_and_change(&x[0], &gradient_at_x[0], &trial[0], &loss_gradient[0], ridge, each, &gradient[0],
                            &step[0], &change[0], size)
    return gradient.base, step.base, change.base, slope


def slope_towards(const double[::1] target, const double[::1] x, const double[::1] gradient):
    """gradient . (target - x)"""
    assert x.shape[0] == target.shape[0] == gradient.shape[0]
    return dot_with_difference(&gradient[0], &target[0], &x[0], x.shape[0])


def sweep(double[::1] vector, const double[:, ::1] measured, const double[:, ::1] added, const double[::1] products,
          double[::1] shares, order):
    """For each pair k in `order`: shares[k] -= measured[k] . vector / products[k];  vector += shares[k] added[k]."""
    cdef int64_t k, last = -1, size = vector.shape[0]
    for k in order:
        shares[k] -= add_then_dot(&vector[0], shares[last] if last >= 0 else 0, &added[last, 0] if last >= 0 else NULL,
                                  &measured[k, 0], size) / products[k]
        last = k
    if last >= 0:
        add_multiple(&vector[0], shares[last], &added[last, 0], size)
