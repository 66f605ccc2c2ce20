"""The relaxed ADMM on the prices. With v(x) by how much A_i x + sum_j z_ij passes this node's share of the bounds,

    x_i = argmin over Q_i of  f_i(x) + |v(x)|^2 / (2 rho deg_i);   y_i = v(x_i) / (rho deg_i)
    send q_ij = 2 rho y_i - z_ij;   if q_ji arrives,  z_ij = 0.1 z_ij + 0.9 q_ji

rho follows the curvature of the dual, which the nodes measure along their latest moves. Where a function does not
curve there is none, and z circles its limit. So rho follows the sizes of the rows and the prices, and z starts again
from its mean at each review.
"""

import math

import numpy as np

from ...problems.constrained.ascent import Limits
from ...problems.constrained.local import Terms
from ...state import Array
from ..gossip.admm import RELAXATION
from .base import CoupledSolver

SHARE = 1e-2  # of its move, that a local step may leave undone
LEAST_SPACING, FIRST_AVERAGE, FIRST_STALL = 5, 20, 150  # iterations
FIRST_CURVATURE = 2  # in the rows' units


class CoupledAdmm(CoupledSolver):
    def init(self) -> None:
        problem, network = self.problem, self.network
        low, high = network.spectrum.unweighted
        self._spread, self._degree = math.sqrt(low * high), max(1, network.degree)
        self.local = problem.new_local(with_rows=True)
        self.rho = 1 / (self.settings.step_size or self._spread / FIRST_CURVATURE)
        self.z, self.usage = np.zeros((self._degree, problem.features)), problem.rows.matrix @ self.x
        self.reviewed = np.array([self.usage, self.prices])
        self.summed = np.zeros_like(self.z)
        self.age, self.reviewed_at, self.review_at = 0, 0, LEAST_SPACING
        self.parameters["step_size"] = 1 / self.rho
        self.plan(30 * math.sqrt(high / low) / network.spectrum.reliability, problem.pass_cost)

    def _restored(self) -> None:
        self.parameters["last_step_size"] = 1 / self.rho

    def steps_to_measurement(self, iteration: int) -> int:
        return 4 + iteration // 20

    def _step(self) -> None:
        problem, network, rows = self.problem, self.network, self.problem.rows
        softness, pull = self.rho * self._degree, self.z.sum(axis=0)
        low, high = rows.low / problem.nodes - pull, rows.high / problem.nodes - pull
        with problem.unevenly() as pulse:
            if network.awake:
                soft = Limits(low[problem.touched], high[problem.touched], softness)
                self.usage = self._minimise(Terms(soft), SHARE, pulse)
                self.prices = (self.usage - self.usage.clip(low, high)) / softness
        if network.degree:
            heard, arrived = network.links.trade(2 * self.rho * self.prices - self.z)
            self.z[arrived] += RELAXATION * (heard - self.z)[arrived]
        else:  # alone, it is the method of multipliers
            self.z[0] = self.rho * self.prices
        self.age += 1
        self.summed += self.z
        if self.age == self.review_at:
            self._review()

    def _review(self) -> None:
        if self.problem.survey.flat and self.age >= FIRST_AVERAGE:
            self.z = self.summed / (self.age - self.reviewed_at)
        self.summed, self.reviewed_at = np.zeros_like(self.summed), self.age
        self.review_at = self.age + max(LEAST_SPACING, self.age // 4)
        if self.settings.step_size:
            return
        wanted, patience = (self._by_sizes(), 8) if self.problem.survey.flat else (self._by_curvature(), 2)
        factor = min(10.0, max(0.1, wanted / self._spread / self.rho)) if wanted >= 0 else 1.0
        if not 1 / patience <= factor <= patience and 1e-60 < factor * self.rho < 1e60:
            self.z += (factor - 1) * self.rho * self.prices
            self.rho *= factor
            self._restored()

    def _take_changes(self) -> Array:
        """Of this node's part of the rows and of its prices, since the last review."""
        before, now = self.reviewed, np.array([self.usage, self.prices])
        self.reviewed = now
        return np.where(np.abs(now - before) > 1e-12 * np.abs(now), now - before, 0.0)

    def _by_curvature(self) -> float:
        """Along the directions in which the variables have moved, or -1 if nothing has.

        Along the prices' own moves it would count directions that a node cannot answer, and rho would fall for ever.
        """
        used, paid = self._take_changes()
        moved, fall, rise = self.network.tree.sum([used @ used, -used @ paid, paid @ paid]).tolist()
        if not moved:
            return 0.0 if rise else -1.0
        return moved / fall if fall > 0 else math.inf if moved > 1e12 * self.rho**2 * rise else -1.0

    def _by_sizes(self) -> float:
        """Or 0 if the prices creep while nothing answers, as on their way to the cost of a last resort."""
        own = [part @ part for part in (self.usage, self.prices, *self._take_changes())]
        used, paid, moved, rise = self.network.tree.sum(own).tolist()
        if self.age >= FIRST_STALL and moved < 1e-4 * self.rho**2 * rise:
            return 0.0
        return math.sqrt((used + self.problem.unit**2) / paid) if paid else -1.0
