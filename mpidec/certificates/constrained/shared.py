"""A model under linear rows that all nodes know. Another certificate bounds its gap, and this adds to that."""

import numpy as np

from ...common.state import Array
from ...network.tree import Tree
from ...preconditioners.geometry import Geometry
from ...problems.base import Figures, Problem
from ...problems.constrained.polyhedron import Polyhedron
from ..base import Certificate, Measurement, Total
from ..linear.separation import Separation

ROUNDING = 1e-12  # of a row's scale. A projection is no more exact, whatever the tolerance


class RowsCertificate(Certificate):
    """The model is a projection, so it breaches a row only if that has failed."""

    def __init__(self, inner: Certificate, problem: Problem, geometry: Geometry | None, tol: float) -> None:
        """Without a `geometry`, the loss has no gradient, and there are no prices."""
        assert isinstance(problem.penalty, Polyhedron)
        self.inner, self._problem, self._penalty = inner, problem, problem.penalty
        self._geometry, self._tol = geometry, tol
        self.is_noisy = inner.is_noisy

    def _checked(self, measured: Measurement) -> Measurement:
        size = max(float(np.abs(measured.model).max()), min(1.0, float(np.abs(self._problem.start).max())))
        violation = self._penalty.violation(measured.model, size)
        return measured._replace(violation=violation, allowed=max(self._tol, ROUNDING))

    def goal(self, objective: float) -> float:
        return self.inner.goal(objective)

    def measure(self, x: Array, duals: list[Array], total: Total) -> Measurement:
        return self._checked(self.inner.measure(x, duals, total))

    def from_figures(self, x: Array, figures: Figures) -> Measurement:
        return self._checked(self.inner.from_figures(x, figures))

    def certify(self, x: Array, duals: list[Array], total: Total, tree: Tree) -> Measurement:
        measured, problem = self._checked(self.inner.certify(x, duals, total, tree)), self._problem
        if self._geometry is None or not np.isfinite(measured.model).all():
            return measured
        with problem.tolerating(True):
            own = problem.snapshot(measured.model, counted=False).loss_gradient
        gradient = total(own) / problem.nodes + problem.ridge * measured.model
        multipliers = self._geometry.multipliers(measured.model, gradient)
        return measured._replace(prices=problem.nodes * multipliers[: self._penalty.given] + 0.0)

    def find_separation(self, measured: Measurement, tree: Tree, has_time: bool) -> Separation | None:
        return self.inner.find_separation(measured, tree, has_time)
