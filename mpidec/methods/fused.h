/* All of an Acc-VR-EXTRA iteration's work on d-vectors, in one pass. The twin of Accelerated.step. */
#include "simd.h"

typedef struct { double theta1, theta2, alpha, l2, l1, coupling; } constants_t;
enum { TILE = 512 };

/* `gradient` comes in as the loss's estimate at y and leaves as `mean`, ready for the next batch. */
DISPATCHED void accelerated_update(constants_t c, int64_t d, int64_t degree, const double *weights,
                                   const double *restrict heard, double *restrict x, double *restrict y,
                                   double *restrict z, double *restrict dual, double *restrict gradient,
                                   const double *restrict anchor, const double *restrict mean) {
    const double step = c.alpha / c.theta1, r = c.l2 * step, shrink = 1 / (1 + r);
    const double threshold = step * shrink * c.l1, rest = 1 - c.theta1 - c.theta2, inverse = 1 / c.theta1;
    double h[TILE];
    for (int64_t first = 0; first < d; first += TILE) {
        int64_t count = d - first < TILE ? d - first : TILE;
        for (int64_t k = 0; k < count; k++) h[k] = 0;
        for (int64_t j = 0; j < degree; j++) {
            const double *other = heard + j * d + first, weight = c.coupling * weights[j];
            for (int64_t k = 0; k < count; k++) h[k] += weight * (z[first + k] - other[k]);
        }
        for (int64_t k = 0; k < count; k++) {
            int64_t i = first + k;
            dual[i] += c.theta1 * h[k];
            /* The r y of the recursion cancels the l2 part of the gradient. */
            double moved = (z[i] - step * gradient[i] - inverse * dual[i] - h[k]) * shrink;
            double clipped = moved > threshold ? threshold : (moved < -threshold ? -threshold : moved);
            moved -= clipped;
            x[i] = y[i] + c.theta1 * (moved - z[i]);
            z[i] = moved;
            y[i] = c.theta1 * moved + c.theta2 * anchor[i] + rest * x[i];
            gradient[i] = mean[i];
        }
    }
}
