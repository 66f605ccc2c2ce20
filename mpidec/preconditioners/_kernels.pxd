from libc.stdint cimport int64_t

cdef class Inverse:
    cdef const int64_t[::1] block
    cdef const double[:, ::1] upper
    cdef const double[::1] outside
    cdef double[::1] work
    cdef int apply(self, double[::1] g) except -1

cdef class ActiveSet:
    cdef const int64_t[::1] block
    cdef const double[::1] weights, low, high, outside
    cdef double[:, ::1] upper
    cdef int64_t[::1] order, free
    cdef double[::1] z, side, lengths, y, e, gradient
    cdef void swap(self, int64_t p) noexcept
    cdef void release(self, int64_t p) noexcept
    cdef int64_t descend(self, const double *v, double step) noexcept
    cdef int64_t worst(self, const double *v, double step) noexcept
    cdef void apply(self, double *v, double step) noexcept
