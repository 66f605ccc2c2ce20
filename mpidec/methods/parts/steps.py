"""The step and the batch of the methods without momentum, and the estimator that goes with them."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

from ...network.spectrum import Spectrum
from ...preconditioners.geometry import Geometry
from ...problems.estimators import Estimator, Saga, Sgd, Svrg
from ..base import Solver

Kind = Literal["full", "sgd", "saga", "svrg", "loopless"]
VARIANCE_ROOM = 3  # a batch of b supports steps up to b / (3 L-bar)


class Theorem(NamedTuple):
    """The constants that a method's paper proves."""

    step: float
    batch: int = 1


class StepRule:
    """Derives the batch once, and the step whenever the geometry changes."""

    def __init__(
        self,
        solver: Solver,
        kind: Kind,
        bearable: Callable[[], float],
        *,
        theorem: Theorem | None = None,
        kappa: float = 0,
        messages: float = 0,
        published_uniform: bool = False,
        published_twice: bool = False,
    ) -> None:
        """Collective. `bearable` gives the step that the recursion bears with exact gradients.

        A graph condition number `kappa` turns on the zero-sample strategy where it pays. `messages` is what an
        iteration's rounds cost in row gradients, if the batch should follow that. The last two say whether the paper's
        listing draws rows uniformly, and a second time for its table.
        """
        problem, settings, geometry = solver.problem, solver.settings, solver.geometry
        geometry.agree_on_row_smoothness()
        self._problem, self._settings, self._geometry = problem, settings, geometry
        self._kind, self._bearable = kind, bearable
        self._theorem = theorem if settings.theory and not geometry.learned else None
        n, mu = problem.mean_rows, geometry.convexity
        self._draws_twice = published_twice if settings.theory else mu == 0

        self._uniform_share = 1.0 if settings.theory and published_uniform else 0.0
        smoothness = geometry.mean_smoothness
        if kind == "saga":  # rows that are seldom drawn would keep stale slopes
            uniform = self._theorem or geometry.max_smoothness <= 2 * smoothness
            self._uniform_share, smoothness = (1.0, geometry.max_smoothness) if uniform else (0.5, 2 * smoothness)
        self._smoothness, self._unevenness = smoothness, smoothness / geometry.mean_smoothness

        self._batch = self._choose_batch(solver.comm_cost, messages)
        self._period, self._take = max(1.0, n / self._batch), 1.0
        may_skip = kind == "loopless" and not settings.batch_size and not geometry.learned
        if may_skip and kappa * mu > max(smoothness, n * mu):
            self._batch, self._period, self._take = 1, kappa, smoothness / (kappa * mu)

    def _choose_batch(self, comm_cost: float, messages: float) -> int:
        problem, kind, given = self._problem, self._kind, self._settings.batch_size
        if kind == "full" or given:
            return problem.most_rows if kind == "full" else min(given or 1, problem.most_rows)
        n, mu = problem.mean_rows, self._geometry.convexity
        if self._theorem:
            batch = self._theorem.batch
        else:
            # Enough rows to bear the step, and to renew the table as fast as the iterates move.
            batch = math.ceil(self._bearable() * max(VARIANCE_ROOM * self._smoothness, 2 * n * mu))
            # Iterations fall like 1 + batch/b, and each costs messages + 2b.
            batch = max(batch, math.ceil(math.sqrt(batch * messages / 2)))
        if kind == "sgd":  # only the batch cuts its noise, so match a round's cost
            batch = max(batch, math.ceil(min(comm_cost, n / 8)))
        paid_twice = kind in ("svrg", "loopless") or kind == "saga" and mu == 0  # by snapshots or a second draw
        if paid_twice and not self._theorem:
            batch = problem.batch_or_exact(batch)
        return min(batch, problem.most_rows)

    def step_size(self) -> float:
        if self._settings.step_size:
            return self._settings.step_size
        if self._theorem:
            return self._theorem.step
        drawn, geometry = self._batch * self._take, self._geometry
        if drawn >= self._problem.most_rows:
            return self._bearable()
        smoothness = self._unevenness * geometry.mean_smoothness if geometry.learned else self._smoothness
        return min(self._bearable(), drawn / (VARIANCE_ROOM * smoothness))

    def estimator(self, rank: int) -> Estimator:
        if self._kind == "full":
            return Estimator(self._problem)
        draws, as_published = (self._problem, self._batch, self._settings.seed, rank), self._settings.theory
        estimator: Estimator
        if self._kind == "sgd":
            estimator = Sgd(*draws)
        elif self._kind == "saga":
            estimator = Saga(*draws, uniform_share=self._uniform_share, independent=self._draws_twice)
        else:
            estimator = Svrg(
                *draws,
                period=self._period,
                loopless=self._kind == "loopless",
                uniform_share=self._uniform_share,
                take=self._take,
                own_coin=as_published,
            )
        estimator.weigh(self._geometry.importance, as_published)
        return estimator

    @property
    def parameters(self) -> dict[str, float]:
        if self._kind == "full":
            return {}
        return {"batch_size": self._batch} | ({"sample_probability": self._take} if self._take < 1 else {})

    @property
    def work(self) -> float:
        """Of an iteration's gradient."""
        return (1 if self._kind == "full" else 2) * self._batch * self._take * self._problem.row_cost

    @property
    def time_constant(self) -> float:
        """Of the optimiser and its estimator, without the network's."""
        return 1 / (self.step_size() * self._settings.planned_convexity(self._geometry)) + self._period


def variance_reduced_theorem(geometry: Geometry, rows: float, kappa: float) -> Theorem | None:
    """Li, Lin and Fang's Theorem 1, which is for the Euclidean metric."""
    if geometry.learned:
        return None
    limit = max(geometry.smoothness, kappa * geometry.convexity)
    return Theorem(1 / (28 * limit), math.ceil(max(geometry.mean_smoothness, rows * geometry.convexity) / limit))


def tracking_step(geometry: Geometry, spectrum: Spectrum, step: float, gap: float, sigma: float) -> float:
    """Cap the step of a method that tracks the gradient through a mixer with this spectral gap."""
    smoothness, mu = geometry.smoothness, geometry.convexity
    step, gap = step * spectrum.reliability, gap * spectrum.reliability
    if spectrum.directed:  # complex eigenvalues leave the unit circle sooner
        return min(step, (1 - sigma) ** 2 / (2 * sigma**2 + 1e-12) / smoothness)
    # The tracker's slowest mode decays at gap^2/(alpha L), and the optimiser's at alpha mu.
    return min(step, gap / math.sqrt(mu * smoothness)) if mu else step


def decreasing(first: float, mu: float, k: int) -> float:
    """Steps for plain SGD: about 2/(mu k) in the end, or 1/sqrt(k) without strong convexity."""
    return first / (1 + first * mu * k / 2 if mu else math.sqrt(1 + k / 100))
