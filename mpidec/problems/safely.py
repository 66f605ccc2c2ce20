"""Arithmetic for bounds, into which no NaN, infinity or underflow may slip as a small number."""

import math

import numpy as np

from ..state import Array

TINY = 5e-324


def at_least_zero(value: float) -> float:
    """For what only rounding can make negative. Python's `max(0, nan)` is 0, which would pass for a proof."""
    return max(0.0, value) if math.isfinite(value) else math.inf


def length(vector: Array) -> float:
    """The Euclidean norm, also where the squares underflow or overflow."""
    if 1e-140 < (plain := math.sqrt(vector @ vector)) < 1e140:
        return plain
    if not 0 < (largest := float(np.abs(vector).max(initial=0))) < math.inf:
        return 0.0 if largest == 0 else math.inf
    return largest * float(np.linalg.norm(vector / largest))


def half_square_over(slope: float, curvature: float) -> float:
    """slope^2 / (2 curvature), which is 0 only if the slope is."""
    return max(TINY, at_least_zero(slope * (slope / (2 * curvature)))) if slope else 0.0
