"""The interior-point method for coupled variables. `problems/constrained/mehrotra.py` has its recursion.

A node factorises the Newton matrix of its own variables and constraints. The Schur complement on the coupling
constraints is summed under masks, and solved along the spanning tree. An iteration takes two passes up and down that
tree, and two short sums.
"""

from functools import partial
from typing import Any

import numpy as np

from ...common.state import Array, Stateful
from ...network.elimination import Elimination
from ...problems.constrained.coupled import CoupledProblem, Own
from ...problems.constrained.mehrotra import PATIENCE, Mehrotra
from ...problems.constrained.polyhedron import Polyhedron
from ...problems.constrained.standard_form import Shared, Sizes, StandardForm
from ...problems.constrained.system import Limits, System
from ..base import Report, Solver, Timetable
from ..parts import planning

LARGE = 1024  # variables and rows on some node
FAR = 1e-6  # of the first sum of s z. A run ends near 1e-12 of it, and an iteration gains at most a factor of 200
STIFFNESS = 1e3  # of a set's envelope, beside the function's. Each update of its multiplier gains that factor


class Cost(Stateful):
    """The node's function, which may be dropped so that any feasible point will do."""

    def __init__(self, own: Own) -> None:
        self._own = own
        self.counts = True

    def evaluate(self, x: Array) -> tuple[float, Array]:
        return self._own.evaluate(x) if self.counts else (0.0, 0 * x)

    def hessian(self, x: Array) -> Any:
        return self._own.hessian(x) if self.counts else 0 * x


class Envelope(Stateful):
    """A ball, or a set or penalty that is known only by its prox, has no barrier. It joins the function as in the
    method of multipliers: as the least over p of  r(p) + |x + shift - p|^2 / (2 step).
    """

    def __init__(self, cost: Cost, region: Polyhedron, step: float) -> None:
        self._cost = cost
        self._region = region
        self._step = step
        self.shift = np.zeros(region.size)

    def nearest(self, x: Array) -> Array:
        return self._region.base.prox(x + self.shift, self._step)

    def evaluate(self, x: Array) -> tuple[float, Array]:
        point = self.nearest(x)
        value, gradient = self._cost.evaluate(point.clip(*self._region.bounds[1:]))
        return value, gradient + (x + self.shift - point) / self._step

    def update(self, x: Array) -> None:
        self.shift = x + self.shift - self.nearest(x)


class CoupledInteriorPoint(Solver[CoupledProblem]):
    """`prices` are those of the constraints in which this node has a term."""

    sums_exactly = True

    def prepare(self) -> None:
        """The start is part of `init`."""

    def init(self, origin: Array | None = None) -> None:
        problem, own, survey, sums = self.problem, self.problem.own, self.problem.survey, self.problem.sums
        region, start = own.region, problem.start if origin is None else origin
        elimination = Elimination(sums, self.network.traffic)
        self._shared = shared = elimination.shared
        self._alone = np.flatnonzero(sums.is_member & (sums.routes.counts == 1))  # they count as the node's own

        def total(values: Array) -> Array:
            spread = np.zeros(problem.features)
            spread[shared] = values
            return sums.sum(spread)[shared]

        rows = System.stacked([region.system, problem.rows.part(self._alone)]) if len(self._alone) else region.system
        limits = Limits(rows.low, rows.high, cap=np.append(region.caps, np.full(len(self._alone), np.inf)))
        self.cost = Cost(own)
        self.envelope = None if region.box else Envelope(self.cost, region, survey.mobility.min() / STIFFNESS)
        form = StandardForm(
            (self.envelope or self.cost).evaluate,
            region.box or region.bounds._replace(weights=np.zeros(region.size)),
            rows.matrix,
            limits,
            Sizes(survey.lengths, survey.forces, survey.curvatures, survey.energy),
            Shared(problem.rows.part(shared), sums.is_first[shared], total, elimination.solve, problem.masked.tree),
        )
        self._begin_at = partial(
            Mehrotra,
            form,
            hessian_at=self.cost.hessian if own.objective.hess and not self.envelope else None,
            stopping=problem.stopping,
            size=max(survey.most_work, sums.routes.widest_front),
        )
        self.inner = self._begin_at(start)
        self._take_stock()
        self.forecast = planning.forecast(self, 1, passes=10, rounds=4 * self.network.tree_rounds)

    def timetable(self, iteration: int) -> Timetable:
        """A measurement costs a third of an iteration, which a large problem spares while it is far from its end."""
        is_far = self.problem.survey.most_work >= LARGE and self.inner.progress[2] > FAR * self.inner.first_gap
        return Timetable(measurement=3 if is_far else 1)

    def step(self) -> None:
        if self.envelope and self.inner.length > 0.5:  # a shorter step has not come near the least of this function
            self.envelope.update(self.inner.answer()[0])
            self.inner.go_on_with_another_function()
        calls = self.problem.own.objective.calls
        self.inner.step()
        self.problem.evaluations += self.problem.own.objective.calls - calls
        if self.inner.idle > PATIENCE and self.cost.counts and self.settings.tol:
            self._drop_cost_if_far_out()
        self._take_stock()

    def _drop_cost_if_far_out(self) -> None:
        """Variables that F has driven far out lack the digits to meet the rows, or to prove that no point does."""
        if self.problem.masked.tree.sum(bool(self.problem.runaways(self.x).any())):
            self.cost.counts = False
            self.inner = self._begin_at(self.problem.start)

    def _take_stock(self) -> None:
        x, y = self.inner.answer()
        self.x = self.envelope.nearest(x) if self.envelope else x
        own = self.problem.own.region.system.rows
        self.multipliers = y[:own]
        self.prices = np.zeros(self.problem.features)
        self.prices[self._alone] = y[own : own + len(self._alone)]
        self.prices[self._shared] = y[len(y) - len(self._shared) :]

    def report(self) -> Report:
        report = Report(self.x, [self.prices, self.multipliers])
        return report._replace(gains_quickly=self.inner.is_improving, is_stuck=self.inner.idle > PATIENCE)

    def dual_variables(self) -> Array:
        return self.prices
