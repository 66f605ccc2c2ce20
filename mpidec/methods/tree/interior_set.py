"""The interior point method for l1 on wide rows. Its matrix has only the columns whose gradient is near l1.

The others stay at 0. Each iteration sums the gradient of all columns anyway. So columns join and leave as the path goes
on, each centred like the rest, and the run takes about as many iterations as one on all columns.
"""

import math

import numpy as np

from ...common import costs
from ...common.state import Array
from ...preconditioners.columns import heaviest
from ..parts import planning
from ..parts.nonsmooth import NonsmoothRows
from .interior import SUMS, InteriorPoint

JOINS, STAYS = 0.9, 0.85  # of l1. The two differ, so that a column does not come and go at every step
LEAST_COLUMNS = 128
GROWTH, GROWTH_WHEN_CROWDED = 1.5, 1.07  # of the set, and of its limit, in an iteration
HELD = 0.5  # of the complementarity, the least that a step aims for while violating columns wait outside


class InteriorPointOnSet(InteriorPoint):
    """The penalised `columns` may number up to `limit`. `gradient` is the last sum of A'u/N."""

    def init(self) -> None:
        problem, start = self.problem, self.x
        pieces = problem.penalty.pieces(problem.features)
        assert pieces
        self._l1 = pieces.weights
        self._free = np.flatnonzero(pieces.weights == 0)
        self.columns = np.zeros(0, int)
        self.limit = costs.most_dense(0)
        self.x = np.zeros_like(start)  # a path has no use for a start
        self._restored()
        self._begin()
        self._count_of_rows = self._count
        self._measure()
        self.x = start
        self.statistics = np.zeros(0)
        rounds = SUMS * self.network.tree_rounds
        self.forecast = planning.forecast(self, 1, passes=20, other_work=costs.factor(self.limit), rounds=rounds)

    def _restored(self) -> None:
        self._rows = NonsmoothRows(self.problem, without_flat=True, penalised=self.columns)
        self._block = np.sort(np.append(self.columns, self._free))
        self.parameters["working_set"] = len(self._block)

    def _nearness(self) -> Array:
        """The gradient of the columns outside, as a fraction of their l1. It is -1 for those inside."""
        nearness = np.abs(self.gradient) / np.where(self._l1 > 0, self._l1, np.inf)
        nearness[self._block] = -1
        return nearness

    def outgrows(self, room: int) -> bool:
        """Under l2 every violating column will be in use, but without it gradients shrink as columns join."""
        will_overflow = self.problem.l2 and np.count_nonzero(self._nearness() > 1) > 3 * room
        is_crowded = GROWTH * len(self.columns) > self.limit
        return GROWTH_WHEN_CROWDED * self.limit > room or bool(will_overflow and is_crowded)

    def step(self) -> None:
        if not self._is_settled:
            self._change_columns()
        super().step()

    def _choose(self, inside: Array, outside: Array) -> tuple[Array, Array]:
        """From the columns' nearness: those that stay, by their places among the columns, and those that join."""
        staying = int(np.count_nonzero(inside > STAYS))
        joining = min(int(np.count_nonzero(outside > JOINS)), max(LEAST_COLUMNS, int((GROWTH - 1) * staying)))
        if staying + joining > self.limit:
            self.limit = math.ceil(GROWTH_WHEN_CROWDED * self.limit)
            joining = min(joining, max(self.limit - staying, self.limit // 5))
            staying = min(staying, self.limit - joining)
        staying = max(staying, min(len(inside), LEAST_COLUMNS - joining))
        joining = max(joining, min(int(np.count_nonzero(outside >= 0)), LEAST_COLUMNS - staying))
        return heaviest(inside, staying), heaviest(outside, joining)

    def _change_columns(self) -> None:
        total_rows = self.problem.total_rows
        own = len(self.a) - len(self.columns)  # this node's rows come before those of the columns
        outside = self._nearness()
        # A column's own multiplier matches its gradient only once a long step has been taken.
        inside = np.maximum(np.abs(self._u[own:]), total_rows * np.abs(self.gradient[self.columns]))
        stay, join = self._choose(inside / self._rows.high[own:], outside)
        outside[join] = 0
        self._least_aim = HELD if outside.max() > 1 else 0.0

        # A column joins with the multiplier that its gradient asks for, and the mean complementarity.
        high = total_rows * self._l1[join]
        u = np.clip(-total_rows * self.gradient[join], -STAYS * high, STAYS * high)
        mean_product = self.complementarity / (2 * (self._count_of_rows + len(self.columns)))
        columns = np.append(self.columns[stay], join)
        order = np.argsort(columns)

        def rearranged(values: Array, of_joining: Array) -> Array:
            return np.append(values[:own], np.append(values[own:][stay], of_joining)[order])

        self.a = rearranged(self.a, high - u)
        self.b = rearranged(self.b, high + u)
        self.p = rearranged(self.p, mean_product / (high - u))
        self.q = rearranged(self.q, mean_product / (high + u))
        x = np.zeros_like(self.x)
        if len(self.columns):
            kept = np.append(self.columns[stay], self._free)
            x[kept] = self.x[kept]
        self.x = x
        self.columns = columns[order]
        self._count = self._count_of_rows + len(columns)
        self._restored()

    def _measure(self) -> tuple[float, Array]:
        self.complementarity, self.gradient = super()._measure()
        objective, bound, *_ = self.statistics
        steepest = self._nearness().max()
        if steepest > 1:  # multipliers that shrink so far are feasible, and the estimate must allow for that
            self.statistics[2] += min(bound, objective * (1 - 1 / steepest))
        return self.complementarity, self.gradient
