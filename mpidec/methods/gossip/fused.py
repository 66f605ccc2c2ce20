"""Acc-VR-EXTRA on a linear model, with no Python between iterations. A test holds it to the plain recursion."""

from typing import Any

import numpy as np

from ...common import costs
from ...problems.composite import Snapshot
from ._fused import FusedSteps
from .accelerated import Accelerated


class FusedAccelerated(Accelerated):
    """Where the compiled loop does not apply, it takes the plain steps."""

    def init(self, *_: Any) -> None:  # type: ignore[override]
        super().init("extra")
        self.compiled = None
        if not self._can_be_compiled:
            return
        self._predictors = np.zeros_like(self.estimator.table)
        self._ridge = self.problem.ridge + np.zeros_like(self.x)
        self.compiled = FusedSteps(
            self.network.channel(self.problem.features),
            self.estimator.sampler,
            exact=self.estimator.exact,
            at_y=self.snapshots.are_free,
            x=self.x,
            z=self.z,
            moved=self.before_prox,
            dual=self.dual,
            anchor=self.snapshots.point,
            predictors=self._predictors,
        )
        self.forecast = self.forecast._replace(iteration_cost=self.forecast.iteration_cost - costs.INTERPRETER)

    @property
    def _can_be_compiled(self) -> bool:
        if not (self.problem.sampling.is_compiled and self.network.is_plain) or self.problem.polyhedron:
            return False
        return self._learned is not None or self._has_one_penalty_for_all

    @property
    def _has_one_penalty_for_all(self) -> bool:
        """Whether one l2 and one l1 hold for all coordinates, as the update in a single pass has it."""
        return np.isscalar(self.problem.ridge) and self.problem.penalty.is_plain_l1

    def take_steps(self, count: int) -> None:
        if not self.compiled:
            return super().take_steps(count)
        by_coin = self.settings.theory and not self.snapshots.are_free
        while count:
            count -= self._up_to_next_toss(count) if by_coin else self._up_to_next_probe(count)

    def _up_to_next_probe(self, most: int) -> int:
        """Snapshots on a fixed period stay in the compiled loop. Returns the iterations done."""
        estimator, snapshots, probe = self.estimator, self.snapshots, self.momentum.probe
        count = most
        if probe:
            count = min(count, estimator.countdown + snapshots.period * (probe.due - probe.snapshots - 1))
        taken, estimator.countdown = self._run(count, estimator.countdown, snapshots.period)
        snapshots.fresh = None
        if taken and estimator.countdown == snapshots.period:
            predictors = self._predictors.reshape(estimator.first.predictors.shape)
            snapshots.fresh = Snapshot(snapshots.point, predictors, estimator.mean)
        self.momentum.observe(snapshots.point, estimator.mean, taken)
        return count

    def _up_to_next_toss(self, most: int) -> int:
        """A coin sets the snapshots, so each is taken in Python, at the X before the last iteration."""
        count = min(most, self.estimator.countdown)
        self._run(count - 1)
        self.estimator.countdown -= count - 1
        old_x = self.x.copy()
        self._run(1)
        self.snapshots.fresh = None
        self.snapshots.end_iteration(old_x)
        return count

    def _run(self, count: int, countdown: int = 0, period: int = 0) -> tuple[int, int]:
        assert self.compiled
        learned = self._learned
        inverse = prox = None
        if learned and not (learned.is_euclidean and self._has_one_penalty_for_all):
            inverse = learned.preconditioner.solve
            prox = learned.projector.apply if learned.projector else None
        return self.compiled.run(
            count,
            countdown,
            period,
            theta1=self.momentum.theta1,
            theta2=self.momentum.theta2,
            alpha=self.alpha,
            l2=self.problem.l2,
            l1=self.problem.l1,
            ridge=self._ridge,
            inverse=inverse,
            prox=prox,
        )
