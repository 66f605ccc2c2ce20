"""Newton's method on a user's function, with a line search. Under constraints it is sequential quadratic programming:

    x+ = argmin over the set of  g . (z - x) + |z - x|_H^2 / 2 + r(z)

A node takes its Hessian from `hess`, or from differences of its gradient, and keeps it while it foresees how that
changes. So a quadratic function needs one. The root sums them, and solves the programme.
"""

import math

import numpy as np

from ...common import costs
from ...common.state import Array
from ...linalg.cholesky import packed, unpacked, upper_factor
from ...network.reduction import Mean, Vote
from ...problems.constrained.active_set import ActiveSet
from ...problems.constrained.projection import MOST_DENSE
from ...problems.constrained.system import Limits, System, dense
from ...problems.function.hessian import PROBE, Differences, Hessian, within
from ...problems.function.problem import FunctionProblem
from ...problems.penalties.base import Pieces
from ..base import Report
from ..parts import planning
from .descent import Descent

MISFIT = 1e-3  # of the gradient's change: the error from which a node renews its Hessian
LEAST_PIVOT = 1e-8  # of a Hessian's diagonal. DAQP needs its factor, so a flatter one goes to the interior-point method
# Where H is flat, the damping keeps a step to the gradient's size over this, times the size of x.
LEAST_DAMPING, EASING = 1e-9, 10


class FunctionNewton(Descent[FunctionProblem]):
    """`fitted` has the last point at which this node has checked its Hessian, and the gradient there."""

    def init(self) -> None:
        problem, size = self.problem, self.problem.features
        polyhedron = problem.polyhedron
        self._box: Pieces = polyhedron.box if polyhedron else problem.penalty.pieces(size) or Pieces.none(size)
        self._rows: System = polyhedron.system if polyhedron else System.empty(size)
        self.hessian = Hessian(size)
        self.fitted = np.zeros((0, size))
        self.damping = LEAST_DAMPING
        self.multipliers = np.zeros(self._rows.rows)
        self._cost = size * problem.costs.per_pass + costs.sparse_factor(size + self._rows.rows)
        self.forecast = planning.forecast(self, 1, other_work=self._cost)

    def step(self) -> None:
        tree, stopping = self.network.tree, self.problem.stopping
        snapshot, parts = self.evaluate_trial()
        misfits = stopping.run_blocking(self._cost, lambda: self._fit_hessian(snapshot.loss_gradient), checks=True)
        *sums, triangle, self._misfits = tree.reduce(*parts, Mean(packed(self.hessian.as_matrix())), Vote(misfits))

        def decide() -> Array:
            message = self.decide(sums, lambda step, change: self._newton_point(triangle))
            return np.append(message, self.multipliers)

        message = stopping.run_blocking(self._cost, decide if tree.is_root else lambda: np.zeros(0), checks=True)
        message = tree.broadcast(message, count=self.message_length + self._rows.rows)
        self.follow(message[: self.message_length])
        self.multipliers = message[self.message_length :]

    def report(self) -> Report:
        return super().report()._replace(multipliers=self.multipliers if self._rows.rows and len(self.fitted) else None)

    def _is_acceptable(self, value: float, gradient: Array, slope: float) -> bool:
        """Where the model has held, its least point is right, even if rounding in the constraints has raised F."""
        return self.length == 1 and not self._misfits or super()._is_acceptable(value, gradient, slope)

    def _bound(self) -> float:
        if not self._rows.rows:
            return super()._bound()
        convexity = self.problem.l2 + self.problem.convexity
        gap, loose = self.problem.polyhedron.gap(self.x, self.gradient, self.multipliers, convexity)
        return math.inf if loose.any() else gap

    def _fit_hessian(self, gradient: Array) -> bool:
        """Returns whether it has failed to foresee this gradient."""
        problem, x = self.problem, self.trial
        if not np.isfinite(gradient).all():
            return True
        before, self.fitted = self.fitted, np.array([x, gradient])
        if len(before):
            move, change = self.fitted - before
            rounding = 1e3 * problem.probed.resolution * (np.abs(gradient) + self.hessian.diagonal * np.abs(x))
            surprise = (np.abs(change - self.hessian.times(move)) - rounding).clip(0)
            if np.linalg.norm(surprise) <= MISFIT * np.linalg.norm(change):
                return False
        self._renew_hessian(x, gradient)
        return True

    def _renew_hessian(self, x: Array, gradient: Array) -> None:
        problem = self.problem
        if problem.objective.hess:
            return self.hessian.take(problem.objective.hessian(x))
        share = max(PROBE, 10 * problem.probed.resolution**0.5)
        largest = float(np.abs(x).max())  # so little is what a projection leaves of 0
        steps = within(share * np.maximum(np.abs(x), min(1.0, largest) if largest > 1e-12 else 1.0), x, *self._box[1:])
        with problem.tolerating(True):
            differences = Differences(lambda z: problem.snapshot(z).loss_gradient, x, gradient, steps)
            self.hessian.estimate(differences, problem.stopping.check)

    def _newton_point(self, triangle: Array) -> Array:
        problem, x, rows = self.problem, self.x, self._rows
        # A search that had to back off shows by how much the last step was too long.
        self.damping = max(LEAST_DAMPING, self.damping / (EASING if self.length == 1 else self.length))
        hessian = unpacked(triangle, len(x), mirrored=True)
        diagonal = hessian.diagonal() + problem.l2
        flat = self.damping * (float(np.abs(self.gradient).max()) or 1.0) / max(1.0, float(np.abs(x).max()))
        is_curved = (
            len(x) <= MOST_DENSE and upper_factor(hessian + problem.l2 * np.eye(len(x)), LEAST_PIVOT) is not None
        )
        np.fill_diagonal(hessian, diagonal if is_curved and self.damping == LEAST_DAMPING else diagonal + flat)
        limits = Limits(rows.low, rows.high)
        if is_curved and diagonal.min() > LEAST_PIVOT * flat / self.damping:
            found = ActiveSet(dense(rows.matrix), self._box, hessian).project(
                x, self.gradient, limits, self.multipliers, near=x
            )
        else:
            from scipy import sparse

            from ...problems.constrained.quadratic import minimise_quadratic

            found = minimise_quadratic(
                sparse.csr_array(hessian), x, self.gradient, self._box, rows.matrix, limits, problem.stopping
            )
        self.multipliers = found.multipliers
        return found.x
