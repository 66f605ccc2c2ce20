"""Any method on a function whose smoothness was only estimated. When that proves too small, the method starts again."""

import math
from collections.abc import Callable

import numpy as np

from ..network.exchange import Network
from ..problems.function import FunctionProblem
from ..problems.probing import frozen
from ..state import Array, Stateful
from .base import Method, Settings

MOST_CORRECTIONS = 30


class Watchful(Stateful):
    """Now and then, each node compares its gradient with the last one that it looked at."""

    def __init__(
        self, build: Callable[..., Method], problem: FunctionProblem, network: Network, settings: Settings
    ) -> None:
        self._build, self._problem, self._network = lambda: build(problem, network, settings), problem, network
        self._oracle = frozen(problem.objective, settings.seed)
        self.curvatures, self.origin = problem.curvatures.copy(), problem.start
        self.corrections = 0
        self._begin()

    def _begin(self) -> None:
        problem = self._problem
        problem.curvatures, problem.start = self.curvatures, self.origin
        problem.objective.forgiving = False  # a sound point that gives NaN is the function's fault
        self.inner = self._build()
        self.point, (self.value, self.gradient) = self.origin, self._oracle(self.origin)
        self.age, self.countdown = 0, 2
        problem.objective.forgiving = self.recovers

    @property
    def recovers(self) -> bool:
        return self.corrections < MOST_CORRECTIONS

    def prepare_to_restore(self, state: dict[str, Array], prefix: str) -> None:
        """The inner method must first be built as it was."""
        self.curvatures, self.origin = state[prefix + "curvatures"], state[prefix + "origin"]
        self.corrections = int(state[prefix + "corrections"])
        self._begin()

    def advance(self, iterations: int) -> None:
        while iterations:
            count = min(iterations, self.countdown)
            self.inner._advance(count)
            iterations, self.countdown, self.age = iterations - count, self.countdown - count, self.age + count
            if self.countdown == 0:
                self._look()

    def _look(self) -> None:
        problem, x, tree = self._problem, self.inner.x.copy(), self._network.tree
        value, gradient = self._oracle(x)
        problem.evaluations += 0 if problem.objective.online else problem.own_rows
        run = float(np.linalg.norm(x - self.point))
        seen = (
            float(np.linalg.norm(gradient - self.gradient)) / run
            if not run <= 1e-7 * np.linalg.norm(x) + 1e-150
            else 0.0
        )
        # Terms that are steeper than their mean show only as noise that keeps growing.
        (rise,), (seen,) = tree.sum_and_max([value - self.value], [seen if math.isfinite(seen + value) else math.inf])
        blown_up = not rise <= problem.nodes * 100 * (problem.scale + problem.probed.lipschitz**2 / problem.smoothness)
        if (seen > self.curvatures[0] or blown_up) and self.recovers:
            growth = min(8.0, max(1.5, 1.2 * seen / self.curvatures[0])) if not blown_up else 8.0
            self.origin = problem.penalty.project(tree.sum(self.point if blown_up or rise > 0 else x) / problem.nodes)
            self.curvatures, self.corrections = growth * self.curvatures, self.corrections + 1
            return self._begin()
        self.point, self.value, self.gradient = x, value, gradient
        self.countdown = max(2, self._network.flood_rounds, min(self.age, 16 + self.age // 4))
