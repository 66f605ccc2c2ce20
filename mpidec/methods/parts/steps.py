"""The step and the batch of the methods without momentum, and the estimator that goes with them."""

import math
from collections.abc import Callable
from typing import Literal

from ...problems.stochastic import Estimator, Saga, Sgd, Svrg
from .preconditioned import Preconditioned

Kind = Literal["full", "sgd", "saga", "svrg", "loopless"]
VARIANCE_ROOM = 3  # a batch of b supports steps up to b / (3 L-bar)


class GradientMethod(Preconditioned):
    """A recursion that takes any estimator."""

    # As its paper has them.
    _draws_uniformly = _draws_twice = False

    def _choose_estimator(
        self,
        kind: Kind,
        bearable: Callable[[], float],
        theory: tuple[float, int] | None = None,
        kappa: float = 0,
        messages: float = 0,
    ) -> None:
        """Set `alpha` and `estimator`.

        `bearable` gives the step that the recursion bears with exact gradients, and `theory` is its theorem's step
        and batch. A graph condition number `kappa` turns on the zero-sample strategy where it pays.
        `messages` is what an iteration's rounds cost in row gradients, if the batch should follow that.
        """
        problem, settings, geometry, step = self.problem, self.settings, self._geometry, bearable()
        n, mu = problem.mean_rows, geometry.convexity
        theory = theory if settings.theory and not self.learner else None
        smoothness = geometry.mean_smoothness
        uniform_share = 1.0 if settings.as_published and self._draws_uniformly else 0.0
        if kind == "saga":  # rows that are seldom drawn would keep stale slopes
            uniform = theory or geometry.max_smoothness <= 2 * smoothness
            uniform_share, smoothness = (1.0, geometry.max_smoothness) if uniform else (0.5, 2 * smoothness)
        # Enough rows to bear the step, and to renew the table as fast as the iterates move.
        batch = settings.batch_size or (
            theory[1] if theory else math.ceil(step * max(VARIANCE_ROOM * smoothness, 2 * n * mu))
        )
        if not (settings.batch_size or theory):  # iterations fall like 1 + batch/b, and each costs messages + 2b
            batch = max(batch, math.ceil(math.sqrt(batch * messages / 2)))
        if kind == "sgd" and not settings.batch_size:  # only the batch cuts its noise, so match a round's cost
            batch = max(batch, math.ceil(min(self._comm_cost, n / 8)))
        paid_twice = kind in ("svrg", "loopless") or (kind == "saga" and mu == 0)  # by snapshots or a second draw
        if paid_twice and not (settings.batch_size or theory):
            batch = self._batch_or_exact(batch)
        batch = problem.most_rows if kind == "full" else min(batch, problem.most_rows)
        period, take = max(1.0, n / batch), 1.0
        if kind == "loopless" and not settings.batch_size and not self.learner and kappa * mu > max(smoothness, n * mu):
            batch, period, take = 1, kappa, smoothness / (kappa * mu)
        unevenness = smoothness / geometry.mean_smoothness

        def derived() -> float:
            noisy = (
                batch * take / (VARIANCE_ROOM * (unevenness * geometry.mean_smoothness if self.learner else smoothness))
            )
            return theory[0] if theory else min(bearable(), noisy) if batch * take < problem.most_rows else bearable()

        self._derived_step = derived
        self._choose_step()

        draws = problem, batch, settings.seed, self.network.rank
        if kind == "full":
            self.estimator = Estimator(problem)
        elif kind == "sgd":
            self.estimator = Sgd(*draws)
        elif kind == "saga":
            self.estimator = Saga(
                *draws, uniform_share, independent=self._draws_twice if settings.as_published else mu == 0
            )
        else:
            self.estimator = Svrg(*draws, period, kind == "loopless", uniform_share, take, settings.as_published)
        self.estimator.weigh(geometry.importance, settings.as_published)
        self.parameters["step_size"] = self.alpha
        if kind != "full":
            self.parameters["batch_size"] = batch
        if take < 1:
            self.parameters["sample_probability"] = take
        self._work = (1 if kind == "full" else 2) * batch * take * problem.row_cost
        self._slowness = 1 / (self.alpha * self._convexity) + period

    def _choose_step(self) -> None:
        self.alpha = self.settings.step_size or self._derived_step()

    def _tracking_step(self, step: float, gap: float, sigma: float) -> float:
        """Cap the step of a method that tracks the gradient through a mixer with this spectral gap."""
        smoothness, mu = self._geometry.smoothness, self._geometry.convexity
        step, gap = (value * self.network.spectrum.reliability for value in (step, gap))
        if self.network.spectrum.directed:  # complex eigenvalues leave the unit circle sooner
            return min(step, (1 - sigma) ** 2 / (2 * sigma**2 + 1e-12) / smoothness)
        # The tracker's slowest mode decays at gap^2/(alpha L), and the optimiser's at alpha mu.
        return min(step, gap / math.sqrt(mu * smoothness)) if mu else step


def decreasing(first: float, mu: float, k: int) -> float:
    """Steps for plain SGD: about 2/(mu k) in the end, or 1/sqrt(k) without strong convexity."""
    return first / (1 + first * mu * k / 2 if mu else math.sqrt(1 + k / 100))


def stable_share(hi: float) -> float:
    """EXTRA needs alpha L < 2 - 3 hi/4. This keeps the same room when a user's W has negative eigenvalues."""
    return min(1.0, (2 - 0.75 * hi) / 1.25)
