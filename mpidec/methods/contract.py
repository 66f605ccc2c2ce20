"""All that the driver may ask of a method. It stands apart from `Method`, whose public names belong to subclasses."""

import numpy as np

from ..metrics.geometry import Geometry
from ..metrics.learned import Learned
from ..problems.base import Snapshot
from ..state import Array
from .base import Method


class Driven:
    def __init__(self, method: Method) -> None:
        self.state = method  # what a checkpoint holds
        self.problem, self.network, self.settings = method.problem, method.network, method.settings
        self.parameters = method.parameters
        self.geometry: Geometry = method._geometry
        self.time_constant = method._time_constant  # the iterations that cut the error by e
        self.iteration_cost = method._iteration_cost

    @property
    def comm_cost(self) -> float:
        """A round's cost in row gradients."""
        return self.state._comm_cost

    def advance(self, iterations: int) -> None:
        self.state._advance(iterations)

    def is_sound(self) -> bool:
        return self.geometry.recovers or bool(np.isfinite(self.state.x).all())

    def output(self) -> Array:
        """This node's answer so far."""
        return self.state._output()

    def duals(self) -> list[Array]:
        """Candidates for the dual point of a duality gap."""
        return self.state._duals()

    def steps_to_snapshot(self, at_least: int) -> int | None:
        """When a full pass will next be at hand, if the method makes them on a schedule."""
        return self.state._steps_to_snapshot(at_least)

    def steps_to_review(self) -> int | None:
        """When the nodes will next review a learned metric."""
        return self.geometry.countdown if isinstance(self.geometry, Learned) else None

    def fresh_snapshot(self) -> Snapshot | None:
        return self.state._fresh_snapshot()
