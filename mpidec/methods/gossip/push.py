"""Push-DIGing (Nedic, Olshevsky and Shi), and with a SAGA table Push-SAGA (Qureshi, Xin, Kar and Khan)."""

import numpy as np

from ...state import Array
from ..parts.steps import GradientMethod, Kind


class Push(GradientMethod):
    """U = C (U - alpha S);  v = C v;  X = U / v;  S = C S + g(X) - g_old. One round carries all three."""

    def init(self, kind: Kind) -> None:
        spectrum, geometry = self.network.spectrum, self._geometry
        self._choose_estimator(kind, lambda: spectrum.push_step * spectrum.reliability / geometry.smoothness)
        self.mass = 1.0
        self._start_at(self.x)
        self._plan(self._slowness + 2 / (spectrum.lo * spectrum.reliability), self._work, vectors=2)

    def _start_at(self, x: Array) -> None:
        self.x = x
        self.gradient = self.tracker = self.estimator(x)

    def step(self) -> None:
        # A node that failed links have drained would take a huge step, since X moves by alpha S / v.
        alpha = self.alpha * min(1.0, 2 * self.mass / self.network.spectrum.least_mass)
        moved = self.mass * self.x - alpha * self._geometry.direction(self.tracker)
        pushed = self.network.push(np.concatenate([moved, self.tracker, [self.mass]]))
        (total, tracker), self.mass = np.split(pushed[:-1], 2), float(pushed[-1])
        self.x = total / self.mass
        gradient = self.estimator(self.x)
        self.tracker, self.gradient = tracker + gradient - self.gradient, gradient
