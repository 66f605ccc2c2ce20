/* With the inverse diag(inverse_diagonal) - correction correction'. The square is summed a block at a time,
   so that each vector leaves memory once. */
#include "rows.h"

enum { BLOCK = 512 };

DISPATCHED void rank_one_solve(const double *restrict inverse_diagonal, const double *restrict correction, int64_t size,
                               const double *restrict g, double *restrict x) {
    const double along = dense_dot(correction, g, size);
    for (int64_t k = 0; k < size; k++) x[k] = inverse_diagonal[k] * g[k] - along * correction[k];
}

DISPATCHED double rank_one_square(const double *inverse_diagonal, const double *correction, int64_t size,
                                  const double *g) {
    double scaled[BLOCK], square = 0, along = 0;
    FOR_BLOCKS(first, last, size, BLOCK) {
        int64_t count = last - first;
        for (int64_t k = 0; k < count; k++) scaled[k] = inverse_diagonal[first + k] * g[first + k];
        square += dense_dot(scaled, g + first, count), along += dense_dot(correction + first, g + first, count);
    }
    return square - along * along;
}
