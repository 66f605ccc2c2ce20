"""NIDS (Li, Shi and Yan), whose step does not depend on the graph.

    V  = 2 X - X_old - alpha (G - G_old)
    Z+ = Z + V - Lap V / 2 - X
    X+ = prox(Z+)

The first iteration is Z = X - alpha G. `descent` holds X_old - alpha G_old.
"""

import numpy as np

from ...common.state import Array
from ...preconditioners.base import Preconditioner
from ..parts.steps import StepRule, Theorem
from .preconditioned import Preconditioned


class Nids(Preconditioned):
    def init(self) -> None:
        rule = StepRule(self, "full", self._stable_step, theorem=Theorem(1 / self.geometry.smoothness))
        self.follow(rule)
        self.start_at(self.x)
        self.plan(rule.time_constant + 2 * self.network.spectrum.kappa_c + 10, rows=rule.rows)

    def start_at(self, x: Array) -> None:
        self.x = x
        self.z = np.zeros_like(x)
        self.descent = np.zeros_like(x)
        self.has_started = False

    def step(self) -> None:
        descent = self.x - self.alpha * self.geometry.direction(self.estimator(self.x))
        if self.has_started:
            v = self.x + descent - self.descent
            self.z = self.z + v - self.network.laplacian(v) / 2 - self.x
        else:
            self.z = descent
            self.has_started = True
        self.x = self.geometry.prox(self.z, self.alpha)
        self.descent = descent

    def _stable_step(self) -> float:
        """That of gradient descent, which must stay below 2/L."""
        smoothness = self.geometry.smoothness
        return min(1.9 / smoothness, 2 / (smoothness + self.geometry.convexity))

    def carry_over(self, old: Preconditioner, growth: float) -> None:
        """`descent - z` is the dual variable, and all else follows from X."""
        self.descent = self.x + self.converted(self.descent - self.z, old, growth)
        self.z = self.x
