"""A search for a step length along a descent direction (Nocedal and Wright, Numerical Optimization, chapter 3).

A trial is often a sum over the nodes, so the caller makes it and reports what it found.
"""

import math

from ..common.state import Stateful

SUFFICIENT = 1e-4  # of the decrease that the slope promises: Armijo's usual constant


class LineSearch(Stateful):
    """`length` is the next to try, at first 1. `slope` is the function's derivative along the direction at 0."""

    def __init__(self, slope: float) -> None:
        self.slope = slope
        self.length = 1.0
        # For `home_in`: the minimum lies between these lengths, at which the derivative has these values.
        self.short = 0.0
        self.long = math.inf
        self.slope_at_short = slope
        self.slope_at_long = math.inf

    def is_sufficient(self, value: float, at_zero: float) -> bool:
        """Armijo's condition, for the function's value at `length`."""
        return value <= at_zero + SUFFICIENT * self.length * self.slope

    def back_off(self, value: float, at_zero: float) -> None:
        """After a value that was not sufficient."""
        self.length *= shrinkage(self.slope, (value - at_zero) / max(self.length, 1e-300))

    def home_in(self, slope: float, curvature: float) -> None:
        """A step towards the exact minimum, from the first two derivatives at `length`.

        It is Newton's step, but at most tenfold until the minimum is bracketed. If that leaves the bracket, a secant
        step takes its place, which keeps a tenth of the bracket away from either end.
        """
        if slope < 0:
            self.short = self.length
            self.slope_at_short = slope
        else:
            self.long = self.length
            self.slope_at_long = slope
        self.length = self.length - slope / curvature if curvature > 0 else math.inf
        if self.long == math.inf:
            self.length = min(self.length, 10 * self.short)
        elif not self.short < self.length < self.long:
            fraction = self.slope_at_short / (self.slope_at_short - self.slope_at_long)
            self.length = self.short + (self.long - self.short) * min(0.9, max(0.1, fraction))


def shrinkage(slope: float, change: float, least: float = 0.1) -> float:
    """The minimum of the parabola that starts with this slope and has changed so much at 1, within [least, 1/2]."""
    half_curvature = change - slope
    if not 0 < half_curvature < math.inf:
        return least
    return min(0.5, max(least, -slope / (2 * half_curvature)))
