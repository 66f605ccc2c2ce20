"""Cross-entropy over K classes. x holds a vector for each class, and margins a row for each.

A row's curvature is diag(q) - q q' / sum(q), where q holds its probabilities. That form grows with each q_k, so
weights that bound the probabilities one by one bound the curvature, and the metric treats them like any others.
"""

from functools import cached_property

import numpy as np

from ..state import Array
from .hessian import Hessian
from .linear import LinearProblem
from .losses.special import divergence, log_softmax
from .multipliers import Multipliers
from .norms import MARGIN, top_eigenvalue


class SoftmaxHessian(Hessian):
    @cached_property
    def _shares(self) -> Array:
        return self.weights / np.maximum(self.weights.sum(axis=0), 1e-300)

    def respond(self, change: Array) -> Array:
        return self.weights * (change - (self._shares * change).sum(axis=0))

    def _between(self, k: int, other: int) -> Array:
        if k != other:
            return -self.problem.weight * self.weights[k] * self._shares[other]
        return self.problem.weight * self.weights[k] * np.delete(self._shares, k, axis=0).sum(axis=0)

    def diagonal(self) -> Array:
        return (
            np.concatenate([self.problem.rows.column_squares(self._between(k, k)) for k in range(self.problem.classes)])
            + self.ridge
        )

    def quick_norm(self) -> float:
        return MARGIN**2 * top_eigenvalue(self.times, self.problem.features, 8)

    def dense(self, block: Array) -> Array:
        problem, count = self.problem, self.problem.classes
        classes, columns = np.divmod(block, problem.columns)
        used, places = np.unique(columns, return_inverse=True)
        rows, whole = problem.rows_of(used), np.empty((count, len(used), count, len(used)))
        for k in range(count):
            for other in range(k, count):
                whole[k, :, other] = whole[other, :, k] = rows.gram_matrix(self._between(k, other))
        # Adding one vector to all classes changes no probability. Where no penalty settles that, curvature does.
        pieces, at = problem.penalty.pieces(problem.features), np.arange(len(used))
        loose = (self.ridge[used] == 0) & (np.bincount(places) == count)
        if problem.penalty and pieces:
            loose &= (pieces.weights[used] == 0) & np.isinf(pieces.low[used]) & np.isinf(pieces.high[used])
        whole[:, at, :, at] += (loose * np.einsum("kjkj->j", whole) / count**2)[:, None, None]
        picked = classes * len(used) + places
        matrix = whole.reshape(count * len(used), -1)
        matrix = matrix if len(picked) == len(matrix) else matrix[np.ix_(picked, picked)]
        matrix.flat[:: len(block) + 1] += self.ridge[block]
        return matrix


class Probabilities(Multipliers):
    """Here it is single classes of a row that are set aside, and the rest share their probability."""

    def __init__(self, problem: "SoftmaxProblem", margins: Array) -> None:
        self._problem, self._logs, self._aside = problem, log_softmax(margins), np.zeros(margins.shape, bool)
        self._own = np.arange(problem.classes)[:, None] == problem.labels
        self._share_out()

    def _share_out(self) -> None:
        self._cost = -np.log1p(-np.where(self._aside, np.exp(self._logs), 0).sum(axis=0))
        self._chances = np.where(self._aside, 0, np.exp(self._logs + self._cost))
        others = np.where(self._own, 0, self._chances)
        self.slopes = self._problem.weighed(others - self._own * others.sum(axis=0))
        self.weights = self._problem.weighed(self._chances)

    def gaps(self, change: Array) -> Array:
        problem = self._problem
        return problem.weighed(divergence(problem.unweighed(change), self._chances).sum(axis=0) + self._cost)

    def set_aside(self, change: Array, outside: Array) -> float:
        self._aside |= (self._problem.unweighed(change) < -0.5 * self._chances) & ~self._own
        self._share_out()
        return float(self._problem.weighed(self._cost).sum())


class SoftmaxProblem(LinearProblem):
    @property
    def shape(self) -> tuple[int, ...]:
        return self.classes, self.own_rows

    def products(self, x: Array) -> Array:
        return np.array([self.rows.dot(part) for part in np.ascontiguousarray(x).reshape(self.classes, -1)])

    def combine(self, slopes: Array) -> Array:
        return np.concatenate([self.rows.combine(self.weight * part) for part in slopes])

    def hessian(self, weights: Array) -> Hessian:
        return SoftmaxHessian(self, weights)

    def losses(self, margins: Array) -> Array:
        return self.weighed(self.loss.value(margins, self.labels))

    def slopes(self, margins: Array) -> Array:
        return self.weighed(self.loss.slope(margins, self.labels))

    def envelope(self, margins: Array, ahead: Array | None = None, reach: float = 1.0) -> Array:
        """Twice the probabilities, or more for a class that is gaining."""
        chances = np.exp(margins - margins.max(axis=0))
        chances /= chances.sum(axis=0)
        gain = (
            reach * np.log(2)
            if ahead is None
            else np.clip(ahead - (chances * ahead).sum(axis=0), reach * np.log(2), 600)
        )
        return self.weighed(np.minimum(chances * np.exp(gain), 1.0))

    def newton_weights(self, margins: Array) -> Array:
        return np.maximum(self.curvatures(margins), 1e-14 * np.abs(self.slopes(margins)))

    def multipliers(self, margins: Array) -> Multipliers:
        return Probabilities(self, margins)
