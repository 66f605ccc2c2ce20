"""Acc-VR-EXTRA on a linear model, with no Python between iterations. A test holds it to the plain recursion."""

import math

import numpy as np

from ... import costs
from ...network.exchange import Network
from ...problems.base import Problem, Snapshot
from ...problems.linear import LinearProblem
from ...problems.penalties import L1, Penalty
from ..base import Settings
from ._fused import FusedSteps
from .accelerated import AccVrExtra


def _is_plain(problem: Problem) -> bool:
    """Whether one l2 and one l1 hold for all coordinates, as the single-pass update has it."""
    return np.isscalar(problem.ridge) and type(problem.penalty) in (Penalty, L1)


def acc_vr_extra(problem: Problem, network: Network, settings: Settings) -> AccVrExtra:
    """The compiled form where it applies."""
    compiled = isinstance(problem, LinearProblem) and (_is_plain(problem) or settings.precondition)
    return (Fused if compiled and network.is_plain else AccVrExtra)(problem, network, settings)


class Fused(AccVrExtra):
    def init(self, chebyshev: bool = False) -> None:
        super().init()
        channel, estimator = self.network.channel(self.problem.features), self.estimator
        self._margins, self._ridge = np.zeros_like(estimator.table), self.problem.ridge + np.zeros_like(self.x)
        state = self.x, self.z, self.moved, self.dual, self.anchor, self._margins
        self._steps = FusedSteps(channel, estimator.sampler, estimator.exact, self._snapshots_are_free, *state)
        self._iteration_cost -= costs.INTERPRETER

    def _run(self, count: int, countdown: int, period: int) -> tuple[int, int]:
        learner, inverse, prox = self.learner, None, None
        if learner and not (learner.is_euclidean and _is_plain(self.problem)):
            inverse, prox = learner.metric.solve, learner.projector and learner.projector.apply
        constants = self.theta1, self.theta2, self.alpha, self.problem.l2, self.problem.l1, self._ridge, inverse, prox
        return self._steps.run(count, countdown, period, *constants)

    def step(self) -> None:
        old = self.x.copy()
        self._run(1, 0, 0)
        self._snapshot = None
        self._count_down_to_snapshot(old)

    def _iterate(self, iterations: int) -> None:
        """Snapshots on a fixed period stay in the compiled loop, which returns only when the probe is due."""
        estimator, probe, period = self.estimator, self.probe, math.ceil(self.estimator.period)
        while iterations:
            count = iterations
            if self.settings.theory and not self._snapshots_are_free:  # a coin sets the snapshots
                count = min(count, estimator.countdown)
                self._run(count - 1, 0, 0)
                estimator.countdown -= count - 1
                self.step()
            else:
                if probe:
                    count = min(count, estimator.countdown + period * (probe.due - probe.snapshots - 1))
                taken, estimator.countdown = self._run(count, estimator.countdown, period)
                fresh = taken and estimator.countdown == period
                self._snapshot = (
                    Snapshot(self.anchor, self._margins.reshape(estimator.first.margins.shape), estimator.mean)
                    if fresh
                    else None
                )
                self._adapt(taken)
            iterations -= count
