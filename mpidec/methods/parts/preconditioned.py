"""The base of the methods that can step in a learned metric. Their recursions see it only as `_geometry`."""

import math

import numpy as np

from ...metrics.learned import LearnedMetric
from ...metrics.metric import Metric
from ...network.compression import Frame
from ...problems.base import Snapshot
from ...problems.linear import LinearProblem
from ...problems.stochastic import Estimator
from ...state import Array
from ..base import Method

SLOWEST = 1e-4  # the convexity, in the metric, that a budget allows for


class Preconditioned(Method):
    alpha: float
    estimator: Estimator
    _sends_gradient = False  # after its point, in the same round

    def _prepare(self) -> None:
        self.learner = None
        if self.settings.precondition:
            assert isinstance(self.problem, LinearProblem)
            self._geometry = self.learner = LearnedMetric(
                self.problem, self.network, self.x, bool(self.settings.step_size)
            )
            self.since_review = 0
            if quantiser := self.network.links.quantiser:
                quantiser.frames = self._frames(self.learner)[: 1 + self._sends_gradient]
        else:
            super()._prepare()

    @staticmethod
    def _frames(learner: LearnedMetric) -> list[Frame]:
        """For points and for gradients, in whichever metric holds at the time."""
        points = Frame(lambda x: learner.metric.to_unit(x), lambda v: learner.metric.from_unit(v))
        return [
            points,
            Frame(lambda g: points.into(learner.direction(g)), lambda v: learner.metric.times(points.back(v))),
        ]

    def _plan(self, time_constant: float, work: float, rounds: float = 1, vectors: int = 1) -> None:
        if self.learner:  # its constants describe only the first metric
            time_constant = max(5 * time_constant, 1 / math.sqrt(SLOWEST))
            if not self.learner.metric.is_full:
                time_constant = max(time_constant, math.sqrt(1 / SLOWEST * self.network.spectrum.kappa_c) * 10)
            work += len(self.learner.metric.block) ** 2 / 4
        super()._plan(time_constant, work, rounds, vectors)

    def _advance(self, iterations: int) -> None:
        learner = self.learner
        if learner is None:
            return self._iterate(iterations)
        while iterations:
            count = min(iterations, learner.countdown)
            self._iterate(count)
            iterations -= count
            learner.countdown -= count
            self.since_review += count
            if learner.countdown == 0:
                self._review(learner)

    def _iterate(self, iterations: int) -> None:
        super()._advance(iterations)

    def _review(self, learner: LearnedMetric) -> None:
        change, alpha = learner.review(self._review_point(), self.since_review), self.alpha
        self.since_review = 0
        if change:
            self.estimator.weigh(learner.importance)
            self._choose_step()
            if change.set_back:
                self.estimator.reset(learner.point)
                self._start_at(learner.point.copy())
            else:
                self._carry_over(change.old, self.alpha / alpha)

    def _review_point(self) -> Snapshot:
        return self.problem.snapshot(np.ascontiguousarray(self.x))

    def _choose_step(self) -> None:
        """Set `alpha` for the geometry as it is now."""
        raise NotImplementedError

    def _start_at(self, x: Array) -> None:
        """Set the recursion's state as for a first iteration from x."""
        self.x = x

    def _carry_over(self, old: Metric, growth: float) -> None:
        """Carry the state into a new metric, in which the step is `growth` times as long."""

    def _converted(self, force: Array, old: Metric, growth: float) -> Array:
        """The same gradient as a move in the new metric. This is linear, so forces that summed to 0 still do."""
        return growth * self._geometry.direction(old.times(force))

    def _restored(self) -> None:
        if self.learner:
            self.estimator.weigh(self.learner.importance)
