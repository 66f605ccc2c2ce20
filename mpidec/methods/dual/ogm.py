"""OGM-G (Kim and Fessler) on the dual, which minimises the nodes' disagreement over a fixed horizon."""

import math

import numpy as np

from ...common.state import Array
from .base import DualSolver

FIRST_HORIZON = 32


def horizon_weights(length: int) -> Array:
    theta = np.ones(length + 1)
    for i in reversed(range(length)):
        theta[i] = (1 + math.sqrt(1 + (4 if i else 8) * theta[i + 1] ** 2)) / 2
    return theta


class OgmG(DualSolver):
    """V+ = Y - Lap x(Y) / Ld;  Y = V+ + q (1 - 1/theta_i) (V+ - V) + q (V+ - Y)

    The answer is x(Y) at the end of a horizon. The next horizon is twice as long, or if `restarted`,
    again sqrt(8 Ld / mud).
    """

    def init(self, restarted: bool = False) -> None:
        self.set_up()
        self._restarted, self.horizon, self.i = restarted, FIRST_HORIZON, 0
        if restarted:
            self.horizon = math.ceil(min(math.sqrt(8 * self._smoothness / self._dual_convexity), 1e6))
        self.v = self.y.copy()
        self._theta = np.ones(0)
        self.parameters["horizon"] = self.horizon

    def _step(self) -> None:
        if len(self._theta) != self.horizon + 1:
            self._theta = horizon_weights(self.horizon)
        x = self.oracle(self.y) if self.i else self.x
        now, after = self._theta[self.i : self.i + 2]
        v, q = self.y - self._couple(x) / self._smoothness, (2 * after - 1) / (2 * now - 1)
        self.y, self.v = v + q * (1 - 1 / now) * (v - self.v) + q * (v - self.y), v
        self.i += 1
        if self.i == self.horizon:
            self._adopt(self.oracle(self.y), self.y)
            self.v, self.i = self.y, 0
            self.horizon *= 1 if self._restarted else 2
