/* Which of a typed column's numbers are not whole. NaN and the infinities have no fraction. */
#include <math.h>
#include <stdint.h>

#include "simd.h"

INLINED int has_fraction(double number) { return fabs(number - rint(number)) > 0; }

DISPATCHED int64_t count_fractions(const double *numbers, int64_t count) {
    int64_t found = 0;
    for (int64_t k = 0; k < count; k++) found += has_fraction(numbers[k]);
    return found;
}
