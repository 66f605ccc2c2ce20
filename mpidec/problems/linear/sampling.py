"""Draws from a node's rows. A row's gradient is its derivative times the row, so a table holds one number a row."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.state import Array
from ..kernels._gradient import Sampler
from ..sampling import Sampling, Stores

if TYPE_CHECKING:
    from .problem import LinearProblem


class RowSampling(Sampling):
    is_compiled = True

    def __init__(self, problem: "LinearProblem") -> None:
        self._problem = problem
        self.importance = problem.row_norms

    def table(self, stores: Stores) -> Array:
        return np.zeros(self._problem.classes * self._problem.terms)

    def fill(self, table: Array, predictors: Array) -> None:
        table[:] = self._problem.derivatives(predictors).ravel()

    def sampler(self, stream: Array, table: Array, mean: Array, batch: int, take: float) -> Sampler:
        return Sampler(self._problem.kernel, stream, table, mean, batch, take)

    def variance(self, x: Array) -> float:
        problem = self._problem
        derivatives = self.table("each row")
        mean = problem.kernel.full(x, derivatives)
        squares = derivatives**2 @ np.tile(problem.squared_lengths, problem.classes)
        return problem.weight**2 * problem.terms * squares - mean @ mean

    def variance_bound(self, x: Array) -> float:
        problem = self._problem
        return problem.weight**2 * problem.terms * problem.weighted(problem.row_norms).sum()

    def subgradient(self, sampler: Any, point: Array, weight: float, sums: Array, weights: Array) -> Array:
        """The dual point is each row's mean derivative."""
        if sampler is None:
            pick = slice(None)
            derivatives = np.empty(self._problem.terms)
            subgradient = self._problem.kernel.full(point, derivatives)
        else:
            pick, derivatives = sampler.sample(point)
            subgradient = sampler.estimate_from(pick, derivatives)
        sums[pick] += weight * derivatives
        weights[pick] += weight
        return subgradient
