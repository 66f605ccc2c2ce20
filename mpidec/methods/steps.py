"""The step and the batch of the methods without momentum, and the estimator that goes with them."""

import math
from typing import Literal

from ..problems.stochastic import Estimator, Saga, Sgd, Svrg
from .base import Method

Kind = Literal["full", "sgd", "saga", "svrg", "loopless"]
VARIANCE_ROOM = 3  # a batch of b supports steps up to b / (3 L-bar)


class GradientMethod(Method):
    """A recursion that takes any estimator."""

    def _choose_estimator(
        self, kind: Kind, step: float, theory: tuple[float, int] | None = None, kappa: float = 0
    ) -> None:
        """Set `alpha` and `estimator`.

        `step` is what the recursion bears with exact gradients, and `theory` its theorem's step and
        batch. A graph condition number `kappa` turns on the zero-sample strategy where it pays.
        """
        problem, settings = self.problem, self.settings
        n, mu = problem.mean_rows, problem.l2
        theory = theory if settings.theory else None
        uniform_share, smoothness = 0.0, problem.mean_smoothness
        if kind == "saga":  # rows that are seldom drawn would keep stale slopes
            uniform = theory or problem.max_smoothness <= 2 * smoothness
            uniform_share, smoothness = (1.0, problem.max_smoothness) if uniform else (0.5, 2 * smoothness)
        # Enough rows to bear the step, and to renew the table as fast as the iterates move.
        batch = settings.batch_size or (
            theory[1] if theory else math.ceil(step * max(VARIANCE_ROOM * smoothness, 2 * n * mu))
        )
        if kind == "sgd" and not settings.batch_size:  # only the batch cuts its noise, so match a round's cost
            batch = max(batch, math.ceil(min(self._comm_cost, n / 8)))
        paid_twice = kind in ("svrg", "loopless") or (kind == "saga" and mu == 0)  # by snapshots or a second draw
        if paid_twice and not (settings.batch_size or theory):
            batch = self._batch_or_exact(batch)
        batch = problem.most_rows if kind == "full" else min(batch, problem.most_rows)
        period, take = max(1.0, n / batch), 1.0
        if kind == "loopless" and not settings.batch_size and kappa * mu > max(smoothness, n * mu):
            batch, period, take = 1, kappa, smoothness / (kappa * mu)
        if batch * take < problem.most_rows:
            step = min(step, batch * take / (VARIANCE_ROOM * smoothness))
        self.alpha = settings.step_size or (theory[0] if theory else step)

        draws = problem, batch, settings.seed, self.network.rank
        self.estimator: Estimator
        if kind == "full":
            self.estimator = Estimator(problem)
        elif kind == "sgd":
            self.estimator = Sgd(*draws)
        elif kind == "saga":
            self.estimator = Saga(*draws, uniform_share, independent=mu == 0)
        else:
            self.estimator = Svrg(*draws, period, kind == "loopless", take=take)
        self.parameters["step_size"] = self.alpha
        if kind != "full":
            self.parameters["batch_size"] = batch
        if take < 1:
            self.parameters["sample_probability"] = take
        self._work = (1 if kind == "full" else 2) * batch * take * problem.row_cost
        self._slowness = 1 / (self.alpha * self._convexity) + period

    def _tracking_step(self, step: float, gap: float, sigma: float) -> float:
        """Cap the step of a method that tracks the gradient through a mixer with this spectral gap."""
        smoothness = self.problem.smoothness
        if self.network.spectrum.directed:  # complex eigenvalues leave the unit circle sooner
            return min(step, (1 - sigma) ** 2 / (2 * sigma**2 + 1e-12) / smoothness)
        # The tracker's slowest mode decays at gap^2/(alpha L), and the optimiser's at alpha mu.
        return min(step, gap / math.sqrt(self.problem.l2 * smoothness)) if self.problem.l2 else step


class Decreasing:
    """Steps for plain SGD: about 2/(mu k) in the end, or 1/sqrt(k) without strong convexity."""

    def __init__(self, first: float, mu: float) -> None:
        self.first, self.mu = first, mu

    def __call__(self, k: int) -> float:
        return self.first / (1 + self.first * self.mu * k / 2 if self.mu else math.sqrt(1 + k / 100))


def stable_share(hi: float) -> float:
    """EXTRA needs alpha L < 2 - 3 hi/4. This keeps the same room when a user's W has negative eigenvalues."""
    return min(1.0, (2 - 0.75 * hi) / 1.25)
