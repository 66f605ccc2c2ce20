"""The dual oracles of a linear model: x(y) = argmax over x of y . x - f_i(x). They need l2 > 0.

Their work is counted in row gradients: a product with A and one with A' make a pass.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...common import costs
from ...common.state import Array
from ...linalg.conjugate_gradients import ConjugateGradients
from ...linalg.line_search import LineSearch
from ...network.exchange import Network
from ..dual import DualOracle
from ..estimators import random_stream
from ..kernels._sweeps import box_sweep

if TYPE_CHECKING:
    from .problem import LinearProblem

FACTOR_LIMIT = 2000  # the side of the largest matrix to factorise: 32 MB
PRECONDITIONER_LIMIT = 400  # features, up to which a product with an inverse Hessian costs less than one with the rows
FIRST_CALL = 300  # passes, that Newton's method may take from afar
SWEEPS_PER_CALL = 5
LONGEST_REST = 16  # calls between two sweeps over all rows
NEAR_KINK = 0.1  # of the mean distance from it: rows further away rest


def oracle_for(problem: "LinearProblem", network: Network, accuracy: float, seed: int) -> DualOracle:
    if not problem.loss.smooth:
        return CoordinateOracle(problem, network, accuracy, seed)
    is_small = min(problem.most_rows, problem.features) <= FACTOR_LIMIT
    if problem.loss.quadratic and is_small and problem.row_weights is problem.offsets is None:
        return RidgeOracle(problem, network)
    return NewtonOracle(problem, network, accuracy)


def _matrix_of(problem: "LinearProblem", apply: Callable[[Array], Array], size: int) -> Array:
    matrix = np.empty((size, size))
    for line, unit in zip(matrix, np.eye(size), strict=True):
        line[:] = apply(unit)
        problem.stopping.check()
    return matrix


def _weighted_gram(problem: "LinearProblem", weights: Array) -> Array:
    """A' diag(weights) A, as a part of blocking work."""
    problem.evaluations += problem.terms * problem.features
    matrix = problem.matrix
    if isinstance(matrix, np.ndarray):
        return problem.stopping.run_blocking(problem.costs.per_gram, lambda: matrix.T @ (weights[:, None] * matrix))
    every_row = np.arange(problem.terms)
    return _matrix_of(problem, lambda v: problem.rows.gram(v, weights, every_row), problem.features)


class RidgeOracle(DualOracle):
    """For the squared loss: solves (w A'A + l2 I) x = y + w A'b, by the eigenvectors of A'A or of AA'."""

    def __init__(self, problem: "LinearProblem", network: Network) -> None:
        super().__init__(network)
        n, d = problem.matrix.shape
        self._problem = problem
        self._is_tall = n >= d
        self._shift = problem.weight * problem.rows.combine(problem.labels)
        side = min(problem.most_rows, d)
        cost = side * problem.costs.per_pass + costs.careful_factor(side)
        values, self._vectors = problem.stopping.run_blocking(cost, partial(self._decompose, cost), checks=True)
        self._values = np.maximum(values, 0) + problem.l2
        self._work = d if self._is_tall else n + n * n // d
        self.shape = (d,)
        self.smoothness = problem.smoothness
        self.convexity = problem.l2
        if self._is_tall:  # the rows add their least eigenvalue, but for its rounding
            self.convexity += max(0.0, values[0] - 1e-12 * values[-1])
        self.cost = side**2 + (problem.costs.per_pass if problem.most_rows < d else 0.0)

    def _decompose(self, cost: float) -> tuple[Array, Array]:
        problem = self._problem
        if self._is_tall:
            gram = _weighted_gram(problem, np.ones(problem.terms))
        else:
            gram = _matrix_of(problem, lambda u: problem.rows.dot(problem.rows.combine(u)), problem.terms)
            problem.evaluations += problem.terms**2
        return problem.stopping.run_blocking(cost, lambda: np.linalg.eigh(problem.weight * gram))

    def _solve(self, v: Array) -> Array:
        return self._vectors @ ((v @ self._vectors) / self._values)

    def __call__(self, y: Array) -> Array:
        problem = self._problem
        problem.evaluations += self._work
        v = y + self._shift
        if self._is_tall:
            return self._solve(v)
        return (v - problem.weight * problem.rows.combine(self._solve(problem.rows.dot(v)))) / problem.l2  # Woodbury


class NewtonOracle(DualOracle):
    """For any smooth loss: damped Newton steps from the previous answer, each solved by conjugate gradients.

    With few features, the inverse of a recent Hessian preconditions them.
    """

    can_stop = True

    def __init__(self, problem: "LinearProblem", network: Network, accuracy: float) -> None:
        super().__init__(network)
        self._problem = problem
        self._every_row = np.arange(problem.terms)
        # A residual r leaves x within r/l2, and the certificate multiplies that by L/sqrt(l2).
        self._tolerance = problem.l2**1.5 * accuracy**0.5 / problem.smoothness
        self._short_calls = 0
        self.shape = (problem.features,)
        self.smoothness = problem.smoothness
        self.convexity = problem.l2
        self.cost = 8 * problem.costs.per_pass + 1e5
        self.x = np.zeros(problem.features)
        self.value, self.gradient, self.predictors = self._evaluate(self.x)
        self.inverse: Array = np.zeros((0, 0))
        self.slow_products = problem.features  # spent for lack of a fresh inverse

    def _evaluate(self, x: Array) -> tuple[float, Array, Array]:
        problem = self._problem
        predictors = np.empty(problem.terms)
        gradient = problem.kernel.full(x, None, predictors) + problem.l2 * x
        return problem.loss_at(predictors) + problem.regulariser(x), gradient, predictors

    def __call__(self, y: Array) -> Array:
        """Collective. Waiting for the other nodes takes a message, so after a few short calls only every 32nd does."""
        stopping = self._problem.stopping
        may_be_long = self._short_calls < 3 or self._short_calls % 32 == 0
        waits = stopping.waits
        cost = FIRST_CALL * self._problem.costs.per_pass if may_be_long else 0
        stopping.run_blocking(cost, lambda: self._descend(y), checks=True)
        self._short_calls = 0 if stopping.waits > waits + 1 else self._short_calls + 1
        return self.x

    def _descend(self, y: Array) -> None:
        for _ in range(60):
            residual = self.gradient - y
            rounding = 1e-14 * (self.smoothness * np.linalg.norm(self.x) + np.linalg.norm(y))
            if not np.linalg.norm(residual) > max(self._tolerance, rounding):
                break
            self._search_along(y, self._newton_direction(residual))

    def _search_along(self, y: Array, direction: Array) -> None:
        search = LineSearch(float((self.gradient - y) @ direction))
        at_zero = self.value + 1e-14 * abs(self.value)  # with room for rounding
        for _ in range(40):
            self._problem.stopping.check()
            move = search.length * direction
            value, gradient, predictors = self._evaluate(self.x + move)
            if search.is_sufficient(value - float(y @ move), at_zero):
                break
            search.back_off(value - float(y @ move), at_zero)
        self.x = self.x + move
        self.value = value
        self.gradient = gradient
        self.predictors = predictors

    def _newton_direction(self, gradient: Array) -> Array:
        problem = self._problem
        curvatures = problem.weight * problem.weighted(problem.loss.second_derivative(self.predictors, problem.labels))
        # A new inverse costs d products, so it is made once that many were spent for lack of it.
        if self.slow_products >= problem.features <= PRECONDITIONER_LIMIT:
            self.inverse = np.linalg.inv(_weighted_gram(problem, curvatures) + problem.l2 * np.eye(problem.features))
            self.slow_products = 0

        def times(v: Array) -> Array:
            problem.stopping.check()
            problem.evaluations += problem.terms
            return problem.rows.gram(v, curvatures, self._every_row) + problem.l2 * v

        enough = max(1e-3 * np.linalg.norm(gradient), self._tolerance / 2)
        solver = ConjugateGradients(times, -gradient, self.inverse.dot if self.inverse.size else None)
        while solver.step() and solver.steps < 1000 and np.linalg.norm(solver.residual) > enough:
            pass
        self.slow_products += max(0, solver.steps - 2)
        return solver.x


class CoordinateOracle(DualOracle):
    """For the nonsmooth losses: coordinate ascent on one multiplier for each row, which is kept between calls.

    An l1 term is one more multiplier for each feature, in [-l1, l1]. Rows far from their kink rest between full
    sweeps, which come more rarely for as long as they find that resting did no harm.
    """

    def __init__(self, problem: "LinearProblem", network: Network, accuracy: float, seed: int) -> None:
        super().__init__(network)
        self._problem = problem
        self._accuracy = accuracy
        self._low, self._high = problem.derivative_range()
        self.shape = (problem.features,)
        self.convexity = problem.l2
        self.cost = 3 * problem.costs.per_pass
        self.stream = random_stream(seed, network.rank)
        self.order = np.flatnonzero(problem.row_norms)
        self.multipliers = np.where(problem.row_norms > 0, 0, problem.derivatives(problem.predictors_at_zero()))
        self.l1_multipliers = np.zeros(problem.features)
        self.image = np.zeros(problem.features)  # -(weight A' multipliers + l1_multipliers) / l2
        self.active = self.order[:0]
        self.rest = 1
        self.calls_left = 0  # until the next full sweep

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
        """Moves x in place, and returns the gain. `slack` gets each row's distance from its kink."""
        problem = self._problem
        return problem.weight * box_sweep(
            problem.kernel,
            x,
            multipliers=self.multipliers,
            low=self._low,
            high=self._high,
            norms=problem.squared_lengths,
            order=rows,
            stream=self.stream,
            l2=problem.l2,
            slack=slack,
        )

    def _sweep_all(self, x: Array) -> float:
        before = self.multipliers.copy()
        slack = np.zeros_like(self.multipliers)
        progress = self._sweep(x, self.order, slack)
        moved = before != self.multipliers
        was_harmless = np.count_nonzero(moved) <= 1.1 * np.count_nonzero(moved[self.active])
        self.rest = min(2 * self.rest, LONGEST_REST) if was_harmless else max(1, self.rest // 2)
        self.calls_left = self.rest
        self.active = self.order[slack[self.order] <= NEAR_KINK * slack.sum() / max(1, len(self.order))]
        return progress

    def _threshold(self, x: Array) -> float:
        """The exact step in the l1 multipliers. Moves x in place, and returns the gain."""
        l1, l2 = self._problem.l1, self._problem.l2
        if not l1:
            return 0.0
        change = (self.l1_multipliers + l2 * x).clip(-l1, l1) - self.l1_multipliers
        progress = float(change @ x)
        self.l1_multipliers += change
        x -= change / l2
        return progress

    def companion(self, y: Array) -> Array:
        return self.multipliers.copy()
