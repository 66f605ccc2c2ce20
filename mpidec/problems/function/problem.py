"""A node's own function as the smooth part of F: whole, as a mean of terms, or as an expectation."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...common import costs
from ...common.state import Array, Stateful
from ...data import memory
from ..base import Floods, Problem, Snapshot, Stores
from ..penalties.base import Penalty
from .objective import Objective
from .probing import Probed

ENDLESS = 2**40  # the rows of an online function
MOST_BATCH = 2**22


class FunctionProblem(Problem):
    """A snapshot's `predictors` hold the value."""

    def __init__(self, objective: Objective, l2: float, penalty: Penalty, probed: Probed, floods: Floods) -> None:
        self.objective, self.l2, self.penalty, self.probed = objective, l2, penalty, probed
        self.features, self.nodes, self.convexity = objective.x0.size, floods.size, objective.convexity
        self.start, self.scale, self.at_start = probed.start, probed.scale, probed.at_start
        self.own_rows = ENDLESS if objective.online else objective.terms or 1
        self.total_rows, self.most_rows = probed.terms, ENDLESS if objective.online else probed.most_terms
        self.row_norms, self.evaluations, self.has_gradient = np.ones(1), 0, objective.smooth and not objective.online
        self.curvatures = np.array(probed.curvatures)  # of f_i and of any one term, without l2
        self.trace, self.smoothness_is_a_guess = self.smoothness, objective.smooth and not objective.smoothness
        self.row_cost, self.call_cost = costs.term(self.features), costs.INTERPRETER
        self.pass_cost = probed.most_terms * self.row_cost + self.call_cost
        self.measure_cost = 3 * self.pass_cost + 10 * self.features + 10 * costs.INTERPRETER
        self._every_term = () if objective.terms is None else (np.arange(objective.terms),)

    @property
    def smoothness(self) -> float:
        return float(self.curvatures[0]) + self.l2

    @property
    def mean_smoothness(self) -> float:
        return float(self.curvatures[1]) + self.l2

    max_smoothness = mean_smoothness

    @property
    def lipschitz(self) -> float:
        return self.probed.lipschitz

    @property
    def gradient_bound(self) -> float:
        return 1e3 * (self.probed.lipschitz**2 + self.smoothness * self.scale)  # with room, since x* is far from x0

    @property
    def dual_size(self) -> int:
        return self.features + 1

    def evaluate(self, x: Array) -> tuple[float, Array]:
        """Without l2, and not counted."""
        return self.objective(x, *(every.copy() for every in self._every_term))

    def of_terms(self, x: Array, pick: Array) -> tuple[float, Array]:
        """As `evaluate`. A function without `terms` is its own only term."""
        return self.objective(x, pick) if self._every_term else self.objective(x)

    def gradient(self, x: Array, indices: Any = None) -> Array:
        if indices is None:
            self.evaluations += self.own_rows
            gradient = self.evaluate(x)[1]
        else:
            gradient = self.of_terms(x, self._drawn(indices))[1]
        return gradient + self.l2 * x if self.l2 else gradient

    def loss_at(self, predictors: Array) -> float:
        return float(predictors[0])

    @contextlib.contextmanager
    def tolerating(self, nan: bool) -> Iterator[None]:
        before, self.objective.forgiving = self.objective.forgiving, nan
        try:
            yield
        finally:
            self.objective.forgiving = before

    def table(self, stores: Stores) -> Array:
        if stores == "each row":
            memory.require(
                8 * self.own_rows * self.features,
                f"SAGA keeps a gradient for each of {self.own_rows:,} terms",
                "use an SVRG method",
            )
        return np.zeros({"nothing": 0, "a snapshot": self.features, "each row": (self.own_rows, self.features)}[stores])

    def snapshot(self, point: Array, table: Array | None = None, counted: bool = True) -> Snapshot:
        if counted:
            self.evaluations += self.own_rows
        value, gradient = self.evaluate(point)
        if table is not None and table.ndim == 1:
            table[:] = point
        elif table is not None and self._every_term:
            table[:] = [self.objective(point, np.array([term]))[1] for term in range(self.own_rows)]
            gradient = table.mean(axis=0)
        return Snapshot(point, np.array([value]), gradient)

    def sampler(self, stream: Array, table: Array, mean: Array, batch: int, take: float) -> "Draws":
        return Draws(self, np.random.default_rng(int(stream[0])), table, mean, batch, take)

    def variance(self, x: Array) -> float:
        return self.probed.variance

    def subgradient(self, sampler: "Draws | None", point: Array, weight: float, sums: Array, weights: Array) -> Array:  # type: ignore[override]
        """The dual point is the mean tangent: its slope, and its value at 0."""
        value, slope = sampler.draw(point) if sampler else self.evaluate(point)
        self.evaluations += 0 if sampler else self.own_rows
        sums += weight * np.append(slope, value - slope @ point)
        weights += weight
        return slope

    def fingerprint(self) -> list[float]:
        return self.probed.fingerprint


class Draws(Stateful):
    """The twin of the compiled sampler. The table holds nothing, a snapshot's point, or a gradient for each term."""

    def __init__(
        self, problem: FunctionProblem, random: np.random.Generator, table: Array, mean: Array, batch: int, take: float
    ) -> None:
        self._problem, self._table, self._mean = problem, table, mean
        self.random, self.batch, self.take = random, batch, take

    def weigh(self, chances: Array | None) -> None:
        """Nothing tells the terms apart, so draws are uniform."""

    def _pick(self) -> Array:
        self._problem.evaluations += self.batch
        return self.random.integers(self._problem.own_rows, size=self.batch)

    def draw(self, x: Array) -> tuple[float, Array]:
        objective = self._problem.objective
        if not objective.online:
            return self._problem.of_terms(x, self._pick())
        self._problem.evaluations += (count := min(self.batch, MOST_BATCH))
        return objective.mean_of_draws(x, self.random, count)

    def estimate(self, x: Array) -> Array:
        if self.take < 1 and self.random.random() >= self.take:
            return self._mean.copy()
        if not self._table.size:
            return self.draw(x)[1]
        problem, pick = self._problem, self._pick()
        change = problem.of_terms(x, pick.copy())[1] - problem.of_terms(self._table, pick)[1]
        problem.evaluations += self.batch
        return self._mean + change / self.take

    def saga(self, x: Array, independent: bool) -> Array:
        def gradients(pick: Array) -> Array:
            return np.array([self._problem.objective(x, np.array([term]))[1] for term in pick])

        fresh = gradients(pick := self._pick())
        estimate = self._mean + (fresh - self._table[pick]).mean(axis=0)
        if independent:
            fresh = gradients(pick := self._pick())
        for term, gradient in zip(pick, fresh, strict=True):
            self._mean += (gradient - self._table[term]) / len(self._table)
            self._table[term] = gradient
        return estimate
