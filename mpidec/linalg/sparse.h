/* Solves with a sparse L D L' for WIDTH right sides at once. L has a unit diagonal, which is not stored, and is in CSC. */
#include <stdint.h>

#include "simd.h"

#define WIDTH 32 /* right sides. A row of them is four cache lines, and all rows of an area stay in the cache */

DISPATCHED void solve_together(const int64_t *starts, const int64_t *rows, const double *values, const double *pivots,
                               int64_t size, double *sides) {
    double own[WIDTH];
    for (int64_t j = 0; j < size; j++) {
        int is_used = 0;
        for (int k = 0; k < WIDTH; k++) {
            own[k] = sides[j * WIDTH + k];
            is_used |= own[k] != 0;
        }
        for (int64_t p = starts[j]; is_used && p < starts[j + 1]; p++)
            for (int k = 0; k < WIDTH; k++) sides[rows[p] * WIDTH + k] -= values[p] * own[k];
    }
    for (int64_t j = size - 1; j >= 0; j--) {
        const double inverse = 1 / pivots[j];
        for (int k = 0; k < WIDTH; k++) own[k] = sides[j * WIDTH + k] * inverse;
        for (int64_t p = starts[j]; p < starts[j + 1]; p++)
            for (int k = 0; k < WIDTH; k++) own[k] -= values[p] * sides[rows[p] * WIDTH + k];
        for (int k = 0; k < WIDTH; k++) sides[j * WIDTH + k] = own[k];
    }
}
