"""Newton's method under linear constraints, and on a user's function: sequential quadratic programming with a line
search (Nocedal and Wright, chapter 18). The root sums the nodes' gradients g and Hessians H, and finds

    the least over the set of  g . (z - x) + |z - x|_H^2 / 2 + r(z)
"""

import math
from typing import Any

import numpy as np

from ...common import costs
from ...common.state import Array
from ...linalg.cholesky import packed, unpacked, upper_factor
from ...network.reduction import Mean, Vote
from ...problems.composite import Snapshot
from ...problems.constrained.active_set import ActiveSet
from ...problems.constrained.projection import MOST_DENSE
from ...problems.constrained.system import Limits, Projected, System, dense
from ...problems.function.hessian import PROBE, Differences, Hessian, within
from ...problems.linear.hessian import hessian_of
from ...problems.penalties.base import Pieces
from ..base import Report
from ..parts import planning
from .descent import Descent

MISFIT = 1e-3  # of the gradient's change: the error from which a node renews its Hessian
LEAST_PIVOT = 1e-8  # of a Hessian's diagonal. DAQP needs its factor, so a flatter one goes to the interior-point method
# Where H is flat, a step is at most x's own size over the damping. That falls so much after each whole step.
LEAST_DAMPING, RECOVERY = 1e-9, 10
STATIONARY = 1e-10  # of the largest term: what a programme's answer may leave of its gradient
OUTSIDE = 1e-6  # a violation that only a projection which has failed leaves


class Sqp(Descent[Any]):
    """`multipliers` are those of the last programme. A subclass supplies this node's Hessian."""

    def init(self) -> None:
        problem, size = self.problem, self.problem.features
        polyhedron = problem.polyhedron
        self._box: Pieces = polyhedron.box if polyhedron else problem.penalty.pieces(size) or Pieces.none(size)
        self._rows: System = polyhedron.system if polyhedron else System.empty(size)
        self._cost = size * problem.costs.per_pass + costs.sparse_factor(size + self._rows.rows)
        self.geometry.columns_are_alike = False
        self.damping = LEAST_DAMPING
        self.multipliers = np.zeros(self._rows.rows)
        self.forecast = planning.forecast(self, 1, other_work=self._cost)

    def own_hessian(self, snapshot: Snapshot) -> tuple[Array, bool]:
        """Collective. Its upper triangle, with l2, and whether the last one may have failed to foresee the gradient."""
        raise NotImplementedError

    def step(self) -> None:
        tree = self.network.tree
        snapshot, parts = self.evaluate_trial()
        hessian, misfits = self.own_hessian(snapshot)
        *sums, triangle, self._misfits = tree.reduce(*parts, Mean(packed(hessian)), Vote(misfits))

        def decide() -> Array:
            if not tree.is_root:
                return np.zeros(0)
            return np.append(self.decide(sums, lambda step, change: self._least_point(triangle)), self.multipliers)

        message = self.problem.stopping.run_blocking(self._cost, decide, checks=True)
        message = tree.broadcast(message, count=self.message_length + self._rows.rows)
        self.follow(message[: self.message_length])
        self.multipliers = message[self.message_length :]

    def report(self) -> Report:
        report = super().report()
        return report._replace(multipliers=self.multipliers) if self._rows.rows and report.statistics else report

    def _is_acceptable(self, value: float, gradient: Array, slope: float) -> bool:
        """F may have to rise to meet the constraints, if only by their rounding. Where the model has held, or x lies
        outside them, the programme's answer is right all the same.
        """
        if super()._is_acceptable(value, gradient, slope):
            return True
        if not (math.isfinite(value + slope) and self._rows.rows and self.length == 1):
            return False
        return not self._misfits or self.problem.polyhedron.violation(self.x, np.abs(self.x).max()) > OUTSIDE

    def _bound(self) -> float:
        problem = self.problem
        if not self._rows.rows:
            return super()._bound()
        convexity = float(np.min(problem.ridge)) + problem.convexity
        gap, loose = problem.polyhedron.gap(self.x, self.gradient, self.multipliers, convexity)
        return math.inf if loose.any() else gap

    def _least_point(self, triangle: Array) -> Array:
        x, gradient, rows, box = self.x, self.gradient, self._rows, self._box
        # A search that had to back off shows by how much the last step was too long.
        self.damping = max(LEAST_DAMPING, self.damping / (RECOVERY if self.length == 1 else self.length))
        hessian = unpacked(triangle, len(x), mirrored=True)
        typical = (float(np.abs(gradient).max()) or 1.0) / max(1.0, float(np.abs(x).max()))  # of curvatures
        # With l1, few variables leave 0, and DAQP needs only those to curve.
        is_sparse = box.weights.any() and hessian.diagonal().min() > LEAST_PIVOT * typical
        is_curved = not is_sparse and len(x) <= MOST_DENSE and upper_factor(hessian, LEAST_PIVOT) is not None
        if not is_curved or self.damping > LEAST_DAMPING:
            hessian.flat[:: len(x) + 1] += self.damping * typical
        limits = Limits(rows.low, rows.high)
        found = None
        if is_sparse or is_curved and hessian.diagonal().max() > LEAST_PIVOT * typical:
            found = ActiveSet(dense(rows.matrix), box, hessian).project(x, gradient, limits, self.multipliers, near=x)
        if not (found and self._is_stationary(found, hessian)):
            from scipy import sparse

            from ...problems.constrained.quadratic import minimise_quadratic

            matrix = sparse.csr_array(hessian)
            found = minimise_quadratic(matrix, x, gradient, box, rows.matrix, limits, self.problem.stopping)
        self.multipliers = found.multipliers
        return found.x

    def _is_stationary(self, found: Projected, hessian: Array) -> bool:
        """DAQP works in the norm of H. Where that is flat, rows look parallel, and it loses its digits."""
        move, rows = found.x - self.x, self._rows.matrix
        slope = self.gradient + hessian @ move + found.multipliers @ rows
        terms = np.abs(self.gradient) + hessian.diagonal() * (np.abs(self.x) + np.abs(move)) + self._box.weights
        least = np.abs(self._box.least_subgradient(found.x, slope))
        return found.is_solved and bool(least.max() <= STATIONARY * terms.max())


class OfRows(Sqp):
    def own_hessian(self, snapshot: Snapshot) -> tuple[Array, bool]:
        problem = self.problem
        hessian = hessian_of(problem, problem.newton_weights(snapshot.predictors))
        return hessian.dense(np.arange(problem.features)), not problem.loss.quadratic


class OfFunction(Sqp):
    """A node keeps its Hessian while that foresees how the gradient changes, so a quadratic function needs only one.

    `checked` has the last point at which it was put to that test, and the gradient there.
    """

    def init(self) -> None:
        super().init()
        self.hessian = Hessian(self.problem.features)
        self.checked = np.zeros((0, self.problem.features))

    def own_hessian(self, snapshot: Snapshot) -> tuple[Array, bool]:
        problem = self.problem
        misfits = problem.stopping.run_blocking(self._cost, lambda: self._check(snapshot.loss_gradient), checks=True)
        matrix = self.hessian.as_matrix()
        matrix.flat[:: len(matrix) + 1] += problem.l2
        return matrix, misfits

    def _check(self, gradient: Array) -> bool:
        problem, x = self.problem, self.trial
        if not np.isfinite(gradient).all():
            return True
        before, self.checked = self.checked, np.array([x, gradient])
        if len(before):
            move, change = self.checked - before
            rounding = 1e3 * problem.probed.resolution * (np.abs(gradient) + self.hessian.diagonal * np.abs(x))
            surprise = (np.abs(change - self.hessian.times(move)) - rounding).clip(0)
            if np.linalg.norm(surprise) <= MISFIT * np.linalg.norm(change):
                return False
        if problem.objective.hess:
            self.hessian.take(problem.objective.hessian(x))
            return True
        largest = float(np.abs(x).max())
        least = min(1.0, largest) if largest > 1e-12 else 1.0  # so little is what a projection leaves of 0
        share = max(PROBE, 10 * problem.probed.resolution**0.5)
        steps = within(share * np.maximum(np.abs(x), least), x, self._box.low, self._box.high)
        with problem.tolerating(True):
            differences = Differences(lambda z: problem.snapshot(z).loss_gradient, x, gradient, steps)
            self.hessian.estimate(differences, problem.stopping.check)
        return True
