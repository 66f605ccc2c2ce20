"""Push-DIGing (Nedic, Olshevsky and Shi), and with a SAGA table Push-SAGA (Qureshi, Xin, Kar and Khan).

They need no doubly stochastic weights. C splits a node's vector evenly between itself and those that hear it, and the
mass v, which starts at 1, undoes the imbalance that this leaves. One round carries all three of

    U+ = C (U - alpha S);     v+ = C v;     X+ = U+ / v+;     S+ = C S + G+ - G
"""

import numpy as np

from ...common.state import Array
from ..parts.steps import EstimatorKind, StepRule
from .preconditioned import Preconditioned


class Push(Preconditioned):
    def init(self, kind: EstimatorKind) -> None:
        spectrum = self.network.spectrum
        rule = StepRule(self, kind, lambda: spectrum.push_step * spectrum.reliability / self.geometry.smoothness)
        self.follow(rule)
        self.mass = 1.0
        self.start_at(self.x)
        self.plan(rule.time_constant + 2 / (spectrum.lo * spectrum.reliability), rows=rule.rows, vectors=2)

    def start_at(self, x: Array) -> None:
        self.x = x
        self.gradient = self.tracker = self.estimator(x)

    def step(self) -> None:
        # A node that failed links have drained would take a huge step, since X moves by alpha S / v.
        alpha = self.alpha * min(1.0, 2 * self.mass / self.network.spectrum.least_mass)
        descent = self.mass * self.x - alpha * self.geometry.direction(self.tracker)
        pushed = self.network.push(np.concatenate([descent, self.tracker, [self.mass]]))
        u, pushed_tracker = np.split(pushed[:-1], 2)
        self.mass = float(pushed[-1])
        self.x = u / self.mass
        gradient = self.estimator(self.x)
        self.tracker = pushed_tracker + gradient - self.gradient
        self.gradient = gradient
