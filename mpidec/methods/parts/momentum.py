"""The parameters of the accelerated methods: batch, step, and a momentum that follows the curvature.

Momentum tuned for mu = l2 is far too heavy when the data itself curves the objective, as it usually does.
"""

import math

from ...common import costs
from ...common.state import Array, Stateful
from ...network.exchange import Network
from ...problems.base import Snapshot
from ..base import Solver

# Both are set for the fewest rounds over sparse, dense, well and badly conditioned problems.
TYPICAL_CURVATURE = 0.35  # of L, in the directions where nodes disagree
LONGEST_PERIOD = 16  # iterations between snapshots, for a batch derived in a metric
HEAVIEST_DRAW = 0.125  # of a full metric: what one row may add to a batch that is drawn uniformly
TRUSTED_CURVATURE = 0.3  # of what the probe reports


def choose_batch(solver: Solver, kappa: float, saves_gradients: bool) -> int:
    """Collective. `kappa` is the mixer's condition number, and the Chebyshev forms exist to save gradients."""
    problem, geometry, settings = solver.problem, solver.geometry, solver.settings
    if geometry.learned and not settings.theory:
        return _choose_batch_in_metric(solver)
    geometry.agree_on_row_smoothness()
    n, mu, spread = problem.mean_rows, solver.planned_convexity, geometry.mean_smoothness
    work = max(math.sqrt(n * spread / mu), n)
    least = work / max(math.sqrt(kappa * geometry.smoothness / mu), kappa)
    least = max(least, spread / geometry.smoothness)
    if settings.theory:
        return math.ceil(least)
    if saves_gradients:
        return problem.batch_or_exact(least)
    # Rounds fall like 1 + 2 least/b and each costs tau + 2b, so sqrt(tau least) is cheapest.
    tau = solver.comm_cost
    batch = max(least, min(math.sqrt(tau * least), 4 * least), 2 * spread / geometry.smoothness)
    return problem.most_rows if tau / 4 >= problem.most_rows else problem.batch_or_exact(batch)


def _choose_batch_in_metric(solver: Solver) -> int:
    """So few iterations are left that a small batch would save little work and cost many rounds."""
    problem, geometry, given = solver.problem, solver.geometry, solver.settings.comm_cost
    tau = max(solver.comm_cost, costs.REAL_ROUND / problem.row_cost) if given is None else given
    if tau >= 2 * problem.mean_rows:
        return problem.most_rows
    geometry.agree_on_row_smoothness()
    # Leverages are only estimated, so the batch has room to spare.
    safe = (2 if geometry.is_euclidean else 16) * geometry.mean_smoothness / geometry.smoothness
    ample = problem.mean_rows / LONGEST_PERIOD
    if not geometry.is_euclidean:
        ample = min(ample, 64 * safe)
    return problem.batch_or_exact(max(safe, math.sqrt(tau * problem.mean_rows) / 8, ample))


class Momentum(Stateful):
    """theta1 is the weight of Z in Y, and theta2 that of the snapshot."""

    theta1: float
    theta2: float

    def __init__(self, solver: Solver, batch: int, kappa: float, share: float) -> None:
        """Collective. `share` / L is the step that the recursion bears."""
        self._problem, self._geometry, self._settings = solver.problem, solver.geometry, solver.settings
        self._batch, self._kappa, self._share = batch, kappa, share
        self._samples = batch < solver.problem.most_rows
        self.probe: CurvatureProbe | None = None
        if self._samples:
            self._geometry.agree_on_row_smoothness()

    @property
    def is_constant(self) -> bool:
        """Whether theta1 is the theorem's."""
        return self._settings.theory

    def choose_step(self) -> float:
        """Set theta2 for the geometry as it is now, and return alpha."""
        smoothness, settings = self._geometry.smoothness, self._settings
        spread = self._geometry.mean_smoothness if self._samples else 0.0
        self.theta2 = min(0.5, spread / (2 * smoothness * self._batch))
        if not settings.theory:
            smoothness = max(smoothness, 2 * spread / self._batch)
        return settings.step_size or (0.1 if settings.theory else self._share) / smoothness

    def for_curvature(self, alpha: float, curvature: float) -> float:
        """theta1, for a loss that adds this much curvature to mu."""
        geometry, smoothness = self._geometry, self._geometry.smoothness
        mu = (
            self._settings.planned_convexity(geometry) if geometry.learned or geometry.convexity else 1e-12 * smoothness
        )
        if self.is_constant:
            return min(0.5, 0.5 * math.sqrt(self._kappa * mu / smoothness))
        # The nodes' mean converges at alpha mu / theta1, and they agree at theta1 / (1 + alpha L kappa).
        lag = 1 + TYPICAL_CURVATURE * alpha * smoothness * self._kappa
        return min(0.5, math.sqrt(alpha * (mu + TRUSTED_CURVATURE * curvature) * lag))

    def adapt(self, alpha: float, point: Array, gradient: Array, snapshots: int) -> None:
        """Collective. Take in the latest of some new snapshots."""
        if self.probe and (curvature := self.probe.observe(point, gradient, snapshots)) is not None:
            # Without l2 to rest on, one flat stretch must not take all damping away for good.
            lowest = 0.0 if self._geometry.implicit else self.theta1 / 3
            fitting = self.for_curvature(alpha, max(0.0, curvature - self._problem.convexity))
            self.theta1 = max(lowest, min(self.theta1, fitting))


class CurvatureProbe(Stateful):
    """The loss's mean curvature along the path between two snapshots, agreed by a flood of two numbers.

    That path soon follows the flattest direction, and never shows less curvature than there is.
    """

    def __init__(self, network: Network, first: Snapshot, period: float) -> None:
        self._network = network
        self._least_spacing = max(1, round(4 * network.tree_rounds / period))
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
