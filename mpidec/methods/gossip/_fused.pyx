# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The default method's iteration with no Python in it but the calls into MPI."""

import numpy as np

from libc.stdint cimport int64_t

from ...preconditioners._kernels cimport ActiveSet, Inverse
from ...network._channel cimport Channel
from ...problems.kernels._gradient cimport Sampler

cdef extern from "fused.h" nogil:
    ctypedef struct constants_t:
        double theta1, theta2, alpha, l2, l1, coupling
    void accelerated_update(constants_t, int64_t d, int64_t degree, const double *weights, const double *heard,
                            double *x, double *y, double *z, double *dual, double *gradient,
                            const double *anchor, const double *mean)
    void before_prox(constants_t, int64_t d, int64_t degree, const double *weights, const double *heard,
                     const double *told, const double *z, double *dual, double *direction)
    void after_prox(constants_t, int64_t d, double *moved, double *x, double *y, double *z, const double *anchor,
                    const double *mean)


cdef class FusedSteps:
    cdef Channel channel
    cdef Sampler sampler
    cdef bint exact, at_y
    cdef double[::1] x, y, z, moved, dual, anchor, gradient, mean, predictors

    def __init__(self, Channel channel, Sampler sampler, bint exact, bint at_y, x, z, moved, dual, anchor, predictors):
        self.channel, self.sampler, self.exact, self.at_y = channel, sampler, exact, at_y
        self.x, self.z, self.dual, self.anchor, self.predictors = x, z, dual, anchor, predictors
        self.moved = moved
        self.y, self.gradient = np.zeros_like(x), np.zeros_like(x)
        self.mean = np.zeros_like(x) if exact else sampler.mean

    cdef int take_snapshot(self, double[::1] point) except -1:
        """The twin of Svrg.take_snapshot."""
        cdef Sampler sampler = self.sampler
        cdef int64_t k
        for k in range(self.x.shape[0]):
            self.anchor[k], sampler.mean[k] = point[k], 0
        sampler.gradient.count[0] += sampler.gradient.rows.n
        return sampler.gradient.sweep(&self.anchor[0], &sampler.mean[0], &sampler.table[0], &self.predictors[0])

    def run(self, int64_t count, int64_t countdown, int64_t period, double theta1, double theta2, double alpha,
            double l2, double l1, const double[::1] ridge, Inverse inverse, ActiveSet prox):
        """Take a snapshot after `countdown` iterations, or never if it is 0, and then every `period`.

        `inverse` and `prox` are those of a preconditioner. Returns how many were taken, and the new countdown.
        """
        cdef constants_t constants = constants_t(theta1, theta2, alpha, l2, l1, 0.5)
        cdef Channel channel = self.channel
        cdef Sampler sampler = self.sampler
        cdef int64_t k, d = self.x.shape[0], snapshots = 0
        cdef double rest = 1 - theta1 - theta2
        cdef double *told = &channel.sent[0]
        # Without a preconditioned prox, Z itself is sent. It then lives in the outbox, which saves a copy a round.
        cdef double *z = told if prox is None else &self.z[0]
        channel.sent[:] = self.z if prox is None else self.moved
        for k in range(d):
            self.y[k] = theta1 * z[k] + theta2 * self.anchor[k] + rest * self.x[k]
        self.gradient[:] = self.mean
        for _ in range(count):
            channel.start()  # Y does not depend on this round, so the gradient overlaps it
            if self.at_y and countdown == 1:
                self.take_snapshot(self.y)
                self.gradient[:] = sampler.mean
            elif self.exact:
                sampler.gradient.sweep(&self.y[0], &self.gradient[0], NULL, NULL)
                sampler.gradient.count[0] += sampler.gradient.rows.n
            else:
                sampler.add_correction(&self.y[0], &self.gradient[0])
            countdown -= 1
            if countdown == 0:  # Y and its gradient are done with the old snapshot, and X is still the old X
                if not self.at_y:
                    self.take_snapshot(self.x)
                snapshots, countdown = snapshots + 1, period
            if inverse is not None:
                for k in range(d):
                    self.gradient[k] += ridge[k] * self.y[k]
                inverse.apply(self.gradient)
            channel.finish()
            if inverse is not None:
                before_prox(constants, d, channel.weights.shape[0], &channel.weights[0], &channel.heard[0, 0], told, z,
                            &self.dual[0], &self.gradient[0])
                if prox is not None:
                    channel.sent[:] = self.gradient
                    prox.apply(&self.gradient[0], alpha / theta1)
                after_prox(constants, d, &self.gradient[0], &self.x[0], &self.y[0], z, &self.anchor[0], &self.mean[0])
                continue
            accelerated_update(constants, d, channel.weights.shape[0], &channel.weights[0], &channel.heard[0, 0],
                               &self.x[0], &self.y[0], z, &self.dual[0], &self.gradient[0], &self.anchor[0],
                               &self.mean[0])
        if prox is None:
            self.z[:] = channel.sent
        else:
            self.moved[:] = channel.sent
        return snapshots, countdown
