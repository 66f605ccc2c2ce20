/* Run-time choice of vector code. Every clone does the same operations in the same order,
   so the result does not depend on the CPU. */
#ifndef MPIDEC_SIMD_H
#define MPIDEC_SIMD_H
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define DISPATCHED __attribute__((target_clones("avx512f", "avx2", "default"), unused)) static
#else
#define DISPATCHED __attribute__((unused)) static
#endif
#define INLINED static inline __attribute__((always_inline))
#endif
