"""A method that runs another on the same variables, and may replace it on the way."""

from ...common.state import Array
from ...problems.base import Snapshot
from ..base import Solver


class Wrapper(Solver):
    def prepare(self) -> None:
        """The inner method has the iterate."""

    def _follow(self, inner: Solver) -> None:
        self.inner, self.parameters, self._geometry = inner, inner.parameters, inner.geometry
        self._time_constant, self._iteration_cost = inner.time_constant, inner.iteration_cost

    @property
    def x(self) -> Array:  # type: ignore[override]
        return self.inner.x

    def output(self) -> Array:
        return self.inner.output()

    def duals(self) -> list[Array]:
        return self.inner.duals()

    def dual_variables(self) -> Array:
        return self.inner.dual_variables()

    def require_whole_state(self) -> None:
        self.inner.require_whole_state()

    def steps_to_snapshot(self, at_least: int) -> int | None:
        return self.inner.steps_to_snapshot(at_least)

    def fresh_snapshot(self) -> Snapshot | None:
        return self.inner.fresh_snapshot()
