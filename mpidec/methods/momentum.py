"""Learning how strongly convex the problem really is.

Momentum tuned for mu = l2 is far too heavy when the data itself curves the objective, as it usually does.
"""

import numpy as np

from ..network.exchange import Network
from ..state import Array, Stateful


class CurvatureProbe(Stateful):
    """The loss's mean curvature along the path between two snapshots, agreed by a flood of two numbers.

    That path soon follows the flattest direction, and never shows less curvature than there is.
    """

    def __init__(self, network: Network, gradient_at_zero: Array, period: float) -> None:
        self._network = network
        self._least_spacing = max(1, round(4 * network.flood_rounds / period))
        self.point, self.gradient = np.zeros_like(gradient_at_zero), gradient_at_zero.copy()
        self.snapshots, self.due = 0, self._least_spacing

    def observe(self, point: Array, gradient: Array, snapshots: int) -> float | None:
        """Take in the latest of some new snapshots. Ever more rarely, return an estimate."""
        self.snapshots += snapshots
        if self.snapshots < self.due:
            return None
        self.due += max(self._least_spacing, self.snapshots // 3)
        move = point - self.point
        own = [move @ (gradient - self.gradient), move @ move]
        rise, length = self._network.flood_sum(own, counted=True).tolist()
        self.point, self.gradient = point.copy(), gradient.copy()
        return max(0.0, rise / length) if length > 0 else None
