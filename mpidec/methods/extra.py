"""EXTRA (Shi, Ling, Wu and Yin) with any estimator, and NIDS (Li, Shi and Yan)."""

import math

import numpy as np

from ..problems.base import Problem
from .steps import GradientMethod, Kind, stable_share


def unaccelerated_theory(problem: Problem, kappa: float) -> tuple[float, int]:
    """The step and batch of Li, Lin and Fang's Theorem 1."""
    limit = max(problem.smoothness, kappa * problem.l2)
    return 1 / (28 * limit), math.ceil(max(problem.mean_smoothness, problem.mean_rows * problem.l2) / limit)


class Extra(GradientMethod):
    """X = prox(X - alpha g(X) - lambda - h);  h = Lap X / 2;  lambda += h"""

    def init(self, kind: Kind) -> None:
        spectrum = self.network.spectrum
        kappa = 2 * spectrum.kappa_c
        step = stable_share(spectrum.hi) / self.problem.smoothness
        theory: tuple[float, int] | None
        if kind == "loopless":
            theory = unaccelerated_theory(self.problem, kappa)
        else:  # half of EXTRA's own limit, 2 lambda_min((I + W)/2) / L
            theory = ((1 - spectrum.hi / 2) / self.problem.smoothness, 1) if kind == "full" else None
        self._choose_estimator(kind, step, theory, kappa)
        self.dual, self.half_laplacian = np.zeros_like(self.x), np.zeros_like(self.x)
        self._plan(self._slowness + kappa, self._work)

    def step(self) -> None:
        moved = self.x - self.alpha * self.estimator(self.x) - self.dual - self.half_laplacian
        self.x = self.problem.prox(moved, self.alpha)
        self.half_laplacian = self.network.laplacian(self.x) / 2
        self.dual += self.half_laplacian


class Nids(GradientMethod):
    """V = 2X - X_old - alpha (g - g_old);  Z += V - Lap V / 2 - X;  X = prox(Z)

    `descent` holds X_old - alpha g_old, and `z` stays at Z.
    """

    def init(self) -> None:
        smoothness = self.problem.smoothness
        step = min(1.9 / smoothness, 2 / (smoothness + self.problem.l2))
        self._choose_estimator("full", step, (1 / smoothness, 1))
        self.z, self.descent = np.zeros_like(self.x), np.zeros_like(self.x)
        self.started = False
        self._plan(self._slowness + 2 * self.network.spectrum.kappa_c + 10, self._work)

    def step(self) -> None:
        descent = self.x - self.alpha * self.estimator(self.x)
        if self.started:
            v = self.x + descent - self.descent
            self.z = self.z + v - self.network.laplacian(v) / 2 - self.x
        else:
            self.z, self.started = descent, True
        self.x, self.descent = self.problem.prox(self.z, self.alpha), descent
