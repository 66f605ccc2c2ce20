# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Long integers in two's complement, each a row of 64-bit words with the lowest first, and floats as such integers.

A float v is the integer v / 2^lowest. The top 32 bits of a row are kept free for two counts: of the numbers that were
plus infinity, and of those that were minus infinity. A NaN counts as both. So the sum of such rows is the exact sum.
"""

from libc.math cimport INFINITY, NAN, ldexp
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

cdef extern from *:
    int __builtin_clzll(unsigned long long) noexcept nogil
    int __builtin_ctzll(unsigned long long) noexcept nogil

cdef uint64_t ONE = 1
cdef uint64_t PLUS_INFINITY = ONE << 32, MINUS_INFINITY = ONE << 48


def add(uint64_t[::1] total, const uint64_t[::1] other, int64_t words, bint negated=False):
    """total += other, or if `negated` total -= other."""
    cdef int64_t row, k
    cdef uint64_t carry, term, partial, flip = ~(<uint64_t> 0) if negated else 0
    assert total.shape[0] == other.shape[0]
    for row in range(total.shape[0] // words):
        carry = negated
        for k in range(row * words, (row + 1) * words):
            term = other[k] ^ flip
            partial = total[k] + term
            total[k] = partial + carry
            carry = (partial < term) | (total[k] < partial)


cdef inline void negate(uint64_t *row, int64_t words) noexcept nogil:
    cdef uint64_t carry = 1
    cdef int64_t k
    for k in range(words):
        row[k] = ~row[k] + carry
        carry = carry & (row[k] == 0)


def encode(const double[::1] values, uint64_t[::1] zeros, int64_t words, int64_t lowest, int64_t headroom,
           bint roughly=False):
    """Fills `zeros`. Returns whether every number fits whole, with `headroom` bits to spare for the sum.

    `roughly`, any does: bits that are too low are dropped, and a number that is too large counts as infinite.
    """
    cdef int64_t k, exponent, shift, word, bit, dropped
    cdef uint64_t bits, mantissa
    cdef bint is_too_large
    cdef uint64_t *row
    assert zeros.shape[0] == words * values.shape[0]
    for k in range(values.shape[0]):
        if values[k] == 0:
            continue
        row = &zeros[k * words]
        memcpy(&bits, &values[k], 8)
        exponent, mantissa = (bits >> 52) & 0x7FF, bits & ((ONE << 52) - 1)
        if exponent == 0x7FF:
            row[words - 1] = PLUS_INFINITY * (not values[k] < 0) + MINUS_INFINITY * (not values[k] > 0)
            continue
        if exponent:
            mantissa |= ONE << 52
        dropped = __builtin_ctzll(mantissa)
        mantissa >>= dropped
        shift = max(exponent, 1) - 1075 + dropped - lowest
        is_too_large = shift + 64 - __builtin_clzll(mantissa) > 64 * words - 33 - headroom
        if (shift < 0 or is_too_large) and not roughly:
            return False
        if is_too_large:
            row[words - 1] = MINUS_INFINITY if bits >> 63 else PLUS_INFINITY
            continue
        if shift < 0:
            mantissa, shift = mantissa >> -shift if shift > -64 else 0, 0
        word, bit = shift // 64, shift % 64
        row[word] = mantissa << bit
        if bit and word + 1 < words:
            row[word + 1] = mantissa >> (64 - bit)
        if bits >> 63:
            negate(row, words)
    return True


def decode(uint64_t[::1] total, double[::1] values, int64_t words, int64_t lowest):
    """Fills `values` with the nearest floats. It overwrites `total`."""
    cdef int64_t k, top, lower, spare
    cdef uint64_t counts, leading, rest
    cdef uint64_t *row
    cdef bint is_negative
    assert total.shape[0] == words * values.shape[0]
    for k in range(values.shape[0]):
        row = &total[k * words]
        counts = row[words - 1] - <uint64_t> <int64_t> <int32_t> row[words - 1]
        if counts:
            values[k] = INFINITY if counts < MINUS_INFINITY else NAN if counts % MINUS_INFINITY else -INFINITY
            continue
        is_negative = row[words - 1] >> 63
        if is_negative:
            negate(row, words)
        top = words - 1
        while top and not row[top]:
            top -= 1
        if not row[top]:
            values[k] = 0
            continue
        spare = __builtin_clzll(row[top])
        leading, rest = row[top] << spare, 0
        if top:
            rest = row[top - 1] << spare
            if spare:
                leading |= row[top - 1] >> (64 - spare)
        for lower in range(top - 1):
            rest |= row[lower]
        # The last bit stands for all that follow, so that a tie is told from a little more than one.
        values[k] = ldexp(<double> (leading | (rest != 0)), 64 * top - spare + lowest)
        if is_negative:
            values[k] = -values[k]
