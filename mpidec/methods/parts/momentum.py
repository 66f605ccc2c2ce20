"""The parameters of the accelerated methods: batch, step, snapshots, and a momentum that follows the curvature.

Momentum tuned for mu = l2 is far too heavy when the data itself curves the objective, as it usually does.
"""

import math

import numpy as np

from ... import costs
from ...metrics.learned import LearnedMetric
from ...metrics.metric import Metric
from ...network.exchange import Network
from ...network.mixers import Chebyshev, Plain
from ...problems.base import Snapshot
from ...problems.stochastic import Svrg
from ...state import Array, Stateful
from .preconditioned import Preconditioned

EXACT_PERIOD = 8  # with exact gradients, snapshots serve only the curvature probe and the monitor
# Both are set for the fewest rounds over sparse, dense, well and badly conditioned problems.
TYPICAL_CURVATURE = 0.35  # of L, in the directions where nodes disagree
TRUSTED_CURVATURE = 0.3  # of what the probe reports


class Momentum(Preconditioned):
    pinned = True
    estimator: Svrg

    def _set_up(self, mixer: Plain, kappa: float, share: float, vectors: int) -> None:
        """`share` / L is the step that the recursion bears."""
        problem, settings, geometry = self.problem, self.settings, self._geometry
        self._mixer, self._kappa, self._share = mixer, kappa, share
        self._batch = batch = min(settings.batch_size or self._derived_batch(), problem.most_rows)
        self._exact = batch == problem.most_rows
        self._choose_step()
        period = EXACT_PERIOD if self._exact else max(1.0, problem.mean_rows / batch)
        self.estimator = Svrg(
            problem, batch, settings.seed, self.network.rank, period, settings.theory, own_coin=settings.as_published
        )
        self.estimator.weigh(geometry.importance, settings.as_published)
        self.theta1, self.probe = self._momentum(0), None
        if self.learner:
            self._align(self.learner)
        elif not (settings.theory or self._step_is_blind):
            self.probe = CurvatureProbe(self.network, self.estimator.first, period)
        self.z, self.moved, self.anchor, self.dual = self.x.copy(), self.x.copy(), self.x.copy(), np.zeros_like(self.x)
        self._snapshot: Snapshot | None = self.estimator.first
        if (
            self.learner and problem.warm
        ):  # at a good model the nodes' gradients still differ, and lambda must offset that
            own = self.estimator.mean
            self.dual += self.alpha * geometry.direction(self.network.tree.sum(own) / problem.nodes - own)
        self.parameters.update(step_size=self.alpha, batch_size=batch, theta1=self.theta1, theta2=self.theta2)
        slowness = self.theta1 / (self.alpha * self._convexity) + (1 + self.theta2 / self.theta1) * period + kappa
        self._plan(slowness, (1 if self._exact else 2.5) * batch * problem.row_cost, mixer.rounds, vectors)
        if self.probe:
            self.theta1 = self._momentum(geometry.smoothness)  # it only falls, at most to the value reported

    @property
    def _step_is_blind(self) -> bool:
        return bool(self.settings.step_size) and not self.settings.rules.momentum_adapts_under_a_given_step

    def _choose_step(self) -> None:
        smoothness, settings = self._geometry.smoothness, self.settings
        spread = 0.0 if self._exact else self._geometry.mean_smoothness
        self.theta2 = min(0.5, spread / (2 * smoothness * self._batch))
        if not settings.theory:
            smoothness = max(smoothness, 2 * spread / self._batch)
        self.alpha = settings.step_size or (0.1 if settings.theory else self._share) / smoothness

    def _derived_batch(self) -> int:
        problem, geometry, kappa = self.problem, self._geometry, self._kappa
        if self.learner and not self.settings.theory:
            return self._batch_in_metric()
        n, mu, spread = problem.mean_rows, self._convexity, geometry.mean_smoothness
        work = max(math.sqrt(n * spread / mu), n)
        least = work / max(math.sqrt(kappa * geometry.smoothness / mu), kappa)
        least = max(least, spread / geometry.smoothness)
        if self.settings.theory:
            return math.ceil(least)
        if isinstance(self._mixer, Chebyshev):  # those forms exist to save gradients
            return self._batch_or_exact(least)
        # Rounds fall like 1 + 2 least/b and each costs tau + 2b, so sqrt(tau least) is cheapest.
        tau = self._comm_cost
        batch = max(least, min(math.sqrt(tau * least), 4 * least), 2 * spread / geometry.smoothness)
        return problem.most_rows if tau / 4 >= problem.most_rows else self._batch_or_exact(batch)

    def _batch_in_metric(self) -> int:
        """So few iterations are left that a small batch would save little work and cost many rounds."""
        problem, geometry, given = self.problem, self._geometry, self.settings.comm_cost
        tau = max(self._comm_cost, costs.REAL_ROUND / problem.row_cost) if given is None else given
        if tau >= 2 * problem.mean_rows:
            return problem.most_rows
        # Leverages are only estimated, so the batch has room to spare.
        safe = (2 if geometry.is_euclidean else 16) * geometry.mean_smoothness / geometry.smoothness
        return self._batch_or_exact(max(safe, math.sqrt(tau * problem.mean_rows) / 8, problem.mean_rows / 16))

    def _momentum(self, curvature: float) -> float:
        """theta1, for a loss that adds this much curvature to mu."""
        mu, smoothness = (
            self._convexity if self.learner or self._geometry.convexity else 1e-12 * self._geometry.smoothness,
            self._geometry.smoothness,
        )
        if self.settings.theory or self._step_is_blind:
            return min(0.5, 0.5 * math.sqrt(self._kappa * mu / smoothness))
        # The nodes' mean converges at alpha mu / theta1, and they agree at theta1 / (1 + alpha L kappa).
        lag = 1 + TYPICAL_CURVATURE * self.alpha * smoothness * self._kappa
        return min(0.5, math.sqrt(self.alpha * (mu + TRUSTED_CURVATURE * curvature) * lag))

    @property
    def _snapshots_are_free(self) -> bool:
        """With exact gradients a snapshot serves only a review or the probe, and the pass at Y does as well."""
        return self._exact and (self.learner is not None or self.problem.call_cost > 0)

    def _gradient(self, y: Array) -> Array:
        self._snapshot = None
        if not (self._snapshots_are_free and self.estimator.countdown == 1):
            return self.estimator.estimate(y)
        self._snapshot = self.problem.snapshot(y)
        return self._snapshot.loss_gradient + self.problem.ridge * y

    def _count_down_to_snapshot(self, point: Array) -> None:
        self.estimator.countdown -= 1
        if self.estimator.countdown == 0 and not self._snapshots_are_free:
            self.anchor[:] = point
            self._snapshot = self.estimator.renew(self.anchor)
            self._adapt(1)
        elif self.estimator.countdown == 0 and self._snapshot:
            self.anchor[:], _, self.estimator.mean[:] = self._snapshot
            self.estimator.countdown = EXACT_PERIOD
            self._adapt(1)

    def _adapt(self, snapshots: int) -> None:
        if self.probe and (curvature := self.probe.observe(self.anchor, self.estimator.mean, snapshots)) is not None:
            # Without l2 to rest on, one flat stretch must not take all damping away for good.
            lowest = 0.0 if self._geometry.implicit else self.theta1 / 3
            self.theta1 = max(lowest, min(self.theta1, self._momentum(max(0.0, curvature - self.problem.convexity))))

    def _review_point(self) -> Snapshot:
        return self._snapshot or super()._review_point()

    def _review(self, learner: LearnedMetric) -> None:
        super()._review(learner)
        self.theta1 = self._momentum(0)
        self._align(learner)

    def _align(self, learner: LearnedMetric) -> None:
        """Let the next review fall on a snapshot, whose pass it can use."""
        if self._exact:
            self.estimator.countdown = learner.countdown
        elif not self.settings.theory:
            learner.countdown = self._to_snapshot(learner.countdown)

    def _start_at(self, x: Array) -> None:
        self.x[:] = self.z[:] = self.moved[:] = self.anchor[:] = x
        self.dual[:], self._snapshot = 0, None

    def _carry_over(self, old: Metric, growth: float) -> None:
        self.dual[:] = self._converted(self.dual, old, growth)
        if not self._geometry.is_euclidean:
            self.z[:] = self.moved[:] = self.x

    def _to_snapshot(self, at_least: int) -> int:
        period, countdown = math.ceil(self.estimator.period), self.estimator.countdown
        return countdown + period * max(0, math.ceil((at_least - countdown) / period))

    def _steps_to_snapshot(self, at_least: int) -> int | None:
        rare = self.learner and self._exact
        return None if self.settings.theory or self.problem.penalty or rare else self._to_snapshot(at_least)

    def _fresh_snapshot(self) -> Snapshot | None:
        return (
            None if self.problem.penalty or self.settings.as_published else self._snapshot
        )  # all nodes have one, or none


class CurvatureProbe(Stateful):
    """The loss's mean curvature along the path between two snapshots, agreed by a flood of two numbers.

    That path soon follows the flattest direction, and never shows less curvature than there is.
    """

    def __init__(self, network: Network, first: Snapshot, period: float) -> None:
        self._network = network
        self._least_spacing = max(1, round(4 * network.flood_rounds / period))
        self.point, self.gradient = first.point.copy(), first.loss_gradient.copy()
        self.snapshots, self.due = 0, self._least_spacing

    def observe(self, point: Array, gradient: Array, snapshots: int) -> float | None:
        """Take in the latest of some new snapshots. Ever more rarely, return an estimate."""
        self.snapshots += snapshots
        if self.snapshots < self.due:
            return None
        self.due += max(self._least_spacing, self.snapshots // 3)
        move = point - self.point
        own = [move @ (gradient - self.gradient), move @ move]
        rise, length = self._network.tree.sum(own).tolist()
        self.point, self.gradient = point.copy(), gradient.copy()
        return max(0.0, rise / length) if length > 0 else None
