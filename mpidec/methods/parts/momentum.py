"""The parameters of the accelerated methods. With `--parameters theory` they are Li, Lin and Fang's Theorem 3:

    b = max( max(sqrt(n L-bar / mu), n) / max(sqrt(kappa L / mu), kappa),  L-bar / L )
    alpha = 1 / (10 L);   theta1 = min( sqrt(kappa mu / L) / 2,  1/2 );   theta2 = L-bar / (2 L b)

In practice they depart from it in three ways.

- The step is the longest that the recursion bears, about eight times the theorem's.
- The batch is larger, since a round costs far more than a row's gradient. The paper allows any larger batch.
- theta1 follows the curvature that the run meets. Momentum that is tuned for mu = l2 is far too heavy when the rows
  themselves curve the objective, as they usually do.
"""

import math

from ...common.state import Array, Stateful
from ...network.exchange import Network
from ...problems.composite import Snapshot
from ...problems.estimators import batch_or_exact
from ..base import PrimalSolver
from . import planning
from .couplings import Coupling

# These two are set for the fewest rounds over sparse, dense, well and badly conditioned problems.
TYPICAL_CURVATURE = 0.35  # of L, in the directions where nodes disagree
TRUSTED_CURVATURE = 0.3  # of what the probe reports
LONGEST_PERIOD = 16  # iterations between snapshots in a preconditioned run, which has only some dozens


def choose_batch(solver: PrimalSolver, kappa: float, saves_gradients: bool) -> int:
    """Collective. `kappa` is the coupling's condition number, and the Chebyshev forms exist to save gradients."""
    problem, geometry, settings = solver.problem, solver.geometry, solver.settings
    if settings.batch_size:
        return min(settings.batch_size, problem.most_rows)
    if geometry.learned and not settings.theory:
        return _preconditioned_batch(solver)
    geometry.agree_on_row_smoothness()
    n = problem.mean_rows
    mu = planning.planned_convexity(solver)
    unevenness = geometry.mean_smoothness / geometry.smoothness
    gradients = max(math.sqrt(n * geometry.mean_smoothness / mu), n)
    rounds = max(math.sqrt(kappa * geometry.smoothness / mu), kappa)
    least = max(gradients / rounds, unevenness)
    if settings.theory:
        return min(math.ceil(least), problem.most_rows)
    if saves_gradients:
        return batch_or_exact(problem, least)
    tau = planning.comm_cost(solver)
    if tau / 4 >= problem.most_rows:  # a whole pass is cheap beside a round
        return problem.most_rows
    # Rounds fall like 1 + 2 least/b and each costs tau + 2b, so sqrt(tau least) is cheapest.
    return batch_or_exact(problem, max(least, min(math.sqrt(tau * least), 4 * least), 2 * unevenness))


def _preconditioned_batch(solver: PrimalSolver) -> int:
    """So few iterations are left that a small batch would save little work and cost many rounds."""
    problem, geometry = solver.problem, solver.geometry
    tau = planning.comm_cost(solver, between_hosts=True)
    if tau >= 2 * problem.mean_rows:
        return problem.most_rows
    geometry.agree_on_row_smoothness()
    # Leverages are only estimated, so the batch has room to spare.
    safe = (2 if geometry.is_euclidean else 16) * geometry.mean_smoothness / geometry.smoothness
    ample = problem.mean_rows / LONGEST_PERIOD
    if not geometry.is_euclidean:
        ample = min(ample, 64 * safe)
    return batch_or_exact(problem, max(safe, math.sqrt(tau * problem.mean_rows) / 8, ample))


class Momentum(Stateful):
    """alpha is the step, theta1 the weight of Z in Y, and theta2 that of the snapshot."""

    def __init__(self, solver: PrimalSolver, coupling: Coupling, batch: int) -> None:
        """Collective."""
        self._problem = solver.problem
        self._geometry = solver.geometry
        self._settings = solver.settings
        self._coupling = coupling
        self._batch = batch
        self._samples = batch < solver.problem.most_rows
        self.probe: CurvatureProbe | None = None
        if self._samples:
            self._geometry.agree_on_row_smoothness()
        self.choose_step()
        self.choose_theta1()

    @property
    def mu(self) -> float:
        """In the recursion's implicit term. In practice it is only what every f_i is known to have."""
        geometry = self._geometry
        return geometry.convexity if self._settings.theory and not geometry.learned else geometry.exact_convexity

    def choose_step(self) -> None:
        """Set alpha and theta2 for the geometry as it is now."""
        smoothness = self._geometry.smoothness
        mean_smoothness = self._geometry.mean_smoothness if self._samples else 0.0
        self.theta2 = min(0.5, mean_smoothness / (2 * smoothness * self._batch))
        if self._settings.step_size:
            self.alpha = self._settings.step_size
        elif self._settings.theory:
            self.alpha = 0.1 / smoothness
        else:  # a batch that is too small for the step's noise shortens it
            self.alpha = self._coupling.stable_step / max(smoothness, 2 * mean_smoothness / self._batch)

    def choose_theta1(self) -> None:
        self.theta1 = self._theta1_for(0)

    def _theta1_for(self, curvature: float) -> float:
        """For a loss that adds this much curvature to mu."""
        smoothness, kappa = self._geometry.smoothness, self._coupling.kappa
        mu = self._geometry.convexity or 1e-12 * smoothness
        if self._settings.theory:
            return min(0.5, 0.5 * math.sqrt(kappa * mu / smoothness))
        # The nodes' mean converges at the rate alpha mu / theta1, and they agree at theta1 / lag. This equates the two.
        lag = 1 + TYPICAL_CURVATURE * self.alpha * smoothness * kappa
        return min(0.5, math.sqrt(self.alpha * (mu + TRUSTED_CURVATURE * curvature) * lag))

    def follow_the_curvature(self, network: Network, first: Snapshot, period: float) -> None:
        """From now on. theta1 starts as for the largest curvature, and only falls, at most to where it is now.

        A preconditioner's own checks do this job, and the theorem's theta1 is constant.
        """
        if not (self._geometry.learned or self._settings.theory):
            self.probe = CurvatureProbe(network, first, period)
            self.theta1 = self._theta1_for(self._geometry.smoothness)

    def observe(self, point: Array, gradient: Array, snapshots: int) -> None:
        """Collective. Take in the latest of some new snapshots."""
        curvature = self.probe.observe(point, gradient, snapshots) if self.probe else None
        if curvature is None:
            return
        # Without l2 to rest on, one flat stretch must not take all damping away for good.
        lowest = 0.0 if self._geometry.exact_convexity else self.theta1 / 3
        fitting = self._theta1_for(max(0.0, curvature - self._problem.convexity))
        self.theta1 = max(lowest, min(self.theta1, fitting))


class CurvatureProbe(Stateful):
    """The loss's mean curvature along the path between two snapshots, from a sum of two numbers.

    That path soon follows the flattest direction, and never shows less curvature than there is.
    """

    def __init__(self, network: Network, first: Snapshot, period: float) -> None:
        self._network = network
        self._least_spacing = max(1, round(4 * network.tree_rounds / period))  # so sums take a fifth of the rounds
        self.point = first.point.copy()
        self.gradient = first.loss_gradient.copy()
        self.snapshots = 0
        self.due = self._least_spacing

    def observe(self, point: Array, gradient: Array, snapshots: int) -> float | None:
        """Take in the latest of some new snapshots. Ever more rarely, return an estimate."""
        self.snapshots += snapshots
        if self.snapshots < self.due:
            return None
        self.due += max(self._least_spacing, self.snapshots // 3)
        move = point - self.point
        rise, squared_length = self._network.tree.sum([move @ (gradient - self.gradient), move @ move]).tolist()
        self.point = point.copy()
        self.gradient = gradient.copy()
        return max(0.0, rise / squared_length) if squared_length > 0 else None
