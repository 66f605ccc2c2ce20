"""EXTRA (Shi, Ling, Wu and Yin) with any estimator, and NIDS (Li, Shi and Yan)."""

import math

import numpy as np

from ...metrics.geometry import Geometry
from ...metrics.metric import Metric
from ...network.mixers import Plain
from ...state import Array
from ..parts.steps import GradientMethod, Kind, stable_share


def unaccelerated_theory(geometry: Geometry, rows: float, kappa: float) -> tuple[float, int]:
    """The step and batch of Li, Lin and Fang's Theorem 1."""
    limit = max(geometry.smoothness, kappa * geometry.convexity)
    return 1 / (28 * limit), math.ceil(max(geometry.mean_smoothness, rows * geometry.convexity) / limit)


class Extra(GradientMethod):
    """X = prox(X - alpha g(X) - lambda - h);  h = Lap X / 2;  lambda += h"""

    def init(self, kind: Kind, chebyshev: bool = False) -> None:
        self._mixer = spectrum = self._chebyshev(2 / 2.2) if chebyshev else Plain(self.network)
        kappa = 2 * (1 / spectrum.lo)
        geometry = self._geometry
        theory: tuple[float, int] | None
        if kind == "loopless":
            theory = unaccelerated_theory(geometry, self.problem.mean_rows, kappa)
        else:  # half of EXTRA's own limit, 2 lambda_min((I + W)/2) / L
            theory = ((1 - spectrum.hi / 2) / geometry.smoothness, 1) if kind == "full" else None
        self._choose_estimator(kind, lambda: stable_share(spectrum.hi) / geometry.smoothness, theory, kappa)
        self._start_at(self.x)
        self._plan(self._slowness + kappa, self._work, self._mixer.rounds)

    def _start_at(self, x: Array) -> None:
        self.x, self.dual, self.half_laplacian = x, np.zeros_like(x), np.zeros_like(x)

    def step(self) -> None:
        moved = self.x - self.alpha * self._geometry.direction(self.estimator(self.x)) - self.dual - self.half_laplacian
        self.x = self._geometry.prox(moved, self.alpha)
        self.half_laplacian = self._mixer.laplacian(moved if self._geometry.mixes_before_prox else self.x) / 2
        self.dual += self.half_laplacian

    def _carry_over(self, old: Metric, growth: float) -> None:
        self.dual = self._converted(self.dual, old, growth)


class Nids(GradientMethod):
    """V = 2X - X_old - alpha (g - g_old);  Z += V - Lap V / 2 - X;  X = prox(Z)

    `descent` holds X_old - alpha g_old, and `z` stays at Z.
    """

    def init(self) -> None:
        geometry = self._geometry

        def bearable() -> float:
            return min(1.9 / geometry.smoothness, 2 / (geometry.smoothness + geometry.convexity))

        self._choose_estimator("full", bearable, (1 / geometry.smoothness, 1))
        self._start_at(self.x)
        self._plan(self._slowness + 2 * self.network.spectrum.kappa_c + 10, self._work)

    def _start_at(self, x: Array) -> None:
        self.x, self.z, self.descent, self.started = x, np.zeros_like(x), np.zeros_like(x), False

    def step(self) -> None:
        descent = self.x - self.alpha * self._geometry.direction(self.estimator(self.x))
        if self.started:
            v = self.x + descent - self.descent
            self.z = self.z + v - self.network.laplacian(v) / 2 - self.x
        else:
            self.z, self.started = descent, True
        self.x, self.descent = self._geometry.prox(self.z, self.alpha), descent

    def _carry_over(self, old: Metric, growth: float) -> None:
        """`descent - z` is the dual variable, and all else follows from X."""
        self.descent, self.z = self.x + self._converted(self.descent - self.z, old, growth), self.x
