"""The two signs that a run has diverged: it blows up, or it stays above where it started."""

import math

from ...certificates.base import Measurement
from ...common.state import Stateful
from ...methods.base import Solver

BLOWN_UP = 1e15  # times the size of F at the first measurement: all its digits are then lost
LARGEST = 1e100  # times F's scale, so that squares stay finite
PATIENCE = 10  # measurements, and time constants of the method, without a new low


class Divergence(Stateful):
    def __init__(self, method: Solver) -> None:
        self._method = method
        self.ceiling = math.inf
        self.lowest = math.inf  # of the objectives above the start
        self.lowest_at = 0
        self.measurements_since = 0

    def note_first(self, measured: Measurement) -> None:
        if self.ceiling == math.inf:
            self.ceiling = BLOWN_UP * max(self._method.problem.scale, measured.gap_estimate, abs(measured.objective))

    def has_blown_up(self, measured: Measurement) -> bool:
        size = abs(measured.objective)
        # A learned norm has changed since, and under a line search only the objective itself can run away.
        if measured.gap_estimate != math.inf and not (self._method.geometry.learned or self._method.sums_exactly):
            size += measured.gap_estimate
        return not size <= min(self.ceiling, LARGEST * max(1.0, self._method.problem.scale))

    def is_stuck_above_start(self, iteration: int, measured: Measurement) -> bool:
        """Where the loss has a bounded derivative, too long a step oscillates instead of blowing up.

        Some methods start far above F(0), so only a long spell there with no new low counts.
        """
        problem = self._method.problem
        if self._method.sums_exactly or problem.may_start_outside:
            return False
        start = problem.at_start
        if start != problem.scale:  # a warm start may be the optimum, and noise keeps the nodes just above that
            start += 1e-3 * problem.scale
        is_below_start = measured.objective <= start
        is_new_low = not is_below_start and iteration > 0 and measured.objective < 0.9 * self.lowest
        if is_new_low:
            self.lowest = measured.objective
        if is_below_start or is_new_low:
            self.lowest_at = iteration
            self.measurements_since = 0
        self.measurements_since += 1
        longest_spell = 200 + PATIENCE * self._method.forecast.time_constant
        return self.measurements_since > PATIENCE and iteration - self.lowest_at > longest_spell
