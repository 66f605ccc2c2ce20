"""The relaxed ADMM on the prices. With v(x) by how much A_i x + sum_j z_ij passes this node's share of the bounds,

    x_i = argmin over Q_i of  f_i(x) + |v(x)|^2 / (2 rho deg_i);   y_i = v(x_i) / (rho deg_i)
    send q_ij = 2 rho y_i - z_ij;   if q_ji arrives,  z_ij = 0.1 z_ij + 0.9 q_ji

Each constraint has a graph of its own: the links among its members. If those do not connect them, the nodes on its
route join in, with no term and no share of the bounds.

rho follows `stiffness.py`. Where the functions hardly curve, z circles its limit, so it starts again from its mean at
each review. Reviews come every max(5, k/4) iterations, and each takes one masked sum.
"""

import math

import numpy as np

from ...common.state import Array
from ...problems.constrained.coupled import CoupledProblem
from ...problems.constrained.local import Terms
from ...problems.constrained.system import Limits
from ..base import Report, Solver, Timetable
from ..gossip.admm import RELAXATION
from ..parts import planning
from .stiffness import Stiffness

SHARE = 1e-2  # of its move, that a local step may leave undone
LEAST_SPACING, FIRST_AVERAGE = 5, 20  # iterations
FIRST_CURVATURE = 2  # in the rows' units


class CoupledAdmm(Solver[CoupledProblem]):
    """z has a row for each link, which is 0 for the constraints that the link does not carry."""

    def prepare(self) -> None:
        problem, routes, view = self.problem, self.problem.sums.routes, self.network.view
        self.prices = problem.dual_start if problem.dual_start.size else np.zeros(problem.features)
        self.local = problem.new_local(with_rows=True)
        takes_part = routes.for_gossip()
        self._on_link = takes_part[view.sources] & takes_part[self.network.rank]
        self._is_alone = ~self._on_link.any(axis=0)
        self._degrees = np.maximum(1, self._on_link.sum(axis=0))
        self._share = np.where(problem.sums.is_member, [problem.rows.low, problem.rows.high], 0.0) / routes.counts

    @property
    def x(self) -> Array:  # type: ignore[override]
        return self.local.x

    def report(self) -> Report:
        return Report(self.x, [self.prices])

    def dual_variables(self) -> Array:
        return self.prices

    def init(self) -> None:
        problem, network = self.problem, self.network
        low, high = network.spectrum.unweighted
        self._spread = math.sqrt(low * high)
        self.rho = 1 / (self.settings.step_size or self._spread / FIRST_CURVATURE)
        self._is_used = np.vstack([self._on_link, self._is_alone])  # a last row serves constraints with no link
        self.z = self.rho * self.prices * self._is_used
        self.usage = problem.rows.matrix @ self.x
        self.stiffness = Stiffness(problem, np.array([self.usage, self.prices]))
        self.summed = np.zeros((2 + len(self.z), problem.features))  # the usage, the prices and z, since a review
        self.age, self.reviewed_at, self.review_at = 0, 0, LEAST_SPACING
        self.parameters["step_size"] = 1 / self.rho
        self.forecast = planning.forecast(self, 30 * math.sqrt(high / low) / network.spectrum.reliability, passes=1)

    def _restored(self) -> None:
        if 1 / self.rho != self.parameters["step_size"] or "last_step_size" in self.parameters:
            self.parameters["last_step_size"] = 1 / self.rho

    def timetable(self, iteration: int) -> Timetable:
        return Timetable(measurement=4 + iteration // 20)

    def step(self) -> None:
        problem, network, is_member = self.problem, self.network, self.problem.sums.is_member
        softness = self.rho * self._degrees
        low, high = self._share - self.z.sum(axis=0)
        soft = Limits(low[is_member], high[is_member], softness[is_member])
        problem.minimise(self.local, Terms(soft) if network.awake else None, SHARE)
        if network.awake:
            self.usage = problem.rows.matrix @ self.x
            self.prices = (self.usage - self.usage.clip(low, high)) / softness
        of_links = self.z[:-1]
        if network.degree:
            heard, arrived = network.links.trade_parts(2 * self.rho * self.prices - of_links, self._on_link)
            of_links[arrived] += RELAXATION * (heard - of_links)[arrived]
        self.z[-1] = self.rho * self.prices * self._is_alone  # for those it is the method of multipliers
        self.age += 1
        self.summed += [self.usage, self.prices, *self.z]
        if self.age == self.review_at:
            self._review()

    def _review(self) -> None:
        count = self.age - self.reviewed_at
        if self.stiffness.is_flat and self.age >= FIRST_AVERAGE:
            self.z = self.summed[2:] / count
        if not self.settings.step_size:
            point = np.array([self.usage, self.prices])
            factor = self.stiffness.factor(self.rho * self._spread, point, self.summed[:2] / count, self.age)
            if factor != 1 and 1e-60 < factor * self.rho < 1e60:
                self.z += (factor - 1) * self.rho * self.prices * self._is_used
                self.rho *= factor
                self._restored()
        self.summed, self.reviewed_at = np.zeros_like(self.summed), self.age
        self.review_at = self.age + max(LEAST_SPACING, self.age // 4)
