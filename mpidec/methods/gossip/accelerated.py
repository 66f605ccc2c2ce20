"""Acc-VR-EXTRA and Acc-VR-DIGing: Algorithm 2 of Li, Lin and Fang (arXiv 2009.04373), also with Chebyshev mixing.

With r = mu alpha / theta1, an iteration is

    (16a)  Y   = theta1 Z + theta2 w + (1 - theta1 - theta2) X
    (16b)  G   = the gradient at Y of b drawn terms, less theirs at w, plus the full gradient at w
    (16c)  Z+  = ( r Y + Z - (alpha G + U lambda + theta1 V^2 Z) / theta1 ) / (1 + r)
    (16d)  lambda+ = lambda + theta1 U Z+
    (16e)  X+  = Y + theta1 (Z+ - Z)
    (16f)  w+  = X, now and then

    in the paper             here
    x, y, z, lambda          x, y, z, dual
    w, and (16b), (16f)      snapshots, in parts/snapshots.py
    U, V, kappa, and (16d)   coupling, in parts/couplings.py
    alpha, theta1, theta2    momentum, in parts/momentum.py

Those files say how practice departs from the paper. Here, (16d) begins the next iteration: the iterates are the same,
and the round can overlap the gradient. A proximal map after (16c) handles a penalty, which the paper lacks.
"""

from typing import Literal

import numpy as np

from ...common.state import Array
from ...preconditioners.base import Preconditioner
from ...preconditioners.learned import LearnedGeometry
from ...problems.composite import Snapshot
from ...problems.estimators import Svrg
from ..base import Report, Timetable
from ..parts import planning
from ..parts.couplings import COUPLINGS
from ..parts.momentum import Momentum, choose_batch
from ..parts.snapshots import Snapshots
from .preconditioned import Preconditioned


class Accelerated(Preconditioned):
    pinned = True  # for its compiled twin

    def init(self, coupling: Literal["extra", "diging"], chebyshev: bool = False) -> None:
        self.coupling = COUPLINGS[coupling](self, chebyshev)
        batch = choose_batch(self, self.coupling.kappa, saves_gradients=chebyshev)
        self.momentum = Momentum(self, self.coupling, batch)
        self.snapshots = Snapshots(self, self._learned, batch)
        self.z = self.x.copy()
        self.before_prox = self.x.copy()
        self.dual = self._first_dual()
        self._describe(batch)
        self.momentum.follow_the_curvature(self.network, self.estimator.first, self.estimator.period)

    def step(self) -> None:
        geometry, momentum = self.geometry, self.momentum
        theta1, theta2 = momentum.theta1, momentum.theta2
        z_step = momentum.alpha / theta1
        r = momentum.mu * z_step
        sent = self.before_prox if geometry.mixes_before_prox else self.z

        consensus = self.coupling.exchange(sent, self.dual, theta1)  # (16d)
        y = theta1 * self.z + theta2 * self.snapshots.point + (1 - theta1 - theta2) * self.x  # (16a)
        gradient = geometry.direction(self.snapshots.gradient(y))  # (16b)
        self.before_prox[:] = (r * y + self.z - z_step * gradient - consensus / theta1) / (1 + r)  # (16c)
        z = geometry.prox(self.before_prox, z_step / (1 + r))
        old_x = self.x.copy()
        self.x[:] = y + theta1 * (z - self.z)  # (16e)
        self.z[:] = z
        if self.snapshots.end_iteration(old_x):  # (16f)
            momentum.observe(self.snapshots.point, self.estimator.mean, snapshots=1)

    # The rest serves warm starts, the preconditioner and the driver.

    @property
    def alpha(self) -> float:  # type: ignore[override]
        return self.momentum.alpha

    @property
    def estimator(self) -> Svrg:  # type: ignore[override]
        return self.snapshots.estimator

    def _first_dual(self) -> Array:
        """0, as in the paper. But at a good model the nodes' gradients still differ, and lambda offsets that."""
        if not (self._learned and self.problem.warm):
            return np.zeros_like(self.x)
        own = self.estimator.mean
        return self.alpha * self.geometry.direction(self.network.tree.mean(own) - own) + 0.0

    def _describe(self, batch: int) -> None:
        theta1, theta2, coupling = self.momentum.theta1, self.momentum.theta2, self.coupling
        self.parameters.update(step_size=self.alpha, batch_size=batch, theta1=theta1, theta2=theta2)
        of_the_mean = theta1 / (self.alpha * planning.planned_convexity(self))
        of_the_snapshots = (1 + theta2 / theta1) * self.estimator.period
        self.plan(
            of_the_mean + of_the_snapshots + coupling.kappa,
            rows=(1 if self.snapshots.are_exact else 2.5) * batch,
            rounds=coupling.mixer.rounds,
            vectors=coupling.vectors,
        )

    def check_preconditioner(self, learned: LearnedGeometry, snapshot: Snapshot | None = None) -> None:
        super().check_preconditioner(learned, self.snapshots.fresh)
        self.momentum.choose_theta1()
        self.snapshots.align_with_checks()

    def choose_step(self) -> None:
        self.momentum.choose_step()

    def start_at(self, x: Array) -> None:
        self.x[:] = self.z[:] = self.before_prox[:] = self.snapshots.point[:] = x
        self.dual[:] = 0
        self.snapshots.fresh = None

    def carry_over(self, old: Preconditioner, growth: float) -> None:
        """Z is far ahead of X by the old M's measure, so the momentum starts again."""
        self.dual[:] = self.converted(self.dual, old, growth)
        if not self.geometry.is_euclidean:
            self.z[:] = self.before_prox[:] = self.x

    @property
    def _shares_snapshots(self) -> bool:
        """With the monitor, which needs them on all nodes at once, and of a smooth F."""
        return not (self.settings.theory or self.problem.penalty)

    def report(self) -> Report:
        return super().report()._replace(snapshot=self.snapshots.fresh if self._shares_snapshots else None)

    def timetable(self, iteration: int) -> Timetable:
        timetable = super().timetable(iteration)
        are_only_at_checks = self._learned and self.snapshots.are_exact
        if are_only_at_checks or not self._shares_snapshots:
            return timetable
        return timetable._replace(snapshot=self.estimator.countdown, snapshot_period=self.snapshots.period)
