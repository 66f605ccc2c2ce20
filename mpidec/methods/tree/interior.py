"""Mehrotra's interior point method along the tree, for a loss that is the largest of u r over u in [lo, hi].

Each row has its residual r = a . x - y, its u, and p, q > 0 with r = p - q. With a = hi - u, b = u - lo and targets t,

    w = 1/(p/a + q/b);   e = r - t_p/a + t_q/b;   (A' diag(w) A/N + l2 I) dx = -(l2 x + A'(u + w e)/N)
    du = w (A dx + e);   dp = t_p/a - p + p du/a;   dq = t_q/b - q - q du/b
"""

import math

import numpy as np

from ...common.state import Array
from ...preconditioners.base import BlockDiagonal
from ...preconditioners.factor import agree_on_factor
from ...problems.linear.hessian import hessian_of
from ...problems.linear.problem import LinearProblem
from ...problems.penalties.gaps import regulariser_gap
from ..base import Solver
from ..parts.nonsmooth import NonsmoothRows
from .newton import require_room_for_matrices

TO_BOUNDARY = 0.99
SETTLED = 1e-15  # of the first complementarity: beyond this, rounding would only do harm


class InteriorPoint(Solver):
    problem: LinearProblem
    sums_exactly = True
    _least_aim = 0.0  # as a share of the complementarity

    def init(self) -> None:
        problem = self.problem
        require_room_for_matrices(problem.features, self.network, "interior-point", "pdstm, with l2,")
        self._kinks, self._block = NonsmoothRows(problem, without_flat=True), np.arange(problem.features)
        self._begin()
        self.plan(
            1, problem.gram_cost + 20 * problem.pass_cost + problem.features**3 / 50, 5 * self.network.tree_rounds
        )

    def _begin(self) -> None:
        kinks = self._kinks
        r, width = kinks.residuals(self.x), kinks.high - kinks.low
        total, self._rows = self.network.tree.sum([kinks.counted @ (width * np.abs(r)), kinks.counted.sum()]).tolist()
        self._first = total / self._rows or 1.0
        self.a, self.b = width / 2, width / 2
        self.p, self.q = np.maximum(r, 0) + self._first / width, np.maximum(-r, 0) + self._first / width
        self.figures = np.full(4, np.nan)

    @property
    def _u(self) -> Array:
        return np.where(self.a < self.b, self._kinks.high - self.a, self._kinks.low + self.b)

    def _direction(
        self, metric: BlockDiagonal, r: Array, w: Array, t_p: Array | float, t_q: Array | float
    ) -> tuple[Array, ...]:
        problem, kinks = self.problem, self._kinks
        e = r - t_p / self.a + t_q / self.b
        pulls = self._u + w * e
        slope, block = np.zeros(problem.features), self._block
        slope[block] = self.network.tree.sum(problem.combine(kinks.on_rows(pulls))[block]) / problem.nodes
        dx = -metric.solve(slope + kinks.on_features(pulls) + problem.ridge * self.x)
        du = w * (kinks.changes(dx) + e)
        problem.evaluations += problem.own_rows
        return dx, du, (t_p + self.p * du) / self.a - self.p, (t_q - self.q * du) / self.b - self.q

    def _reach(self, du: Array, dp: Array, dq: Array, *sums: float) -> tuple[float, Array]:
        """The step at which some variable would reach 0, and `sums` over the nodes."""
        fastest = max(rate.max(initial=0) for rate in (du / self.a, -du / self.b, -dp / self.p, -dq / self.q))
        totals, (fastest,) = self.network.tree.sum_and_max(sums, [fastest if fastest == fastest else math.inf])
        return 1 / max(fastest, 1e-100), totals

    def _is_settled(self) -> bool:
        return bool(self.figures[2] <= SETTLED * self._first)

    def step(self) -> None:
        """Its state changes only after the last pause."""
        problem, a, b, p, q, kinks = self.problem, self.a, self.b, self.p, self.q, self._kinks
        if self._is_settled():
            return
        r, w = kinks.residuals(self.x), 1 / (p / a + q / b)
        hessian = hessian_of(problem, kinks.on_rows(w))
        hessian.ridge = hessian.ridge + kinks.on_features(w)
        metric = agree_on_factor(hessian, self._block, self.network.tree).metric

        _, du, dp, dq = self._direction(metric, r, w, 0.0, 0.0)
        powers = p * a + q * b, dp * a - p * du + dq * b + q * du, (dq - dp) * du
        reach, sums = self._reach(du, dp, dq, *(float(kinks.counted @ power) for power in powers))
        left = max(0.0, float(np.polyval(sums[::-1], min(1.0, reach)))) / sums[0]
        target = max(min(1.0, left) ** 3, self._least_aim) * sums[0] / (2 * self._rows)
        dx, du, dp, dq = self._direction(metric, r, w, target + dp * du, target - dq * du)
        length = min(1.0, TO_BOUNDARY * self._reach(du, dp, dq)[0])
        if length > 1e-12:
            self.x = self.x + length * dx
            self.a = a - length * du
            self.b = b + length * du
            self.p = p + length * dp
            self.q = q + length * dq
        self._take_stock()

    def _take_stock(self) -> tuple[float, Array]:
        """Sets the figures, and gives the complementarity and A'u/N."""
        problem = self.problem
        predictors, u = problem.predictors(self.x), self.duals()[0]
        loss, slack = problem.loss_at(predictors), self._kinks.counted @ (self.p * self.a + self.q * self.b)
        own = [loss, loss - problem.weight * u @ (predictors - problem.labels), slack, problem.evaluations]
        (loss, rows_gap, slack, evaluations), slope = np.split(
            self.network.tree.sum(np.append(own, problem.combine(u))), [4]
        )
        bound = max(0.0, rows_gap / problem.nodes) + regulariser_gap(
            problem, self.x, slope / problem.nodes + problem.ridge * self.x
        )
        self.figures = np.array(
            [loss / problem.nodes + problem.regulariser(self.x), bound, slack / problem.total_rows, evaluations]
        )
        return float(slack), slope / problem.nodes

    def duals(self) -> list[Array]:
        return [self._kinks.on_rows(self._u)]
