/* Solving with the leading `size` rows and columns of an upper triangle U, whose rows are `stride` apart. */
#include "rows.h"

/* x = U^-T x */
DISPATCHED void solve_transposed(const double *restrict upper, int64_t stride, int64_t size, double *restrict x) {
    for (int64_t k = 0; k < size; k++) {
        const double *row = upper + k * stride, found = x[k] / row[k];
        x[k] = found;
        for (int64_t l = k + 1; l < size; l++) x[l] -= found * row[l];
    }
}

/* x = U^-1 x, where the entries of x from `size` to `width` are known already. */
DISPATCHED void solve_upper(const double *restrict upper, int64_t stride, int64_t size, int64_t width, double *x) {
    for (int64_t k = size - 1; k >= 0; k--) {
        const double *row = upper + k * stride;
        x[k] = (x[k] - dense_dot(row + k + 1, x + k + 1, width - k - 1)) / row[k];
    }
}
