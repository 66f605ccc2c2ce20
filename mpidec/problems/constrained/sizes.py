"""Orders of magnitude, which a node adds to a masked sum where only a scale is wanted.

Beside the sum of three plants' outputs, the sum of their squares would give each plant the other two exactly.
"""

from typing import Any

import numpy as np

from ...common.state import Array

# Bits from one order to the next.
FINE = 1  # a factor of 2, for what tunes a method's step
MEDIUM = 2  # a factor of 4
COARSE = 4  # for a square, whose root then shows to a factor of 4


def order_below(sizes: Any, bits: int = COARSE) -> Array:
    """The power of 2^bits at or below each. 0 and what is not finite stay as they are."""
    sizes = np.asarray(sizes, float)
    powers = np.ldexp(1.0, (np.frexp(sizes)[1] - 1) // bits * bits)
    return np.where(np.isfinite(sizes) & (sizes != 0), np.copysign(powers, sizes), sizes)


def order_of(sizes: Any, bits: int = COARSE) -> Array:
    """The middle of the order that each lies in."""
    return order_below(sizes, bits) * 2 ** (bits / 2)
