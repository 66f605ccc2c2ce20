"""Acc-VR-EXTRA and Acc-VR-DIGing (Li, Lin and Fang), also with Chebyshev mixing.

    Y  = theta1 Z + theta2 w + (1 - theta1 - theta2) X,            r = mu alpha / theta1
    Z+ = prox( (r Y + Z - (alpha g(Y) + pull) / theta1) / (1 + r) )
    X  = Y + theta1 (Z+ - Z);   now and then the snapshot w becomes the old X

In a metric M, g stands for M^-1 g. Each iteration starts with the exchange of Z that the paper puts at the end of
the one before. The iterates are the same, and the gradient can overlap the round.

The method holds a coupling, which gives the pull, a momentum, a schedule of snapshots, and where it applies the
compiled twin of this recursion.
"""

from typing import Literal

import numpy as np

from ...common import costs
from ...common.state import Array
from ...preconditioners.base import Preconditioner
from ...preconditioners.learned import LearnedGeometry
from ...problems.base import Snapshot
from ...problems.estimators import Svrg
from ..parts.couplings import COUPLINGS
from ..parts.momentum import HEAVIEST_DRAW, LONGEST_PERIOD, CurvatureProbe, Momentum, choose_batch
from ..parts.snapshots import EXACT_PERIOD, Snapshots
from . import fused
from .preconditioned import Preconditioned


class Accelerated(Preconditioned):
    pinned = True
    estimator: Svrg

    def init(self, coupling: Literal["extra", "diging"], chebyshev: bool = False, compiled: bool = False) -> None:
        problem, settings, geometry = self.problem, self.settings, self.geometry
        self.coupling = COUPLINGS[coupling](self, chebyshev)
        kappa = self.coupling.kappa
        batch = min(settings.batch_size or choose_batch(self, kappa, saves_gradients=chebyshev), problem.most_rows)
        exact = batch == problem.most_rows
        self.momentum = momentum = Momentum(self, batch, kappa, self.coupling.share)
        self.choose_step()
        momentum.theta1 = momentum.for_curvature(self.alpha, 0)

        period = EXACT_PERIOD if exact else max(1.0, problem.mean_rows / batch)
        if geometry.learned and not (settings.batch_size or settings.theory):
            period = min(period, LONGEST_PERIOD)
        draws = problem, batch, settings.seed, self.network.rank
        first = self.learner.first if self.learner else None
        self.estimator = Svrg(
            *draws, period=period, loopless=settings.theory, own_coin=settings.theory, weighed=False, first=first
        )
        if self.learner and self.learner.is_full and not settings.theory:
            self.estimator.allow_uniform_draws(HEAVIEST_DRAW)
        self.estimator.weigh(geometry.importance, settings.theory)
        self.z, self.moved, self.anchor, self.dual = self.x.copy(), self.x.copy(), self.x.copy(), np.zeros_like(self.x)
        self.snapshots = Snapshots(problem, self.estimator, self.anchor, exact=exact, preconditioned=geometry.learned)
        if self.learner:
            self.snapshots.align(self.learner, by_coin=settings.theory)
        if self.learner and problem.warm:  # at a good model the nodes' gradients still differ, and lambda offsets that
            own = self.estimator.mean
            self.dual += self.alpha * geometry.direction(self.network.tree.sum(own) / problem.nodes - own)

        theta1, theta2 = momentum.theta1, momentum.theta2
        self.parameters.update(step_size=self.alpha, batch_size=batch, theta1=theta1, theta2=theta2)
        slowness = theta1 / (self.alpha * self.planned_convexity) + (1 + theta2 / theta1) * period + kappa
        work = (1 if exact else 2.5) * batch * problem.row_cost
        self.plan(slowness, work, self.coupling.mixer.rounds, self.coupling.vectors)
        if not (self.learner or momentum.is_constant):
            momentum.probe = CurvatureProbe(self.network, self.estimator.first, period)
            # It only falls, at most to the value reported.
            momentum.theta1 = momentum.for_curvature(self.alpha, geometry.smoothness)
        self.compiled = None
        if compiled and fused.applies(self):
            state = fused.State(x=self.x, z=self.z, moved=self.moved, dual=self.dual, anchor=self.anchor)
            self.compiled = fused.FusedLoop(self, state, self.estimator, self.snapshots, momentum)
            self._iteration_cost -= costs.INTERPRETER

    def step(self) -> None:
        geometry, theta1, theta2 = self.geometry, self.momentum.theta1, self.momentum.theta2
        step = self.alpha / theta1
        r = (geometry.convexity if self.settings.theory and not self.learner else geometry.implicit) * step
        y = theta1 * self.z + theta2 * self.anchor + (1 - theta1 - theta2) * self.x
        pull = self.coupling.pull(self.moved if geometry.mixes_before_prox else self.z, self.dual, theta1)
        gradient = geometry.direction(self.snapshots.gradient(y))
        self.moved[:] = (r * y + self.z - step * gradient - pull / theta1) / (1 + r)
        z = geometry.prox(self.moved, step / (1 + r))
        old = self.x.copy()
        self.x[:] = y + theta1 * (z - self.z)
        self.z[:] = z
        if self.snapshots.count_down(old):
            self.momentum.adapt(self.alpha, self.anchor, self.estimator.mean, snapshots=1)

    def iterate(self, iterations: int) -> None:
        if self.compiled:
            self.compiled.iterate(iterations, self.alpha)
        else:
            super().iterate(iterations)

    def review(self, learner: LearnedGeometry, snapshot: Snapshot | None = None) -> None:
        super().review(learner, self.snapshots.fresh)
        self.momentum.theta1 = self.momentum.for_curvature(self.alpha, 0)
        self.snapshots.align(learner, by_coin=self.settings.theory)

    def choose_step(self) -> None:
        self.alpha = self.momentum.choose_step()

    def start_at(self, x: Array) -> None:
        self.x[:] = self.z[:] = self.moved[:] = self.anchor[:] = x
        self.dual[:], self.snapshots.fresh = 0, None

    def carry_over(self, old: Preconditioner, growth: float) -> None:
        self.dual[:] = self.converted(self.dual, old, growth)
        if not self.geometry.is_euclidean:
            self.z[:] = self.moved[:] = self.x

    def _restored(self) -> None:
        """A review or a measurement that was stopped needs its snapshot again."""
        super()._restored()
        at_review = self.learner and not (self.learner.countdown and self.learner.since_review)
        self.snapshots.fresh = self.problem.snapshot(self.anchor, counted=False) if at_review else None

    def steps_to_snapshot(self, at_least: int) -> int | None:
        rare = self.learner is not None and self.snapshots.exact
        return None if self.settings.theory or self.problem.penalty or rare else self.snapshots.steps_to_next(at_least)

    def fresh_snapshot(self) -> Snapshot | None:
        """All nodes have one, or none."""
        return None if self.problem.penalty or self.settings.theory else self.snapshots.fresh
