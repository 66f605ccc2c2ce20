"""A nonsmooth loss and an l1 term, as one list of rows. Each is the largest of u r over u in [low, high].

This node's rows come first, with the residuals r = a . x - y. Then each penalised feature has one, with r = x_k.
All nodes keep those alike.
"""

import numpy as np

from ...common.state import Array
from ...problems.linear.problem import LinearProblem


class NonsmoothRows:
    def __init__(self, problem: LinearProblem, without_flat: bool = False, penalised: Array | None = None) -> None:
        """A row is flat if its weight is 0. `penalised` picks some of the features that are."""
        pieces = problem.penalty.pieces(problem.features)
        l1 = pieces.weights * problem.total_rows if pieces else np.zeros(0)
        low, high = problem.derivative_range()
        self._problem = problem
        self._own = np.flatnonzero(high > low) if without_flat else slice(None)
        self.penalised = np.flatnonzero(l1) if penalised is None else penalised
        self.low = np.append(low[self._own], -l1[self.penalised])
        self.high = np.append(high[self._own], l1[self.penalised])
        self._count = len(self.low) - len(self.penalised)
        # Each row's factor in a sum over the nodes, so that the features' rows count once.
        self.counted = np.append(np.ones(self._count), np.full(len(self.penalised), 1 / problem.nodes))

    def residuals(self, x: Array) -> Array:
        return np.append((self._problem.predictors(x) - self._problem.labels)[self._own], x[self.penalised])

    def changes(self, move: Array) -> Array:
        """Of the residuals."""
        return np.append(self._problem.products(move)[self._own], move[self.penalised])

    def on_rows(self, values: Array) -> Array:
        """The entries that belong to the problem's rows."""
        rows = np.zeros(self._problem.terms)
        rows[self._own] = values[: self._count]
        return rows

    def on_features(self, values: Array) -> Array:
        """The others, as their part in a gradient or in a Hessian's diagonal."""
        features = np.zeros(self._problem.features)
        features[self.penalised] = values[self._count :] / self._problem.total_rows
        return features
