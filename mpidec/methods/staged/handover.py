"""`auto` on users' functions: gossip, and a method along the tree if that has not ended the run in good time.

Gossip takes one step size. Variables in very different units, or a curvature that changes much, make that useless.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.state import Array
from ...problems.function.problem import FunctionProblem
from ..base import Forecast, Kind, Solver, Timetable
from ..catalogue import CATALOGUE
from .base import NEVER, Staged

if TYPE_CHECKING:
    from ...problems.constrained.coupled import CoupledProblem


class Handover(Staged[Kind]):
    """`origin` is where the successor starts."""

    patience: int  # iterations of gossip on a complete graph. A slower graph gets more
    checks_after_measuring = True

    def find_origin(self) -> Array:
        """Collective."""
        raise NotImplementedError

    def build_successor(self) -> Solver:
        raise NotImplementedError

    def init(self, gossip: Callable[..., Solver], successor: str) -> None:
        self._gossip = gossip
        self._successor = successor
        self._due = math.ceil(self.patience * math.sqrt(max(1.0, self.network.spectrum.kappa_c)))
        self.countdown = self._due
        self.origin = self.problem.start
        self.begin("gossip")

    def build(self) -> Solver:
        if self.stage == "gossip":
            return self._gossip(self.problem, self.network, self.settings)
        return self.build_successor()

    def check(self) -> None:
        if self.settings.tol > 0:  # with no tolerance, the user wants to see gossip for so many iterations
            self.origin = self.find_origin()
            self.begin(self._successor)
        self.countdown = NEVER

    def _restored(self) -> None:
        if self.stage == "gossip" and self.countdown > self._due and self.settings.tol > 0:  # which it was not before
            self.countdown = 0

    def timetable(self, iteration: int) -> Timetable:
        """The successor's first iteration is measured."""
        timetable = self.inner.timetable(iteration)
        return timetable._replace(measurement=timetable.measurement and min(timetable.measurement, self.countdown + 1))

    @property
    def parameters(self) -> dict[str, Any]:  # type: ignore[override]
        return self.inner.parameters | ({} if self.stage == "gossip" else {f"{self.stage}_from_iteration": self._due})

    @property
    def forecast(self) -> Forecast:  # type: ignore[override]
        """The default budget must not fall below what gossip has spent."""
        time_constant, cost = self.inner.forecast
        return Forecast(time_constant + (0 if self.stage == "gossip" else self._due / 100), cost)


class ToTree(Handover[FunctionProblem]):
    patience = 500  # which solve a problem with a condition number of some hundreds

    def find_origin(self) -> Array:
        """The nodes' mean, unless gossip has gone astray."""
        problem, tree = self.problem, self.network.tree
        mean = problem.penalty.project(np.nan_to_num(tree.mean(self.inner.report().x)))
        with problem.tolerating(True):
            value, gradient = problem.evaluate(mean)
        problem.evaluations += problem.terms
        value, squared_gradient = tree.mean([value, gradient @ gradient]).tolist()
        is_better = value + problem.regulariser(mean) <= problem.at_start and math.isfinite(value + squared_gradient)
        return mean if is_better else problem.probed.start

    def build_successor(self) -> Solver:
        self.problem.start = self.origin
        self.problem.objective.forgiving = False
        entry = CATALOGUE[self._successor]
        return (entry.for_function or entry.build)(self.problem, self.network, self.settings)


class ToInteriorPoint(Handover["CoupledProblem"]):
    patience = 100  # about the rounds that the successor takes
    problem: "CoupledProblem"

    def find_origin(self) -> Array:
        return self.inner.x

    def build_successor(self) -> Solver:
        from ..coupled.interior import CoupledInteriorPoint

        return CoupledInteriorPoint(self.problem, self.network, self.settings, origin=self.origin)
