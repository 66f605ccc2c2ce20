"""`auto` on users' functions: gossip, and a method along the tree if that has not ended the run in good time.

Gossip takes one step size, which variables in very different units, or a curvature that changes much, make useless.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ...common.state import Array, part_of
from ...network.stopping import counting_from
from ...problems.function.problem import FunctionProblem
from ..base import Solver
from .base import Wrapper

if TYPE_CHECKING:
    from ...problems.constrained.coupled import CoupledProblem


class ToLbfgs:
    name, mark = "lbfgs", "trial"  # a part of its state that no gossip method has
    patience = 500  # iterations on a complete graph, which solve a problem with a condition number of some hundreds

    def origin(self, gossip: Solver) -> Array:
        """The nodes' mean, unless gossip has gone astray."""
        problem, tree = gossip.problem, gossip.network.tree
        assert isinstance(problem, FunctionProblem)
        mean = problem.penalty.project(np.nan_to_num(tree.sum(gossip.output()) / problem.nodes))
        with problem.tolerating(True):
            value, gradient = problem.evaluate(mean)
        problem.evaluations += problem.own_rows
        value, slope = (tree.sum([value, gradient @ gradient]) / problem.nodes).tolist()
        is_better = value + problem.regulariser(mean) <= problem.at_start and math.isfinite(value + slope)
        return mean if is_better else problem.probed.start

    def build(self, gossip: Solver, origin: Array) -> Solver:
        from ..tree.lbfgs import Lbfgs

        problem = gossip.problem
        assert isinstance(problem, FunctionProblem)
        problem.start, problem.objective.forgiving = origin, False
        return Lbfgs(problem, gossip.network, gossip.settings)


class ToMultipliers:
    name, mark, patience = "multipliers", "kappa", 200

    def origin(self, gossip: Solver) -> Array:
        problem: CoupledProblem = gossip.problem  # type: ignore[assignment]
        prices = problem.rows.signed(gossip.network.tree.sum(gossip.duals()[0]) / problem.nodes)
        return np.append(prices, gossip.output())

    def build(self, gossip: Solver, origin: Array) -> Solver:
        from ..coupled.multipliers import CoupledMultipliers

        return CoupledMultipliers(gossip.problem, gossip.network, gossip.settings, origin=origin)


class Handover(Wrapper):
    def init(self, build: Callable[..., Solver]) -> None:
        self._successor = ToMultipliers() if self.problem.is_coupled else ToLbfgs()
        self._due = math.ceil(self._successor.patience * math.sqrt(max(1.0, self.network.spectrum.kappa_c)))
        self.age, self.origin = 0, self.problem.start
        self._follow(build(self.problem, self.network, self.settings))

    def _begin_tree(self) -> None:
        self._follow(self._successor.build(self.inner, self.origin))
        self._time_constant += self._due / 100  # so that the budget does not fall below what is spent
        self.parameters[f"{self._successor.name}_from_iteration"] = self._due

    def advance(self, iterations: int) -> None:
        first = self.age
        while (done := self.age - first) < iterations:
            # With no tolerance, the user wants to see gossip for so many iterations.
            if self.age >= self._due and not self.sums_exactly and self.settings.tol > 0:
                self.origin = self._successor.origin(self.inner)
                self._begin_tree()
            count = min(iterations - done, self._due - self.age) if self.age < self._due else iterations - done
            with counting_from(lambda: self.age - first):
                self.inner.advance(count)
            self.age, self.parameters = self.age + count, self.inner.parameters

    def steps_to_measurement(self, iteration: int) -> int | None:
        steps = self.inner.steps_to_measurement(iteration)
        return steps and (min(steps, self._due + 1 - self.age) if self.age <= self._due else steps)

    def before_restore(self, state: dict[str, Array]) -> None:
        if f"inner.{self._successor.mark}" in state:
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
