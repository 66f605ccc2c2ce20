"""Relaxed ADMM (Bastianello, Carli, Schenato and Todescato), which needs no weights and no acknowledgements.

    x_i = argmin  f_i(x) + r(x) - (sum_j z_ij)' M x + rho deg_i/2 |x|_M^2
    send q_ij = 2 rho x_i - z_ij;   if q_ji arrives,  z_ij = 0.1 z_ij + 0.9 q_ji

In the metric that subproblem is well conditioned, so a few accelerated steps from the last x_i solve it.
"""

import math

import numpy as np

from ...common.state import Array
from ...preconditioners.base import Preconditioner
from ...preconditioners.learned import LearnedGeometry
from ...problems.base import Snapshot
from ...problems.estimators import Estimator
from .preconditioned import Preconditioned

RELAXATION = 0.9
OWN_SETS = 2  # times L: the curvature to plan for, since across a node's own set it is infinite


class Admm(Preconditioned):
    """`alpha` is 1/rho."""

    def init(self) -> None:
        self.estimator, spectrum = Estimator(self.problem), self.network.spectrum
        self.choose_step()
        self.start_at(self.x)
        self.parameters.update(step_size=self.alpha)
        low, high = spectrum.unweighted
        slowness = 3 * math.sqrt(high / low * self.geometry.smoothness / self.planned_convexity) / spectrum.reliability
        self.plan(slowness, self._inner_steps(self.network.max_degree) * self.problem.pass_cost)

    def choose_step(self) -> None:
        geometry, (low, high) = self.geometry, self.network.spectrum.unweighted
        most = 1.0 if geometry.is_full else geometry.smoothness  # a full metric bounds the nodes' mean Hessian
        least = max(geometry.convexity or 1e-4 * most, 1e-8 * most)
        least = OWN_SETS**2 * most if self.problem.own_penalty is not None else least
        self.alpha = self.settings.step_size or math.sqrt(low * high / (least * most))

    def start_at(self, x: Array) -> None:
        self.x, self.z = x, np.tile(x / self.alpha, (self.network.degree, 1))

    def _condition(self, degree: int) -> float:
        return 1 + self.geometry.smoothness * self.alpha / max(1, degree)

    def _inner_steps(self, degree: int) -> int:
        return min(200, math.ceil(2 * math.sqrt(self._condition(degree))))

    def _local_minimum(self) -> Array:
        geometry, degree = self.geometry, self.network.degree
        stiffness, pull, root = degree / self.alpha, self.z.sum(axis=0), math.sqrt(self._condition(degree))
        step, x, ahead = 1 / (geometry.smoothness + stiffness), self.x, self.x
        for _ in range(self._inner_steps(degree)):
            moved = geometry.prox(
                ahead - step * (geometry.direction(self.estimator(ahead)) + stiffness * ahead - pull), step
            )
            x, ahead = moved, moved + (root - 1) / (root + 1) * (moved - x)
        return x

    def step(self) -> None:
        if self.network.awake:
            self.x = self._local_minimum()
        heard, arrived = self.network.links.trade(2 / self.alpha * self.x - self.z)
        self.z[arrived] += RELAXATION * (heard - self.z)[arrived]

    def review(self, learner: LearnedGeometry, snapshot: Snapshot | None = None) -> None:
        super().review(learner, snapshot)
        before = self.alpha  # a review may find less curvature and yet keep the metric
        self.choose_step()
        self.z += (1 / self.alpha - 1 / before) * self.x

    def carry_over(self, old: Preconditioner, growth: float) -> None:
        """z_ij - rho x_i is a link's share of the gradient."""
        for z in self.z:
            z[:] = self.x / self.alpha + self.converted(z - growth / self.alpha * self.x, old, 1.0)
