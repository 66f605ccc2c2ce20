"""When the accelerated methods take their snapshots, whose full passes also serve the metric and the monitor."""

import math

from ...common.state import Array
from ...preconditioners.learned import LearnedGeometry
from ...problems.base import Problem, Snapshot
from ...problems.estimators import Svrg

EXACT_PERIOD = 8  # with exact gradients, snapshots serve only the curvature probe and the monitor


class Snapshots:
    """The state is the method's: the estimator with its countdown, and the `anchor`, which is the snapshot's point."""

    def __init__(self, problem: Problem, estimator: Svrg, anchor: Array, exact: bool, preconditioned: bool) -> None:
        self._problem, self._estimator, self._anchor, self.exact = problem, estimator, anchor, exact
        # With exact gradients a snapshot serves only a review or the probe, and the pass at Y does as well.
        self.are_free = exact and (preconditioned or problem.call_cost > 0)
        self.fresh: Snapshot | None = estimator.first  # of the last iteration

    def gradient(self, y: Array) -> Array:
        self.fresh = None
        if not (self.are_free and self._estimator.countdown == 1):
            return self._estimator.estimate(y)
        self.fresh = self._problem.snapshot(y)
        return self.fresh.loss_gradient + self._problem.ridge * y

    def count_down(self, old_x: Array) -> bool:
        """End an iteration. Returns whether it took a snapshot."""
        estimator = self._estimator
        estimator.countdown -= 1
        if estimator.countdown == 0 and not self.are_free:
            self._anchor[:] = old_x
            self.fresh = estimator.renew(self._anchor)
            return True
        if estimator.countdown == 0 and self.fresh:
            self._anchor[:], estimator.mean[:] = self.fresh.point, self.fresh.loss_gradient
            estimator.countdown = EXACT_PERIOD
            return True
        return False

    def steps_to_next(self, at_least: int) -> int:
        period, countdown = math.ceil(self._estimator.period), self._estimator.countdown
        return countdown + period * max(0, math.ceil((at_least - countdown) / period))

    def align(self, learner: LearnedGeometry, by_coin: bool) -> None:
        """Let the next review fall on a snapshot, whose pass it can use."""
        if self.exact:
            self._estimator.countdown = learner.countdown
        elif not by_coin:
            learner.countdown = self.steps_to_next(learner.countdown)
