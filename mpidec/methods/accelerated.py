"""Acc-VR-EXTRA and Acc-VR-DIGing (Li, Lin and Fang), also with Chebyshev mixing.

    Y  = theta1 Z + theta2 w + (1 - theta1 - theta2) X,            r = mu alpha / theta1
    Z+ = prox( (r Y + Z - (alpha g(Y) + pull) / theta1) / (1 + r) )
    X  = Y + theta1 (Z+ - Z);   now and then the snapshot w becomes the old X

Each iteration starts with the exchange of Z that the paper puts at the end of the one before. The iterates
are the same, and the gradient can overlap the round.
"""

import math

import numpy as np

from .. import costs
from ..network.mixers import Chebyshev, Plain
from ..problems.base import Snapshot
from ..problems.stochastic import Svrg
from ..state import Array
from . import diging
from ._fused import FusedSteps
from .base import Method
from .momentum import CurvatureProbe

EXACT_PERIOD = 8  # with exact gradients, snapshots serve only the curvature probe and the monitor
# Both are set for the fewest rounds over sparse, dense, well and badly conditioned problems.
TYPICAL_CURVATURE = 0.35  # of L, in the directions where nodes disagree
TRUSTED_CURVATURE = 0.3  # of what the probe reports


class Accelerated(Method):
    pinned = True

    def _set_up(self, mixer: Plain, kappa: float, share: float, vectors: int) -> None:
        """`share` / L is the step that the recursion bears."""
        problem, settings = self.problem, self.settings
        self._mixer, self._kappa = mixer, kappa
        smoothness, n = problem.smoothness, problem.mean_rows
        batch = min(settings.batch_size or self._batch(), problem.most_rows)
        self._exact = batch == problem.most_rows
        self.theta2 = 0.0 if self._exact else min(0.5, problem.mean_smoothness / (2 * smoothness * batch))
        if not self._exact and not settings.theory:
            smoothness = max(smoothness, 2 * problem.mean_smoothness / batch)
        self.alpha = settings.step_size or (0.1 if settings.theory else share) / smoothness
        period = EXACT_PERIOD if self._exact else max(1.0, n / batch)
        self.estimator = Svrg(problem, batch, settings.seed, self.network.rank, period, settings.theory)
        self.theta1, self.probe = self._momentum(0), None
        if not (settings.theory or settings.step_size):
            self.probe = CurvatureProbe(self.network, self.estimator.mean, period)
        self.z, self.dual, self.anchor = (np.zeros_like(self.x) for _ in range(3))
        self._snapshot: Snapshot | None = Snapshot(self.anchor, np.zeros(problem.own_rows), self.estimator.mean)
        self.parameters.update(step_size=self.alpha, batch_size=batch, theta1=self.theta1, theta2=self.theta2)
        if isinstance(mixer, Chebyshev):
            self.parameters["mix_rounds"] = mixer.rounds
        slowness = self.theta1 / (self.alpha * problem.l2) + (1 + self.theta2 / self.theta1) * period + kappa
        self._plan(slowness, (1 if self._exact else 2.5) * batch * problem.row_cost, mixer.rounds, vectors)

        if self.probe:
            self.theta1 = self._momentum(problem.smoothness)  # it only falls, at most to the value reported

    def _batch(self) -> int:
        problem, kappa = self.problem, self._kappa
        n, mu = problem.mean_rows, problem.l2
        work = max(math.sqrt(n * problem.mean_smoothness / mu), n)
        least = work / max(math.sqrt(kappa * problem.smoothness / mu), kappa)
        least = max(least, problem.mean_smoothness / problem.smoothness)
        if self.settings.theory:
            return math.ceil(least)
        if isinstance(self._mixer, Chebyshev):  # those forms exist to save gradients
            return self._batch_or_exact(least)
        # Rounds fall like 1 + 2 least/b and each costs tau + 2b, so sqrt(tau least) is cheapest.
        tau = self._comm_cost
        batch = max(least, min(math.sqrt(tau * least), 4 * least), 2 * problem.mean_smoothness / problem.smoothness)
        return problem.most_rows if tau / 4 >= problem.most_rows else self._batch_or_exact(batch)

    def _momentum(self, curvature: float) -> float:
        """theta1, for a loss that adds this much curvature to l2."""
        mu, smoothness = self.problem.l2, self.problem.smoothness
        if self.settings.theory or self.settings.step_size:
            return min(0.5, 0.5 * math.sqrt(self._kappa * mu / smoothness))
        # The nodes' mean converges at alpha mu / theta1, and they agree at theta1 / (1 + alpha L kappa).
        lag = 1 + TYPICAL_CURVATURE * self.alpha * smoothness * self._kappa
        return min(0.5, math.sqrt(self.alpha * (mu + TRUSTED_CURVATURE * curvature) * lag))

    def _pull(self) -> Array:
        """Exchange Z, update the dual variable, and return the force towards agreement."""
        raise NotImplementedError

    def _recur(self, iterations: int) -> None:
        problem, estimator, theta1, theta2 = self.problem, self.estimator, self.theta1, self.theta2
        step = self.alpha / theta1
        r = problem.l2 * step
        for _ in range(iterations):
            y = theta1 * self.z + theta2 * self.anchor + (1 - theta1 - theta2) * self.x
            pull = self._pull()
            gradient = problem.l2 * y + (problem.kernel.full(y) if estimator.exact else estimator.sampler.estimate(y))
            z = problem.prox((r * y + self.z - step * gradient - pull / theta1) / (1 + r), step / (1 + r))
            self.x[:] = y + theta1 * (z - self.z)
            self.z[:] = z

    def step(self) -> None:
        self._advance(1)

    def _advance(self, iterations: int) -> None:
        estimator = self.estimator
        while iterations:
            self._snapshot = None
            if estimator.countdown > 1:
                count = min(iterations, estimator.countdown - 1)
                self._recur(count)
                estimator.countdown -= count
            else:
                count, old = 1, self.x.copy()
                self._recur(1)
                self._renew(old)
            iterations -= count

    def _renew(self, point: Array) -> None:
        self.anchor[:] = point
        self._snapshot = self.estimator.renew(self.anchor)
        self._adapt(1)

    def _adapt(self, snapshots: int) -> None:
        if self.probe and (curvature := self.probe.observe(self.anchor, self.estimator.mean, snapshots)) is not None:
            self.theta1 = min(self.theta1, self._momentum(curvature))

    def _steps_to_snapshot(self, at_least: int) -> int | None:
        if self.settings.theory or self.problem.l1:
            return None
        period, countdown = math.ceil(self.estimator.period), self.estimator.countdown
        return countdown + period * max(0, math.ceil((at_least - countdown) / period))

    def _fresh_snapshot(self) -> Snapshot | None:
        return None if self.problem.l1 else self._snapshot

    def _chebyshev(self, scale: float) -> Chebyshev:
        spectrum = self.network.spectrum
        rounds = self.settings.mix_rounds or math.ceil(3 * math.sqrt(spectrum.hi / spectrum.lo))
        return Chebyshev(self.network, rounds, scale)


class AccVrExtra(Accelerated):
    """h = Lap Z / 2;  lambda += theta1 h;  pull = lambda + theta1 h"""

    def init(self, chebyshev: bool = False, fused: bool = True) -> None:
        mixer = self._chebyshev(2 / 2.2) if chebyshev else Plain(self.network)
        kappa = max(3, 2 / mixer.lo) if chebyshev else 2 / mixer.lo
        # The fastest mode is stable while alpha L + hi/2 < 4/3, so 1/L diverges where L is attained.
        self._set_up(mixer, kappa, min(1.0, 0.96 * (4 / 3 - mixer.hi / 2)), vectors=1)
        self._fused = None
        if fused and not chebyshev:
            channel, estimator = self.network.channel(self.problem.features), self.estimator
            self._fused = FusedSteps(
                channel, estimator.sampler, estimator.exact, self.x, self.z, self.dual, self.anchor, estimator.margins
            )
            self._iteration_cost -= costs.INTERPRETER

    def _pull(self) -> Array:
        force = self.theta1 / 2 * self._mixer.laplacian(self.z)
        self.dual += force
        return self.dual + force

    def _recur(self, iterations: int) -> None:
        if self._fused is None:
            super()._recur(iterations)
        else:
            self._fused.run(iterations, 0, 0, *self._constants)

    @property
    def _constants(self) -> tuple[float, ...]:
        return self.theta1, self.theta2, self.alpha, self.problem.l2, self.problem.l1

    def _advance(self, iterations: int) -> None:
        """Snapshots on a fixed period stay in the compiled loop, which returns only when the probe is due."""
        if self._fused is None or self.settings.theory:
            return super()._advance(iterations)
        estimator, probe, period = self.estimator, self.probe, math.ceil(self.estimator.period)
        while iterations:
            count = iterations
            if probe:
                count = min(count, estimator.countdown + period * (probe.due - probe.snapshots - 1))
            taken, estimator.countdown = self._fused.run(count, estimator.countdown, period, *self._constants)
            fresh = estimator.countdown == period
            self._snapshot = Snapshot(self.anchor, estimator.margins, estimator.mean) if fresh else None
            self._adapt(taken)
            iterations -= count


class AccVrDiging(Accelerated):
    """pull = Lap(lambda + 2 theta1 Z);  lambda += theta1 Lap Z. One round carries both vectors."""

    def init(self, chebyshev: bool = False) -> None:
        if chebyshev:
            mixer: Plain = self._chebyshev((2 - math.sqrt(2)) / 2.2)
            self._set_up(mixer, max(20, mixer.lo**-2), min(1.0, 0.3 * (2 - mixer.hi) ** 2), vectors=2)
        else:
            mixer = diging.theorem_mixer(self.network) if self.settings.theory else Plain(self.network)
            self._set_up(mixer, mixer.lo**-2, diging.stable_share(mixer.hi), vectors=2)

    def _pull(self) -> Array:
        of_dual, of_z = self._mixer.laplacian(np.array([self.dual, self.theta1 * self.z]))
        self.dual += of_z
        return of_dual + 2 * of_z
