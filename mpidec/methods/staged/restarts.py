"""Any method on a function whose smoothness was only estimated. When that proves too small, the method starts again."""

import math
from collections.abc import Callable

import numpy as np

from ...common.state import Array
from ...errors import counted
from ...problems.function.probing import frozen
from ...problems.function.problem import FunctionProblem
from ..base import Solver
from ..custom import Registered
from .base import Wrapper

MOST_CORRECTIONS = 30


class Restarting(Wrapper):
    """Now and then, each node compares its gradient with the last one that it looked at."""

    problem: FunctionProblem

    def init(self, build: Callable[..., Solver]) -> None:
        self._build, self._oracle = build, frozen(self.problem.objective, self.settings.seed)
        self.curvatures, self.origin = self.problem.curvatures.copy(), self.problem.start
        self.corrections = 0
        self._begin()

    def _begin(self) -> None:
        problem = self.problem
        problem.curvatures, problem.start = self.curvatures, self.origin
        problem.objective.forgiving = False  # a sound point that gives NaN is the function's fault
        self._follow(self._build(problem, self.network, self.settings))
        self.point, (self.value, self.gradient) = self.origin, self._oracle(self.origin)
        self.age, self.countdown = 0, 2
        problem.objective.forgiving = self.recovers

    @property
    def recovers(self) -> bool:
        return self.corrections < MOST_CORRECTIONS

    @property
    def warnings(self) -> list[str]:
        """The built-in methods' steps are safe, so only a script's own may have been rescued unawares."""
        if not (self.corrections and isinstance(self.inner, Registered)):
            return []
        growth = self.curvatures[0] / self.problem.probed.curvatures[0]
        return [
            f"the method was restarted {counted(self.corrections, 'time')}, with a smoothness {growth:.3g} times the "
            "first estimate: either the function is steeper than at x0, or the method is unstable; "
            "pass smoothness=L to run it with no restart"
        ]

    def before_restore(self, state: dict[str, Array]) -> None:
        """The inner method must first be built as it was."""
        self.curvatures, self.origin, self.corrections = state["curvatures"], state["origin"], int(state["corrections"])
        self._begin()

    def advance(self, iterations: int) -> None:
        while iterations:
            count = min(iterations, self.countdown)
            self.inner.advance(count)
            self.parameters = self.inner.parameters
            iterations, self.countdown, self.age = iterations - count, self.countdown - count, self.age + count
            if self.countdown == 0:
                self._check_curvature()

    def _check_curvature(self) -> None:
        problem, x, tree = self.problem, self.x.copy(), self.network.tree
        value, gradient = self._oracle(x)
        problem.evaluations += 0 if problem.objective.online else problem.own_rows
        distance = float(np.linalg.norm(x - self.point))
        only_rounding = distance <= max(1e-7, 1e3 * problem.probed.resolution) * np.linalg.norm(x) + 1e-150
        seen = 0.0 if only_rounding else float(np.linalg.norm(gradient - self.gradient)) / distance
        # Terms that are steeper than their mean show only as noise that keeps growing.
        (rise,), (seen,) = tree.sum_and_max([value - self.value], [seen if math.isfinite(seen + value) else math.inf])
        blown_up = not rise <= problem.nodes * 100 * (problem.scale + problem.probed.lipschitz**2 / problem.smoothness)
        blown_up &= not problem.may_start_outside
        blown_up |= seen == math.inf  # as where the slope is infinite at the edge of the set
        if (seen > self.curvatures[0] or blown_up) and self.recovers:
            growth = 8.0 if blown_up else min(8.0, max(1.5, 1.2 * seen / self.curvatures[0]))
            self.origin = problem.penalty.project(tree.sum(self.point if blown_up or rise > 0 else x) / problem.nodes)
            self.curvatures, self.corrections = growth * self.curvatures, self.corrections + 1
            return self._begin()
        self.point, self.value, self.gradient = x, value, gradient
        self.countdown = max(2, self.network.tree_rounds, min(self.age, 16 + self.age // 4))
