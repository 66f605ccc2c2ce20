"""The method of multipliers along the tree, for a loss that is the largest of u r over u in [lo, hi].

With each row's residual r = a . x - y, its multiplier u, and s = sigma (hi - lo),

    x = argmin  (1/N) sum max over v in [lo, hi] of (v r - (v - u)^2 / 2s)  +  l2/2 |x|^2
    u = clip(u + s r);   sigma grows

The inner problem is piecewise quadratic, and its Hessian has only the rows whose v is not clipped. An iteration is
one Newton step on it, by conjugate gradients in a learned metric, with an exact search.
"""

import math

import numpy as np

from ...common.state import Array
from ...network.stopping import undone_if_stopped
from ...preconditioners.base import Preconditioner
from ...preconditioners.choice import ByCost
from ...problems.linear.hessian import Hessian
from ...problems.linear.problem import LinearProblem
from ...problems.penalties.gaps import regulariser_gap
from ..base import Solver
from ..parts.nonsmooth import NonsmoothRows
from ..parts.quadratic import conjugate_gradients
from .led import Led

GROWTH, MOST_GROWTH = 3.0, 1e8
SOLVED = 0.1  # what a Newton step may still gain, beside the multipliers' own move, when they are updated
QUICK = 8  # Newton steps. An inner problem that takes more leaves sigma nearly as it is
DAMPING = 1e-9  # of each column's curvature with all rows active, for the columns that no active row has
HOLD = 100  # times a row's stiffness, for the l1 term. Few coefficients then leave 0 before they must
SHARE = 0.05  # of the residual that conjugate gradients leave


class MethodOfMultipliers(Solver):
    """Arrays over the rows are those of `NonsmoothRows`."""

    problem: LinearProblem
    sums_exactly = True

    def prepare(self) -> None:
        self.x = self.problem.start.copy()
        self.problem.agree_on_bounds(careful=False)

    def init(self) -> None:
        problem, tree, n = self.problem, self.network.tree, self.problem.own_rows
        self._kinks = kinks = NonsmoothRows(problem)
        self._counted, widths = kinks.counted / problem.total_rows, kinks.high - kinks.low
        distance = widths[:n] @ np.abs(problem.predictors(self.x) - problem.labels)
        sums = tree.sum(np.append([distance, widths[:n].sum()], problem.rows.column_squares(widths[:n])))
        self._squares = sums[2:] / problem.total_rows
        # A coefficient is measured by how far it moves the predictors.
        units = np.sqrt(self._squares[kinks.penalised] * problem.total_rows / sums[1])
        self._reach = widths * np.append(np.ones(n), HOLD * np.where(units > 0, units, 1))
        self._first = 0.25 * sums[1] / (sums[0] or sums[1])
        self._choice = ByCost(problem, with_prox=False)
        self.u, self.sigma, self.steps, self.products = (kinks.low + kinks.high) / 2, self._first, 0, 0
        self.figures, self.dual = np.full(4, np.nan), self.u[:n]
        self.plan(10, 20 * problem.gathered_pass_cost)

    def _clipped(self, pulls: Array) -> Array:
        return np.minimum(np.maximum(pulls, self._kinks.low), self._kinks.high)

    def step(self) -> None:
        with undone_if_stopped(self):
            self._step()

    def _step(self) -> None:
        problem, tree, n = self.problem, self.network.tree, self.problem.own_rows
        kinks, stiffness = self._kinks, self.sigma * self._reach
        pulls = self.u + stiffness * kinks.residuals(self.x)
        v = self._clipped(pulls)
        gradient = tree.gather_mean(problem.combine(v[:n])) + kinks.on_features(v) + problem.ridge * self.x
        weights = np.where(v == pulls, stiffness, 0.0)
        hessian = Hessian(problem, weights[:n])
        hessian.ridge = hessian.ridge + kinks.on_features(weights) + DAMPING * self._first * self._squares
        hessian.pinned = kinks.on_features(weights) > 0 if len(kinks.penalised) else None
        metric, led = self._metric_for(hessian), Led(tree, hessian)
        move = led.run(lambda: conjugate_gradients(led.times, metric.solve, -gradient, SHARE)[0])
        change = kinks.changes(move)
        length, gain = self._search(pulls, stiffness, change, move)
        self.x, self.steps, self.products = self.x + length * move, self.steps + 1, led.products
        problem.evaluations += 2 * n
        self._take_stock(stiffness, gain)

    def _metric_for(self, hessian: Hessian) -> Preconditioner:
        passes = 2 * self.products
        may_be_euclidean = hessian.pinned is None and self._choice.is_expensive(passes)
        return self._choice.fit(hessian, self.network.tree, may_be_euclidean, passes, everywhere=False).metric

    def _search(self, pulls: Array, stiffness: Array, change: Array, move: Array) -> tuple[float, float]:
        """Where the slope along the move is about 0, and what that gains. The slope is piecewise linear, and rises."""
        problem, rates, counted = self.problem, stiffness * change, self._counted * change
        ridge = problem.ridge * move / problem.nodes
        at_zero, rise = float(ridge @ self.x), float(ridge @ move)

        def own(length: float) -> Array:
            free = pulls + length * rates
            v = self._clipped(free)
            return np.array([counted @ v + at_zero + length * rise, counted @ np.where(v == free, rates, 0.0) + rise])

        first, _, slope, curvature = self.network.tree.sum([*own(0), *own(1)]).tolist()
        if not first < 0:
            return 0.0, 0.0
        short, short_slope, long, long_slope, length = 0.0, first, math.inf, math.inf, 1.0
        for _ in range(50):
            if abs(slope) <= -0.01 * first:
                break
            if slope < 0:
                short, short_slope = length, slope
            else:
                long, long_slope = length, slope
            length = length - slope / curvature if curvature > 0 else math.inf
            if long == math.inf:
                length = min(length, 10 * short)
            elif not short < length < long:
                share = short_slope / (short_slope - long_slope)
                length = short + (long - short) * min(0.9, max(0.1, share))
            slope, curvature = self.network.tree.sum(own(length)).tolist()
        return length, -first * max(length, 1) / 2

    def _take_stock(self, stiffness: Array, gain: float) -> None:
        problem, tree, n, r = self.problem, self.network.tree, self.problem.own_rows, self._kinks.residuals(self.x)
        v = self._clipped(self.u + stiffness * r)
        losses = self._counted * np.maximum(self._kinks.low * r, self._kinks.high * r)
        gaps = losses - self._counted * v * r
        moved = self._counted @ ((v - self.u) ** 2 / np.maximum(stiffness, 1e-300)) / 2
        own = [losses[:n].sum(), gaps[:n].sum(), gaps.sum(), moved, problem.evaluations]
        total = tree.gather(np.append(own, problem.combine(v[:n])))
        if tree.is_root:
            bound = total[1] + regulariser_gap(problem, self.x, total[5:] / tree.size + problem.ridge * self.x)
            total = np.array([total[0] + problem.regulariser(self.x), bound, total[2] + gain, total[4], total[3]])
        self.figures, (moved,) = np.split(tree.spread(total), [4])
        self.dual = v[:n]
        if gain <= SOLVED * moved or gain <= 1e-15 * self.figures[0]:
            growth = GROWTH if self.steps <= QUICK else GROWTH**0.25
            self.u, self.sigma, self.steps = v, min(growth * self.sigma, MOST_GROWTH * self._first), 0

    def duals(self) -> list[Array]:
        return [self.dual]
