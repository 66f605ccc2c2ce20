"""APAPC (Kovalev, Salim and Richtarik), and its optimal form with Chebyshev mixing."""

import math

import numpy as np

from ...network.mixers import Plain
from ..base import Solver


class Apapc(Solver):
    """G = tau Z + (1 - tau) X;  U = Z - eta (grad f(G) - mu G)
    lambda += theta Lap (U - eta lambda)/(1 + eta mu);  Z+ = (U - eta lambda)/(1 + eta mu)
    X = G + 2 tau/(2 - tau) (Z+ - Z)
    """

    def init(self, chebyshev: bool = False) -> None:
        mu = self.geometry.convexity
        self._mixer = self.chebyshev_mixer(1.0, depth=1) if chebyshev else Plain(self.network)
        alpha = self.settings.step_size or 1 / self.problem.smoothness
        chi = self._mixer.hi / self._mixer.lo
        self.tau = min(1.0, 0.5 * math.sqrt(chi * mu * alpha))
        self.eta = alpha / (4 * self.tau)
        self.theta = 1 / (self.eta * self._mixer.hi)
        self.z, self.dual = self.x.copy(), np.zeros_like(self.x)
        self.parameters.update(step_size=alpha, tau=self.tau, eta=self.eta)
        self.plan(1 / (self.eta * mu) + 4 * chi, self.problem.pass_cost, self._mixer.rounds)

    def step(self) -> None:
        mu, tau, eta = self.geometry.convexity, self.tau, self.eta
        g = tau * self.z + (1 - tau) * self.x
        u = self.z - eta * (self.problem.gradient(g) - mu * g)
        self.dual += self.theta * self._mixer.laplacian((u - eta * self.dual) / (1 + eta * mu))
        z = (u - eta * self.dual) / (1 + eta * mu)
        self.x, self.z = g + 2 * tau / (2 - tau) * (z - self.z), z
