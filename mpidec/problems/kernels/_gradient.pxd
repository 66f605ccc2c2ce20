from libc.stdint cimport int64_t, uint64_t

from ._rows cimport CompiledLoss, Rows

cdef class Gradient:
    cdef Rows rows
    cdef CompiledLoss compiled_loss
    cdef const double[::1] labels, row_weights, offsets
    cdef bint weighted, shifted
    cdef double weight
    cdef int64_t classes, block, size
    cdef double[:, ::1] mixed
    cdef int64_t[::1] count
    cdef int derivatives_of(self, const int64_t *pick, int64_t first, int64_t count, const double *x,
                            double *predictors, double *derivatives, bint together=*) except -1 nogil
    cdef void add_rows(self, const int64_t *pick, int64_t first, int64_t count, const double *weights,
                       double *total) noexcept nogil
    cdef int enter(self, const double **x, double **total) except -1
    cdef void leave(self, double *total) noexcept
    cdef int derivative_at(self, int64_t row, double product, double *derivative) except -1
    cdef int sweep_part(self, int64_t first, int64_t last, const double *x, double *total, double *derivatives,
                        double *all_predictors) except -1 nogil
    cdef int sweep_together(self, const double *x, double *total, double *derivatives, double *all_predictors) except -1
    cdef int sweep(self, const double *x, double *total, double *derivatives, double *all_predictors) except -1

cdef class Sampler:
    cdef Gradient gradient
    cdef uint64_t[::1] stream
    cdef double[::1] table, mean
    cdef const double[::1] inverse_chance
    cdef double[::1] keep
    cdef int64_t[::1] alias
    cdef bint weighted
    cdef public int64_t batch
    cdef public double take
    cdef void draw(self, int64_t *pick, int64_t count) noexcept
    cdef int correct_part(self, const int64_t *pick, int64_t size, const double *x, double *total) except -1 nogil
    cdef int correct_together(self, const double *x, double *total) except -1
    cdef int add_correction(self, const double *x, double *total) except -1
