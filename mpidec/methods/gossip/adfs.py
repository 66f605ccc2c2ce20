"""ADFS (Hendrikx, Bach and Massoulie), in a synchronous form: accelerated coordinate steps on the dual.

A node holds vectors x and v, and each row two scalars x_j and v_j. The model is v / sigma. For all of them,

    y = (x + rho v)/(1 + rho);   w = (1 - rho) v + rho y;   v = w + change;   x = y + (rho / chance) change

On a shared coin with chance p the nodes' change is -rho Lap Y / (sigma sigma_A p). Otherwise each node takes a
proximal step on one row. Without a change x + v stays and x - v shrinks, so those two are stored, and `shrunk` holds
the factor that all differences have gathered.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...problems.estimators import SHARED, geometric, random_stream
from ...problems.kernels._sweeps import adfs_steps
from ...problems.linear.problem import LinearProblem
from ..base import Solver
from ..parts import planning


class Adfs(Solver[LinearProblem]):
    def init(self) -> None:
        problem, spectrum = self.problem, self.network.spectrum
        self._sigma = sigma = problem.l2 / problem.weight
        lengths = problem.curvature * problem.row_norms
        roots = np.where(lengths > 0, np.sqrt(1 + lengths / sigma), 0.0)
        kappa = 1 + lengths.sum() / sigma
        total = max(roots.sum(), 1e-300)
        # The last number is the least over the rows of length sigma_A p_j / mu_j^2, but for factors that nodes share.
        own = [kappa, total / math.sqrt(kappa), total / (kappa * roots[lengths > 0].min(initial=np.inf))]
        kappa_max, slowest, rarest = np.maximum(self.network.control.max(own), 1e-100).tolist()
        mixing = math.sqrt(spectrum.lo / (2 * spectrum.hi * kappa_max))
        sampling = 1 / (slowest * math.sqrt(2 * kappa_max))
        self.p = p = min(sampling / (mixing + sampling), 0.99)
        self.rho = min(p * mixing, 0.99 * (1 - p) / (2 * kappa_max * rarest))
        self._sigma_a = spectrum.lo / (2 * sigma * kappa_max)
        self._chances = (1 - p) * roots / total
        self._steps = (
            self.rho * spectrum.lo * lengths / (sigma * kappa * self._sigma_a * np.maximum(self._chances, 1e-300))
        )
        self._cumulative = np.cumsum(roots) / total

        self.stream, self.coin = (random_stream(self.settings.seed, owner) for owner in (self.network.rank, SHARED))
        self.to_round = geometric(self.coin, p)
        self.shrunk = 1.0
        self.sum, self.difference = np.zeros_like(self.x), np.zeros_like(self.x)
        self.row_sums = np.zeros(problem.terms)
        self.row_differences = np.zeros(problem.terms)
        self.parameters.update(p=p, rho=self.rho)
        self.forecast = planning.forecast(self, 1 / self.rho, rows=10, rounds=p)

    def iterate(self, iterations: int) -> Iterator[int]:
        self._take_steps(iterations)
        yield iterations

    def _take_steps(self, iterations: int) -> None:
        """Those between two rounds are one compiled call."""
        while iterations:
            count = min(iterations, self.to_round - 1)
            if count:
                self.shrunk = adfs_steps(
                    self.problem.kernel,
                    total=self.sum,
                    difference=self.difference,
                    row_sums=self.row_sums,
                    row_differences=self.row_differences,
                    norms=self.problem.row_norms,
                    cumulative=self._cumulative,
                    chances=self._chances,
                    steps=self._steps,
                    stream=self.stream,
                    curvature=self.problem.curvature,
                    sigma=self._sigma,
                    rho=self.rho,
                    shrunk=self.shrunk,
                    count=count,
                )
                self.to_round -= count
            else:
                self._communicate()
                count = 1
                self.to_round = geometric(self.coin, self.p)
            iterations -= count
        self.x = (self.sum - self.shrunk * self.difference) / (2 * self._sigma)

    def _communicate(self) -> None:
        rho = self.rho
        self.shrunk *= (1 - rho) / (1 + rho)
        y = (self.sum + self.shrunk * self.difference) / 2
        change = -rho / (self._sigma * self._sigma_a * self.p) * self.network.laplacian(y)
        self.sum += (rho / self.p + 1) * change
        self.difference += (rho / self.p - 1) / self.shrunk * change
        if self.shrunk < 1e-30:
            self.difference *= self.shrunk
            self.row_differences *= self.shrunk
            self.shrunk = 1.0
