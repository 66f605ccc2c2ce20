"""The step and the batch of the methods without momentum, and the estimator that goes with them.

With `--parameters theory` they are those of the method's theorem, and rows are drawn as its listing says. In practice:

- The step is the longest that the recursion bears with exact gradients, which is 28 to 7,000 times the theorems'.
- The batch is just large enough to bear that step, and to renew the table as fast as the iterates move.
- Rows are drawn in proportion to their smoothness. SAGA draws half uniformly, or rare rows would keep stale entries.
- All nodes toss one coin for their snapshots.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

from ...network.spectrum import Spectrum
from ...preconditioners.geometry import Geometry
from ...problems.estimators import Estimator, Saga, Sgd, Svrg, batch_or_exact
from ..base import PrimalSolver
from . import planning

EstimatorKind = Literal["full", "sgd", "saga", "svrg", "loopless"]
VARIANCE_ROOM = 3  # a batch of b supports steps up to b / (3 L-bar)


class Theorem(NamedTuple):
    """The constants that a method's paper proves."""

    step: float
    batch: int = 1


class StepRule:
    """Derives the batch once, and the step whenever the geometry changes."""

    def __init__(
        self,
        solver: PrimalSolver,
        kind: EstimatorKind,
        stable_step: Callable[[], float],
        *,
        theorem: Theorem | None = None,
        kappa: float = 0,
        messages: float = 0,
        published_uniform: bool = False,
        published_twice: bool = False,
    ) -> None:
        """Collective. `stable_step` gives the step that the recursion bears with exact gradients.

        A graph condition number `kappa` turns on the zero-sample strategy where it pays. `messages` is what an
        iteration's rounds cost in row gradients, if the batch should follow that. The last two say whether the paper's
        listing draws rows uniformly, and a second time for its table.
        """
        problem, settings, geometry = solver.problem, solver.settings, solver.geometry
        geometry.agree_on_row_smoothness()
        self._problem = problem
        self._settings = settings
        self._geometry = geometry
        self._kind = kind
        self._stable_step = stable_step
        self._theorem = theorem if settings.theory and not geometry.learned else None
        n, mu = problem.mean_rows, geometry.convexity
        self._draws_twice = published_twice if settings.theory else mu == 0

        self._uniform_part = 1.0 if settings.theory and published_uniform else 0.0
        self._draw_smoothness = geometry.mean_smoothness
        if kind == "saga" and (self._theorem or geometry.max_smoothness <= 2 * geometry.mean_smoothness):
            self._uniform_part = 1.0
            self._draw_smoothness = geometry.max_smoothness
        elif kind == "saga":
            self._uniform_part = 0.5
            self._draw_smoothness *= 2
        self._unevenness = self._draw_smoothness / geometry.mean_smoothness

        self._batch = self._choose_batch(planning.comm_cost(solver), messages)
        self._period = max(1.0, n / self._batch)
        self._take = 1.0
        may_skip = kind == "loopless" and not settings.batch_size and not geometry.learned
        if may_skip and kappa * mu > max(self._draw_smoothness, n * mu):  # Li, Lin and Fang's Theorem 2
            self._batch = 1
            self._period = kappa
            self._take = self._draw_smoothness / (kappa * mu)
        # Of the optimiser and its estimator, without the network's.
        self.time_constant = 1 / (self.step_size() * planning.planned_convexity(solver)) + self._period

    def _choose_batch(self, comm_cost: float, messages: float) -> int:
        problem, kind = self._problem, self._kind
        if kind == "full":
            return problem.most_rows
        if self._settings.batch_size:
            return min(self._settings.batch_size, problem.most_rows)
        n, mu = problem.mean_rows, self._geometry.convexity
        if self._theorem:
            batch = self._theorem.batch
        else:
            batch = math.ceil(self._stable_step() * max(VARIANCE_ROOM * self._draw_smoothness, 2 * n * mu))
            # Iterations fall like 1 + batch/b, and each costs messages + 2b.
            batch = max(batch, math.ceil(math.sqrt(batch * messages / 2)))
        if kind == "sgd":  # only the batch cuts its noise, so it matches a round's cost
            batch = max(batch, math.ceil(min(comm_cost, n / 8)))
        is_paid_twice = kind in ("svrg", "loopless") or kind == "saga" and mu == 0  # by snapshots or a second draw
        if is_paid_twice and not self._theorem:
            batch = batch_or_exact(problem, batch)
        return min(batch, problem.most_rows)

    def step_size(self) -> float:
        if self._settings.step_size:
            return self._settings.step_size
        if self._theorem:
            return self._theorem.step
        drawn = self._batch * self._take
        if drawn >= self._problem.most_rows:
            return self._stable_step()
        smoothness = self._draw_smoothness
        if self._geometry.learned:  # and so may have changed
            smoothness = self._unevenness * self._geometry.mean_smoothness
        return min(self._stable_step(), drawn / (VARIANCE_ROOM * smoothness))

    def estimator(self, rank: int) -> Estimator:
        if self._kind == "full":
            return Estimator(self._problem)
        draws = self._problem, self._batch, self._settings.seed, rank
        estimator: Estimator
        if self._kind == "sgd":
            estimator = Sgd(*draws)
        elif self._kind == "saga":
            estimator = Saga(*draws, uniform_part=self._uniform_part, independent=self._draws_twice)
        else:
            estimator = Svrg(
                *draws,
                period=self._period,
                loopless=self._kind == "loopless",
                uniform_part=self._uniform_part,
                take=self._take,
                own_coin=self._settings.theory,
            )
        estimator.draw_by(self._geometry.importance, exactly=self._settings.theory)
        return estimator

    @property
    def parameters(self) -> dict[str, float]:
        if self._kind == "full":
            return {}
        return {"batch_size": self._batch} | ({"sample_probability": self._take} if self._take < 1 else {})

    @property
    def rows(self) -> float:
        """The row gradients of an iteration."""
        return (1 if self._kind == "full" else 2) * self._batch * self._take


def variance_reduced_theorem(geometry: Geometry, rows: float, kappa: float) -> Theorem | None:
    """Li, Lin and Fang's Theorem 1, which knows no preconditioner."""
    if geometry.learned:
        return None
    limit = max(geometry.smoothness, kappa * geometry.convexity)
    return Theorem(1 / (28 * limit), math.ceil(max(geometry.mean_smoothness, rows * geometry.convexity) / limit))


def tracking_step(geometry: Geometry, spectrum: Spectrum, step: float, gap: float, sigma: float) -> float:
    """Cap the step of a method that tracks the gradient through a mixer with this spectral gap and contraction."""
    smoothness, mu = geometry.smoothness, geometry.convexity
    step *= spectrum.reliability
    gap *= spectrum.reliability
    if spectrum.directed:  # complex eigenvalues leave the unit circle sooner
        return min(step, (1 - sigma) ** 2 / (2 * sigma**2 + 1e-12) / smoothness)
    # The tracker's slowest mode decays at gap^2/(alpha L), and the optimiser's at alpha mu.
    return min(step, gap / math.sqrt(mu * smoothness)) if mu else step


def decreasing(first: float, mu: float, k: int) -> float:
    """Steps for plain SGD: about 2/(mu k) in the end, or 1/sqrt(k) without strong convexity."""
    return first / (1 + first * mu * k / 2 if mu else math.sqrt(1 + k / 100))
