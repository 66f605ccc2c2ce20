"""Arithmetic for bounds, into which no NaN, infinity or underflow may slip as a small number."""

import math

import numpy as np

from ..common.state import Array

TINY = 5e-324
EPSILON = 2.0**-52
NEGATIVE = 1e-9  # of the size of its terms: a gap further below 0 is no rounding, even that of a projection


def at_least_zero(value: float) -> float:
    """For a square or a size, which only rounding can make negative. Python's `max(0, nan)` would be 0."""
    return max(0.0, value) if math.isfinite(value) else math.inf


def gap_of(*terms: float, size: float = 0.0) -> float:
    """A sum that a proof shows to be 0 or more. If it is less beyond rounding, the proof has failed: there is no bound.

    `size` is that of anything that has cancelled within the terms.
    """
    total = sum(terms)
    size = size + sum(map(abs, terms))
    if not (math.isfinite(size) and total >= -NEGATIVE * size):
        return math.inf
    return max(0.0, total) + EPSILON * size if any(terms) else 0.0


def length(vector: Array) -> float:
    """The Euclidean norm, also where the squares underflow or overflow."""
    if 1e-140 < (plain := math.sqrt(vector @ vector)) < 1e140:
        return plain
    if not 0 < (largest := float(np.abs(vector).max(initial=0))) < math.inf:
        return 0.0 if largest == 0 else math.inf
    return largest * float(np.linalg.norm(vector / largest))


def half_square_over(norm: float, curvature: float) -> float:
    """norm^2 / (2 curvature), which is 0 only if the norm is."""
    return max(TINY, at_least_zero(norm * (norm / (2 * curvature)))) if norm else 0.0
