"""Push-DIGing (Nedic, Olshevsky and Shi), and with a SAGA table Push-SAGA (Qureshi, Xin, Kar and Khan)."""

import numpy as np

from ...common.state import Array
from ..parts.steps import Kind, StepRule
from .preconditioned import Preconditioned


class Push(Preconditioned):
    """U = C (U - alpha S);  v = C v;  X = U / v;  S = C S + g(X) - g_old. One round carries all three."""

    def init(self, kind: Kind) -> None:
        spectrum, geometry = self.network.spectrum, self.geometry
        rule = StepRule(self, kind, lambda: spectrum.push_step * spectrum.reliability / geometry.smoothness)
        self.follow(rule)
        self.mass = 1.0
        self.start_at(self.x)
        self.plan(rule.time_constant + 2 / (spectrum.lo * spectrum.reliability), rule.work, vectors=2)

    def start_at(self, x: Array) -> None:
        self.x = x
        self.gradient = self.tracker = self.estimator(x)

    def step(self) -> None:
        # A node that failed links have drained would take a huge step, since X moves by alpha S / v.
        alpha = self.alpha * min(1.0, 2 * self.mass / self.network.spectrum.least_mass)
        moved = self.mass * self.x - alpha * self.geometry.direction(self.tracker)
        pushed = self.network.push(np.concatenate([moved, self.tracker, [self.mass]]))
        (total, tracker), self.mass = np.split(pushed[:-1], 2), float(pushed[-1])
        self.x = total / self.mass
        gradient = self.estimator(self.x)
        self.tracker, self.gradient = tracker + gradient - self.gradient, gradient
