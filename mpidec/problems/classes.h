/* The products of `rows.h` for all classes at once, in one pass over the rows and with the same bits.

   Margins and weights hold a row of `count` for each class. For dense rows, x and the sums hold a vector for each
   class. For sparse rows they are interleaved: a column's classes lie side by side, padded to whole lanes. */
#ifndef MPIDEC_CLASSES_H
#define MPIDEC_CLASSES_H
#include "rows.h"

#define LANES(pointer) (*(lanes *)(pointer))

INLINED int64_t padded_classes(int64_t classes) { return (classes + 3) / 4 * 4; }

static inline void interleave(const double *plain, int64_t d, int64_t classes, double *mixed) {
    const int64_t padded = padded_classes(classes);
    for (int64_t column = 0; column < d; column++)
        for (int64_t k = 0; k < padded; k++) mixed[column * padded + k] = k < classes ? plain[k * d + column] : 0;
}

static inline void separate(const double *mixed, int64_t d, int64_t classes, double *plain) {
    const int64_t padded = padded_classes(classes);
    for (int64_t column = 0; column < d; column++)
        for (int64_t k = 0; k < classes; k++) plain[k * d + column] = mixed[column * padded + k];
}

/* Two rows against two vectors, so that each load serves two products. */
INLINED void dense_tile(const double *const a[2], const double *const x[2], int64_t d, double out[2][2]) {
    lanes even[2][2] = {{{0}}}, odd[2][2] = {{{0}}};
    int64_t k = 0;
    for (; k + 8 <= d; k += 8)
        for (int r = 0; r < 2; r++)
            for (int c = 0; c < 2; c++) {
                even[r][c] += LANES(a[r] + k) * LANES(x[c] + k);
                odd[r][c] += LANES(a[r] + k + 4) * LANES(x[c] + k + 4);
            }
    for (int r = 0; r < 2; r++)
        for (int c = 0; c < 2; c++) {
            lanes both = even[r][c];
            if (k + 4 <= d) both += LANES(a[r] + k) * LANES(x[c] + k);
            both += odd[r][c];
            double sum = (both[0] + both[1]) + (both[2] + both[3]);
            for (int64_t l = d / 4 * 4; l < d; l++) sum += a[r][l] * x[c][l];
            out[r][c] = sum;
        }
}

DISPATCHED void dense_classes_dot(const rows_t *rows, const int64_t *pick, int64_t first, int64_t count,
                                  const double *x, int64_t classes, double *out) {
    const int64_t d = rows->d;
    for (int64_t j = 0; j < count; j += 2) {
        const int64_t next = j + 1 < count ? j + 1 : j;
        const double *const a[2] = {rows->value + ROW(j) * d, rows->value + ROW(next) * d};
        for (int64_t k = 0; k < classes; k += 2) {
            const int64_t other = k + 1 < classes ? k + 1 : k;
            const double *const vectors[2] = {x + k * d, x + other * d};
            double tile[2][2];
            dense_tile(a, vectors, d, tile);
            out[k * count + j] = tile[0][0], out[other * count + j] = tile[0][1];
            out[k * count + next] = tile[1][0], out[other * count + next] = tile[1][1];
        }
    }
}

DISPATCHED void dense_classes_add(const rows_t *rows, const int64_t *pick, int64_t first, int64_t count,
                                  const double *weight, int64_t classes, double *sums) {
    const int64_t d = rows->d, fours = count / 4 * 4, pairs = classes / 2 * 2;
    for (int64_t j = 0; j < fours; j += 4) {
        const double *restrict a = rows->value + ROW(j) * d, *restrict b = rows->value + ROW(j + 1) * d;
        const double *restrict c = rows->value + ROW(j + 2) * d, *restrict e = rows->value + ROW(j + 3) * d;
        for (int64_t k = 0; k < pairs; k += 2) {
            double *restrict one = sums + k * d, *restrict two = one + d, v[4], w[4];
            for (int r = 0; r < 4; r++) v[r] = weight[k * count + j + r], w[r] = weight[(k + 1) * count + j + r];
#pragma GCC ivdep
            for (int64_t l = 0; l < d; l++) {
                const double p = a[l], q = b[l], r = c[l], s = e[l];
                one[l] += (v[0] * p + v[1] * q) + (v[2] * r + v[3] * s);
                two[l] += (w[0] * p + w[1] * q) + (w[2] * r + w[3] * s);
            }
        }
    }
    for (int64_t k = 0; k < classes; k++) {
        const int64_t done = k < pairs ? fours : 0;
        dense_rows_add(rows, pick ? pick + done : NULL, first + done, count - done, weight + k * count + done,
                       sums + k * d);
    }
}

INLINED void sparse_classes_dot(const rows_t *rows, const int64_t *pick, int64_t first, int64_t count, const double *x,
                                int64_t classes, double *restrict out, int narrow, int ones) {
    const void *index = rows->index;
    const double *value = rows->value;
    const int64_t padded = padded_classes(classes);
#define TERM(k) (TIMES_VALUE(k, 1.0) * LANES(x + COLUMN(k) * padded + group))
    for (int64_t j = 0; j < count; j++)
        for (int64_t group = 0; group < padded; group += 4) {
            int64_t k = rows->start[ROW(j)], end = rows->start[ROW(j) + 1];
            lanes s0 = {0}, s1 = {0}, s2 = {0}, s3 = {0};
            for (; k + 4 <= end; k += 4) s0 += TERM(k), s1 += TERM(k + 1), s2 += TERM(k + 2), s3 += TERM(k + 3);
            if (k + 2 <= end) s0 += TERM(k), s1 += TERM(k + 1), k += 2;
            if (k < end) s2 += TERM(k);
            s0 = (s0 + s1) + (s2 + s3);
            for (int64_t lane = 0; lane < 4 && group + lane < classes; lane++) out[(group + lane) * count + j] = s0[lane];
        }
#undef TERM
}

INLINED void sparse_classes_add(const rows_t *rows, const int64_t *pick, int64_t first, int64_t count,
                                const double *weight, int64_t classes, double *sums, int narrow, int ones) {
    const void *index = rows->index;
    const double *value = rows->value;
    const int64_t padded = padded_classes(classes);
    for (int64_t j = 0; j < count; j++)
        for (int64_t group = 0; group < padded; group += 4) {
#define WEIGHT(lane) (group + lane < classes ? weight[(group + lane) * count + j] : 0)
            const lanes w = {WEIGHT(0), WEIGHT(1), WEIGHT(2), WEIGHT(3)};
#undef WEIGHT
            for (int64_t k = rows->start[ROW(j)], end = rows->start[ROW(j) + 1]; k < end; k++)
                LANES(sums + COLUMN(k) * padded + group) += TIMES_VALUE(k, 1.0) * w;
        }
}

DISPATCHED void classes_dot(const rows_t *rows, const int64_t *pick, int64_t first, int64_t count, const double *x,
                            int64_t classes, double *out) {
    if (rows->start) SPECIALISED(sparse_classes_dot, rows, pick, first, count, x, classes, out);
    else dense_classes_dot(rows, pick, first, count, x, classes, out);
}

DISPATCHED void classes_add(const rows_t *rows, const int64_t *pick, int64_t first, int64_t count,
                            const double *weight, int64_t classes, double *sums) {
    if (rows->start) SPECIALISED(sparse_classes_add, rows, pick, first, count, weight, classes, sums);
    else dense_classes_add(rows, pick, first, count, weight, classes, sums);
}
#endif
