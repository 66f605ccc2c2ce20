"""Unbiased estimates of a node's gradient. For a linear model they keep one scalar s_j per row:

g(x) = (m/N) [ (1/b) sum over drawn rows of (loss'(a_j . x) - s_j) a_j / p_j + sum_j s_j a_j ] + l2 x
"""

import math
from typing import ClassVar

import numpy as np

from ..common.state import Array, Stateful
from .base import Problem, Snapshot, Stores
from .kernels._rows import uniform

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

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def __call__(self, x: Array) -> Array:
        return self._problem.gradient(x)

    def weigh(self, importance: Array, exactly: bool = False) -> None:
        """From now on, draw rows in proportion to `importance`."""

    def reset(self, point: Array) -> None:
        """Forget what earlier calls stored."""


class Sgd(Estimator):
    """s = 0. Rows are drawn in proportion to their smoothness, with `uniform_share` of the chance even."""

    pinned = True
    stores: ClassVar[Stores] = "nothing"
    _bearable = 0.0

    def __init__(
        self,
        problem: Problem,
        batch: int,
        seed: int,
        rank: int,
        uniform_share: float = 0,
        take: float = 1,
        weighed: bool = True,
    ) -> None:
        """Unless it is `weighed` by the rows' norms, the caller will `weigh` it."""
        super().__init__(problem)
        self.stream = random_stream(seed, rank)
        self.table, self.mean = problem.table(self.stores), np.zeros(problem.features)
        self.sampler = problem.sampler(self.stream, self.table, self.mean, batch, take)
        self._uniform_share = uniform_share
        if weighed:
            self.weigh(problem.row_norms)

    def allow_uniform_draws(self, bearable: float) -> None:
        """Whenever no single row of a batch would then add more than this to its smoothness."""
        self._bearable = bearable

    def weigh(self, importance: Array, exactly: bool = False) -> None:
        """Uniform draws are cheaper, and as good when the rows are about equally important."""
        even, heaviest = self._uniform_share, importance.max(initial=0)
        is_ample = heaviest * len(importance) <= self._bearable * self.sampler.batch
        if even == 1 or is_ample or heaviest <= 1.05 * importance.mean() and not exactly:
            self.sampler.weigh(None)
        else:
            self.sampler.weigh((1 - even) * importance / importance.sum() + even / len(importance))

    @property
    def exact(self) -> bool:
        """A batch as large as the shard costs more than the exact gradient, and is worse."""
        return self.sampler.batch * self.sampler.take >= self._problem.own_rows

    def estimate(self, x: Array) -> Array:
        return self._problem.gradient(x) if self.exact else self.sampler.estimate(x) + self._problem.ridge * x

    def __call__(self, x: Array) -> Array:
        return self.estimate(x)


class Saga(Sgd):
    """s_j is the slope from when row j was last drawn, or from a second, `independent` draw."""

    stores = "each row"

    def __init__(
        self,
        problem: Problem,
        batch: int,
        seed: int,
        rank: int,
        uniform_share: float,
        independent: bool,
    ) -> None:
        super().__init__(problem, batch, seed, rank, uniform_share)
        self._independent = independent
        self.reset(problem.start)

    def reset(self, point: Array) -> None:
        self.mean[:] = self._problem.snapshot(point, self.table).loss_gradient

    def __call__(self, x: Array) -> Array:
        if self.exact:
            return self._problem.gradient(x)
        return self.sampler.saga(x, self._independent) + self._problem.ridge * x


class Svrg(Sgd):
    """s_j is the slope at a snapshot, renewed every `period` calls, or that often on average by a coin.

    Without `own_coin` all nodes toss alike, so that no round waits for one node's full pass. With `take` < 1 a
    batch is drawn only with that probability: the zero-sample strategy.
    """

    stores = "a snapshot"

    def __init__(
        self,
        problem: Problem,
        batch: int,
        seed: int,
        rank: int,
        period: float,
        loopless: bool,
        uniform_share: float = 0,
        take: float = 1,
        own_coin: bool = False,
        weighed: bool = True,
        first: Snapshot | None = None,
    ) -> None:
        """`first` is a pass at the start, if one is at hand."""
        super().__init__(problem, batch, seed, rank, uniform_share, take, weighed)
        self.period, self._loopless = period, loopless
        self.coin = random_stream(seed, SHARED - 1 - rank if own_coin else SHARED)
        if first:
            problem.fill(self.table, first)
        self.first = self._adopt(first) if first else self.renew(problem.start)

    def reset(self, point: Array) -> None:
        self.renew(point)

    def renew(self, point: Array) -> Snapshot:
        return self._adopt(self._problem.snapshot(point, self.table))

    def _adopt(self, snapshot: Snapshot) -> Snapshot:
        self.mean[:] = snapshot.loss_gradient
        self.countdown = geometric(self.coin, 1 / self.period) if self._loopless else math.ceil(self.period)
        return snapshot

    def __call__(self, x: Array) -> Array:
        estimate = self.estimate(x)
        self.countdown -= 1
        if self.countdown == 0 and not self.exact:
            self.renew(x)
        return estimate
