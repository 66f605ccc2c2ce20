"""L-BFGS (Liu and Nocedal) along the tree, starting from a learned metric where that pays.

With a penalty, the root minimises the same quadratic model plus the penalty, which costs no round.
"""

import math
from collections.abc import Callable

import numpy as np

from ...common import costs
from ...common.state import Array, part_of
from ...preconditioners.base import BlockDiagonal, Preconditioner, Prox
from ...preconditioners.choice import ByCost, blank_of_form
from ...preconditioners.probe import FLOOR
from ...problems.linear.hessian import hessian_of
from ...problems.linear.problem import LinearProblem
from ._pairs import sweep
from .line_search import LineSearch

MEMORY = 10
FIRST_RENEWAL = 6  # iterations
INNER_STEPS, INNER_ACCURACY = 300, 0.03


class Lbfgs(LineSearch):
    """Only the root needs the metric. All nodes know how many `entries` its matrices have."""

    metric: Preconditioner
    is_anew = False

    def init(self) -> None:
        problem = self.problem
        self.metric, self.iteration, self.renewal = BlockDiagonal.identity(problem.features), 0, 2**62
        self.entries = 0
        if self.settings.precondition:
            assert isinstance(problem, LinearProblem)
            self._choice = ByCost(problem, tempers=True)
            predictors = problem.predictors(self.x) if self.x.any() else problem.predictors_at_zero()
            self._renew(problem, problem.curvature_bound(predictors), self._choice.is_expensive())
        # With many features, going through the pairs costs as much as the rows do.
        self._memory = (
            MEMORY if 4 * MEMORY * problem.features < problem.pass_cost + costs.INTERPRETER * 10 else MEMORY // 2
        )
        kept = self._memory if self.network.tree.is_root else 0
        self.steps, self.changes = np.zeros((kept, problem.features)), np.zeros((kept, problem.features))
        self.products, self.pairs, self.stiffness = np.zeros(kept), 0, 0.0
        self.parameters["memory"] = self._memory
        self.plan(100, problem.pass_cost + 10 * MEMORY * problem.features)

    def _renew(self, problem: LinearProblem, weights: Array, may_be_euclidean: bool) -> None:
        hessian, passes = hessian_of(problem, weights), self.iteration
        self.metric = BlockDiagonal.identity(problem.features)  # frees the old one. A stop leaves this renewal due
        agreed = self._choice.fit(hessian, self.network.tree, may_be_euclidean, passes, everywhere=False)
        self.metric, self.entries, self.weights = agreed.metric, agreed.entries, weights
        self._restored()
        self.renewal = self.iteration + max(FIRST_RENEWAL, self.iteration // 2)

    def _review(self, problem: LinearProblem) -> None:
        """A metric is renewed as the curvature changes, or when a larger one has come to pay."""
        stands = problem.loss.quadratic or not self.entries
        if stands and not self._choice.is_outgrown(self.entries, self.iteration):
            self.renewal += max(FIRST_RENEWAL, self.iteration // 4)
        else:
            self._renew(
                problem, np.maximum(problem.curvature_bound(problem.predictors(self.x)), FLOOR**2 * self.weights), False
            )

    def before_restore(self, state: dict[str, Array]) -> None:
        self.metric = blank_of_form(part_of(state, "metric"))

    def _restored(self) -> None:
        self._exact.even = not self.entries

    def step(self) -> None:
        problem, tree = self.problem, self.network.tree
        if self.iteration == self.renewal and isinstance(problem, LinearProblem):
            self._review(problem)
            problem.pace.commit()
        mean = tree.gather_mean(self._own()[1])
        self._follow(tree.spread(self._decide(mean, self._direction) if tree.is_root else mean))
        self.iteration += 1

    def go_on_with_another_function(self) -> None:
        """Which is much like the last, so that the pairs are kept."""
        self.value, self.trial, self.is_anew = math.inf, self.x, True

    def _solve(self, v: Array) -> Array:
        return v if self.metric.is_identity else self.metric.solve(v)

    def _direction(self, step: Array, change: Array) -> Array:
        if (product := float(step @ change)) > 0:
            k, self.pairs = self.pairs % self._memory, self.pairs + 1
            self.steps[k], self.changes[k], self.products[k] = step, change, product
            self.stiffness = self.metric.inverse_square(change) / product
        elif self.is_anew:
            self.is_anew = False
        elif self._on_a_function:  # what a steep stretch has taught may keep the step from showing at all
            self.pairs, self.stiffness = 0, self.stiffness / 16
        elif step.any():  # no curvature was met, so reach further
            self.stiffness /= 4
        if not self.stiffness > 0:
            self.stiffness = self._first_stiffness()
        order = [k % self._memory for k in range(max(0, self.pairs - self._memory), self.pairs)]
        return self._with_penalty(order) if self.problem.penalty else self.x + self._two_loops(order)

    def _first_stiffness(self) -> float:
        """A metric may have its own unit. Without one, the first step promises the decrease that is sure to be had."""
        if self.metric.has_unit:
            return 1.0
        return max(self.metric.inverse_square(self.gradient) / (self.problem.scale or 1), 1e-100)

    def _two_loops(self, order: list[int]) -> Array:
        """The move: minus the inverse BFGS matrix times the gradient."""
        vector, shares = self.gradient * (-1 / self.stiffness), np.zeros(len(self.products))
        sweep(vector, self.steps, self.changes, self.products, shares, order[::-1])
        vector = self._solve(vector)
        sweep(vector, self.changes, self.steps, self.products, -self.stiffness * shares, order)
        return vector

    def _model(self, order: list[int]) -> Callable[[Array], Array]:
        """The product with the BFGS matrix, which is the metric plus and minus outer products."""
        terms, signs = np.zeros((2 * len(order), len(self.x))), np.tile([-1.0, 1.0], len(order))

        def times(v: Array) -> Array:
            return self.stiffness * self.metric.times(v) + (signs * (terms @ v)) @ terms

        for place, k in enumerate(order):
            image = times(self.steps[k])
            if (curvature := float(image @ self.steps[k])) > 0:
                terms[2 * place] = image / math.sqrt(curvature)
                terms[2 * place + 1] = self.changes[k] / math.sqrt(self.products[k])
        return times

    def _with_penalty(self, order: list[int]) -> Array:
        """Accelerated proximal steps on the model, in the metric, with restarts and a step that backs off."""
        times, metric, pieces = self._model(order), self.metric, self.problem.penalty.pieces(len(self.x))
        prox = Prox(metric, pieces, self.x).apply if pieces else self.problem.prox
        if with_rows := self.problem.penalty_with_rows:
            from ...preconditioners.projection import RowProx

            prox = RowProx(with_rows, metric).apply
        z, ahead, slope, bound, first, since = self.x, self.x, self.gradient, self.stiffness, 0.0, 0
        for _ in range(INNER_STEPS):
            new = prox(ahead - self._solve(slope) / bound, 1 / bound)
            size, image = metric.square(new - ahead), times(new - ahead)
            if float(image @ (new - ahead)) > 1.001 * bound * size:
                bound *= 2
                continue
            first = first or bound**2 * size
            if bound**2 * size <= INNER_ACCURACY**2 * first:
                return new
            since = 0 if float(metric.times(new - ahead) @ (new - z)) < 0 else since + 1
            z, ahead = new, new + since / (since + 3) * (new - z)
            slope = self.gradient + times(ahead - self.x)
        return z
