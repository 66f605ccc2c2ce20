"""A method that runs others, one after another."""

from collections.abc import Iterator
from typing import Any

from ...common.state import Array
from ...network.exchange import Network
from ...preconditioners.geometry import Geometry
from ..base import Forecast, Kind, Report, Solver, Timetable
from ..settings import Settings

NEVER = 2**62


class Staged(Solver[Kind]):
    """A stage is the run of one `inner` method. After `countdown` iterations a `check` may `begin` the next.

    A subclass writes `init`, `check` and `build`. A checkpoint holds the `stage`'s name and the subclass's own
    attributes, from which `build` makes the inner method again before that gets its state back.
    """

    inner: Solver
    countdown: int
    checks_after_measuring = False  # so that the end of a stage may end the run

    def __init__(self, problem: Kind, network: Network, settings: Settings, **variant: Any) -> None:
        self.problem = problem
        self.network = network
        self.settings = settings
        self.init(**variant)

    def build(self) -> Solver:
        """Collective. The method of the present stage, at that stage's start."""
        raise NotImplementedError

    def check(self) -> None:
        """Collective. It sets a new countdown."""
        raise NotImplementedError

    def note_iterations(self, count: int) -> None:
        """The inner method has taken so many more."""

    def begin(self, stage: str) -> None:
        self.stage = stage
        self.inner = self.build()

    def iterate(self, iterations: int) -> Iterator[int]:
        while True:
            for count in self.inner.iterate(min(iterations, self.countdown)):
                iterations -= count
                self.countdown -= count
                self.note_iterations(count)
                yield count
            if not self.countdown and (iterations or not self.checks_after_measuring):
                self.check()
                yield 0
            if not iterations:
                return

    def _restoring(self, state: dict[str, Array]) -> None:
        for name, saved in state.items():
            if "." not in name:
                setattr(self, name, saved.copy() if saved.ndim else saved.item())
        self.begin(self.stage)

    # All else is the inner method's.

    @property
    def x(self) -> Array:  # type: ignore[override]
        return self.inner.x

    @property
    def parameters(self) -> dict[str, Any]:  # type: ignore[override]
        return self.inner.parameters

    @property
    def geometry(self) -> Geometry:  # type: ignore[override]
        return self.inner.geometry

    @property
    def forecast(self) -> Forecast:  # type: ignore[override]
        return self.inner.forecast

    @property
    def sums_exactly(self) -> bool:  # type: ignore[override]
        return self.inner.sums_exactly

    @property
    def recovers(self) -> bool:
        return self.inner.recovers

    def report(self) -> Report:
        return self.inner.report()

    def timetable(self, iteration: int) -> Timetable:
        return self.inner.timetable(iteration)

    def dual_variables(self) -> Array:
        return self.inner.dual_variables()

    def require_whole_state(self) -> None:
        self.inner.require_whole_state()
