"""EXTRA (Shi, Ling, Wu and Yin) with any estimator, and NIDS (Li, Shi and Yan)."""

import numpy as np

from ...common.state import Array
from ...network.mixers import Plain
from ...preconditioners.base import Preconditioner
from ..parts.steps import Kind, StepRule, Theorem, variance_reduced_theorem
from .preconditioned import Preconditioned


def stable_share(hi: float) -> float:
    """EXTRA needs alpha L < 2 - 3 hi/4. This keeps the same room when a user's W has negative eigenvalues."""
    return min(1.0, (2 - 0.75 * hi) / 1.25)


class Extra(Preconditioned):
    """X = prox(X - alpha g(X) - lambda - h);  h = Lap X / 2;  lambda += h"""

    def init(self, kind: Kind, chebyshev: bool = False) -> None:
        self._mixer = spectrum = self.chebyshev_mixer(2 / 2.2) if chebyshev else Plain(self.network)
        kappa = 2 * (1 / spectrum.lo)
        geometry = self.geometry
        theorem = None
        if kind == "loopless":
            theorem = variance_reduced_theorem(geometry, self.problem.mean_rows, kappa)
        elif kind == "full":  # half of EXTRA's own limit, 2 lambda_min((I + W)/2) / L
            theorem = Theorem((1 - spectrum.hi / 2) / geometry.smoothness)
        rule = StepRule(
            self, kind, lambda: stable_share(spectrum.hi) / geometry.smoothness, theorem=theorem, kappa=kappa
        )
        self.follow(rule)
        self.start_at(self.x)
        self.plan(rule.time_constant + kappa, rule.work, self._mixer.rounds)

    def start_at(self, x: Array) -> None:
        self.x, self.dual, self.half_laplacian = x, np.zeros_like(x), np.zeros_like(x)

    def step(self) -> None:
        moved = self.x - self.alpha * self.geometry.direction(self.estimator(self.x)) - self.dual - self.half_laplacian
        self.x = self.geometry.prox(moved, self.alpha)
        self.half_laplacian = self._mixer.laplacian(moved if self.geometry.mixes_before_prox else self.x) / 2
        self.dual += self.half_laplacian

    def carry_over(self, old: Preconditioner, growth: float) -> None:
        self.dual = self.converted(self.dual, old, growth)


class Nids(Preconditioned):
    """V = 2X - X_old - alpha (g - g_old);  Z += V - Lap V / 2 - X;  X = prox(Z)

    `descent` holds X_old - alpha g_old, and `z` stays at Z.
    """

    def init(self) -> None:
        geometry = self.geometry

        def bearable() -> float:
            return min(1.9 / geometry.smoothness, 2 / (geometry.smoothness + geometry.convexity))

        self.follow(rule := StepRule(self, "full", bearable, theorem=Theorem(1 / geometry.smoothness)))
        self.start_at(self.x)
        self.plan(rule.time_constant + 2 * self.network.spectrum.kappa_c + 10, rule.work)

    def start_at(self, x: Array) -> None:
        self.x, self.z, self.descent, self.started = x, np.zeros_like(x), np.zeros_like(x), False

    def step(self) -> None:
        descent = self.x - self.alpha * self.geometry.direction(self.estimator(self.x))
        if self.started:
            v = self.x + descent - self.descent
            self.z = self.z + v - self.network.laplacian(v) / 2 - self.x
        else:
            self.z, self.started = descent, True
        self.x, self.descent = self.geometry.prox(self.z, self.alpha), descent

    def carry_over(self, old: Preconditioner, growth: float) -> None:
        """`descent - z` is the dual variable, and all else follows from X."""
        self.descent, self.z = self.x + self.converted(self.descent - self.z, old, growth), self.x
