"""What every built-in method is: `init` and `step` over explicit state, and what the driver may ask of it."""

from collections.abc import Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..common.state import Array, Stateful
from ..network.exchange import Network
from ..preconditioners.geometry import Geometry
from ..problems.base import Problem
from ..problems.composite import CompositeProblem, Snapshot
from .settings import Settings

Kind = TypeVar("Kind", bound=Problem, covariant=True)


class Statistics(NamedTuple):
    """What a method that sums exactly knows of its own point, so that watching it needs no message."""

    objective: float
    gap_bound: float  # or infinity
    gap_estimate: float
    evaluations: float  # on all nodes
    consensus_error: float = 0.0

    @classmethod
    def of(cls, values: Array) -> "Statistics | None":
        """From the array in which a method keeps them. That is empty until it has summed some."""
        return cls(*values.tolist()) if len(values) and not np.isnan(values[0]) else None


class Report(NamedTuple):
    """What a method hands to the certificate. All nodes have statistics and a snapshot, or none."""

    x: Array  # this node's answer so far
    duals: list[Array] = []  # candidates for the dual point of a duality gap
    statistics: Statistics | None = None
    snapshot: Snapshot | None = None  # a full pass that the last iteration has made anyway
    multipliers: Array | None = None  # of the linear constraints that all nodes share
    gains_quickly: bool = False  # one more iteration is likely to gain a digit or more
    is_stuck: bool = False  # many have gained nothing


class Forecast(NamedTuple):
    """It sets the default budget, and how often the driver looks."""

    time_constant: float  # the iterations that cut the error by a factor of e
    iteration_cost: float


class Timetable(NamedTuple):
    """When a measurement would suit the method, in iterations from now."""

    measurement: int | None = None  # where the cost model does not suit it
    check: int | None = None  # of its own, as of its preconditioner
    snapshot: int | None = None  # and then again every `snapshot_period`
    snapshot_period: int = 0


class Solver(Stateful, Generic[Kind]):
    """One node's part of a method. All nodes make one together, and then advance it together."""

    x: Array  # this node's iterate
    forecast: Forecast
    sums_exactly = False  # along the tree, so that all nodes hold the same point
    steps_can_stop = True  # a step may reach a cancellation point. If none does, many are taken between two yields

    def __init__(self, problem: Kind, network: Network, settings: Settings, **variant: Any) -> None:
        self.problem = problem
        self.network = network
        self.settings = settings
        self.parameters: dict[str, Any] = {}  # for the summary
        self.geometry = Geometry(problem)  # type: ignore[arg-type]
        self.prepare()
        self.init(**variant)

    def prepare(self) -> None:
        """Set x, and agree on the geometry."""
        self.x = self.problem.start.copy()
        self.problem.agree_on_constants()

    def init(self, *args: Any, **variant: Any) -> None:
        """Derive the parameters, set up the state, and set the `forecast`."""

    def step(self) -> None:
        raise NotImplementedError

    def iterate(self, iterations: int) -> Iterator[int]:
        """Take so many steps. Whenever the state is whole, yield how many were taken since the last yield.

        A stop takes the method back to the last yield.
        """
        at_a_time = 1 if self.steps_can_stop else max(1, iterations)
        for _ in range(iterations // at_a_time):
            for _ in range(at_a_time):
                self.step()
            yield at_a_time

    def report(self) -> Report:
        return Report(self.x)

    def next_point(self) -> Array:
        """The latest that it has found, which its line search may yet refuse."""
        return self.report().x

    def timetable(self, iteration: int) -> Timetable:
        return Timetable()

    def dual_variables(self) -> Array:
        """What a warm start needs beside x: the prices of coupled variables, or a dual method's own iterate."""
        return np.zeros(0)

    def require_whole_state(self) -> None:
        """Collective. Refuse to go on if a checkpoint would lack some of the state."""

    def warnings(self) -> list[str]:
        """What the user should know of how the run went."""
        return []

    @property
    def recovers(self) -> bool:
        """Whether it would take back iterates that blow up."""
        return self.geometry.recovers


PrimalSolver = Solver[CompositeProblem]
