/* Looks at every stored value, at the speed of memory. */
#include "simd.h"

DISPATCHED int64_t filled_in(const double *values, int64_t count) {
    int64_t filled = 0;
    for (int64_t k = 0; k < count; k++) filled += values[k] != 0;
    return filled;
}

DISPATCHED int64_t not_finite_in(const double *values, int64_t count) {
    int64_t found = 0;
    for (int64_t k = 0; k < count; k++) found += !(fabs(values[k]) < INFINITY);
    return found;
}
