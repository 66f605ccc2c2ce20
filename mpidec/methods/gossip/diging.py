"""VR-DIGing, Algorithm 1 of Li, Lin and Fang (arXiv 2009.04373), and DIGing with any other estimator.

    X+ = W X - alpha S
    S+ = W S + G+ - G          where G is the estimator's gradient at X, and S starts as G

    in the paper             here
    x, s, the nabla          x, tracker, gradient
    the snapshot w           estimator, in problems/estimators.py
    alpha, b                 the rule in parts/steps.py

The paper lists the update of S first, and so counts its iterations from there. In this order one round carries both
vectors. With exact gradients it is DIGing (Nedic, Olshevsky and Shi), with SVRG's fixed period GT-SVRG, and with plain
draws and a decreasing step GT-DSGD.
"""

import math

import numpy as np

from ...common.state import Array
from ...network.mixers import Plain
from ...network.spectrum import Spectrum
from ..parts import planning
from ..parts.couplings import diging_stable_step, diging_theorem_mixer
from ..parts.steps import EstimatorKind, StepRule, decreasing, tracking_step, variance_reduced_theorem
from .preconditioned import Preconditioned

SGD_SLOWNESS = 30  # times the time constant of a constant step: what a default budget allows a decreasing one


class Diging(Preconditioned):
    sends_gradient = True

    def init(self, kind: EstimatorKind, chebyshev: bool = False) -> None:
        is_proven = self.settings.theory and kind in ("full", "loopless") and not self.network.spectrum.directed
        self._mixer, self._spectrum = self._choose_mixer(is_proven, chebyshev)
        self._decreases = kind == "sgd"
        kappa = self._mixer.lo**-2
        theorem = variance_reduced_theorem(self.geometry, self.problem.mean_rows, kappa) if is_proven else None
        rule = StepRule(self, kind, self._stable_step, theorem=theorem, kappa=kappa)
        self.follow(rule)
        self.iteration = 0
        self.start_at(self.x)
        slowness = rule.time_constant + kappa * self.alpha * self.geometry.smoothness + 2 / self._mixer.lo
        slowness *= SGD_SLOWNESS if self._decreases else 1
        self.plan(slowness, rows=rule.rows, rounds=self._mixer.rounds, vectors=2)

    def start_at(self, x: Array) -> None:
        self.x = x
        self.gradient = self.tracker = self.estimator(x)

    def step(self) -> None:
        alpha = decreasing(self.alpha, self.geometry.convexity, self.iteration) if self._decreases else self.alpha
        mixed_x, mixed_tracker = self._mixer.mix(np.array([self.x, self.tracker]))
        self.x = mixed_x - alpha * self.geometry.direction(self.tracker)
        gradient = self.estimator(self.x)
        self.tracker = mixed_tracker + gradient - self.gradient
        self.gradient = gradient
        self.iteration += 1

    def _choose_mixer(self, is_proven: bool, chebyshev: bool) -> tuple[Plain, Spectrum]:
        """The theorem needs a W that is close to I. In practice W itself does better."""
        if chebyshev:
            mixer = planning.chebyshev_mixer(self, (2 - math.sqrt(2) if is_proven else 2) / 2.2)
            return mixer, Spectrum.symmetric(mixer.lo, mixer.hi)
        return diging_theorem_mixer(self.network) if is_proven else Plain(self.network), self.network.spectrum

    def _stable_step(self) -> float:
        spectrum = self._spectrum
        step = diging_stable_step(1 if spectrum.directed else spectrum.hi) / self.geometry.smoothness
        return tracking_step(self.geometry, self.network.spectrum, step, spectrum.lo, spectrum.sigma)


class Dsgd(Preconditioned):
    """Decentralized SGD (Ram, Nedic and Veeravalli):  X+ = W X - alpha_k G,  with a decreasing step."""

    def init(self) -> None:
        spectrum = self.network.spectrum
        rule = StepRule(self, "sgd", lambda: 0.5 * min(1.0, 2 - spectrum.hi) / self.geometry.smoothness)
        self.follow(rule)
        self.iteration = 0
        self.plan(SGD_SLOWNESS * rule.time_constant + 100 * spectrum.kappa_c, rows=rule.rows)

    def step(self) -> None:
        alpha = decreasing(self.alpha, self.geometry.convexity, self.iteration)
        self.x = self.network.mix(self.x) - alpha * self.geometry.direction(self.estimator(self.x))
        self.iteration += 1
