"""Unbiased estimates of a node's gradient: plain SGD, SAGA, and SVRG with or without its outer loop.

A row's gradient in a linear model is a number times the row, so they keep one stored derivative s_j for each row:

    g(x) = (m/N) [ (1/b) sum over b drawn rows of (loss'(a_j . x) - s_j) a_j / p_j  +  sum_j s_j a_j ]  +  l2 x

Here m is the count of nodes, N that of all rows, and p_j the chance of drawing row j.
"""

import math
from typing import ClassVar

import numpy as np

from ..common.state import Array, Stateful
from .composite import CompositeProblem, Snapshot
from .kernels._rows import uniform
from .sampling import Stores

SHARED = -1  # in place of a rank: the stream that all nodes draw alike
NEARLY_EVEN = 1.05  # of the heaviest row's importance over the mean: uniform draws are cheaper, and then as good


def random_stream(seed: int, rank: int) -> Array:
    state = np.array([seed % 2**64], dtype=np.uint64)
    # Hashed twice, so that neighbouring seeds and ranks give unrelated streams.
    state[0] = (int(uniform(state) * 2**53) + rank) % 2**64
    state[0] = int(uniform(state) * 2**53) << 11
    return state


def geometric(stream: Array, chance: float) -> int:
    """How many tosses until a coin with this chance comes up."""
    return 1 if chance >= 1 else 1 + int(math.log1p(-uniform(stream)) / math.log1p(-chance))


def batch_or_exact(problem: CompositeProblem, batch: float) -> int:
    """For an estimator that pays twice for each row it draws: from half the shard up, all rows cost less."""
    return problem.most_rows if 2 * batch >= problem.most_rows else math.ceil(batch)


class Estimator(Stateful):
    """The exact gradient, and the base of the sampled ones."""

    def __init__(self, problem: CompositeProblem) -> None:
        self._problem = problem

    def __call__(self, x: Array) -> Array:
        return self._problem.gradient(x)

    def draw_by(self, importance: Array, exactly: bool = False) -> None:
        """From now on, draw rows in proportion to `importance`: `exactly`, or uniformly where that is as good."""

    def reset(self, point: Array) -> None:
        """Forget what earlier calls stored."""


class Sgd(Estimator):
    """s = 0. Draws are uniform until `draw_by` says otherwise, and `uniform_part` of their chance stays so."""

    pinned = True
    stores: ClassVar[Stores] = "nothing"

    def __init__(
        self, problem: CompositeProblem, batch: int, seed: int, rank: int, uniform_part: float = 0, take: float = 1
    ) -> None:
        """A call draws its batch only with the chance `take`."""
        super().__init__(problem)
        self.stream = random_stream(seed, rank)
        self.table = problem.sampling.table(self.stores)
        self.mean = np.zeros(problem.features)  # the gradient that the table stands for
        self.sampler = problem.sampling.sampler(self.stream, self.table, self.mean, batch, take)
        self._uniform_part = uniform_part
        self._harmless = 0.0

    def allow_uniform_draws(self, harmless: float) -> None:
        """Whenever no single row of a batch would then add more than this to its smoothness."""
        self._harmless = harmless

    def draw_by(self, importance: Array, exactly: bool = False) -> None:
        even = self._uniform_part
        heaviest = importance.max(initial=0)
        is_ample = heaviest * len(importance) <= self._harmless * self.sampler.batch
        if even == 1 or is_ample or heaviest <= NEARLY_EVEN * importance.mean() and not exactly:
            self.sampler.weigh(None)
        else:
            self.sampler.weigh((1 - even) * importance / importance.sum() + even / len(importance))

    @property
    def exact(self) -> bool:
        """A batch as large as the shard costs more than the exact gradient, and is worse."""
        return self.sampler.batch * self.sampler.take >= self._problem.terms

    def estimate(self, x: Array) -> Array:
        if self.exact:
            return self._problem.gradient(x)
        return self.sampler.estimate(x) + self._problem.ridge * x

    def __call__(self, x: Array) -> Array:
        return self.estimate(x)


class Saga(Sgd):
    """s_j is the derivative from when row j was last drawn. If `independent`, a second draw updates the table."""

    stores = "each row"

    def __init__(
        self, problem: CompositeProblem, batch: int, seed: int, rank: int, uniform_part: float, independent: bool
    ) -> None:
        super().__init__(problem, batch, seed, rank, uniform_part)
        self._independent = independent
        self.reset(problem.start)

    def reset(self, point: Array) -> None:
        self.mean[:] = self._problem.snapshot(point, self.table).loss_gradient

    def __call__(self, x: Array) -> Array:
        if self.exact:
            return self._problem.gradient(x)
        return self.sampler.saga(x, self._independent) + self._problem.ridge * x


class Svrg(Sgd):
    """s_j is the derivative at a snapshot, which is taken every `period` calls, or if `loopless` that often by a coin.

    Without `own_coin` all nodes toss alike, so that no round waits for one node's full pass. A chance `take` below 1
    is Li, Lin and Fang's zero-sample strategy.
    """

    stores = "a snapshot"

    def __init__(
        self,
        problem: CompositeProblem,
        batch: int,
        seed: int,
        rank: int,
        period: float,
        loopless: bool,
        uniform_part: float = 0,
        take: float = 1,
        own_coin: bool = False,
        first: Snapshot | None = None,
    ) -> None:
        """`first` is a pass at the start, if one is at hand."""
        super().__init__(problem, batch, seed, rank, uniform_part, take)
        self.period = period
        self._loopless = loopless
        self.coin = random_stream(seed, SHARED - 1 - rank if own_coin else SHARED)
        if first:
            problem.sampling.fill(self.table, first.predictors)
            self.first = self._adopt(first)
        else:
            self.first = self.take_snapshot(problem.start)

    def reset(self, point: Array) -> None:
        self.take_snapshot(point)

    def take_snapshot(self, point: Array) -> Snapshot:
        return self._adopt(self._problem.snapshot(point, self.table))

    def _adopt(self, snapshot: Snapshot) -> Snapshot:
        self.mean[:] = snapshot.loss_gradient
        self.countdown = geometric(self.coin, 1 / self.period) if self._loopless else math.ceil(self.period)
        return snapshot

    def __call__(self, x: Array) -> Array:
        estimate = self.estimate(x)
        self.countdown -= 1
        if self.countdown == 0 and not self.exact:
            self.take_snapshot(x)
        return estimate
