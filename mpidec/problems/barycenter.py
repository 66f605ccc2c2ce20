"""The entropic Wasserstein barycenter of histograms on a regular grid.

    F(p) = mean over histograms q of  min <C, P> + gamma sum P log P,  over plans P with marginals p and q

The cost is a sum over axes, so the kernel exp(-C/gamma) is applied one axis at a time.
"""

import math

import numpy as np

from ..common import costs
from ..common.state import Array
from .base import Floods, Problem
from .linear.oracles import Oracle

LOG_ZERO = -1e30  # finite, so that empty bins never give inf - inf
BATCH_NUMBERS = 1 << 20


class GridKernel:
    def __init__(self, shape: tuple[int, ...], gamma: float) -> None:
        self.shape = shape
        # After a shift by its maximum, a sum is at least exp(-1/gamma). Where that underflows, stay in logs.
        self.in_logs = gamma < 1 / 600
        points = [np.linspace(0, 1, size) for size in shape]
        exponents = [-(np.subtract.outer(axis, axis) ** 2) / gamma for axis in points]
        self.factors = exponents if self.in_logs else [np.exp(exponent) for exponent in exponents]

    def log_apply(self, logs: Array) -> Array:
        """log(K exp(row)) for each row."""
        grid = logs.reshape(len(logs), *self.shape)
        for factor in reversed(self.factors):
            lines = self._along_last(grid.reshape(-1, len(factor)), factor)
            grid = np.moveaxis(lines.reshape(grid.shape), -1, 1)
        return grid.reshape(logs.shape)

    def _along_last(self, lines: Array, factor: Array) -> Array:
        if not self.in_logs:
            top = lines.max(axis=1, keepdims=True)
            return np.log(np.exp(np.maximum(lines - top, -700)) @ factor) + top
        result, count = np.empty_like(lines), max(1, BATCH_NUMBERS // factor.size)
        for first in range(0, len(lines), count):
            terms = lines[first : first + count, None, :] + factor
            top = terms.max(axis=2, keepdims=True)
            terms -= top
            np.exp(np.maximum(terms, -50, out=terms), out=terms)
            result[first : first + count] = np.log(terms.sum(axis=2)) + top[..., 0]
        return result


def log_of(mass: Array) -> Array:
    return np.log(mass, out=np.full(mass.shape, LOG_ZERO), where=mass > 0)


class Barycenter(Problem):
    """This node's histograms, one a row, each summing to 1. Their weights have the mean 1 over all nodes."""

    scale, at_start = 1.0, math.inf

    def __init__(
        self, histograms: Array, weights: Array | None, shape: tuple[int, ...], gamma: float, floods: Floods
    ) -> None:
        self.histograms, self.gamma, self.nodes = histograms, gamma, floods.size
        self.own_rows, self.features = histograms.shape
        self.kernel, self.log_histograms = GridKernel(shape, gamma), log_of(histograms)
        self.total_rows = int(floods.sum(self.own_rows)[0])
        self.weights = np.ones(self.own_rows) if weights is None else weights
        most, fewest, lightest = floods.max([self.own_rows, -self.own_rows, -self.weights.min()])
        self.least_weight = float(-lightest)
        self.most_rows, self.fewest_rows = int(most), int(-fewest)
        self.pass_cost = costs.grid_pass(self.most_rows, shape, self.kernel.in_logs)
        self.measure_cost = 15 * self.pass_cost
        self.evaluations = 0

    def log_marginals(self, potentials: Array, log_histograms: Array) -> tuple[Array, Array]:
        """Of the plans diag(e^potentials) K diag(v) that match the histograms: log first marginals, log v."""
        scalings = log_histograms - self.kernel.log_apply(potentials)
        return potentials + self.kernel.log_apply(scalings), scalings

    def fingerprint(self) -> list[float]:
        predictors = self.histograms @ (2 + np.cos(np.arange(self.features)))
        return [float(predictors @ (self.weights * predictors)), float(self.weights @ predictors)]


class Softmax(Oracle):
    """x(y) = sum over bins j of q_j softmax((y - C_j)/gamma), with one row of y per histogram.

    A draw takes one j with probability q_j. A bin that enters the sum counts as a gradient evaluation.
    """

    def __init__(self, problem: Barycenter, seed: int, rank: int) -> None:
        self._problem, self.shape, self.cost = problem, problem.histograms.shape, problem.pass_cost
        self.convexity = 2 * problem.gamma * problem.least_weight  # a softmax's Jacobian has norm at most 1/2
        self.random = np.random.default_rng([seed, rank])

    def _mixture(self, y: Array, log_weights: Array) -> Array:
        problem = self._problem
        problem.evaluations += int(np.count_nonzero(log_weights > LOG_ZERO))
        x = np.exp(problem.log_marginals(y / (problem.gamma * problem.weights[:, None]), log_weights)[0])
        return x / x.sum(axis=1, keepdims=True)

    def __call__(self, y: Array) -> Array:
        return self._mixture(y, self._problem.log_histograms)

    def sample(self, y: Array, draws: float) -> Array:
        count = math.ceil(min(draws, 1e15))
        return self._mixture(y, log_of(self.random.multinomial(count, self._problem.histograms) / count))

    def certificate(self, y: Array) -> Array:
        return y
