# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""One neighbour exchange of a fixed size. Talks to MPI through mpi4py objects, so it links no MPI."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec
from posix.unistd cimport _exit, usleep, write

from ..errors import Stalled

cdef extern from "sched.h" nogil:
    int sched_yield()


cdef double now() noexcept:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


cdef class Waiter:
    """Waits by polling. MPI_Wait can neither time out nor see a signal, and MPICH's never yields its core."""

    def __init__(self, double timeout=0):
        self.timeout = timeout

    cpdef wait(self, request):
        cdef double waited = 0, before, after
        cdef int polls = 0
        test = request.Test
        while polls < 16:
            if test():
                return
            polls += 1
        before = now()
        while not test():
            with nogil:
                if waited < 0.05:
                    sched_yield()
                else:
                    usleep(<int> min(2000.0, 1e4 * waited))
            PyErr_CheckSignals()
            after = now()
            # Capped, so that time for which the whole job was suspended does not count.
            waited += min(after - before, 1.0)
            before = after
            if 0 < self.timeout < waited:
                raise Stalled()


cdef class Traffic:
    """What this node has sent: `rounds` and `bytes_sent`."""


cdef class Channel:
    def __init__(self, comm, int64_t width, weights, int64_t out_degree, Waiter waiter, Traffic traffic):
        self.outbox, self.inbox = np.zeros(width), np.zeros((len(weights), width))
        self.sent, self.heard, self.weights = self.outbox, self.inbox, weights
        self.round_bytes = 8 * width * out_degree
        self.waiter, self.traffic = waiter, traffic
        if out_degree == 0:
            return
        try:
            self.persistent = comm.Neighbor_allgather_init(self.outbox, self.inbox)
            self.begin = self.persistent.Start
        except NotImplementedError:  # a library from before MPI 4
            self.begin = comm.Ineighbor_allgather

    cpdef start(self):
        """Send `outbox`, which must stay untouched until `finish`."""
        self.traffic.rounds += 1
        self.traffic.bytes_sent += self.round_bytes
        if self.persistent is not None:
            self.begin()
            self.request = self.persistent
        elif self.begin is not None:
            self.request = self.begin(self.outbox, self.inbox)

    cpdef finish(self):
        if self.request is not None:
            self.waiter.wait(self.request)
            self.request = None

    def laplacian(self, const double[::1] x):
        """This node's row of (I - W) X, summed as differences so that it is exactly 0 at consensus."""
        cdef Py_ssize_t j, k, width = self.sent.shape[0]
        assert x.shape[0] == width
        cdef double[::1] out = np.zeros(width)
        cdef double weight
        self.sent[:] = x
        self.start()
        self.finish()
        for j in range(self.weights.shape[0]):
            weight = self.weights[j]
            for k in range(width):
                out[k] += weight * (x[k] - self.heard[j, k])
        return out.base

    def close(self):
        if self.persistent is not None:
            self.persistent.Free()
            self.persistent = self.begin = None


cdef class Watchdog:
    """Ends the process with a message unless it is called off in time. It needs no Python lock to do so."""

    cdef double seconds
    cdef bytes message
    cdef int off, code

    def __init__(self, double seconds, bytes message, int code=1):
        self.seconds, self.message, self.code = seconds, message, code

    def call_off(self):
        self.off = 1

    def watch(self):
        cdef const char *text = self.message
        cdef size_t size = len(self.message)
        cdef volatile int *off = &self.off
        cdef double waited = 0, seconds = self.seconds
        cdef int code = self.code
        with nogil:
            while not off[0] and waited < seconds:
                usleep(50000)
                waited += 0.05
            if not off[0]:
                write(2, text, size)
                _exit(code)
