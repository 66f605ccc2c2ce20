"""A node's curvature, H_i = (m/N) A' diag(w) A + l2 I, for any weights w of its rows."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..state import Array
from .norms import quick_gram_norm

if TYPE_CHECKING:
    from .linear import LinearProblem


class Hessian:
    def __init__(self, problem: "LinearProblem", weights: Array) -> None:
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
