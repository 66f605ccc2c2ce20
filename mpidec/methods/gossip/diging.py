"""DIGing (Nedic, Olshevsky and Shi) with any estimator, and decentralized SGD."""

import math

import numpy as np

from ...common.state import Array
from ...network.mixers import Plain
from ...network.spectrum import Spectrum
from ..parts.couplings import diging_share, diging_theorem_mixer
from ..parts.steps import Kind, StepRule, decreasing, tracking_step, variance_reduced_theorem
from .preconditioned import Preconditioned


class Diging(Preconditioned):
    """X = W X - alpha S;  S = W S + g(X) - g_old. One round carries both vectors."""

    sends_gradient = True

    def init(self, kind: Kind, chebyshev: bool = False) -> None:
        spectrum, geometry = self.network.spectrum, self.geometry
        proven = self.settings.theory and kind in ("full", "loopless") and not spectrum.directed
        self._mixer = diging_theorem_mixer(self.network) if proven else Plain(self.network)
        if chebyshev:
            self._mixer = self.chebyshev_mixer((2 - math.sqrt(2) if proven else 2) / 2.2)
            spectrum = Spectrum.symmetric(self._mixer.lo, self._mixer.hi)
        kappa = self._mixer.lo**-2
        share = diging_share(1 if spectrum.directed else spectrum.hi)

        def bearable() -> float:
            return tracking_step(
                geometry, self.network.spectrum, share / geometry.smoothness, spectrum.lo, spectrum.sigma
            )

        theorem = variance_reduced_theorem(geometry, self.problem.mean_rows, kappa) if proven else None
        self.follow(rule := StepRule(self, kind, bearable, theorem=theorem, kappa=kappa))
        self._decreases = kind == "sgd"
        self.iteration = 0
        self.start_at(self.x)
        slowness = rule.time_constant + kappa * self.alpha * geometry.smoothness + 2 / self._mixer.lo
        self.plan(slowness * (30 if self._decreases else 1), rule.work, self._mixer.rounds, vectors=2)

    def start_at(self, x: Array) -> None:
        self.x = x
        self.gradient = self.tracker = self.estimator(x)

    def step(self) -> None:
        alpha = decreasing(self.alpha, self.geometry.convexity, self.iteration) if self._decreases else self.alpha
        x, tracker = self._mixer.mix(np.array([self.x, self.tracker]))
        self.x = x - alpha * self.geometry.direction(self.tracker)
        gradient = self.estimator(self.x)
        self.tracker, self.gradient = tracker + gradient - self.gradient, gradient
        self.iteration += 1


class Dsgd(Preconditioned):
    """X = W X - alpha_k g(X), with a decreasing step."""

    def init(self) -> None:
        spectrum = self.network.spectrum
        self.follow(rule := StepRule(self, "sgd", lambda: 0.5 * min(1.0, 2 - spectrum.hi) / self.geometry.smoothness))
        self.iteration = 0
        self.plan(30 * rule.time_constant + 100 * spectrum.kappa_c, rule.work)

    def step(self) -> None:
        alpha = decreasing(self.alpha, self.geometry.convexity, self.iteration)
        self.x = self.network.mix(self.x) - alpha * self.geometry.direction(self.estimator(self.x))
        self.iteration += 1
