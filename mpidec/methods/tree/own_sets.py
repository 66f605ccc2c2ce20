"""The method of multipliers along the tree, for sets that single nodes know. Each keeps its own multiplier w_i.

    x = argmin  the mean of  f_i(x) + min over p of [r_i(p) + sigma/2 |x + w_i - p|_M^2];   w_i += x - p_i

r_i is the penalty within the node's own set. The inner problem is smooth, and an iteration is one L-BFGS step on it.
"""

import copy
import math
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ...common.state import Array, part_of
from ...network.stopping import undone_if_stopped
from ...preconditioners.base import BlockDiagonal, Preconditioner
from ...preconditioners.choice import ByCost, blank_of_form
from ...preconditioners.projection import RowProx
from ...problems.base import Problem, Snapshot
from ...problems.linear.hessian import hessian_of
from ...problems.linear.problem import LinearProblem
from ..base import Solver
from .lbfgs import Lbfgs

SOLVED = 1e-4  # of the largest gain that a step of this stage has promised
GROWTH, MOST_GROWTH, ENOUGH = 4.0, 1e8, 0.1  # sigma grows unless a stage cuts the squared distances to this share


class _Augmented(Problem):
    """The inner problem. A snapshot's `predictors` hold the value."""

    def __init__(self, method: "OwnSetsMultipliers") -> None:
        self._method, self._whole = method, method.problem
        for name in ("features", "nodes", "start", "scale", "at_start", "pass_cost", "pace"):
            setattr(self, name, getattr(self._whole, name))

    @property
    def evaluations(self) -> int:  # type: ignore[override]
        return self._whole.evaluations

    @property
    def ridge(self) -> Array | float:
        return self._whole.ridge

    def tolerating(self, nan: bool) -> AbstractContextManager[Any]:
        return self._whole.tolerating(nan)

    def snapshot(self, point: Array, table: Array | None = None, counted: bool = True) -> Snapshot:
        method, own = self._method, self._whole.snapshot(point)
        nearest, pull = method.projector.apply(point + method.shift, 1 / method.sigma), method.projector.subgradient
        if not len(pull):  # too far out to be projected
            return Snapshot(point, np.array([math.inf]), own.loss_gradient)
        cost = self._whole.penalty_with_rows.value(nearest) + float(pull @ (point + method.shift - nearest)) / 2
        return Snapshot(point, np.array([self._whole.loss_of(own) + cost]), own.loss_gradient + pull)

    def loss_at(self, predictors: Array) -> float:
        return float(predictors[0])


class OwnSetsMultipliers(Solver):
    sums_exactly = True
    metric: Preconditioner

    def prepare(self) -> None:
        self.problem.agree_on_bounds(careful=False)

    def init(self) -> None:
        problem, self.metric = self.problem, BlockDiagonal.identity(self.problem.features)
        if self.settings.precondition:
            assert isinstance(problem, LinearProblem)
            hessian = hessian_of(problem, problem.curvature_bound(problem.predictors(problem.start)))
            self.metric = ByCost(problem).fit(hessian, self.network.tree, False, 0).metric
        self._first = self.sigma = 1.0 if self.metric.has_unit else problem.smoothness
        self.projector, self.shift = RowProx(problem.penalty_with_rows, self.metric), np.zeros(problem.features)
        self.inner = Lbfgs(_Augmented(self), self.network, self.settings._replace(precondition=False))
        self.inner.metric = self.metric
        self.promised, self.distance, self.steps = 0.0, math.inf, 0
        self.parameters["first_sigma"] = self.sigma
        self.plan(100, 3 * problem.pass_cost)

    def before_restore(self, state: dict[str, Array]) -> None:
        self.metric = self.inner.metric = blank_of_form(part_of(state, "metric"))

    def _restored(self) -> None:
        self.projector.reattach(self.metric)

    @property
    def x(self) -> Array:  # type: ignore[override]
        return self.inner.x

    def steps_to_measurement(self, iteration: int) -> int:
        return 8 + iteration // 12

    def _at_x(self) -> RowProx:
        """The last trial may have been another point."""
        projector = copy.copy(self.projector)
        projector.apply(self.x + self.shift, 1 / self.sigma)
        return projector

    def duals(self) -> list[Array]:
        last = self._at_x()
        return [last.point, last.subgradient, last.multipliers]

    def step(self) -> None:
        with undone_if_stopped(self.projector):
            self.inner.step()
        guess = self.inner.figures[2]
        self.promised, self.steps = max(self.promised, guess), self.steps + 1
        if guess <= SOLVED * self.promised and self.steps > 2 or self.steps > 100 + 10 * self.problem.features**0.5:
            self._next_stage()

    def _next_stage(self) -> None:
        apart = self.x - self._at_x().point
        distance, rounding = self.network.tree.sum(
            [self.metric.square(apart), 1e-22 * self.metric.square(self.x)]
        ).tolist()
        if distance > max(ENOUGH * self.distance, rounding) and self.sigma < MOST_GROWTH * self._first:
            growth = GROWTH
        elif distance <= rounding and self.sigma > self._first:
            growth = 1 / GROWTH  # once the sets are met to rounding, a large sigma only magnifies that
        else:
            growth = 1.0
        self.shift, self.sigma = (self.shift + apart) / growth, growth * self.sigma
        # Stages gain by leaps, so one that is far ahead leaves the next some credit.
        self.distance = max(distance, ENOUGH**1.5 * self.distance) if self.distance < math.inf else distance
        self.promised, self.steps = 0.0, 0
        self.inner.go_on_with_another_function()
