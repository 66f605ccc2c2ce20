"""SSDA and MSDA (Scaman, Bach, Bubeck, Lee and Massoulie): Nesterov's method on the dual."""

import math

from ...network.mixers import Chebyshev, Plain
from .base import DualSolver


class Ssda(DualSolver):
    """V+ = Y - (mu / hi) B x(Y);  Y = V+ + (q - 1)/(q + 1) (V+ - V), where B is Lap or its Chebyshev form."""

    def init(self, chebyshev: bool = False) -> None:
        self.set_up()
        spectrum = self._links.spectrum
        self._mixer = Plain(self._links)
        if chebyshev:
            rounds = self.settings.mix_rounds or math.floor(math.sqrt(spectrum.hi / spectrum.lo))
            self._mixer = Chebyshev(self._links, max(1, rounds))
            self.parameters["mix_rounds"] = self._mixer.rounds
        self.alpha = self.parameters["step_size"] = self.settings.step_size or self._mu / self._mixer.hi
        q = max(1.0, math.sqrt(self._primal_smoothness / (self.alpha * self._mixer.lo)))
        self.momentum = (q - 1) / (q + 1)
        self.v = self.y.copy()
        self.plan(3 * q, self.oracle.cost, self._mixer.rounds)

    def _step(self) -> None:
        self._adopt(self.oracle(self.y), self.y)
        v = self.y - self.alpha * self._mixer.laplacian(self.x)
        self.y, self.v = v + self.momentum * (v - self.v), v
