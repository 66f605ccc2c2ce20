"""The base of the gossip methods that can step in a learned metric. Their recursions see it only as `geometry`."""

import math

import numpy as np

from ...common.state import Array, part_of
from ...network.stopping import counting_from, undone_if_stopped
from ...preconditioners.base import Preconditioner
from ...preconditioners.learned import LearnedGeometry
from ...problems.base import Snapshot
from ...problems.estimators import Estimator
from ...problems.linear.problem import LinearProblem
from ..base import Solver
from ..parts.steps import StepRule

SLOWEST = 1e-4  # the convexity, in the metric, that a budget allows for


class Preconditioned(Solver):
    """`learner` is the learned metric, if there is one. Between iterations it is reviewed, and may change."""

    alpha: float
    estimator: Estimator
    sends_gradient = False  # after its point, in the same round

    def prepare(self) -> None:
        self.learner = None
        if not self.settings.precondition and (with_rows := self.problem.penalty_with_rows):
            from ...preconditioners.projection import ProjectingGeometry

            self.euclidean = self._geometry = ProjectingGeometry(self.problem, with_rows)
        if not self.settings.precondition:
            return super().prepare()
        assert isinstance(self.problem, LinearProblem)
        self.x = self.problem.start.copy()
        self.learner = LearnedGeometry(
            self.problem, self.network, self.x, bool(self.settings.step_size), self.settings.tol
        )
        self._geometry = self.learner
        if quantiser := self.network.links.quantiser:
            points, gradients = self.learner.frames()
            quantiser.frames = [points, gradients] if self.sends_gradient else [points]

    def follow(self, rule: StepRule) -> None:
        """Take the step and the estimator from this rule."""
        self._rule, self.alpha, self.estimator = rule, rule.step_size(), rule.estimator(self.network.rank)
        self.parameters.update(step_size=self.alpha, **rule.parameters)

    def plan(self, time_constant: float, work: float, rounds: float = 1, vectors: int = 1) -> None:
        if self.learner:  # its constants describe only the first metric
            time_constant = max(5 * time_constant, 1 / math.sqrt(SLOWEST))
            if not self.learner.metric.is_full:
                time_constant = max(time_constant, math.sqrt(1 / SLOWEST * self.network.spectrum.kappa_c) * 10)
            work += self.learner.metric.entries / 4
        super().plan(time_constant, work, rounds, vectors)

    def duals(self) -> list[Array]:
        """With sets of the nodes' own: this one's last prox, its subgradient, and its rows' multipliers."""
        last = self.geometry.projector
        return [] if self.problem.own_penalty is None else [last.point, last.subgradient, last.multipliers]

    def steps_to_review(self) -> int | None:
        return self.learner.countdown if self.learner else None

    def advance(self, iterations: int) -> None:
        """A review that was stopped is still due."""
        learner, done = self.learner, 0
        if not learner:
            return self.iterate(iterations)
        with counting_from(lambda: done):
            while done < iterations or not learner.countdown:
                if count := min(iterations - done, learner.countdown):
                    self.iterate(count)
                    self.problem.pace.commit()
                done += count
                if learner.count_down(count):
                    with undone_if_stopped(learner):
                        self.review(learner)
                    self.problem.pace.commit()

    def iterate(self, iterations: int) -> None:
        """Iterations in one metric."""
        super().advance(iterations)

    def review(self, learner: LearnedGeometry, snapshot: Snapshot | None = None) -> None:
        """`snapshot` is a full pass that is already at hand."""
        change, alpha = learner.review(snapshot or self.problem.snapshot(np.ascontiguousarray(self.x))), self.alpha
        if not change:
            return
        self.estimator.weigh(learner.importance)
        self.choose_step()
        if change.set_back:
            self.estimator.reset(learner.point)
            self.start_at(learner.point.copy())
        else:
            self.carry_over(change.old, self.alpha / alpha)

    def choose_step(self) -> None:
        """Set `alpha` for the geometry as it is now."""
        self.alpha = self._rule.step_size()

    def start_at(self, x: Array) -> None:
        """Set the recursion's state as for a first iteration from x."""
        self.x = x

    def carry_over(self, old: Preconditioner, growth: float) -> None:
        """Carry the state into a new metric, in which the step is `growth` times as long."""

    def converted(self, force: Array, old: Preconditioner, growth: float) -> Array:
        """The same gradient as a move in the new metric. This is linear, so forces that summed to 0 still do."""
        return growth * self.geometry.direction(old.times(force))

    def before_restore(self, state: dict[str, Array]) -> None:
        if self.learner:
            self.learner.before_restore(part_of(state, "learner"))

    def _restored(self) -> None:
        if self.learner:
            self.estimator.weigh(self.learner.importance)
