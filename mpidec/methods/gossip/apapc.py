"""APAPC (Kovalev, Salim and Richtarik), and its optimal form with Chebyshev mixing.

P       = tau Z + (1 - tau) X
U       = Z - eta (grad f(P) - mu P)
lambda+ = lambda + theta Lap (U - eta lambda) / (1 + eta mu)
Z+      = (U - eta lambda+) / (1 + eta mu)
X+      = P + 2 tau / (2 - tau) (Z+ - Z)
"""

import math

import numpy as np

from ...network.mixers import Plain
from ..base import PrimalSolver
from ..parts import planning


class Apapc(PrimalSolver):
    steps_can_stop = False

    def init(self, chebyshev: bool = False) -> None:
        self._mixer = planning.chebyshev_mixer(self, 1.0, depth=1) if chebyshev else Plain(self.network)
        mu = self.geometry.convexity
        alpha = self.settings.step_size or 1 / self.problem.smoothness
        chi = self._mixer.hi / self._mixer.lo
        self.tau = min(1.0, 0.5 * math.sqrt(chi * mu * alpha))
        self.eta = alpha / (4 * self.tau)
        self.theta = 1 / (self.eta * self._mixer.hi)
        self.z = self.x.copy()
        self.dual = np.zeros_like(self.x)
        self.parameters.update(step_size=alpha, tau=self.tau, eta=self.eta)
        self.forecast = planning.forecast(self, 1 / (self.eta * mu) + 4 * chi, passes=1, rounds=self._mixer.rounds)

    def step(self) -> None:
        mu, tau, eta = self.geometry.convexity, self.tau, self.eta
        point = tau * self.z + (1 - tau) * self.x
        u = self.z - eta * (self.problem.gradient(point) - mu * point)
        self.dual += self.theta * self._mixer.laplacian((u - eta * self.dual) / (1 + eta * mu))
        z = (u - eta * self.dual) / (1 + eta * mu)
        self.x = point + 2 * tau / (2 - tau) * (z - self.z)
        self.z = z
