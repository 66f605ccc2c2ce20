"""SSDA and MSDA (Scaman, Bach, Bubeck, Lee and Massoulie): Nesterov's method on the dual.

With B = Lap, or for MSDA its Chebyshev form, and q the root of the dual's condition number:

    V+ = Y - (mu / hi) B x(Y)
    Y+ = V+ + (q - 1) / (q + 1) (V+ - V)
"""

import math

from ...network.mixers import Chebyshev, Plain
from ..parts import planning
from .base import DualSolver


class Ssda(DualSolver):
    def init(self, chebyshev: bool = False) -> None:
        spectrum = self.oracle.spectrum
        self._mixer = Plain(self.oracle)
        if chebyshev:
            rounds = self.settings.mix_rounds or math.floor(math.sqrt(spectrum.hi / spectrum.lo))
            self._mixer = Chebyshev(self.oracle, max(1, rounds))
            self.parameters["mix_rounds"] = self._mixer.rounds
        self.alpha = self.settings.step_size or self.mu / self._mixer.hi
        q = max(1.0, math.sqrt(self.oracle.smoothness / (self.alpha * self._mixer.lo)))
        self.momentum = (q - 1) / (q + 1)
        self.v = self.y.copy()
        self.parameters["step_size"] = self.alpha
        self.forecast = planning.forecast(self, 3 * q, other_work=self.oracle.cost, rounds=self._mixer.rounds)

    def step(self) -> None:
        self.answer_with(self.oracle(self.y), self.y)
        v = self.y - self.alpha * self._mixer.laplacian(self.x)
        self.y = v + self.momentum * (v - self.v)
        self.v = v
