"""DIGing (Nedic, Olshevsky and Shi) with any estimator, and decentralized SGD."""

import math

import numpy as np

from ...network.exchange import Network
from ...network.mixers import Plain
from ...network.spectrum import Spectrum
from ...state import Array
from ..parts.steps import GradientMethod, Kind, decreasing
from .extra import unaccelerated_theory


def theorem_mixer(network: Network) -> Plain:
    """The DIGing theorems assume that no eigenvalue of W is below sqrt(2)/2."""
    return Plain(network, min(1.0, (1 - math.sqrt(0.5)) / network.spectrum.hi))


def stable_share(hi: float) -> float:
    """DIGing needs alpha L < (2 - hi)^2 / 2. This takes half of it."""
    return 0.25 * min(1.0, 2 - hi) ** 2


class Diging(GradientMethod):
    """X = W X - alpha S;  S = W S + g(X) - g_old. One round carries both vectors."""

    _sends_gradient = True

    def init(self, kind: Kind, chebyshev: bool = False) -> None:
        spectrum, geometry = self.network.spectrum, self._geometry
        proven = self.settings.theory and kind in ("full", "loopless") and not spectrum.directed
        self._mixer = theorem_mixer(self.network) if proven else Plain(self.network)
        if chebyshev:
            self._mixer = self._chebyshev((2 - math.sqrt(2) if proven else 2) / 2.2)
            spectrum = Spectrum.symmetric(self._mixer.lo, self._mixer.hi)
        kappa = self._mixer.lo**-2
        share = stable_share(1 if spectrum.directed else spectrum.hi)

        def bearable() -> float:
            return self._tracking_step(share / geometry.smoothness, spectrum.lo, spectrum.sigma)

        theory = unaccelerated_theory(geometry, self.problem.mean_rows, kappa) if proven else None
        self._choose_estimator(kind, bearable, theory, kappa)
        self._decreases = kind == "sgd"
        self.iteration = 0
        self._start_at(self.x)
        slowness = self._slowness + kappa * self.alpha * geometry.smoothness + 2 / self._mixer.lo
        self._plan(slowness * (30 if self._decreases else 1), self._work, self._mixer.rounds, vectors=2)

    def _start_at(self, x: Array) -> None:
        self.x = x
        self.gradient = self.tracker = self.estimator(x)

    def step(self) -> None:
        alpha = decreasing(self.alpha, self._geometry.convexity, self.iteration) if self._decreases else self.alpha
        x, tracker = self._mixer.mix(np.array([self.x, self.tracker]))
        self.x = x - alpha * self._geometry.direction(self.tracker)
        gradient = self.estimator(self.x)
        self.tracker, self.gradient = tracker + gradient - self.gradient, gradient
        self.iteration += 1


class Dsgd(GradientMethod):
    """X = W X - alpha_k g(X), with a decreasing step."""

    def init(self) -> None:
        spectrum = self.network.spectrum
        self._choose_estimator("sgd", lambda: 0.5 * min(1.0, 2 - spectrum.hi) / self._geometry.smoothness)
        self.iteration = 0
        self._plan(30 * self._slowness + 100 * spectrum.kappa_c, self._work)

    def step(self) -> None:
        alpha = decreasing(self.alpha, self._geometry.convexity, self.iteration)
        self.x = self.network.mix(self.x) - alpha * self._geometry.direction(self.estimator(self.x))
        self.iteration += 1
