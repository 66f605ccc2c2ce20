/* Products with a block of rows: consecutive from `first`, or those listed in `pick`. */
#ifndef MPIDEC_ROWS_H
#define MPIDEC_ROWS_H
#include "simd.h"

typedef struct {
    int64_t n, d;
    const int64_t *start;  /* NULL for dense rows */
    const void *index;     /* uint16 if narrow, else int32 */
    const double *value;   /* NULL if every stored value is 1 */
    int narrow;
} rows_t;

typedef double lanes __attribute__((vector_size(32), aligned(8), may_alias));
enum { AHEAD = 6 };  /* how many rows early a sampled row is fetched */

/* A loop over the blocks [first, last) of a vector, each of `length` numbers but the last. */
#define FOR_BLOCKS(first, last, size, length)                                                              \
    for (int64_t first = 0, last; last = size - first < length ? size : first + length, first < size; first = last)

#define ROW(j) (pick ? pick[j] : first + (j))
#define COLUMN(k) (narrow ? ((const uint16_t *)index)[k] : ((const int32_t *)index)[k])
#define TIMES_VALUE(k, factor) (ones ? (factor) : value[k] * (factor))

INLINED double dense_dot(const double *a, const double *x, int64_t d) {
    lanes even = {0}, odd = {0};
    int64_t k = 0;
    for (; k + 8 <= d; k += 8) {
        even += *(const lanes *)(a + k) * *(const lanes *)(x + k);
        odd += *(const lanes *)(a + k + 4) * *(const lanes *)(x + k + 4);
    }
    if (k + 4 <= d) {
        even += *(const lanes *)(a + k) * *(const lanes *)(x + k);
        k += 4;
    }
    even += odd;
    double sum = (even[0] + even[1]) + (even[2] + even[3]);
    for (; k < d; k++) sum += a[k] * x[k];
    return sum;
}

INLINED void prefetch_dense(const double *row, int64_t d) {
    for (int64_t k = 0; k < d && k < 256; k += 8) __builtin_prefetch(row + k);
}

INLINED void sparse_dot(const rows_t *rows, const int64_t *pick, int64_t first, int64_t count,
                        const double *restrict x, double *restrict out, int narrow, int ones) {
    const void *index = rows->index;
    const double *value = rows->value;
    const int64_t *start = rows->start;
    for (int64_t j = 0; j < count; j++) {
        if (pick && j + AHEAD < count) {
            int64_t next = start[pick[j + AHEAD]];
            __builtin_prefetch((const char *)index + next * (narrow ? 2 : 4));
            __builtin_prefetch((const char *)index + next * (narrow ? 2 : 4) + 32);
            if (!ones) __builtin_prefetch(value + next), __builtin_prefetch(value + next + 8);
        }
        int64_t k = start[ROW(j)], end = start[ROW(j) + 1];
        double s0 = 0, s1 = 0, s2 = 0, s3 = 0;
        for (; k + 4 <= end; k += 4) {
            s0 += TIMES_VALUE(k, x[COLUMN(k)]);
            s1 += TIMES_VALUE(k + 1, x[COLUMN(k + 1)]);
            s2 += TIMES_VALUE(k + 2, x[COLUMN(k + 2)]);
            s3 += TIMES_VALUE(k + 3, x[COLUMN(k + 3)]);
        }
        if (k + 2 <= end) {
            s0 += TIMES_VALUE(k, x[COLUMN(k)]);
            s1 += TIMES_VALUE(k + 1, x[COLUMN(k + 1)]);
            k += 2;
        }
        if (k < end) s2 += TIMES_VALUE(k, x[COLUMN(k)]);
        out[j] = (s0 + s1) + (s2 + s3);
    }
}

INLINED void sparse_add(const rows_t *rows, const int64_t *pick, int64_t first, int64_t count,
                        const double *restrict weight, double *restrict sum, int narrow, int ones) {
    const void *index = rows->index;
    const double *value = rows->value;
    const int64_t *start = rows->start;
    for (int64_t j = 0; j < count; j++) {
        double w = weight[j];
        if (w == 0) continue;
        int64_t k = start[ROW(j)], end = start[ROW(j) + 1];
        for (; k + 4 <= end; k += 4) {
            sum[COLUMN(k)] += TIMES_VALUE(k, w);
            sum[COLUMN(k + 1)] += TIMES_VALUE(k + 1, w);
            sum[COLUMN(k + 2)] += TIMES_VALUE(k + 2, w);
            sum[COLUMN(k + 3)] += TIMES_VALUE(k + 3, w);
        }
        if (k + 2 <= end) {
            sum[COLUMN(k)] += TIMES_VALUE(k, w);
            sum[COLUMN(k + 1)] += TIMES_VALUE(k + 1, w);
            k += 2;
        }
        if (k < end) sum[COLUMN(k)] += TIMES_VALUE(k, w);
    }
}

#define SPECIALISED(kernel, ...)                                                  \
    (rows->narrow ? (rows->value ? kernel(__VA_ARGS__, 1, 0) : kernel(__VA_ARGS__, 1, 1)) \
                  : (rows->value ? kernel(__VA_ARGS__, 0, 0) : kernel(__VA_ARGS__, 0, 1)))

DISPATCHED void dense_rows_dot(const rows_t *rows, const int64_t *pick, int64_t first, int64_t count,
                               const double *restrict x, double *restrict out) {
    int64_t d = rows->d;
    for (int64_t j = 0; j < count; j++) {
        if (j + AHEAD < count) prefetch_dense(rows->value + ROW(j + AHEAD) * d, d);
        out[j] = dense_dot(rows->value + ROW(j) * d, x, d);
    }
}

DISPATCHED void dense_rows_add(const rows_t *rows, const int64_t *pick, int64_t first, int64_t count,
                               const double *restrict w, double *restrict sum) {
    int64_t d = rows->d, j = 0;
    for (; j + 4 <= count; j += 4) {
        const double *a = rows->value + ROW(j) * d, *b = rows->value + ROW(j + 1) * d;
        const double *c = rows->value + ROW(j + 2) * d, *e = rows->value + ROW(j + 3) * d;
        for (int64_t k = 0; k < d; k++)
            sum[k] += (w[j] * a[k] + w[j + 1] * b[k]) + (w[j + 2] * c[k] + w[j + 3] * e[k]);
    }
    for (; j < count; j++) {
        const double *a = rows->value + ROW(j) * d;
        for (int64_t k = 0; k < d; k++) sum[k] += w[j] * a[k];
    }
}

/* out[j] = row j . x */
static inline void rows_dot(const rows_t *rows, const int64_t *pick, int64_t first, int64_t count,
                            const double *x, double *out) {
    if (rows->start) SPECIALISED(sparse_dot, rows, pick, first, count, x, out);
    else dense_rows_dot(rows, pick, first, count, x, out);
}

/* sum += weight[j] * row j */
static inline void rows_add(const rows_t *rows, const int64_t *pick, int64_t first, int64_t count,
                            const double *weight, double *sum) {
    if (rows->start) SPECIALISED(sparse_add, rows, pick, first, count, weight, sum);
    else dense_rows_add(rows, pick, first, count, weight, sum);
}

static inline void rows_absolute_dot(const rows_t *rows, const double *x, double *out) {
    const void *index = rows->index;
    int narrow = rows->narrow;
    if (!rows->value) return rows_dot(rows, NULL, 0, rows->n, x, out);
    for (int64_t j = 0; j < rows->n; j++) {
        double sum = 0;
        if (rows->start)
            for (int64_t k = rows->start[j]; k < rows->start[j + 1]; k++) sum += fabs(rows->value[k]) * x[COLUMN(k)];
        else
            for (int64_t k = 0; k < rows->d; k++) sum += fabs(rows->value[j * rows->d + k]) * x[k];
        out[j] = sum;
    }
}

DISPATCHED void rows_squared_norms(const rows_t *rows, int64_t first, int64_t last, double *out) {
    for (int64_t j = first; j < last; j++) {
        int64_t k = rows->start ? rows->start[j] : j * rows->d;
        int64_t length = rows->start ? rows->start[j + 1] - k : rows->d;
        out[j] = rows->value ? dense_dot(rows->value + k, rows->value + k, length) : (double)length;
    }
}

/* SplitMix64: its whole state is one word, which a checkpoint holds. */
INLINED double random_unit(uint64_t *state) {
    uint64_t z = (*state += 0x9e3779b97f4a7c15u);
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
    return (double)(int64_t)((z ^ (z >> 31)) >> 11) * 0x1p-53;
}
#endif
