from libc.stdint cimport int64_t, uint64_t

cdef extern from "rows.h" nogil:
    ctypedef struct rows_t:
        int64_t n, d
        const int64_t *start
        const void *index
        const double *value
        int narrow
    void rows_dot(const rows_t *, const int64_t *pick, int64_t first, int64_t count, const double *x, double *out)
    void rows_add(const rows_t *, const int64_t *pick, int64_t first, int64_t count, const double *w, double *sum)
    void rows_absolute_dot(const rows_t *, const double *x, double *out)
    void rows_squared_norms(const rows_t *, int64_t first, int64_t last, double *out)
    double random_unit(uint64_t *state)

cdef extern from "classes.h" nogil:
    int64_t padded_classes(int64_t classes)
    void interleave(const double *plain, int64_t d, int64_t classes, double *mixed)
    void separate(const double *mixed, int64_t d, int64_t classes, double *plain)
    void classes_dot(const rows_t *, const int64_t *pick, int64_t first, int64_t count, const double *x,
                     int64_t classes, double *out)
    void classes_add(const rows_t *, const int64_t *pick, int64_t first, int64_t count, const double *weight,
                     int64_t classes, double *sums)

cdef enum:
    MAX_BLOCK = 256
    MAX_PREDICTORS = 2048  # of a block, for all classes

cdef class Rows:
    cdef rows_t c
    cdef object buffers
    cdef readonly int64_t n, d, block, parts
    cdef public object team

ctypedef void (*kernel_t)(const double *t, const double *y, double p, double *out, int64_t n) noexcept nogil

cdef class CompiledLoss:
    cdef kernel_t derivative_kernel, value_kernel
    cdef double parameter
    cdef object value_function, derivative_function
    cdef int derivatives_at(self, const double *t, const double *y, double *out, int64_t n,
                            int64_t classes=*) except -1 nogil
    cdef int values_at(self, const double *t, const double *y, double *out, int64_t n) except -1 nogil
