"""L-BFGS (Liu and Nocedal) along the tree. Its first matrix is a learned preconditioner, where that pays.

With a penalty, the root minimises the same quadratic model plus the penalty, which costs no round.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...common import costs
from ...common.state import Array
from ...preconditioners.base import BlockDiagonal, Preconditioner, Prox
from ...preconditioners.for_lbfgs import LearnedStartingMatrix, StartingMatrix
from ...problems.composite import CompositeProblem
from ..parts import planning
from .descent import Descent, two_loops

MEMORY = 10  # pairs
SHORT_MEMORY = 4  # where they are expensive. On text and one-hot columns, more save hardly an iteration
INNER_STEPS, INNER_ACCURACY = 300, 0.03  # of the model with a penalty. A rough minimiser is as good a direction


class Lbfgs(Descent[CompositeProblem]):
    """The root keeps the pairs: `steps`, the gradient's `changes` along them, and their `products`.

    The BFGS matrix starts from `scale` times the starting matrix.
    """

    def init(self, start: StartingMatrix | None = None) -> None:
        problem: Any = self.problem  # the catalogue allows a preconditioner only for a linear model
        if self.settings.precondition:
            start = LearnedStartingMatrix(problem, self.network.tree)
        self.start = start or StartingMatrix(BlockDiagonal.identity(problem.features))
        self.geometry.columns_are_alike = not self.start.entries
        # With many features, going through the pairs costs as much as the rows do.
        pairs_are_cheap = 4 * MEMORY * problem.features < problem.costs.per_pass + 10 * costs.INTERPRETER
        self._memory = MEMORY if pairs_are_cheap else SHORT_MEMORY
        kept = self._memory if self.network.tree.is_root else 0
        self.steps = np.zeros((kept, problem.features))
        self.changes = np.zeros((kept, problem.features))
        self.products = np.zeros(kept)
        self.pairs = 0
        self.scale = 0.0
        self.iteration = 0
        self.has_new_function = False
        self.parameters["memory"] = self._memory
        self.forecast = planning.forecast(self, 100, passes=1, other_work=10 * MEMORY * problem.features)

    def iterate(self, iterations: int) -> Iterator[int]:
        for _ in range(iterations):
            if self.start.is_due(self.iteration):
                self.start.forget()
                yield 0  # so that nothing holds on to the old one. A stop leaves the new one due
                self.start.build(self.x, self.iteration)
                self.geometry.columns_are_alike = not self.start.entries
                yield 0
            self.step()
            yield 1

    def step(self) -> None:
        tree = self.network.tree
        sums = tree.reduce(*self.evaluate_trial()[1])
        message = self.decide(sums, self._next_target) if tree.is_root else None
        self.follow(tree.broadcast(message, count=self.message_length))
        self.iteration += 1

    def go_on_with_another_function(self) -> None:
        """Which is much like the last, so that the pairs are kept."""
        self.value = math.inf
        self.trial = self.x
        self.has_new_function = True

    @property
    def _matrix(self) -> Preconditioner:
        return self.start.preconditioner

    def _solve(self, v: Array) -> Array:
        return v if self._matrix.is_identity else self._matrix.solve(v)

    def _next_target(self, step: Array, change: Array) -> Array:
        product = float(step @ change)
        if product > 0:
            k = self.pairs % self._memory
            self.steps[k] = step
            self.changes[k] = change
            self.products[k] = product
            self.pairs += 1
            self.scale = self._matrix.inverse_square(change) / product
        elif self.has_new_function:
            self.has_new_function = False
        else:  # no curvature was met. What a steeper stretch has taught may keep the step from showing at all
            self.pairs = 0
            self.scale /= 16
        if not self.scale > 0:
            self.scale = self._first_scale()
        order = [k % self._memory for k in range(max(0, self.pairs - self._memory), self.pairs)]
        target = two_loops(self.gradient, self._solve, self.scale, self.steps, self.changes, self.products, order)
        target += self.x
        return self._with_penalty(order) if self._is_held_back(target) else target

    def _is_held_back(self, target: Array) -> bool:
        """Whether the penalty may move the model's least point. Bounds that it lies within do not."""
        penalty = self.problem.penalty
        pieces = penalty.pieces(len(target))
        is_within = pieces is not None and not pieces.weights.any() and np.array_equal(penalty.project(target), target)
        return bool(penalty) and not is_within

    def _first_scale(self) -> float:
        """A matrix may have its own unit. Without one, the first step promises the decrease that is sure to be had."""
        if self._matrix.has_unit:
            return 1.0
        return max(self._matrix.inverse_square(self.gradient) / (self.problem.scale or 1), 1e-100)

    def _model(self, order: list[int]) -> Callable[[Array], Array]:
        """The product with the BFGS matrix, which is the starting matrix plus and minus outer products."""
        terms = np.zeros((2 * len(order), len(self.x)))
        signs = np.tile([-1.0, 1.0], len(order))

        def times(v: Array) -> Array:
            return self.scale * self._matrix.times(v) + (signs * (terms @ v)) @ terms

        for place, k in enumerate(order):
            image = times(self.steps[k])
            curvature = float(image @ self.steps[k])
            if curvature > 0:
                terms[2 * place] = image / math.sqrt(curvature)
                terms[2 * place + 1] = self.changes[k] / math.sqrt(self.products[k])
        return times

    def _prox(self) -> Callable[[Array, float], Array]:
        """In the starting matrix's norm."""
        if self.problem.polyhedron:
            from ...preconditioners.projection import PolyhedralProx

            return PolyhedralProx(self.problem.polyhedron, self._matrix).apply
        pieces = self.problem.penalty.pieces(len(self.x))
        return Prox(self._matrix, pieces, self.x).apply if pieces else self.problem.prox

    def _with_penalty(self, order: list[int]) -> Array:
        """FISTA on the model, with backtracking, and a restart whenever the momentum points uphill."""
        times = self._model(order)
        prox = self._prox()
        matrix = self._matrix
        z = ahead = self.x
        gradient = self.gradient
        smoothness = self.scale
        first = 0.0
        since_restart = 0
        for _ in range(INNER_STEPS):
            new = prox(ahead - self._solve(gradient) / smoothness, 1 / smoothness)
            move = new - ahead
            size = matrix.square(move)
            if float(times(move) @ move) > 1.001 * smoothness * size:
                smoothness *= 2
                continue
            first = first or smoothness**2 * size
            if smoothness**2 * size <= INNER_ACCURACY**2 * first:
                return new
            since_restart = 0 if float(matrix.times(move) @ (new - z)) < 0 else since_restart + 1
            ahead = new + since_restart / (since_restart + 3) * (new - z)
            z = new
            gradient = self.gradient + times(ahead - self.x)
        return z
