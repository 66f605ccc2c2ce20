"""All that the driver may ask of a method. It stands apart from `Method`, whose public names belong to subclasses."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..metrics.geometry import Geometry
from ..metrics.learned import LearnedMetric
from ..network.exchange import Network
from ..problems.base import Figures, Problem, Snapshot
from ..problems.function import FunctionProblem
from ..state import Array, Stateful
from .base import Method, Settings
from .tree.lbfgs import Lbfgs
from .watchful import Watchful


class Driven:
    def __init__(self, build: Callable[..., Method], problem: Problem, network: Network, settings: Settings) -> None:
        self.problem, self.network, self.settings = problem, network, settings
        self._watchful: Watchful | None = None
        guessed = isinstance(problem, FunctionProblem) and problem.objective.smooth and not problem.objective.smoothness
        if guessed and not settings.step_size and build is not Lbfgs and isinstance(problem, FunctionProblem):
            self._watchful = Watchful(build, problem, network, settings)
        else:
            self._plain = build(problem, network, settings)

    @property
    def _method(self) -> Method:
        return self._watchful.inner if self._watchful else self._plain

    @property
    def state(self) -> Stateful:
        """What a checkpoint holds."""
        return self._watchful or self._plain

    def prepare_to_restore(self, state: dict[str, Array], prefix: str) -> None:
        if self._watchful:
            self._watchful.prepare_to_restore(state, prefix)

    @property
    def parameters(self) -> dict[str, Any]:
        return self._method.parameters

    @property
    def geometry(self) -> Geometry:
        return self._method._geometry

    @property
    def time_constant(self) -> float:
        """The iterations that cut the error by e."""
        return self._method._time_constant

    @property
    def iteration_cost(self) -> float:
        return self._method._iteration_cost

    @property
    def comm_cost(self) -> float:
        """A round's cost in row gradients."""
        return self._method._comm_cost

    @property
    def recovers(self) -> bool:
        """Whether it would take back iterates that blow up."""
        return self._watchful.recovers if self._watchful else self.geometry.recovers

    def advance(self, iterations: int) -> None:
        (self._watchful.advance if self._watchful else self._plain._advance)(iterations)

    def is_sound(self) -> bool:
        return self.recovers or bool(np.isfinite(self._method.x).all())

    def output(self) -> Array:
        """This node's answer so far."""
        return self._method._output()

    def duals(self) -> list[Array]:
        """Candidates for the dual point of a duality gap."""
        return self._method._duals()

    @property
    def sums_exactly(self) -> bool:
        """Whether it knows its own `figures` after each iteration."""
        return type(self._method)._figures is not Method._figures

    def figures(self) -> Figures | None:
        return self._method._figures()

    def steps_to_snapshot(self, at_least: int) -> int | None:
        """When a full pass will next be at hand, if the method makes them on a schedule."""
        return self._method._steps_to_snapshot(at_least)

    def steps_to_review(self) -> int | None:
        """When the nodes will next review a learned metric."""
        return self.geometry.countdown if isinstance(self.geometry, LearnedMetric) else None

    def fresh_snapshot(self) -> Snapshot | None:
        return self._method._fresh_snapshot()
