/* All of an Acc-VR-EXTRA iteration's work on d-vectors, in one pass. The twin of Accelerated.step. */
#include "simd.h"

typedef struct { double theta1, theta2, alpha, l2, l1, coupling; } constants_t;
enum { TILE = 512 };

INLINED void half_laplacian(constants_t c, int64_t d, int64_t degree, const double *weights,
                            const double *restrict heard, const double *restrict z, int64_t count, double *restrict h) {
    for (int64_t k = 0; k < count; k++) h[k] = 0;
    for (int64_t j = 0; j < degree; j++) {
        const double *other = heard + j * d, weight = c.coupling * weights[j];
        for (int64_t k = 0; k < count; k++) h[k] += weight * (z[k] - other[k]);
    }
}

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
        half_laplacian(c, d, degree, weights, heard + first, z + first, count, h);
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

/* The same in two halves, for a preconditioned prox, which stands between them.
   `direction` leaves as the prox's argument. */
DISPATCHED void before_prox(constants_t c, int64_t d, int64_t degree, const double *weights,
                            const double *restrict heard, const double *told, const double *z, double *restrict dual,
                            double *restrict direction) {
    double h[TILE];
    for (int64_t first = 0; first < d; first += TILE) {
        int64_t count = d - first < TILE ? d - first : TILE;
        half_laplacian(c, d, degree, weights, heard + first, told + first, count, h);
        for (int64_t k = 0, i = first; k < count; k++, i++) {
            dual[i] += c.theta1 * h[k];
            direction[i] = z[i] - (c.alpha * direction[i] + dual[i]) / c.theta1 - h[k];
        }
    }
}

DISPATCHED void after_prox(constants_t c, int64_t d, double *restrict moved, double *restrict x, double *restrict y,
                           double *restrict z, const double *restrict anchor, const double *restrict mean) {
    for (int64_t i = 0; i < d; i++) {
        x[i] = y[i] + c.theta1 * (moved[i] - z[i]);
        z[i] = moved[i];
        y[i] = c.theta1 * z[i] + c.theta2 * anchor[i] + (1 - c.theta1 - c.theta2) * x[i];
        moved[i] = mean[i];
    }
}
