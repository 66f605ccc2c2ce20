/* Losses and their derivatives over a block of predictors, written so that the loops vectorise. */
#include "simd.h"

/* exp(-|t|) to about one ulp. libm's exp cannot be vectorised without -ffast-math. */
INLINED double exp_minus_abs(double t) {
    const double shifter = 0x1.8p52;
    double x = -fabs(t);
    x = x < -700.0 ? -700.0 : x;
    double shifted = x * 1.4426950408889634 + shifter, k = shifted - shifter;
    double r = (x - k * 0x1.62e42fee00000p-1) - k * 0x1.a39ef35793c76p-33;
    double r2 = r * r, r4 = r2 * r2;
    double low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    double middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    double high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
    double series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)));
    uint64_t bits;
    double power;
    memcpy(&bits, &shifted, 8);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, 8);
    return series * power;
}

INLINED double exp_of(double t) {
    double e = exp_minus_abs(t);
    return t > 0 ? 1 / e : e;
}

/* log(1 + e) for e in [0, 1], by the series of 2 atanh(e / (2 + e)). */
INLINED double log1p_unit(double e) {
    double s = e / (2.0 + e), q = s * s, q2 = q * q, q4 = q2 * q2;
    double a = (1.0 + q * (1.0 / 3)) + q2 * (1.0 / 5 + q * (1.0 / 7));
    double b = (1.0 / 9 + q * (1.0 / 11)) + q2 * (1.0 / 13 + q * (1.0 / 15));
    double c = (1.0 / 17 + q * (1.0 / 19)) + q2 * (1.0 / 21 + q * (1.0 / 23));
    double d = (1.0 / 25 + q * (1.0 / 27)) + q2 * (1.0 / 29 + q * (1.0 / 31));
    return 2.0 * s * (a + q4 * (b + q4 * (c + q4 * d)));
}

/* Each loss's kernels: its name, and a row's result from the linear predictor t, the label y, e = exp(-|t|) and the
   family's parameter p. Any other loss or value runs through NumPy. */
#define DERIVATIVES(KERNEL) \
    KERNEL(logistic, "logistic", -y * (y * t > 0 ? e : 1.0) / (1.0 + e)) \
    KERNEL(squared, "squared", t - y) \
    KERNEL(squared_hinge, "squared-hinge", y * t >= 1 ? 0.0 : 2.0 * (t - y)) \
    KERNEL(hinge, "hinge", y * t < 1 ? -y : 0.0) \
    KERNEL(poisson, "poisson", (t > 0 ? 1 / e : e) - y) \
    KERNEL(gamma, "gamma", 1.0 - y * (t < 0 ? 1 / e : e)) \
    KERNEL(tweedie, "tweedie", exp_of((2.0 - p) * t) - y * exp_of((1.0 - p) * t)) \
    KERNEL(absolute, "absolute", t > y ? 1.0 : (t < y ? -1.0 : 0.0)) \
    KERNEL(quantile, "quantile", t > y ? 1.0 - p : (t < y ? -p : 0.0))

#define VALUES(KERNEL) \
    KERNEL(logistic, "logistic", log1p_unit(e) + (y * t > 0 ? 0.0 : -y * t)) \
    KERNEL(squared, "squared", 0.5 * (t - y) * (t - y)) \
    KERNEL(squared_hinge, "squared-hinge", y * t >= 1 ? 0.0 : (t - y) * (t - y)) \
    KERNEL(hinge, "hinge", y * t >= 1 ? 0.0 : 1.0 - y * t) \
    KERNEL(absolute, "absolute", fabs(t - y)) \
    KERNEL(quantile, "quantile", t > y ? (1.0 - p) * (t - y) : p * (y - t))

typedef void (*kernel_t)(const double *ts, const double *ys, double p, double *out, int64_t n);

/* The compiler drops e from the loops that do not use it. */
#define LOOP(function, result) \
    DISPATCHED void function(const double *restrict ts, const double *restrict ys, double p, double *restrict out, \
                             int64_t n) { \
        for (int64_t j = 0; j < n; j++) { \
            __attribute__((unused)) const double t = ts[j], y = ys[j], e = exp_minus_abs(t); \
            out[j] = result; \
        } \
    }
#define DERIVATIVE_LOOP(id, name, result) LOOP(id##_derivatives, result)
#define VALUE_LOOP(id, name, result) LOOP(id##_values, result)
#define FIND_DERIVATIVES(id, name, result) if (!strcmp(wanted, name)) return id##_derivatives;
#define FIND_VALUES(id, name, result) if (!strcmp(wanted, name)) return id##_values;
DERIVATIVES(DERIVATIVE_LOOP)
VALUES(VALUE_LOOP)

static kernel_t derivative_kernel(const char *wanted) { DERIVATIVES(FIND_DERIVATIVES) return NULL; }
static kernel_t value_kernel(const char *wanted) { VALUES(FIND_VALUES) return NULL; }

/* Predictors and derivatives hold a row of n for each class, and a label is its class's number. */
DISPATCHED void softmax_derivatives(const double *restrict ts, const double *restrict ys, double *restrict out,
                                    int64_t n, int64_t classes) {
    double top[256], sum[256];
    for (int64_t j = 0; j < n; j++) top[j] = ts[j], sum[j] = 0;
    for (int64_t k = 1; k < classes; k++)
        for (int64_t j = 0; j < n; j++) top[j] = ts[k * n + j] > top[j] ? ts[k * n + j] : top[j];
    for (int64_t k = 0; k < classes; k++)
        for (int64_t j = 0; j < n; j++) sum[j] += out[k * n + j] = exp_minus_abs(ts[k * n + j] - top[j]);
    for (int64_t k = 0; k < classes; k++)
        for (int64_t j = 0; j < n; j++) out[k * n + j] = (out[k * n + j] - (ys[j] == k ? sum[j] : 0.0)) / sum[j];
}

/* The logistic loss's largest second derivative within `reach` of each predictor, and as far as `ahead` of it. */
DISPATCHED void logistic_curvature_bound(const double *restrict ts, const double *restrict ahead, double reach,
                                         double *restrict out, int64_t n) {
    for (int64_t j = 0; j < n; j++) {
        double low = ts[j] + (ahead[j] < -reach ? ahead[j] : -reach);
        double high = ts[j] + (ahead[j] > reach ? ahead[j] : reach);
        double e = exp_minus_abs(low > 0 ? low : (high < 0 ? high : 0.0));
        out[j] = e / ((1.0 + e) * (1.0 + e));
    }
}

INLINED double block_sum(const double *values, int64_t n) {
    double parts[8] = {0};
    int64_t j = 0;
    for (; j + 8 <= n; j += 8)
        for (int k = 0; k < 8; k++) parts[k] += values[j + k];
    for (; j < n; j++) parts[j % 8] += values[j];
    return ((parts[0] + parts[1]) + (parts[2] + parts[3])) + ((parts[4] + parts[5]) + (parts[6] + parts[7]));
}
