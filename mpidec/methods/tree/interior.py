"""Mehrotra's interior point method along the tree, for a loss that is the largest of u r over u in [lo, hi].

Each row has its residual r = a . x - y, its u, and p, q > 0 with r = p - q. With a = hi - u, b = u - lo and targets t,

    w = 1/(p/a + q/b);   e = r - t_p/a + t_q/b;   (A' diag(w) A/N + l2 I) dx = -(l2 x + A'(u + w e)/N)
    du = w (A dx + e);   dp = t_p/a - p + p du/a;   dq = t_q/b - q - q du/b

An l1 term is one more row for each feature. All nodes keep those alike.
"""

import math

import numpy as np

from ...metrics.factor import agree_on_metric
from ...metrics.metric import Metric
from ...problems.base import Figures
from ...problems.hessian import hessian_of
from ...problems.linear import LinearProblem
from ...problems.regulariser import regulariser_gap
from ...state import Array
from ..base import Solver
from .newton import require_room_for_matrices

TO_BOUNDARY = 0.99
SETTLED = 1e-15  # of the first complementarity: beyond this, rounding would only do harm


class InteriorPoint(Solver):
    problem: LinearProblem
    sums_exactly = True

    def init(self) -> None:
        problem = self.problem
        require_room_for_matrices(problem.features, self.network, "interior-point", "pdstm, with l2,")
        pieces, (low, high) = problem.penalty.pieces(problem.features), problem.box()
        weights = pieces.weights * problem.total_rows if pieces else np.zeros(0)
        self._own, self._penalised = np.flatnonzero(high > low), np.flatnonzero(weights)
        self._low, self._high = (
            np.append(end[self._own], sign * weights[self._penalised]) for sign, end in ((-1, low), (1, high))
        )
        # The features' rows count once in a sum over the nodes.
        self._counted = np.append(np.ones(len(self._own)), np.full(len(self._penalised), 1 / problem.nodes))
        r, width = self._residuals(), self._high - self._low
        total, self._rows = self.network.tree.sum([self._counted @ (width * np.abs(r)), self._counted.sum()]).tolist()
        self._first = total / self._rows or 1.0
        self.a, self.b = width / 2, width / 2
        self.p, self.q = np.maximum(r, 0) + self._first / width, np.maximum(-r, 0) + self._first / width
        self.figures = np.full(4, np.nan)
        self.plan(
            1, problem.gram_cost + 20 * problem.pass_cost + problem.features**3 / 50, 5 * self.network.flood_rounds
        )

    @property
    def _u(self) -> Array:
        return np.where(self.a < self.b, self._high - self.a, self._low + self.b)

    def _residuals(self) -> Array:
        return np.append((self.problem.margins(self.x) - self.problem.labels)[self._own], self.x[self._penalised])

    def _split(self, values: Array) -> tuple[Array, Array]:
        """Values of the rows, as an array over this node's rows and one over the features."""
        rows, features = np.zeros(self.problem.own_rows), np.zeros(self.problem.features)
        rows[self._own], features[self._penalised] = np.split(values, [len(self._own)])
        return rows, features / self.problem.total_rows

    def _direction(
        self, metric: Metric, r: Array, w: Array, t_p: Array | float, t_q: Array | float
    ) -> tuple[Array, ...]:
        problem = self.problem
        e = r - t_p / self.a + t_q / self.b
        rows, features = self._split(self._u + w * e)
        dx = -metric.solve(
            self.network.tree.sum(problem.combine(rows)) / problem.nodes + features + problem.ridge * self.x
        )
        du = w * (np.append(problem.products(dx)[self._own], dx[self._penalised]) + e)
        problem.evaluations += problem.own_rows
        return dx, du, (t_p + self.p * du) / self.a - self.p, (t_q - self.q * du) / self.b - self.q

    def _reach(self, du: Array, dp: Array, dq: Array, *sums: float) -> tuple[float, Array]:
        """The step at which some variable would reach 0, and `sums` over the nodes."""
        fastest = max(rate.max(initial=0) for rate in (du / self.a, -du / self.b, -dp / self.p, -dq / self.q))
        totals, (fastest,) = self.network.tree.sum_and_max(sums, [fastest if fastest == fastest else math.inf])
        return 1 / max(fastest, 1e-100), totals

    def step(self) -> None:
        """Its state changes only after the last pause."""
        problem, a, b, p, q, counted = self.problem, self.a, self.b, self.p, self.q, self._counted
        if self.figures[2] <= SETTLED * self._first:
            return
        r, w = self._residuals(), 1 / (p / a + q / b)
        rows, features = self._split(w)
        hessian = hessian_of(problem, rows)
        hessian.ridge = hessian.ridge + features
        metric = agree_on_metric(hessian, np.arange(problem.features), self.network.tree).metric

        _, du, dp, dq = self._direction(metric, r, w, 0.0, 0.0)
        powers = p * a + q * b, dp * a - p * du + dq * b + q * du, (dq - dp) * du
        reach, sums = self._reach(du, dp, dq, *(float(counted @ power) for power in powers))
        left = max(0.0, float(np.polyval(sums[::-1], min(1.0, reach)))) / sums[0]
        target = min(1.0, left) ** 3 * sums[0] / (2 * self._rows)
        dx, du, dp, dq = self._direction(metric, r, w, target + dp * du, target - dq * du)
        length = min(1.0, TO_BOUNDARY * self._reach(du, dp, dq)[0])
        if length > 1e-12:
            self.x = self.x + length * dx
            self.a = a - length * du
            self.b = b + length * du
            self.p = p + length * dp
            self.q = q + length * dq
        self._take_stock()

    def _take_stock(self) -> None:
        problem = self.problem
        margins, u = problem.margins(self.x), self.duals()[0]
        loss, slack = problem.loss_at(margins), self._counted @ (self.p * self.a + self.q * self.b)
        own = [loss, loss - problem.weight * u @ (margins - problem.labels), slack, problem.evaluations]
        (loss, rows_gap, slack, evaluations), slope = np.split(
            self.network.tree.sum(np.append(own, problem.combine(u))), [4]
        )
        bound = max(0.0, rows_gap / problem.nodes) + regulariser_gap(
            problem, self.x, slope / problem.nodes + problem.ridge * self.x
        )
        self.figures = np.array(
            [loss / problem.nodes + problem.regulariser(self.x), bound, slack / problem.total_rows, evaluations]
        )

    def exact_figures(self) -> Figures | None:
        return None if math.isnan(self.figures[0]) else Figures(*self.figures.tolist())

    def duals(self) -> list[Array]:
        return [self._split(self._u)[0]]
