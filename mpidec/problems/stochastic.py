"""Unbiased estimates of a node's gradient. For a linear model they keep one scalar s_j per row:

g(x) = (m/N) [ (1/b) sum over drawn rows of (loss'(a_j . x) - s_j) a_j / p_j + sum_j s_j a_j ] + l2 x
"""

import math

import numpy as np

from ..state import Array, Stateful
from ._gradient import Sampler
from ._rows import uniform
from .base import Snapshot
from .linear import LinearProblem

SHARED = -1  # in place of a rank: the stream that all nodes draw alike


def random_stream(seed: int, rank: int) -> Array:
    state = np.array([seed % 2**64], dtype=np.uint64)
    # Hashed twice, so that neighbouring seeds and ranks give unrelated streams.
    state[0] = (int(uniform(state) * 2**53) + rank) % 2**64
    state[0] = int(uniform(state) * 2**53) << 11
    return state


def geometric(stream: Array, chance: float) -> int:
    """How many tosses until a coin with this chance comes up."""
    return 1 if chance >= 1 else 1 + int(math.log1p(-uniform(stream)) / math.log1p(-chance))


class Estimator(Stateful):
    """The exact gradient, and the base of the sampled ones."""

    def __init__(self, problem: LinearProblem) -> None:
        self._problem = problem

    def __call__(self, x: Array) -> Array:
        return self._problem.gradient(x)


class Sgd(Estimator):
    """s = 0. Rows are drawn in proportion to their smoothness, with `uniform_share` of the chance even."""

    pinned = True

    def __init__(
        self,
        problem: LinearProblem,
        batch: int,
        seed: int,
        rank: int,
        uniform_share: float = 0,
        take: float = 1,
    ) -> None:
        super().__init__(problem)
        self.stream = random_stream(seed, rank)
        self.table, self.mean = np.zeros(problem.own_rows), np.zeros(problem.features)
        chances = _chances(problem, uniform_share)
        self.sampler = Sampler(problem.kernel, self.stream, self.table, self.mean, chances, batch, take)

    @property
    def exact(self) -> bool:
        """A batch as large as the shard costs more than the exact gradient, and is worse."""
        return self.sampler.batch * self.sampler.take >= self._problem.own_rows

    def __call__(self, x: Array) -> Array:
        return self._problem.gradient(x) if self.exact else self.sampler.estimate(x) + self._problem.l2 * x


class Saga(Sgd):
    """s_j is the slope from when row j was last drawn, or from a second, `independent` draw."""

    def __init__(
        self,
        problem: LinearProblem,
        batch: int,
        seed: int,
        rank: int,
        uniform_share: float,
        independent: bool,
    ) -> None:
        super().__init__(problem, batch, seed, rank, uniform_share)
        self._independent = independent
        self.mean[:] = problem.kernel.full(np.zeros(problem.features), self.table)

    def __call__(self, x: Array) -> Array:
        if self.exact:
            return self._problem.gradient(x)
        return self.sampler.saga(x, self._independent) + self._problem.l2 * x


class Svrg(Sgd):
    """s_j is the slope at a snapshot, renewed every `period` calls, or that often on average by a coin.

    All nodes toss the same coin, so that no round waits for one node's full pass. With `take` < 1 a
    batch is drawn only with that probability: the zero-sample strategy.
    """

    def __init__(
        self,
        problem: LinearProblem,
        batch: int,
        seed: int,
        rank: int,
        period: float,
        loopless: bool,
        uniform_share: float = 0,
        take: float = 1,
    ) -> None:
        super().__init__(problem, batch, seed, rank, uniform_share, take)
        self.period, self._loopless = period, loopless
        self.coin = random_stream(seed, SHARED)
        self._margins = np.zeros(problem.own_rows)
        self.renew(np.zeros(problem.features))

    @property
    def margins(self) -> Array:
        """At the latest snapshot. Only the monitor reads them, so checkpoints leave them out."""
        return self._margins

    def renew(self, point: Array) -> Snapshot:
        self.mean[:] = self._problem.kernel.full(point, self.table, self._margins)
        self.countdown = geometric(self.coin, 1 / self.period) if self._loopless else math.ceil(self.period)
        return Snapshot(point, self._margins, self.mean)

    def __call__(self, x: Array) -> Array:
        estimate = super().__call__(x)
        self.countdown -= 1
        if self.countdown == 0 and not self.exact:
            self.renew(x)
        return estimate


def _chances(problem: LinearProblem, uniform_share: float) -> Array | None:
    """None stands for uniform draws, which are cheaper and as good when the rows are about equally long."""
    norms = problem.row_norms
    if uniform_share == 1 or not norms.any() or norms.max() <= 1.05 * norms.mean():
        return None
    return (1 - uniform_share) * norms / norms.sum() + uniform_share / len(norms)
