"""Relaxed ADMM (Bastianello, Carli, Schenato and Todescato), which needs no weights and no acknowledgements.

    x_i = argmin  f_i(x) + r(x) - (sum_j z_ij)' M x + rho deg_i/2 |x|_M^2
    send q_ij = 2 rho x_i - z_ij;   if q_ji arrives,  z_ij = 0.1 z_ij + 0.9 q_ji

Under a preconditioner M that subproblem is well conditioned, so a few accelerated steps from the last x_i solve it.
"""

import math

import numpy as np

from ...common.state import Array
from ...preconditioners.base import Preconditioner
from ...preconditioners.learned import LearnedGeometry
from ...problems.composite import Snapshot
from ...problems.estimators import Estimator
from ..parts.planning import planned_convexity
from .preconditioned import Preconditioned

RELAXATION = 0.9  # below 1, which the proof under lost messages needs
OWN_SETS = 2  # times L: the curvature to plan for, since across a node's own set it is infinite


class Admm(Preconditioned):
    """`alpha` is 1/rho."""

    def init(self) -> None:
        spectrum = self.network.spectrum
        self.estimator = Estimator(self.problem)
        self.choose_step()
        self.start_at(self.x)
        self.parameters.update(step_size=self.alpha)
        low, high = spectrum.unweighted
        condition = self.geometry.smoothness / planned_convexity(self)
        slowness = 3 * math.sqrt(high / low * condition) / spectrum.reliability
        self.plan(slowness, passes=self._inner_steps(self.network.max_degree))

    def choose_step(self) -> None:
        """rho is the geometric mean of the extreme curvatures, over that of the graph's extreme eigenvalues."""
        geometry = self.geometry
        low, high = self.network.spectrum.unweighted
        most = 1.0 if geometry.is_full else geometry.smoothness  # a full M bounds the nodes' mean Hessian
        least = max(geometry.convexity or 1e-4 * most, 1e-8 * most)
        if self.problem.own_penalty is not None:
            least = OWN_SETS**2 * most
        self.alpha = self.settings.step_size or math.sqrt(low * high / (least * most))

    def start_at(self, x: Array) -> None:
        self.x = x
        self.z = np.tile(x / self.alpha, (self.network.degree, 1))

    def _condition(self, degree: int) -> float:
        return 1 + self.geometry.smoothness * self.alpha / max(1, degree)

    def _inner_steps(self, degree: int) -> int:
        return min(200, math.ceil(2 * math.sqrt(self._condition(degree))))

    def _local_minimum(self) -> Array:
        geometry, degree = self.geometry, self.network.degree
        proximal_weight = degree / self.alpha
        linear_term = self.z.sum(axis=0)
        root = math.sqrt(self._condition(degree))
        step = 1 / (geometry.smoothness + proximal_weight)
        x = ahead = self.x
        for _ in range(self._inner_steps(degree)):
            gradient = geometry.direction(self.estimator(ahead)) + proximal_weight * ahead - linear_term
            new = geometry.prox(ahead - step * gradient, step)
            ahead = new + (root - 1) / (root + 1) * (new - x)
            x = new
        return x

    def step(self) -> None:
        if self.network.awake:
            self.x = self._local_minimum()
        heard, arrived = self.network.links.trade(2 / self.alpha * self.x - self.z)
        self.z[arrived] += RELAXATION * (heard - self.z)[arrived]

    def check_preconditioner(self, learned: LearnedGeometry, snapshot: Snapshot | None = None) -> None:
        super().check_preconditioner(learned, snapshot)
        before = self.alpha  # a check may find less curvature and yet keep M
        self.choose_step()
        self.z += (1 / self.alpha - 1 / before) * self.x

    def carry_over(self, old: Preconditioner, growth: float) -> None:
        """z_ij - rho x_i is a link's part of the gradient."""
        for z in self.z:
            z[:] = self.x / self.alpha + self.converted(z - growth / self.alpha * self.x, old, 1.0)
