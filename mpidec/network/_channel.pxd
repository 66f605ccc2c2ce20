from libc.stdint cimport int64_t

cdef class Waiter:
    cdef public double timeout
    cpdef wait(self, request)

cdef class Traffic:
    cdef public int64_t rounds, bytes_sent

cdef class Channel:
    cdef readonly object outbox, inbox
    cdef const double[::1] weights
    cdef double[::1] sent
    cdef double[:, ::1] heard
    cdef int64_t round_bytes
    cdef object begin, persistent, request
    cdef Waiter waiter
    cdef Traffic traffic
    cpdef start(self)
    cpdef finish(self)
