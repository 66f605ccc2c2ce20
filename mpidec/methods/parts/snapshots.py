"""The gradient estimate of the accelerated methods, (16b), and their snapshots w, (16f).

The paper renews a node's snapshot by its own coin, with the chance b/n. In practice all nodes renew theirs together,
every n/b iterations. That converges as fast, no round waits for one node's full pass, and the pass also serves the
monitor and the preconditioner's checks.
"""

import math

from ...common.state import Array, Stateful
from ...preconditioners.learned import LearnedGeometry
from ...problems.composite import Snapshot
from ...problems.estimators import Svrg
from ..base import PrimalSolver
from .momentum import LONGEST_PERIOD

EXACT_PERIOD = 8  # with exact gradients, snapshots serve only the curvature probe and the monitor
HEAVIEST_DRAW = 0.125  # of a full preconditioner: what one row may add to a batch that is drawn uniformly


class Snapshots(Stateful):
    pinned = True

    def __init__(self, solver: PrimalSolver, learned: LearnedGeometry | None, batch: int) -> None:
        problem, settings = solver.problem, solver.settings
        self._problem = problem
        self._learned = learned
        self._by_coin = settings.theory
        self.are_exact = batch == problem.most_rows
        # With exact gradients the estimate needs no snapshot, so the pass at Y can be one. That saves a pass, which
        # matters where there are few or each is a call of the user's.
        self.are_free = self.are_exact and bool(learned or problem.costs.per_call)
        period = EXACT_PERIOD if self.are_exact else max(1.0, problem.mean_rows / batch)
        if learned and not (settings.batch_size or settings.theory):
            period = min(period, LONGEST_PERIOD)
        self.estimator = Svrg(
            problem,
            batch,
            settings.seed,
            solver.network.rank,
            period=period,
            loopless=self._by_coin,
            own_coin=self._by_coin,
            first=learned.first if learned else None,
        )
        if learned and learned.is_full and not settings.theory:
            self.estimator.allow_uniform_draws(HEAVIEST_DRAW)
        self.estimator.draw_by(solver.geometry.importance, exactly=settings.theory)
        self.point = solver.x.copy()  # w
        self.fresh: Snapshot | None = self.estimator.first  # if the last iteration took one
        self.align_with_checks()

    def gradient(self, y: Array) -> Array:
        self.fresh = None
        if not (self.are_free and self.estimator.countdown == 1):
            return self.estimator.estimate(y)
        self.fresh = self._problem.snapshot(y)
        return self.fresh.loss_gradient + self._problem.ridge * y

    def end_iteration(self, old_x: Array) -> bool:
        """Returns whether it took a snapshot."""
        estimator = self.estimator
        estimator.countdown -= 1
        if estimator.countdown:
            return False
        if self.fresh:
            self.point[:] = self.fresh.point
            estimator.mean[:] = self.fresh.loss_gradient
            estimator.countdown = EXACT_PERIOD
        else:
            self.point[:] = old_x
            self.fresh = estimator.take_snapshot(self.point)
        return True

    @property
    def period(self) -> int:
        return math.ceil(self.estimator.period)

    def align_with_checks(self) -> None:
        """Let the preconditioner's next check fall on a snapshot, whose pass it can use."""
        learned, countdown = self._learned, self.estimator.countdown
        if learned and self.are_exact:
            self.estimator.countdown = learned.countdown
        elif learned and not self._by_coin:
            learned.countdown = countdown + self.period * max(
                0, math.ceil((learned.countdown - countdown) / self.period)
            )

    def _restored(self) -> None:
        """A check or a measurement that was stopped needs its snapshot again."""
        learned = self._learned
        is_at_check = learned and not (learned.countdown and learned.since_check)
        self.fresh = self._problem.snapshot(self.point, counted=False) if is_at_check else None
