/* The two loops of L-BFGS. Each pass over the vector applies one pair and measures it against the next. */
#include "rows.h"

DISPATCHED double add_then_dot(double *restrict vector, double factor, const double *restrict added,
                               const double *restrict against, int64_t size) {
    double sum = 0;
    for (int64_t first = 0; first < size; first += 1024) {
        int64_t count = size - first < 1024 ? size - first : 1024;
        if (added)
            for (int64_t k = first; k < first + count; k++) vector[k] += factor * added[k];
        sum += dense_dot(vector + first, against + first, count);
    }
    return sum;
}

DISPATCHED void add_multiple(double *restrict vector, double factor, const double *restrict added, int64_t size) {
    for (int64_t k = 0; k < size; k++) vector[k] += factor * added[k];
}
