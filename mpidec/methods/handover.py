"""`auto` on a user's function: gossip, and L-BFGS along the tree if that has not ended the run in good time.

Gossip takes one step size, which variables in very different units, or a curvature that changes much, make useless.
"""

import math
from collections.abc import Callable

import numpy as np

from ..problems.function import FunctionProblem
from ..problems.pace import counting_from
from ..state import Array, part_of
from .base import Solver
from .wrapper import Wrapper

PATIENCE = 500  # iterations on a complete graph, which solve a problem with a condition number of some hundreds


class Handover(Wrapper):
    problem: FunctionProblem

    def init(self, build: Callable[..., Solver]) -> None:
        self._due = math.ceil(PATIENCE * math.sqrt(max(1.0, self.network.spectrum.kappa_c)))
        self.age, self.origin = 0, self.problem.start
        self._follow(build(self.problem, self.network, self.settings))

    def _begin_tree(self) -> None:
        from .tree.lbfgs import Lbfgs

        problem = self.problem
        problem.start, problem.objective.forgiving = self.origin, False
        self._follow(Lbfgs(problem, self.network, self.settings))
        self._time_constant += self._due / 100  # so that the budget does not fall below what is spent
        self.parameters["lbfgs_from_iteration"] = self._due

    def _best_start(self) -> Array:
        """The nodes' mean, unless gossip has gone astray."""
        problem, tree = self.problem, self.network.tree
        mean = problem.penalty.project(np.nan_to_num(tree.sum(self.inner.output()) / problem.nodes))
        with problem.tolerating(True):
            value, gradient = problem.evaluate(mean)
        problem.evaluations += problem.own_rows
        value, slope = (tree.sum([value, gradient @ gradient]) / problem.nodes).tolist()
        is_better = value + problem.regulariser(mean) <= problem.at_start and math.isfinite(value + slope)
        return mean if is_better else problem.probed.start

    def advance(self, iterations: int) -> None:
        first = self.age
        while (done := self.age - first) < iterations:
            # With no tolerance, the user wants to see gossip for so many iterations.
            if self.age >= self._due and not self.sums_exactly and self.settings.tol > 0:
                self.origin = self._best_start()
                self._begin_tree()
            count = min(iterations - done, self._due - self.age) if self.age < self._due else iterations - done
            with counting_from(lambda: self.age - first):
                self.inner.advance(count)
            self.age, self.parameters = self.age + count, self.inner.parameters

    def before_restore(self, state: dict[str, Array]) -> None:
        if "inner.trial" in state:
            self.origin = state["origin"]
            self._begin_tree()
        self.inner.before_restore(part_of(state, "inner"))

    @property
    def sums_exactly(self) -> bool:  # type: ignore[override]
        return self.inner.sums_exactly

    @property
    def figures(self) -> Array:  # type: ignore[override]
        return self.inner.figures

    @property
    def recovers(self) -> bool:
        return self.inner.recovers
