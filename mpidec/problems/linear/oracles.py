"""Dual oracles of a linear model: x(y) = argmax over x of y . x - f_i(x). They need l2 > 0.

Their work is counted in row gradients: a product with A and one with A' is a pass.
"""

from collections.abc import Callable

import numpy as np

from ...common import costs
from ...common.state import Array, Stateful
from ...network.stopping import Pulse
from ..estimators import random_stream
from ..kernels._sweeps import box_sweep
from .problem import LinearProblem

FACTOR_LIMIT = 2000  # the side of the largest matrix to factorise: 32 MB
PRECONDITIONER_LIMIT = 400
FIRST_CALL = 300  # passes, that Newton's method may take from afar
SWEEPS_PER_CALL, LONGEST_REST = 5, 16
NEAR_KINK = 0.1  # of the mean distance from it


class Oracle(Stateful):
    shape: tuple[int, ...]  # of y and of x
    convexity: float  # a bound on f_i's strong convexity
    cost: float  # of a call in modelled nanoseconds, the same on every node

    def __call__(self, y: Array) -> Array:
        raise NotImplementedError

    def sample(self, y: Array, draws: float) -> Array:
        """The mean of unbiased draws of x(y). Where the problem has none, x(y) itself."""
        return self(y)

    def certificate(self, y: Array) -> Array | None:
        """What the monitor needs for a duality gap, after a call at y."""
        return None


def linear_oracle(problem: LinearProblem, accuracy: float, seed: int, rank: int) -> Oracle:
    """`accuracy` is the error in F that the run aims for."""
    if not problem.loss.smooth:
        return Sweeps(problem, accuracy, seed, rank)
    small = min(problem.most_rows, problem.features) <= FACTOR_LIMIT
    return (
        Ridge(problem)
        if problem.loss.quadratic and small and problem.row_weights is problem.offsets is None
        else Newton(problem, accuracy)
    )


def _matrix_of(apply: Callable[[Array], Array], size: int, pulse: Pulse) -> Array:
    matrix = np.empty((size, size))
    for line, unit in zip(matrix, np.eye(size), strict=True):
        line[:] = apply(unit)
        pulse.beat()
    return matrix


def _weighted_gram(problem: LinearProblem, weights: Array, pulse: Pulse) -> Array:
    """A' diag(weights) A"""
    problem.evaluations += problem.own_rows * problem.features
    if isinstance(matrix := problem.matrix, np.ndarray):
        return pulse.during(lambda: matrix.T @ (weights[:, None] * matrix))
    every_row = np.arange(problem.own_rows)
    return _matrix_of(lambda v: problem.rows.gram(v, weights, every_row), problem.features, pulse)


class Ridge(Oracle):
    """Solves (w A'A + l2 I) x = y + w A'b with a cached eigendecomposition of A'A or of AA'."""

    def __init__(self, problem: LinearProblem) -> None:
        rows, (n, d) = problem.rows, problem.matrix.shape
        self._problem, self.shape, self._tall = problem, (d,), n >= d
        self._shift = problem.weight * rows.combine(problem.labels)
        side = min(problem.most_rows, d)
        with problem.unevenly(side * problem.pass_cost + costs.careful_factor(side)) as pulse:
            if self._tall:
                gram = _weighted_gram(problem, np.ones(n), pulse)
            else:
                gram = _matrix_of(lambda u: rows.dot(rows.combine(u)), n, pulse)
                problem.evaluations += n * n
            values, self._vectors = pulse.during(lambda: np.linalg.eigh(problem.weight * gram))
        self._values = np.maximum(values, 0) + problem.l2
        self.convexity = problem.l2
        if self._tall:
            self.convexity += max(0.0, values[0] - 1e-12 * values[-1])
        self._work = d if self._tall else n + n * n // d
        self.cost = side**2 + (problem.pass_cost if problem.most_rows < d else 0.0)

    def _solve(self, v: Array) -> Array:
        return self._vectors @ ((v @ self._vectors) / self._values)

    def __call__(self, y: Array) -> Array:
        problem, v = self._problem, y + self._shift
        problem.evaluations += self._work
        if self._tall:
            return self._solve(v)
        return (v - problem.weight * problem.rows.combine(self._solve(problem.rows.dot(v)))) / problem.l2


class Newton(Oracle):
    """Damped Newton from the previous answer, with conjugate gradients for each step.

    With few features, the inverse of a recent Hessian preconditions them.
    """

    def __init__(self, problem: LinearProblem, accuracy: float) -> None:
        self._problem, self.shape = problem, (problem.features,)
        self.convexity, self.cost = problem.l2, 8 * problem.pass_cost + 1e5
        # A residual r leaves x within r/l2, and the certificate multiplies that by L/sqrt(l2).
        self._tolerance = problem.l2**1.5 * accuracy**0.5 / problem.smoothness
        self._every_row = np.arange(problem.own_rows)
        self.x, self.predictors = np.zeros(problem.features), np.zeros(problem.own_rows)
        self.value, self.gradient = self._evaluate(self.x, self.predictors)
        self.inverse: Array = np.zeros((0, 0))
        self.slow_products, self._short_calls = problem.features, 0

    def _evaluate(self, x: Array, predictors: Array) -> tuple[float, Array]:
        problem = self._problem
        gradient = problem.kernel.full(x, None, predictors) + problem.l2 * x
        return problem.loss_at(predictors) + problem.regulariser(x), gradient

    def __call__(self, y: Array) -> Array:
        """Collective. Pausing takes a flood, which would slow down short calls, so then only a few may pause."""
        problem, before = self._problem, self._problem.pace.meetings
        may_pause = self._short_calls < 3 or self._short_calls % 32 == 0
        with problem.unevenly(FIRST_CALL * problem.pass_cost if may_pause else 0) as pulse:
            self._descend(y, pulse)
        self._short_calls = 0 if problem.pace.meetings > before + 1 else self._short_calls + 1
        return self.x

    def _descend(self, y: Array, pulse: Pulse) -> None:
        for _ in range(60):
            residual = self.gradient - y
            rounding = 1e-14 * (self._problem.smoothness * np.linalg.norm(self.x) + np.linalg.norm(y))
            if not np.linalg.norm(residual) > max(self._tolerance, rounding):
                break
            self._line_search(y, self._direction(residual, pulse), pulse)

    def _line_search(self, y: Array, move: Array, pulse: Pulse) -> None:
        slope, predictors = (self.gradient - y) @ move, np.empty_like(self.predictors)
        for _ in range(40):
            pulse.beat()
            value, gradient = self._evaluate(self.x + move, predictors)
            if value - y @ move <= self.value + 1e-4 * slope + 1e-14 * abs(self.value):
                break
            move, slope = move / 2, slope / 2
        self.x, self.predictors, self.value, self.gradient = self.x + move, predictors, value, gradient

    def _direction(self, gradient: Array, pulse: Pulse) -> Array:
        problem = self._problem
        curvature = problem.weight * problem.weighed(problem.loss.second_derivative(self.predictors, problem.labels))
        # A new preconditioner costs d products, so it is made once that many were spent for lack of it.
        if self.slow_products >= problem.features <= PRECONDITIONER_LIMIT:
            hessian = _weighted_gram(problem, curvature, pulse) + problem.l2 * np.eye(problem.features)
            self.inverse, self.slow_products = np.linalg.inv(hessian), 0
        residual, move, search, previous = -gradient, np.zeros_like(gradient), 0.0 * gradient, np.inf
        target = max(1e-3 * np.linalg.norm(gradient), self._tolerance / 2)
        for products in range(1000):
            pulse.beat()
            scaled = self.inverse @ residual if self.inverse.size else residual
            size = float(residual @ scaled)
            search, previous = scaled + size / previous * search, size
            image = problem.rows.gram(search, curvature, self._every_row) + problem.l2 * search
            problem.evaluations += problem.own_rows
            length = size / (search @ image)
            move, residual = move + length * search, residual - length * image
            self.slow_products += products > 1
            if not np.linalg.norm(residual) > target:
                break
        return move


class Sweeps(Oracle):
    """Hinge and absolute losses: coordinate ascent on one multiplier per row, kept between calls.

    An l1 term is one more multiplier per feature, in [-l1, l1]. Rows far from their kink rest between full
    sweeps, which come more rarely for as long as they find that resting did no harm.
    """

    def __init__(self, problem: LinearProblem, accuracy: float, seed: int, rank: int) -> None:
        self._problem, self.shape, self._accuracy = problem, (problem.features,), accuracy
        self.convexity, self.cost = problem.l2, 3 * problem.pass_cost
        self._low, self._high = problem.box()
        self.stream = random_stream(seed, rank)
        self.order = np.flatnonzero(problem.row_norms)
        at_zero = problem.derivatives(problem.predictors_at_zero())
        self.multipliers = np.where(problem.row_norms > 0, 0, at_zero)
        self.image = np.zeros(problem.features)  # -(weight A' multipliers + l1_multipliers) / l2
        self.l1_multipliers = np.zeros(problem.features)
        self.active, self.rest, self.calls_left = self.order[:0], 1, 0

    def __call__(self, y: Array) -> Array:
        problem = self._problem
        x = y / problem.l2 + self.image
        self._threshold(x)
        self.calls_left -= 1
        for sweep in range(SWEEPS_PER_CALL):
            progress = self._sweep_all(x) if sweep == 1 and self.calls_left <= 0 else self._sweep(x, self.active)
            if progress + self._threshold(x) <= 0.1 * self._accuracy and self.calls_left > 0:
                break
        self.image = x - y / problem.l2
        return x

    def _sweep(self, x: Array, rows: Array, slack: Array | None = None) -> float:
        problem = self._problem
        return problem.weight * box_sweep(
            problem.kernel,
            x,
            multipliers=self.multipliers,
            low=self._low,
            high=self._high,
            norms=problem.lengths,
            order=rows,
            stream=self.stream,
            l2=problem.l2,
            slack=slack,
        )

    def _sweep_all(self, x: Array) -> float:
        before, slack = self.multipliers.copy(), np.zeros_like(self.multipliers)
        progress = self._sweep(x, self.order, slack)
        moved = before != self.multipliers
        harmless = np.count_nonzero(moved) <= 1.1 * np.count_nonzero(moved[self.active])
        self.rest = self.calls_left = min(2 * self.rest, LONGEST_REST) if harmless else max(1, self.rest // 2)
        self.active = self.order[slack[self.order] <= NEAR_KINK * slack.sum() / max(1, len(self.order))]
        return progress

    def _threshold(self, x: Array) -> float:
        """The exact step in the l1 multipliers. Moves x in place, and returns the progress."""
        l1, l2 = self._problem.l1, self._problem.l2
        if not l1:
            return 0.0
        change = (self.l1_multipliers + l2 * x).clip(-l1, l1) - self.l1_multipliers
        progress = float(change @ x)
        self.l1_multipliers += change
        x -= change / l2
        return progress

    def certificate(self, y: Array) -> Array:
        return self.multipliers.copy()
