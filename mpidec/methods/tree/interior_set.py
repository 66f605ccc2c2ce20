"""The interior point for l1 on wide rows. Its matrix has only the columns whose slope is near l1, and the rest stay 0.

Each iteration sums the slopes of all columns anyway. So columns join and leave as the path goes on, each centred
like the rest, and the run takes about as many iterations as one on all columns.
"""

import math

import numpy as np

from ...common import costs
from ...common.state import Array, part_of
from ...data import memory
from ...network.stopping import undone_if_stopped
from ...preconditioners.factor import heaviest
from ...problems.base import Figures
from ...problems.linear.problem import LinearProblem
from ..base import Solver
from ..parts.nonsmooth import NonsmoothRows
from ..traits import MOST_FOR_A_MATRIX
from .interior import InteriorPoint
from .multipliers import MethodOfMultipliers
from .newton import MATRICES

JOINS, STAYS = 0.9, 0.85  # of l1
LEAST_COLUMNS = 128
GROWTH, GROWTH_WHEN_CROWDED = 1.5, 1.07
HELD = 0.5  # of the complementarity, the least that a step aims for while steep columns wait outside


class InteriorPointOnSet(InteriorPoint):
    """The penalised `columns` may number up to `limit`. `slope` is the last sum of A'u/N."""

    def init(self) -> None:
        problem, start = self.problem, self.x
        pieces = problem.penalty.pieces(problem.features)
        assert pieces
        self._weights, self._free = pieces.weights, np.flatnonzero(pieces.weights == 0)
        self.columns, self.limit = np.zeros(0, int), costs.most_dense(0)
        self.x = np.zeros_like(start)  # a path has no use for a start
        self._restored()
        self._begin()
        self._own_rows = self._rows
        self._take_stock()
        self.x, self.figures = start, np.full(4, np.nan)
        self.plan(1, 20 * problem.pass_cost + costs.factor(self.limit), 5 * self.network.tree_rounds)

    def _restored(self) -> None:
        self._kinks = NonsmoothRows(self.problem, without_flat=True, penalised=self.columns)
        self._block = np.sort(np.append(self.columns, self._free))
        self.parameters["working_set"] = len(self._block)

    def _nearness(self) -> Array:
        """Of the columns outside, as a share of their l1."""
        nearness = np.abs(self.slope) / np.where(self._weights > 0, self._weights, np.inf)
        nearness[self._block] = -1
        return nearness

    def outgrows(self, room: int) -> bool:
        """Under l2 every steep column will be in use, but without it slopes shrink as columns join."""
        is_hopeless = self.problem.l2 and np.count_nonzero(self._nearness() > 1) > 3 * room
        return GROWTH_WHEN_CROWDED * self.limit > room or bool(is_hopeless and GROWTH * len(self.columns) > self.limit)

    def step(self) -> None:
        with undone_if_stopped(self):
            if not self._is_settled():
                self._change_columns()
            super().step()

    def _choose(self, inside: Array, outside: Array) -> tuple[Array, Array]:
        """Those that stay, by their places among the columns, and the columns that join."""
        staying, wanting = int(np.count_nonzero(inside > STAYS)), int(np.count_nonzero(outside > JOINS))
        joining = min(wanting, max(LEAST_COLUMNS, int((GROWTH - 1) * staying)))
        if staying + joining > self.limit:
            self.limit = math.ceil(GROWTH_WHEN_CROWDED * self.limit)
            joining = min(joining, max(self.limit - staying, self.limit // 5))
            staying = min(staying, self.limit - joining)
        staying = max(staying, min(len(inside), LEAST_COLUMNS - joining))
        joining = max(joining, min(int(np.count_nonzero(outside >= 0)), LEAST_COLUMNS - staying))
        return heaviest(inside, staying), heaviest(outside, joining)

    def _change_columns(self) -> None:
        own, rows, outside = len(self.a) - len(self.columns), self.problem.total_rows, self._nearness()
        # A column's own multiplier matches its slope only once a long step has been taken.
        inside = np.maximum(np.abs(self._u[own:]), rows * np.abs(self.slope[self.columns])) / self._kinks.high[own:]
        stay, join = self._choose(inside, outside)
        outside[join] = 0
        self._least_aim = HELD if outside.max() > 1 else 0.0
        reach = rows * self._weights[join]
        u = np.clip(-rows * self.slope[join], -STAYS * reach, STAYS * reach)
        centre = self.slack / (2 * (self._own_rows + len(self.columns)))
        columns = np.append(self.columns[stay], join)
        order = np.argsort(columns)

        def moved(values: Array, new: Array) -> Array:
            return np.append(values[:own], np.append(values[own:][stay], new)[order])

        self.a, self.p = moved(self.a, reach - u), moved(self.p, centre / (reach - u))
        self.b, self.q = moved(self.b, reach + u), moved(self.q, centre / (reach + u))
        kept = np.append(self.columns[stay], self._free)
        x, self.x = self.x, np.zeros_like(self.x)
        self.x[kept] = x[kept] if len(self.columns) else 0
        self.columns, self._rows = columns[order], self._own_rows + len(columns)
        self._restored()

    def _take_stock(self) -> tuple[float, Array]:
        self.slack, self.slope = found = super()._take_stock()
        objective, bound, *_ = self.figures
        if (steepest := self._nearness().max()) > 1:  # multipliers that shrink so far are feasible
            self.figures[2] += min(bound, objective * (1 - 1 / steepest))
        return found


class KinksOnSet(Solver):
    """It goes on by the method of multipliers if the set outgrows its `room`."""

    problem: LinearProblem
    sums_exactly = True
    inner: Solver

    def prepare(self) -> None:
        """The inner method has the iterate."""

    def init(self) -> None:
        problem = self.problem
        # With more rows than columns, conjugate gradients do about as well as a large matrix.
        usual = GROWTH * costs.most_dense(problem.most_rows * problem.stored)
        most = MOST_FOR_A_MATRIX if problem.features > problem.total_rows else min(usual, MOST_FOR_A_MATRIX)
        fits = -self.network.control.max(-math.sqrt(memory.available()[0] / (8 * MATRICES)))[0]
        self.room = int(min(most, fits))
        self._begin(on_a_set=problem.l1 > 0)

    def _begin(self, on_a_set: bool) -> None:
        self.inner = inner = (InteriorPointOnSet if on_a_set else MethodOfMultipliers)(
            self.problem, self.network, self.settings
        )
        self._time_constant, self._iteration_cost = inner.time_constant, inner.iteration_cost
        self.parameters = inner.parameters if on_a_set else {"continued_by": "multipliers"}

    def step(self) -> None:
        with undone_if_stopped(self):
            if isinstance(self.inner, InteriorPointOnSet) and self.inner.outgrows(self.room):
                self._begin(on_a_set=False)
            self.inner.step()

    @property
    def x(self) -> Array:  # type: ignore[override]
        return self.inner.x

    def duals(self) -> list[Array]:
        return self.inner.duals()

    def exact_figures(self) -> Figures | None:
        return self.inner.exact_figures()

    def before_restore(self, state: dict[str, Array]) -> None:
        self._begin(on_a_set="columns" in part_of(state, "inner"))
