"""A node's curvature, H_i = (m/N) A' diag(w) A + l2 I, for any weights w of its rows."""

import copy
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ...common import costs
from ...common.state import Array
from ...linalg.lanczos import largest_eigenvalue
from ...network.stopping import in_stretches
from ..kernels._rows import in_order, noise
from .gram import EXACT, Accuracy, Slots, cost_of, gram, panels
from .norms import SAFETY, quick_gram_norm
from .problem import LinearProblem

MOST_HELD = 2**22  # changes of predictors at a time


class Hessian:
    pinned: Array | None = None  # a mask of coordinates that the ridge holds still, so that a diagonal suits them

    def __init__(self, problem: LinearProblem, weights: Array) -> None:
        self.problem = problem
        self.weights = weights

    @cached_property
    def ridge(self) -> Array:
        return np.broadcast_to(self.problem.ridge, self.problem.features)

    def respond(self, change: Array) -> Array:
        """How the rows' derivatives change with their predictors."""
        return self.weights * change

    def energy(self, change: Array) -> float:
        """v' H v without l2, for the v that changes the predictors so."""
        return self.problem.weight * float(np.vdot(change, self.respond(change)))

    def products(self, v: Array) -> Array:
        return self.problem.products(v)

    def combine(self, derivatives: Array) -> Array:
        return self.problem.gradient_from(derivatives)

    @cached_property
    def _curved(self) -> tuple[Array, Array]:
        pick = np.flatnonzero(self.weights)
        return pick, self.problem.weight * self.weights[pick]

    @property
    def curved_rows(self) -> int:
        """How many rows a product goes through."""
        return self.problem.terms if self.weights.ndim > 1 else len(self._curved[0])

    def times(self, v: Array) -> Array:
        rows = self.problem.rows
        if self.weights.ndim > 1:
            return self.combine(self.respond(self.products(v))) + self.ridge * v
        (pick, weights), v = self._curved, np.ascontiguousarray(v)
        parts = max(1, rows.parts * len(pick) // max(1, rows.n))
        products = rows.team.map(lambda a, b: rows.gram(v, weights[a:b], pick[a:b]), len(pick), parts)
        return in_order(products) + self.ridge * v

    def by_class(self, slots: Slots) -> list["SlotHessian"]:
        """The blocks along the diagonal."""
        return [SlotHessian(self.problem, self.weights, slots, self.ridge)]

    def _squares(self, weights: Array) -> Array:
        return self.problem.rows.column_squares(weights, in_parts=True)

    def quick_norm(self) -> float:
        """About the largest eigenvalue, and as a rule above it. It is blocking work that checks for a stop."""
        problem = self.problem
        norm = quick_gram_norm(problem.rows, problem.squared_lengths, self.weights, problem.stopping.check)
        return problem.weight * norm + problem.l2

    def largest_eigenvalue(self, transformed: Callable[[Array], Array], steps: int) -> float:
        """Of an operator that takes one product with this Hessian. It is blocking work that checks for a stop."""

        def times(v: Array) -> Array:
            self.problem.stopping.check()
            return transformed(v)

        return SAFETY * largest_eigenvalue(times, noise(self.problem.features), steps)

    def diagonal(self) -> Array:
        return self._squares(self.problem.weight * self.weights) + self.ridge

    def _gram(self, weights: Array, columns: Array) -> Array:
        """For weights of one sign."""
        problem = self.problem
        matrix = gram(problem, np.abs(weights), Slots.of(columns, problem.columns))
        return -matrix if (weights < 0).any() else matrix

    def dense(self, block: Array) -> Array:
        """The rows and columns that `block` lists. Collective, since it has cancellation points."""
        matrix = self._gram(self.problem.weight * self.weights, block)
        matrix.flat[:: len(block) + 1] += self.ridge[block]
        return matrix

    def measured(self, block: Array, basis: Array) -> tuple[Array, Array]:
        """H B and B' H B for directions B within the block, taken from the rows.

        Where columns nearly cancel along B, `dense` has lost to rounding what this keeps.
        """
        problem = self.problem
        count = basis.shape[1]
        parts = max(1, -(-problem.most_rows * problem.classes * count // MOST_HELD))
        images = self.ridge[block, None] * basis
        inner = problem.stopping.run_blocking(costs.product(count, len(block)), partial(np.matmul, basis.T, images))
        for k in range(parts):
            rows = slice(problem.terms * k // parts, problem.terms * (k + 1) // parts)
            part = self if parts == 1 else self._of_rows(rows, parts)
            inner += part._add_images(images, block, basis)
        return images, inner

    def _of_rows(self, kept: slice, parts: int) -> "Hessian":
        part = copy.copy(self)
        part.problem, part.weights = self.problem.on_rows(kept, parts), self.weights[..., kept]
        for name in ("_curved", "_normalised"):
            vars(part).pop(name, None)
        return part

    def _add_images(self, images: Array, block: Array, basis: Array) -> Array:
        """Adds the rows' part of H B, and gives that of B' H B."""
        problem = self.problem
        direction = np.zeros(len(self.ridge))
        changes, responses = np.empty((2, basis.shape[1], self.weights.size))
        for k, column in enumerate(basis.T):
            direction[block] = column
            response = self.respond(change := self.products(direction))
            changes[k], responses[k] = problem.weight * change.ravel(), response.ravel()
            images[:, k] += self.combine(response)[block]
            problem.stopping.check(problem.costs.per_pass + 10 * len(block))
        cost = costs.product(len(changes), problem.most_rows * problem.classes)
        return problem.stopping.run_blocking(cost, partial(np.matmul, changes, responses.T))


class SlotHessian(Hessian):
    """One class's Hessian, with a coordinate for each slot. `ridge` is given for the columns."""

    def __init__(self, problem: LinearProblem, weights: Array, slots: Slots, ridge: Array) -> None:
        super().__init__(problem, weights)
        self.slots = slots
        self.ridge = slots.from_columns(ridge * slots.factors)

    def products(self, v: Array) -> Array:
        return self.problem.rows.dot(self.slots.to_columns(v))

    def combine(self, derivatives: Array) -> Array:
        return self.slots.from_columns(self.problem.rows.combine(self.problem.weight * derivatives))

    def times(self, v: Array) -> Array:
        return self.combine(self.respond(self.products(v))) + self.ridge * v

    def diagonal(self) -> Array:
        squares = self._squares(self.problem.weight * self.weights)
        return self.slots.from_columns(squares * self.slots.factors) + self.ridge

    def rough(self, accuracy: Accuracy) -> Array:
        matrix = gram(self.problem, self.problem.weight * self.weights, self.slots, accuracy)
        matrix.flat[:: len(matrix) + 1] += self.ridge
        return matrix

    def dense(self, block: Array) -> Array:
        return self.rough(EXACT)


class SoftmaxHessian(Hessian):
    """A row's curvature is diag(q) - q q' / sum(q), where q holds its probabilities. That form grows with each q_k, so
    weights that bound the probabilities one by one bound the curvature, and a preconditioner treats them as usual.
    """

    @cached_property
    def _normalised(self) -> Array:
        return self.weights / np.maximum(self.weights.sum(axis=0), 1e-300)

    def respond(self, change: Array) -> Array:
        return self.weights * (change - (self._normalised * change).sum(axis=0))

    def _between(self, k: int, other: int) -> Array:
        if k != other:
            return -self.problem.weight * self.weights[k] * self._normalised[other]
        return self.problem.weight * self.weights[k] * np.delete(self._normalised, k, axis=0).sum(axis=0)

    def diagonal(self) -> Array:
        return np.concatenate([self._squares(self._between(k, k)) for k in range(self.problem.classes)]) + self.ridge

    def by_class(self, slots: Slots) -> list[SlotHessian]:
        problem = self.problem
        own = self.weights * (1 - self._normalised).clip(1e-16)
        return [SlotHessian(problem, weights, slots, self.ridge[: problem.columns]) for weights in own]

    def _between_all(self, used: Array) -> Array:
        """Every block off the diagonal, as one product of the rows' Kronecker products with their weights."""
        problem = self.problem
        size = self.problem.classes * len(used)
        slots = Slots.of(used, problem.columns)
        total = np.zeros((size, size))
        roots = np.sqrt(problem.weight * self.weights * self._normalised).T
        height = max(64, 2**20 // size)
        for first, last in in_stretches(problem.stopping, problem.terms, costs.dense_gram(problem.most_rows, size)):
            for panel in panels(problem.rows, np.arange(first, last), np.ones(last - first), slots):
                for rows in (panel[top : top + height] for top in range(0, len(panel), height)):
                    wide = (roots[first : first + len(rows), :, None] * rows[:, None]).reshape(-1, size)
                    total = total - wide.T @ wide
                    first = first + len(rows)
        return total.reshape(problem.classes, len(used), problem.classes, len(used))

    def quick_norm(self) -> float:
        return SAFETY * self.largest_eigenvalue(self.times, steps=8)

    def dense(self, block: Array) -> Array:
        problem, count = self.problem, self.problem.classes
        classes, columns = np.divmod(block, problem.columns)
        used, places = np.unique(columns, return_inverse=True)
        pairs = count * (count - 1) / 2
        at_once = costs.dense_gram(problem.most_rows, count * len(used)) < pairs * cost_of(problem, len(used))
        whole = self._between_all(used) if at_once else np.empty((count, len(used), count, len(used)))
        for k in range(count):
            for other in range(k, k + 1 if at_once else count):
                whole[k, :, other] = whole[other, :, k] = self._gram(self._between(k, other), used)
        # Adding one vector to all classes changes no probability. Where no penalty settles that, curvature does.
        pieces = problem.penalty.pieces(problem.features)
        at = np.arange(len(used))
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
