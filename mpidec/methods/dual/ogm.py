"""OGM-G and ROGM-G of Dvinskikh and Gasnikov (arXiv 1904.09015, section 4, after their equation 19).

The paper gives their bounds, and the recursion is Kim and Fessler's. It makes the dual's gradient, which is the nodes'
disagreement, as small as can be after a horizon of N steps. With q = (2 theta_(i+1) - 1) / (2 theta_i - 1):

    V+ = Y - Lap x(Y) / L_psi
    Y+ = V+  +  q (1 - 1/theta_i) (V+ - V)  +  q (V+ - Y)

The answer is x(Y) at the end of a horizon, so it changes only there. ROGM-G then starts again, always with
N = sqrt(8 L_psi / mu_psi). For OGM-G the paper's N needs the distance to the optimum, so here the horizon doubles.
`base.py` maps the other symbols.
"""

import math

import numpy as np

from ...common.state import Array
from .base import DualSolver

FIRST_HORIZON, LONGEST_HORIZON = 32, 1e6


def horizon_weights(length: int) -> Array:
    """theta_0 to theta_N, which run backwards from theta_N = 1."""
    theta = np.ones(length + 1)
    for i in reversed(range(length)):
        theta[i] = (1 + math.sqrt(1 + (4 if i else 8) * theta[i + 1] ** 2)) / 2
    return theta


class OgmG(DualSolver):
    def init(self, restarted: bool = False) -> None:
        self._growth = 1 if restarted else 2
        self.horizon = FIRST_HORIZON
        if restarted:
            self.horizon = math.ceil(min(math.sqrt(8 * self.dual_smoothness / self.dual_convexity), LONGEST_HORIZON))
        self._begin_horizon()
        self.parameters["horizon"] = self.horizon
        self.plan()

    def _begin_horizon(self) -> None:
        self.i = 0
        self.v = self.y
        self._restored()

    def _restored(self) -> None:
        self._theta = horizon_weights(self.horizon)

    def step(self) -> None:
        x = self.oracle(self.y) if self.i else self.x
        theta, next_theta = self._theta[self.i : self.i + 2]
        q = (2 * next_theta - 1) / (2 * theta - 1)
        v = self.y - self.oracle.laplacian(x) / self.dual_smoothness
        self.y = v + q * (1 - 1 / theta) * (v - self.v) + q * (v - self.y)
        self.v = v
        self.i += 1
        if self.i == self.horizon:
            self.answer_with(self.oracle(self.y), self.y)
            self.horizon *= self._growth
            self._begin_horizon()
