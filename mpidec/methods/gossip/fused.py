"""Acc-VR-EXTRA on a linear model, with no Python between iterations. A test holds it to the plain recursion."""

import math
from typing import NamedTuple

import numpy as np

from ...common.state import Array
from ...problems.base import Problem, Snapshot
from ...problems.estimators import Svrg
from ...problems.linear.problem import LinearProblem
from ...problems.penalties.base import L1, Penalty
from ..parts.momentum import Momentum
from ..parts.snapshots import Snapshots
from ._fused import FusedSteps
from .preconditioned import Preconditioned


def _has_one_penalty_for_all(problem: Problem) -> bool:
    """Whether one l2 and one l1 hold for all coordinates, as the single-pass update has it."""
    return np.isscalar(problem.ridge) and type(problem.penalty) in (Penalty, L1)


def applies(solver: Preconditioned) -> bool:
    if not (isinstance(solver.problem, LinearProblem) and solver.network.is_plain):
        return False
    if solver.problem.penalty_with_rows:
        return False
    return solver.learner is not None or _has_one_penalty_for_all(solver.problem)


class State(NamedTuple):
    """The method's own arrays, which the compiled loop changes in place."""

    x: Array
    z: Array
    moved: Array
    dual: Array
    anchor: Array


class FusedLoop:
    def __init__(
        self, solver: Preconditioned, state: State, estimator: Svrg, snapshots: Snapshots, momentum: Momentum
    ) -> None:
        self._problem, self._learner = solver.problem, solver.learner
        self._state, self._estimator, self._snapshots, self._momentum = state, estimator, snapshots, momentum
        self._by_coin = solver.settings.theory and not snapshots.are_free
        self._predictors, self._ridge = np.zeros_like(estimator.table), solver.problem.ridge + np.zeros_like(state.x)
        self._steps = FusedSteps(
            solver.network.channel(solver.problem.features),
            estimator.sampler,
            exact=estimator.exact,
            at_y=snapshots.are_free,
            predictors=self._predictors,
            **state._asdict(),
        )

    def iterate(self, iterations: int, alpha: float) -> None:
        stretch = self._to_next_toss if self._by_coin else self._to_next_probe
        while iterations:
            iterations -= stretch(iterations, alpha)

    def _to_next_probe(self, most: int, alpha: float) -> int:
        """Snapshots on a fixed period stay in the compiled loop. Returns the iterations done."""
        estimator, probe, anchor = self._estimator, self._momentum.probe, self._state.anchor
        period, count = math.ceil(estimator.period), most
        if probe:
            count = min(count, estimator.countdown + period * (probe.due - probe.snapshots - 1))
        taken, estimator.countdown = self._run(count, alpha, estimator.countdown, period)
        self._snapshots.fresh = None
        if taken and estimator.countdown == period:
            self._snapshots.fresh = Snapshot(
                anchor, self._predictors.reshape(estimator.first.predictors.shape), estimator.mean
            )
        self._momentum.adapt(alpha, anchor, estimator.mean, taken)
        return count

    def _to_next_toss(self, most: int, alpha: float) -> int:
        """A coin sets the snapshots, so each is taken in Python, at the X before the last iteration."""
        count = min(most, self._estimator.countdown)
        self._run(count - 1, alpha)
        self._estimator.countdown -= count - 1
        old = self._state.x.copy()
        self._run(1, alpha)
        self._snapshots.fresh = None
        self._snapshots.count_down(old)
        return count

    def _run(self, count: int, alpha: float, countdown: int = 0, period: int = 0) -> tuple[int, int]:
        problem, learner, inverse, prox = self._problem, self._learner, None, None
        if learner and not (learner.is_euclidean and _has_one_penalty_for_all(problem)):
            inverse, prox = learner.metric.solve, learner.projector.apply if learner.projector else None
        return self._steps.run(
            count,
            countdown,
            period,
            theta1=self._momentum.theta1,
            theta2=self._momentum.theta2,
            alpha=alpha,
            l2=problem.l2,
            l1=problem.l1,
            ridge=self._ridge,
            inverse=inverse,
            prox=prox,
        )
