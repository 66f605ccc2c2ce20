"""The entropic Wasserstein barycenter of histograms on a regular grid.

    F(p) = mean over histograms q of  min <C, P> + gamma sum P log P,  over plans P with marginals p and q

The cost is a sum over axes, so the kernel exp(-C/gamma) is applied one axis at a time.
"""

import math

import numpy as np

from ..common import costs
from ..common.state import Array
from ..network.exchange import Network
from ..network.reduction import Max, Min, Reduction, Sum
from .base import Problem
from .dual import DualOracle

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
        result = np.empty_like(lines)
        count = max(1, BATCH_NUMBERS // factor.size)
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

    scale = 1.0
    at_start = math.inf

    def __init__(
        self, histograms: Array, weights: Array | None, shape: tuple[int, ...], gamma: float, tree: Reduction
    ) -> None:
        """Collective."""
        super().__init__(tree)
        self.histograms = histograms
        self.log_histograms = log_of(histograms)
        self.gamma = gamma
        self.kernel = GridKernel(shape, gamma)
        self.dual_size, self.features = histograms.shape
        self.start = np.zeros(self.features)
        count = len(histograms)
        self.weights = np.ones(count) if weights is None else weights
        self.least_weight, *counts = tree.all_reduce(Min(self.weights.min()), Sum(count), Max(count), Min(count))
        self.total_rows, self.most_rows, self.fewest_rows = map(int, counts)
        per_pass = costs.grid_pass(self.most_rows, shape, self.kernel.in_logs)
        self.costs = costs.Costs(per_pass, per_measurement=15 * per_pass)
        self.evaluations = 0

    def log_marginals(self, potentials: Array, log_histograms: Array) -> tuple[Array, Array]:
        """Of the plans diag(e^potentials) K diag(v) that match the histograms: log first marginals, log v."""
        scalings = log_histograms - self.kernel.log_apply(potentials)
        return potentials + self.kernel.log_apply(scalings), scalings

    def dual_oracle(self, network: Network, accuracy: float, seed: int) -> DualOracle:
        return BarycenterOracle(self, network, seed)

    def fingerprint(self) -> list[float]:
        products = self.histograms @ (2 + np.cos(np.arange(self.features)))
        return [float(products @ (self.weights * products)), float(self.weights @ products)]


class BarycenterOracle(DualOracle):
    """x(y) = sum over bins j of q_j softmax((y - C_j)/gamma), with one row of y per histogram.

    A draw takes one j with probability q_j. A bin that enters the sum counts as a gradient evaluation.
    """

    def __init__(self, problem: Barycenter, network: Network, seed: int) -> None:
        super().__init__(network)
        self._problem = problem
        self.shape = problem.histograms.shape
        self.cost = problem.costs.per_pass
        if problem.most_rows > 1:
            self.largest_eigenvalue = max(self.largest_eigenvalue, 1.0)
        self.convexity = 2 * problem.gamma * problem.least_weight  # a softmax's Jacobian has norm at most 1/2
        self.random = np.random.default_rng([seed, network.rank])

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

    def laplacian(self, x: Array) -> Array:
        """It also ties a node's own rows to their mean, and still sends one vector."""
        mean = x.mean(axis=0)
        return x - mean + self._problem.fewest_rows / len(x) * super().laplacian(mean)

    def companion(self, y: Array) -> Array:
        """The potentials."""
        return y

    def mean_of_companions(self, mean: Array, latest: Array, weight: float) -> Array:
        """Any potentials give a lower bound, and the latest the best one."""
        return latest
