"""Draws from the terms of a user's function, or from an online one. It is the NumPy twin of the compiled sampler."""

from typing import TYPE_CHECKING

import numpy as np

from ...common.state import Array, Stateful
from ...data import memory
from ..sampling import Sampling, Stores

if TYPE_CHECKING:
    from .problem import FunctionProblem

MOST_BATCH = 2**22  # draws of an online function
ONLINE_BATCH = 256  # enough to make up for the Python around a call


class TermSampling(Sampling):
    """Nothing tells the terms apart, so draws are uniform."""

    importance = np.ones(1)

    def __init__(self, problem: "FunctionProblem") -> None:
        self._problem = problem
        self.needed_batch = ONLINE_BATCH if problem.objective.online else None

    def table(self, stores: Stores) -> Array:
        """It holds nothing, a snapshot's point, or a gradient for each term."""
        terms, features = self._problem.terms, self._problem.features
        if stores == "each row":
            memory.require(
                8 * terms * features, f"SAGA keeps a gradient for each of {terms:,} terms", "use an SVRG method"
            )
            return np.zeros((terms, features))
        return np.zeros(features if stores == "a snapshot" else 0)

    def sampler(self, stream: Array, table: Array, mean: Array, batch: int, take: float) -> "TermSampler":
        return TermSampler(self._problem, np.random.default_rng(int(stream[0])), table, mean, batch, take)

    def variance(self, x: Array) -> float:
        return self._problem.probed.variance

    def subgradient(
        self, sampler: "TermSampler | None", point: Array, weight: float, sums: Array, weights: Array
    ) -> Array:
        """The dual point is the mean tangent: its gradient, and its value at 0."""
        if sampler:
            value, subgradient = sampler.draw(point)
        else:
            value, subgradient = self._problem.evaluate(point)
            self._problem.evaluations += self._problem.terms
        sums += weight * np.append(subgradient, value - subgradient @ point)
        weights += weight
        return subgradient


class TermSampler(Stateful):
    def __init__(
        self,
        problem: "FunctionProblem",
        random: np.random.Generator,
        table: Array,
        mean: Array,
        batch: int,
        take: float,
    ) -> None:
        self._problem = problem
        self._table = table
        self._mean = mean
        self.random = random
        self.batch = batch
        self.take = take

    def weigh(self, chances: Array | None) -> None:
        """Draws stay uniform."""

    def _pick(self) -> Array:
        self._problem.evaluations += self.batch
        return self.random.integers(self._problem.terms, size=self.batch)

    def draw(self, x: Array) -> tuple[float, Array]:
        """The mean value and gradient of a batch."""
        problem = self._problem
        if not problem.objective.online:
            return problem.evaluate(x, self._pick())
        count = min(self.batch, MOST_BATCH)
        problem.evaluations += count
        return problem.objective.mean_of_draws(x, self.random, count)

    def estimate(self, x: Array) -> Array:
        if self.take < 1 and self.random.random() >= self.take:
            return self._mean.copy()
        if not self._table.size:
            return self.draw(x)[1]
        problem = self._problem
        pick = self._pick()
        change = problem.evaluate(x, pick.copy())[1] - problem.evaluate(self._table, pick)[1]
        problem.evaluations += self.batch
        return self._mean + change / self.take

    def saga(self, x: Array, independent: bool) -> Array:
        pick = self._pick()
        fresh = self._gradients(x, pick)
        estimate = self._mean + (fresh - self._table[pick]).mean(axis=0)
        if independent:
            pick = self._pick()
            fresh = self._gradients(x, pick)
        for term, gradient in zip(pick, fresh, strict=True):
            self._mean += (gradient - self._table[term]) / len(self._table)
            self._table[term] = gradient
        return estimate

    def _gradients(self, x: Array, pick: Array) -> Array:
        return np.array([self._problem.objective(x, np.array([term]))[1] for term in pick])
