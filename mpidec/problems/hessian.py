"""A node's curvature, H_i = (m/N) A' diag(w) A + l2 I, for any weights w of its rows."""

from functools import cached_property

import numpy as np

from ..state import Array
from .linear import LinearProblem
from .norms import MARGIN, quick_gram_norm, top_eigenvalue


class Hessian:
    def __init__(self, problem: LinearProblem, weights: Array) -> None:
        self.problem, self.weights = problem, weights

    @cached_property
    def ridge(self) -> Array:
        return np.broadcast_to(self.problem.ridge, self.problem.features)

    def respond(self, change: Array) -> Array:
        """How the rows' slopes change with their margins."""
        return self.weights * change

    def energy(self, change: Array) -> float:
        """v' H v without l2, for the v that changes the margins so."""
        return self.problem.weight * float(np.vdot(change, self.respond(change)))

    def times(self, v: Array) -> Array:
        return self.problem.combine(self.respond(self.problem.products(v))) + self.ridge * v

    def quick_norm(self) -> float:
        """About the largest eigenvalue, and as a rule above it."""
        problem = self.problem
        return problem.weight * quick_gram_norm(problem.rows, problem.lengths, self.weights) + problem.l2

    def diagonal(self) -> Array:
        return self.problem.rows.column_squares(self.problem.weight * self.weights) + self.ridge

    def dense(self, block: Array) -> Array:
        """The rows and columns that `block` lists."""
        matrix = self.problem.rows_of(block).gram_matrix(self.problem.weight * self.weights)
        matrix.flat[:: len(block) + 1] += self.ridge[block]
        return matrix

    def measured(self, block: Array, basis: Array) -> tuple[Array, Array]:
        """H B and B' H B for directions B within the block, taken from the rows.

        Where columns nearly cancel along B, `dense` has lost to rounding what this keeps.
        """
        images, inner = np.empty_like(basis), basis.T @ (self.ridge[block, None] * basis)
        changes, direction = [], np.zeros(self.problem.features)
        for k, column in enumerate(basis.T):
            direction[block] = column
            changes.append(self.problem.products(direction))
            images[:, k] = (self.problem.combine(self.respond(changes[k])) + self.ridge * direction)[block]
        flat = np.reshape(changes, (len(changes), -1))
        responses = np.reshape([self.respond(change) for change in changes], flat.shape)
        return images, inner + self.problem.weight * flat @ responses.T


class SoftmaxHessian(Hessian):
    """A row's curvature is diag(q) - q q' / sum(q), where q holds its probabilities. That form grows with each q_k, so
    weights that bound the probabilities one by one bound the curvature, and the metric treats them like any others.
    """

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
        whole[:, at, :, at] += np.where(loose, np.einsum("kjkj->j", whole) / count**2, 0.0)[:, None, None]
        picked = classes * len(used) + places
        matrix = whole.reshape(count * len(used), -1)
        matrix = matrix if len(picked) == len(matrix) else matrix[np.ix_(picked, picked)]
        matrix.flat[:: len(block) + 1] += self.ridge[block]
        return matrix


def hessian_of(problem: LinearProblem, weights: Array) -> Hessian:
    return SoftmaxHessian(problem, weights) if problem.classes > 1 else Hessian(problem, weights)
