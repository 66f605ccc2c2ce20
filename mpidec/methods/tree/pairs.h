/* The root's work on whole vectors, while all other nodes wait. Each function does several things in one pass,
   a block at a time, so that a long vector leaves memory once. */
#include "rows.h"

enum { BLOCK = 1024 };  /* numbers, so that a block of each vector stays in the first cache */

/* Applies one pair of L-BFGS, and measures the result against the next. */
DISPATCHED double add_then_dot(double *restrict vector, double factor, const double *restrict added,
                               const double *restrict against, int64_t size) {
    double sum = 0;
    FOR_BLOCKS(first, last, size, BLOCK) {
        if (added)
            for (int64_t k = first; k < last; k++) vector[k] += factor * added[k];
        sum += dense_dot(vector + first, against + first, last - first);
    }
    return sum;
}

DISPATCHED void add_multiple(double *restrict vector, double factor, const double *restrict added, int64_t size) {
    for (int64_t k = 0; k < size; k++) vector[k] += factor * added[k];
}

/* From x to the trial point. `ridges` is NULL where `ridge` holds for all. Returns gradient . step */
DISPATCHED double step_and_change(const double *x, const double *gradient_at_x, const double *trial,
                                  const double *loss_gradient, double ridge, const double *ridges,
                                  double *restrict gradient, double *restrict step, double *restrict change,
                                  int64_t size) {
    double slope = 0;
    FOR_BLOCKS(first, last, size, BLOCK) {
        for (int64_t k = first; k < last; k++) {
            gradient[k] = loss_gradient[k] + (ridges ? ridges[k] : ridge) * trial[k];
            step[k] = trial[k] - x[k];
            change[k] = gradient[k] - gradient_at_x[k];
        }
        slope += dense_dot(gradient + first, step + first, last - first);
    }
    return slope;
}

/* gradient . (target - x) */
DISPATCHED double dot_with_difference(const double *gradient, const double *target, const double *x, int64_t size) {
    double difference[BLOCK], sum = 0;
    FOR_BLOCKS(first, last, size, BLOCK) {
        for (int64_t k = first; k < last; k++) difference[k - first] = target[k] - x[k];
        sum += dense_dot(gradient + first, difference, last - first);
    }
    return sum;
}
