"""Sliding and R-Sliding (Lan; Dvinskikh and Gasnikov) for Lipschitz losses.

An iteration takes one round, for the gradient of the penalty c/2 <X, Lap X>, and then slides along T local
subgradients. A stage is n iterations with fixed guesses; floods between stages correct them.
"""

import math

import numpy as np

from ...common.state import Array
from ...problems.estimators import Sgd
from ...problems.function.problem import ENDLESS
from ..base import Solver

ONLINE_BATCH = 256


class Sliding(Solver):
    def init(self, restarted: bool = False) -> None:
        problem, settings = self.problem, self.settings
        self._restarted = restarted
        self._may_skip = bool(problem.call_cost) and not restarted
        batch = settings.batch_size or (ONLINE_BATCH if problem.most_rows >= ENDLESS else None)
        self.estimator = Sgd(problem, batch or problem.most_rows, settings.seed, self.network.rank, 1)
        square = problem.lipschitz**2
        variance = 0.0
        if batch and batch < problem.most_rows:
            variance = float(self.network.control.max(problem.variance_bound(self.x))[0]) / batch
        self._length_factor = 6 if settings.theory else 1
        self.slope_bound = square if settings.theory else 0.1 * square  # the mean of |grad f_i(x*)|^2
        self.noise = 4 * square + variance if settings.theory else 0.01 * (square + variance)

        start = problem.scale or 1.0
        self.epsilon = start / 2 if restarted else max(self.accuracy, 1e-3 * start)
        self.radius = 4 * start / problem.lipschitz
        if mu := self.geometry.convexity:
            self.radius = min(self.radius, math.sqrt(2 * start / mu))
        self.multipliers, self.slope_sums, self.slope_weights = (np.zeros(problem.dual_size) for _ in range(3))
        self._begin_stage()
        self.parameters.update(epsilon=self.epsilon, radius=self.radius, lipschitz=problem.lipschitz)
        if batch:
            self.parameters["batch_size"] = batch
        growth = math.sqrt(self.epsilon / self.accuracy) if restarted else 1
        work = 2 * (min(batch or problem.most_rows, problem.most_rows) * problem.row_cost + 25_000)
        self.plan(self.length * growth, work)

    def _begin_stage(self) -> None:
        if self._restarted:
            self.radius = math.sqrt(4 * self.epsilon / self.geometry.convexity)
        spectrum = self.network.spectrum
        self.penalty = 2 * self.slope_bound / (spectrum.lo * self.epsilon)
        length = self.radius * math.sqrt(self._length_factor * self.penalty * spectrum.hi / self.epsilon)
        self.k, self.length = 0, max(2, math.ceil(min(length, 1e15)))
        self.z, self.origin = self.x.copy(), self.x.copy()

    def _end_stage(self) -> None:
        force = self.penalty * self.network.laplacian(self.x)
        own = [np.linalg.norm(self.x - self.origin), force @ force]
        moved, strain = self.network.tree.max(own).tolist()
        if strain > self.slope_bound:
            self.slope_bound = min(4 * strain, 4 * self.problem.lipschitz**2)
        if not self._restarted and moved >= self.radius / 2:
            self.radius *= 2
        elif self.problem.call_cost and moved >= self.radius / 2:  # a function's first gap was only a guess
            self.epsilon *= 2
        elif self._may_skip and 0 < moved < self.radius / 64:  # the start was far, so the guesses are far too large
            shrink = min(256.0, self.radius / (16 * moved))
            self.radius /= shrink
            # A stage costs the square of this ratio, and a low one serves until the optimum is near.
            self.epsilon = min(self.epsilon / 2, max(self.epsilon / shrink, self.problem.lipschitz * self.radius / 256))
        elif self.epsilon > 1e-15 * self.problem.scale:
            # Were the radius halved too, the stages' moves would sum to a finite distance, and could stall short of x*.
            shrink = 2 if moved < self.radius / 64 else math.sqrt(2)
            self.epsilon, self.radius = self.epsilon / 2, self.radius / shrink
        self.multipliers = self.duals()[0]
        self.slope_sums, self.slope_weights = np.zeros_like(self.slope_sums), np.zeros_like(self.slope_sums)
        self._begin_stage()

    def _subgradient(self, point: Array, weight: float) -> Array:
        sampler = None if self.estimator.exact else self.estimator.sampler
        return self.problem.subgradient(sampler, point, weight, self.slope_sums, self.slope_weights)

    def step(self) -> None:
        self.k += 1
        k, problem = self.k, self.problem
        smoothness = self.penalty * self.network.spectrum.hi
        t, beta = 2 / (k + 1), 2 * smoothness / k
        pull = beta * self.z - self.penalty * self.network.laplacian((1 - t) * self.x + t * self.z)
        slides = math.ceil(self.noise * self.length * k**2 / (0.75 * (self.radius * smoothness) ** 2))
        u = v = self.z
        for j in range(1, slides + 1):
            curvature = beta * (1 + j / 2) + self.geometry.implicit
            moved = pull + beta * j / 2 * u - self._subgradient(u, k**2 / slides)
            if not self.geometry.implicit and problem.l2:  # which leaves out an intercept
                moved -= problem.ridge * u
            u = problem.prox(moved / curvature, 1 / curvature)
            v = v + 2 * (j + 1) / (j * (j + 3)) * (u - v)
        self.z, self.x = u, (1 - t) * self.x + t * v
        if k == self.length:
            self._end_stage()

    def duals(self) -> list[Array]:
        seen = self.slope_weights > 0
        return [
            np.divide(self.slope_sums, self.slope_weights, out=self.multipliers.copy(), where=seen),
            self.multipliers,
        ]
