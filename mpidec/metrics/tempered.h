/* With the inverse diag(softness) - pull pull', a stretch at a time, so that each vector leaves memory once. */
#include "rows.h"

enum { STRETCH = 512 };

DISPATCHED void tempered_solve(const double *restrict softness, const double *restrict pull, int64_t size,
                               const double *restrict g, double *restrict x) {
    const double along = dense_dot(pull, g, size);
    for (int64_t k = 0; k < size; k++) x[k] = softness[k] * g[k] - along * pull[k];
}

DISPATCHED double tempered_square(const double *softness, const double *pull, int64_t size, const double *g) {
    double scaled[STRETCH], square = 0, along = 0;
    for (int64_t first = 0; first < size; first += STRETCH) {
        int64_t count = size - first < STRETCH ? size - first : STRETCH;
        for (int64_t k = 0; k < count; k++) scaled[k] = softness[first + k] * g[first + k];
        square += dense_dot(scaled, g + first, count), along += dense_dot(pull + first, g + first, count);
    }
    return square - along * along;
}
