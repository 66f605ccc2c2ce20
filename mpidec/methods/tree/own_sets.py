"""The method of multipliers along the tree, for sets that single nodes know. Each keeps its own multiplier w_i.

    x = argmin  the mean of  f_i(x) + min over p of [r_i(p) + sigma/2 |x + w_i - p|_M^2];   w_i += x - p_i

r_i is the penalty within the node's own set. The inner problem is smooth, and an iteration is one L-BFGS step on it.
"""

import copy
import math
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ...common.state import Array
from ...preconditioners.base import BlockDiagonal, Preconditioner
from ...preconditioners.choice import FormChooser
from ...preconditioners.for_lbfgs import StartingMatrix
from ...preconditioners.projection import PolyhedralProx
from ...problems.composite import CompositeProblem, Snapshot
from ...problems.linear.hessian import hessian_of
from ..base import PrimalSolver, Report, Timetable
from ..parts import planning
from .lbfgs import Lbfgs

SOLVED = 1e-4  # of the largest gain that a step of this stage has promised
GROWTH, MOST_GROWTH = 4.0, 1e8  # of sigma: after a stage, and in all
ENOUGH = 0.1  # sigma grows unless a stage cuts the squared distances from the sets to this fraction


class _Augmented(CompositeProblem):
    """The inner problem."""

    def __init__(self, method: "OwnSetsMultipliers") -> None:
        self._method = method
        self._whole = method.problem
        for name in ("features", "nodes", "start", "scale", "at_start", "ridge", "costs", "stopping"):
            setattr(self, name, getattr(self._whole, name))

    @property
    def evaluations(self) -> int:  # type: ignore[override]
        return self._whole.evaluations

    def tolerating(self, nan: bool) -> AbstractContextManager[Any]:
        return self._whole.tolerating(nan)

    def snapshot(self, point: Array, table: Array | None = None, counted: bool = True) -> Snapshot:
        method = self._method
        own = self._whole.snapshot(point)
        shifted = point + method.shift
        nearest = method.projector.apply(shifted, 1 / method.sigma)
        subgradient = method.projector.subgradient
        if not len(subgradient):  # too far out to be projected
            return Snapshot(point, np.zeros(0), own.loss_gradient, math.inf)
        envelope = self._whole.polyhedron.value(nearest) + float(subgradient @ (shifted - nearest)) / 2
        return Snapshot(point, np.zeros(0), own.loss_gradient + subgradient, self._whole.loss_of(own) + envelope)


class OwnSetsMultipliers(PrimalSolver):
    """`shift` is w_i. A stage is the iterations between two of its updates."""

    sums_exactly = True

    def prepare(self) -> None:
        self.problem.agree_on_constants(careful=False)

    def init(self) -> None:
        problem = self.problem
        preconditioner = self._learn_preconditioner()
        self._first_sigma = self.sigma = 1.0 if preconditioner.has_unit else problem.smoothness
        self.projector = PolyhedralProx(problem.polyhedron, preconditioner)
        self.shift = np.zeros(problem.features)
        plain = self.settings._replace(precondition=False)
        self.inner = Lbfgs(_Augmented(self), self.network, plain, start=StartingMatrix(preconditioner))
        self.promised = 0.0
        self.distance = math.inf
        self.steps = 0
        self.parameters["first_sigma"] = self.sigma
        self.forecast = planning.forecast(self, 100, passes=3)

    def _learn_preconditioner(self) -> Preconditioner:
        problem: Any = self.problem  # the catalogue allows a preconditioner only for a linear model
        if not self.settings.precondition:
            return BlockDiagonal.identity(problem.features)
        hessian = hessian_of(problem, problem.curvature_bound(problem.predictors(problem.start)))
        return FormChooser(problem).learn(hessian, self.network.tree, False, 0).preconditioner

    def _restored(self) -> None:
        self.projector.reattach(self.inner.start.preconditioner)

    @property
    def x(self) -> Array:  # type: ignore[override]
        return self.inner.x

    def timetable(self, iteration: int) -> Timetable:
        return Timetable(measurement=8 + iteration // 12)

    def _projected(self) -> PolyhedralProx:
        """At x. The last trial may have been another point."""
        projector = copy.copy(self.projector)
        projector.apply(self.x + self.shift, 1 / self.sigma)
        return projector

    def report(self) -> Report:
        return Report(self.x, self._projected().duals)

    def step(self) -> None:
        self.inner.step()
        promise = self.inner.statistics[2]
        self.promised = max(self.promised, promise)
        self.steps += 1
        is_solved = promise <= SOLVED * self.promised and self.steps > 2
        if is_solved or self.steps > 100 + 10 * self.problem.features**0.5:
            self._next_stage()

    def _next_stage(self) -> None:
        square = self.inner.start.preconditioner.square
        apart = self.x - self._projected().point
        distance, rounding = self.network.tree.sum([square(apart), 1e-22 * square(self.x)]).tolist()
        if distance > max(ENOUGH * self.distance, rounding) and self.sigma < MOST_GROWTH * self._first_sigma:
            growth = GROWTH
        elif distance <= rounding and self.sigma > self._first_sigma:
            growth = 1 / GROWTH  # once the sets are met to rounding, a large sigma only magnifies that
        else:
            growth = 1.0
        self.shift = (self.shift + apart) / growth
        self.sigma *= growth
        # Stages gain by leaps, so one that is far ahead leaves the next some credit.
        self.distance = max(distance, ENOUGH**1.5 * self.distance) if self.distance < math.inf else distance
        self.promised = 0.0
        self.steps = 0
        self.projector.forget_drifted_multipliers()
        self.inner.go_on_with_another_function()
