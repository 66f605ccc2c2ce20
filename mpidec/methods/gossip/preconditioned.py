"""The base of the gossip methods that can take a learned preconditioner M. Their recursions see it only as `geometry`.

With M, a recursion's g stands for M^-1 g, and its prox is taken in M's norm. Between iterations M is checked, and may
change. A method then says how its state goes on, in `choose_step`, `start_at` and `carry_over`.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...common.state import Array
from ...preconditioners.base import Preconditioner
from ...preconditioners.learned import LearnedGeometry
from ...problems.composite import Snapshot
from ...problems.estimators import Estimator
from ..base import PrimalSolver, Report, Timetable
from ..parts import planning
from ..parts.steps import StepRule

SLOWEST = 1e-4  # the mu / L, under a preconditioner, that a default budget allows for


class Preconditioned(PrimalSolver):
    alpha: float
    estimator: Estimator
    steps_can_stop = False
    sends_gradient = False  # after its point, in the same round

    def prepare(self) -> None:
        problem: Any = self.problem  # the catalogue allows a preconditioner only for a linear model
        self._learned: LearnedGeometry | None = None
        if not self.settings.precondition:
            if problem.polyhedron:
                from ...preconditioners.projection import ProjectingGeometry

                self.geometry = ProjectingGeometry(problem)
            return super().prepare()
        self.x = problem.start.copy()
        self._learned = LearnedGeometry(problem, self.network, bool(self.settings.step_size), self.settings.tol)
        self.geometry = self._learned
        if quantiser := self.network.links.quantiser:
            points, gradients = self._learned.frames()
            quantiser.frames = [points, gradients] if self.sends_gradient else [points]

    def follow(self, rule: StepRule) -> None:
        """Take the step and the estimator from this rule."""
        self._rule = rule
        self.alpha = rule.step_size()
        self.estimator = rule.estimator(self.network.rank)
        self.parameters.update(step_size=self.alpha, **rule.parameters)

    def plan(self, time_constant: float, **work: Any) -> None:
        """Set the forecast. `work` is as `planning.forecast` takes it."""
        if self._learned:  # its constants describe only the first M
            time_constant = max(5 * time_constant, 1 / math.sqrt(SLOWEST))
            if not self._learned.is_full:
                time_constant = max(time_constant, math.sqrt(1 / SLOWEST * self.network.spectrum.kappa_c) * 10)
            work["other_work"] = self._learned.preconditioner.entries / 4
        self.forecast = planning.forecast(self, time_constant, **work)

    def iterate(self, iterations: int) -> Iterator[int]:
        """A check that was stopped is still due."""
        learned = self._learned
        if not learned:
            self.take_steps(iterations)
            yield iterations
            return
        while iterations or not learned.countdown:
            count = min(iterations, learned.countdown)
            if count:
                self.take_steps(count)
                learned.count(count)
                iterations -= count
                yield count
            if not learned.countdown:
                self.check_preconditioner(learned)
                yield 0

    def take_steps(self, count: int) -> None:
        for _ in range(count):
            self.step()

    def check_preconditioner(self, learned: LearnedGeometry, snapshot: Snapshot | None = None) -> None:
        """`snapshot` is a full pass that is already at hand."""
        change = learned.check(snapshot or self.problem.snapshot(np.ascontiguousarray(self.x)))
        if not change:
            return
        alpha_before = self.alpha
        self.estimator.draw_by(learned.importance)
        self.choose_step()
        if change.rolls_back:
            self.estimator.reset(learned.point)
            self.start_at(learned.point.copy())
        else:
            self.carry_over(change.old, self.alpha / alpha_before)

    def choose_step(self) -> None:
        """Set `alpha` for the geometry as it is now."""
        self.alpha = self._rule.step_size()

    def start_at(self, x: Array) -> None:
        """Set the recursion's state as for a first iteration from x."""
        self.x = x

    def carry_over(self, old: Preconditioner, growth: float) -> None:
        """Carry the state over to a new M, under which the step is `growth` times as long."""

    def converted(self, move: Array, old: Preconditioner, growth: float) -> Array:
        """The move that the same gradient makes under the new M. This is linear, so moves that summed to 0 still do."""
        return growth * self.geometry.direction(old.times(move))

    def report(self) -> Report:
        has_own_sets = self.problem.own_penalty is not None
        return Report(self.x, self.geometry.projector.duals if has_own_sets else [])

    def timetable(self, iteration: int) -> Timetable:
        return Timetable(check=self._learned.countdown if self._learned else None)

    def _restored(self) -> None:
        if self._learned:
            self.estimator.draw_by(self._learned.importance)
