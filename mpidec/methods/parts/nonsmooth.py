"""A loss with a kink and an l1 term, as one list of rows. Each is the largest of u r over u in [lo, hi].

This node's rows come first, with the residuals r = a . x - y. Then each penalised feature has one, with r = x_k.
All nodes keep those alike.
"""

import numpy as np

from ...common.state import Array
from ...problems.linear.problem import LinearProblem


class NonsmoothRows:
    def __init__(self, problem: LinearProblem, without_flat: bool = False, penalised: Array | None = None) -> None:
        """A row is flat if its weight is 0. `penalised` picks some of the features that are."""
        pieces, (low, high) = problem.penalty.pieces(problem.features), problem.box()
        weights = pieces.weights * problem.total_rows if pieces else np.zeros(0)
        self._problem, self.penalised = problem, np.flatnonzero(weights) if penalised is None else penalised
        self._own = np.flatnonzero(high > low) if without_flat else slice(None)
        self.low, self.high = (
            np.append(end[self._own], sign * weights[self.penalised]) for sign, end in ((-1, low), (1, high))
        )
        self._count = len(self.low) - len(self.penalised)
        # The features' rows count once in a sum over the nodes.
        self.counted = np.append(np.ones(self._count), np.full(len(self.penalised), 1 / problem.nodes))

    def residuals(self, x: Array) -> Array:
        return np.append((self._problem.predictors(x) - self._problem.labels)[self._own], x[self.penalised])

    def changes(self, move: Array) -> Array:
        """Of the residuals."""
        return np.append(self._problem.products(move)[self._own], move[self.penalised])

    def on_rows(self, values: Array) -> Array:
        rows = np.zeros(self._problem.own_rows)
        rows[self._own] = values[: self._count]
        return rows

    def on_features(self, values: Array) -> Array:
        features = np.zeros(self._problem.features)
        features[self.penalised] = values[self._count :] / self._problem.total_rows
        return features
