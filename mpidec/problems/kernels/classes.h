/* The products of `rows.h` for all classes at once, in one pass over the rows and with the same bits.

   Predictors and weights hold a row of `count` for each class. For dense rows, x and the sums hold a vector for each
   class. For sparse rows they are interleaved: a column's classes lie side by side, padded to whole lanes. */
#ifndef MPIDEC_CLASSES_H
#define MPIDEC_CLASSES_H
#include "rows.h"

#define LANES(pointer) (*(lanes *)(pointer))
typedef double registers __attribute__((vector_size(32)));
enum { GROUPS = 3 };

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

INLINED void add_tile(registers sums[2][2], const double *const a[2], const double *const x[2], int64_t k) {
    const registers p = LANES(a[0] + k), q = LANES(a[1] + k), u = LANES(x[0] + k), v = LANES(x[1] + k);
    sums[0][0] += p * u, sums[0][1] += p * v, sums[1][0] += q * u, sums[1][1] += q * v;
}

/* Two rows against two vectors, so that each load serves two products. */
INLINED void dense_tile(const double *const a[2], const double *const x[2], int64_t d, double out[2][2]) {
    registers even[2][2] = {{{0}}}, odd[2][2] = {{{0}}};
    int64_t k = 0;
    for (; k + 8 <= d; k += 8) {
        add_tile(even, a, x, k);
        add_tile(odd, a, x, k + 4);
    }
    if (k + 4 <= d) add_tile(even, a, x, k);
    for (int r = 0; r < 2; r++)
        for (int c = 0; c < 2; c++) {
            const registers both = even[r][c] + odd[r][c];
            double sum = (both[0] + both[1]) + (both[2] + both[3]);
            for (int64_t l = d / 4 * 4; l < d; l++) sum += a[r][l] * x[c][l];
            out[r][c] = sum;
        }
}

/* The next rows arrive from memory bit by bit, while the classes take their turns on these. */
INLINED void fetch_share(const double *values, int64_t count, int64_t turn, int64_t turns) {
    for (int64_t k = count * turn / turns; k < count * (turn + 1) / turns; k += 8) __builtin_prefetch(values + k, 0, 2);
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
            if (!pick) fetch_share(a[0] + (d < 128 ? AHEAD : 2) * d, 2 * d, k / 2, (classes + 1) / 2);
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

/* The next two take one sparse row and `groups` lanes of classes, which stay in registers. */
#define EACH_GROUP for (int g = 0; g < groups; g++)
#define TERM(k) (TIMES_VALUE(k, 1.0) * LANES(x + COLUMN(k) * padded + 4 * g))

INLINED void row_dot(const rows_t *rows, int64_t row, const double *x, int64_t padded, double *out, int groups,
                     int narrow, int ones) {
    const void *index = rows->index;
    const double *value = rows->value;
    int64_t k = rows->start[row], end = rows->start[row + 1];
    registers s0[GROUPS] = {{0}}, s1[GROUPS] = {{0}}, s2[GROUPS] = {{0}}, s3[GROUPS] = {{0}};
    for (; k + 4 <= end; k += 4) {
        EACH_GROUP s0[g] += TERM(k);
        EACH_GROUP s1[g] += TERM(k + 1);
        EACH_GROUP s2[g] += TERM(k + 2);
        EACH_GROUP s3[g] += TERM(k + 3);
    }
    if (k + 2 <= end) {
        EACH_GROUP s0[g] += TERM(k), s1[g] += TERM(k + 1);
        k += 2;
    }
    if (k < end) EACH_GROUP s2[g] += TERM(k);
    EACH_GROUP LANES(out + 4 * g) = (s0[g] + s1[g]) + (s2[g] + s3[g]);
}

INLINED void row_add(const rows_t *rows, int64_t row, double *sums, int64_t padded, const double *weight, int groups,
                     int narrow, int ones) {
    const void *index = rows->index;
    const double *value = rows->value;
    registers w[GROUPS];
    EACH_GROUP w[g] = LANES(weight + 4 * g);
    for (int64_t k = rows->start[row], end = rows->start[row + 1]; k < end; k++) {
        double *place = sums + COLUMN(k) * padded, factor = TIMES_VALUE(k, 1.0);
        EACH_GROUP LANES(place + 4 * g) += factor * w[g];
    }
}

#define FOR_LANES(left, kernel, ...)                       \
    (left > 8   ? SPECIALISED(kernel, __VA_ARGS__, 3)      \
     : left > 4 ? SPECIALISED(kernel, __VA_ARGS__, 2) : SPECIALISED(kernel, __VA_ARGS__, 1))

DISPATCHED void classes_dot(const rows_t *rows, const int64_t *pick, int64_t first, int64_t count, const double *x,
                            int64_t classes, double *out) {
    if (!rows->start) return dense_classes_dot(rows, pick, first, count, x, classes, out);
    double found[4 * GROUPS];
    for (int64_t j = 0; j < count; j++)
        for (int64_t k = 0, left = classes; left > 0; k += 4 * GROUPS, left -= 4 * GROUPS) {
            FOR_LANES(left, row_dot, rows, ROW(j), x + k, padded_classes(classes), found);
            for (int64_t l = 0; l < left && l < 4 * GROUPS; l++) out[(k + l) * count + j] = found[l];
        }
}

DISPATCHED void classes_add(const rows_t *rows, const int64_t *pick, int64_t first, int64_t count,
                            const double *weight, int64_t classes, double *sums) {
    if (!rows->start) return dense_classes_add(rows, pick, first, count, weight, classes, sums);
    double own[4 * GROUPS];
    for (int64_t j = 0; j < count; j++)
        for (int64_t k = 0, left = classes; left > 0; k += 4 * GROUPS, left -= 4 * GROUPS) {
            for (int64_t l = 0; l < 4 * GROUPS; l++) own[l] = l < left ? weight[(k + l) * count + j] : 0;
            FOR_LANES(left, row_add, rows, ROW(j), sums + k, padded_classes(classes), own);
        }
}
#endif
