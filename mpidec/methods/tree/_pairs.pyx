# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""One of L-BFGS's two loops, in place."""

from libc.stdint cimport int64_t

cdef extern from "pairs.h" nogil:
    double add_then_dot(double *vector, double factor, const double *added, const double *against, int64_t size)
    void add_multiple(double *vector, double factor, const double *added, int64_t size)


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
