"""Any method on a function whose smoothness was only estimated. When that proves too small, the method starts again."""

import math
from collections.abc import Callable

import numpy as np

from ...common.state import Array
from ...errors import counted
from ...network.reduction import Max, Sum
from ...problems.function.probing import frozen
from ...problems.function.problem import FunctionProblem
from ..base import Solver
from .base import Staged

MOST_RESTARTS = 30
MOST_GROWTH = 8.0  # of the smoothness at a restart, since a far point may be much steeper than the optimum
BLOWN_UP = 100  # times the decrease that is to be had: a rise of F that no sound method makes


class Restarting(Staged[FunctionProblem]):
    """At a check, each node compares its `gradient` with the one at the last check's `point`.

    A stage starts at `origin`, and assumes these `curvatures`.
    """

    def init(self, method: Callable[..., Solver], warns: bool) -> None:
        """The built-in methods' steps are safe, so only a script's own `warns`: it may have been rescued unawares."""
        self._method = method
        self._warns = warns
        self._oracle = frozen(self.problem.objective, self.settings.seed)
        self.curvatures = np.array(self.problem.probed.curvatures)
        self.origin = self.problem.start
        self.restarts = 0
        self.begin("first")

    def build(self) -> Solver:
        problem = self.problem
        problem.assume_curvatures(self.curvatures)
        problem.start = self.origin
        problem.objective.forgiving = False  # a sound point that gives NaN is the function's fault
        inner = self._method(problem, self.network, self.settings)
        self.point = self.origin
        self.value, self.gradient = self._oracle(self.origin)
        self.age = 0
        self.countdown = 2
        problem.objective.forgiving = self.recovers
        return inner

    def note_iterations(self, count: int) -> None:
        self.age += count

    def check(self) -> None:
        problem, tree = self.problem, self.network.tree
        x = self.x.copy()
        value, gradient = self._oracle(x)
        if not problem.objective.online:
            problem.evaluations += problem.terms
        rise, curvature = tree.all_reduce(Sum(value - self.value), Max(self._own_curvature(x, value, gradient)))
        # Terms that are steeper than their mean show only as noise that keeps growing.
        to_be_had = problem.scale + problem.probed.lipschitz**2 / problem.smoothness
        has_risen = not rise <= problem.nodes * BLOWN_UP * to_be_had and not problem.may_start_outside
        has_blown_up = has_risen or curvature == math.inf  # as where the gradient is infinite at the edge of the set
        if (curvature > self.curvatures[0] or has_blown_up) and self.recovers:
            growth = MOST_GROWTH if has_blown_up else min(MOST_GROWTH, max(1.5, 1.2 * curvature / self.curvatures[0]))
            self.origin = problem.penalty.project(tree.mean(self.point if has_blown_up or rise > 0 else x))
            self.curvatures = growth * self.curvatures
            self.restarts += 1
            self.begin("restarted")
            return
        self.point = x
        self.value = value
        self.gradient = gradient
        self.countdown = max(2, self.network.tree_rounds, min(self.age, 16 + self.age // 4))

    def _own_curvature(self, x: Array, value: float, gradient: Array) -> float:
        distance = float(np.linalg.norm(x - self.point))
        is_only_rounding = distance <= max(1e-7, 1e3 * self.problem.probed.resolution) * np.linalg.norm(x) + 1e-150
        curvature = 0.0 if is_only_rounding else float(np.linalg.norm(gradient - self.gradient)) / distance
        return curvature if math.isfinite(curvature + value) else math.inf

    @property
    def recovers(self) -> bool:
        return self.restarts < MOST_RESTARTS

    def warnings(self) -> list[str]:
        if not (self.restarts and self._warns):
            return []
        growth = self.curvatures[0] / self.problem.probed.curvatures[0]
        return [
            f"the method was restarted {counted(self.restarts, 'time')}, with a smoothness {growth:.3g} times the "
            "first estimate: either the function is steeper than at x0, or the method is unstable; "
            "pass smoothness=L to run it with no restart"
        ]
