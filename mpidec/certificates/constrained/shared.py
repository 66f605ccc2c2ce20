"""A model under linear constraints that all nodes know. Another certificate bounds its gap, and this adds to that."""

from typing import TYPE_CHECKING

import numpy as np

from ...methods.base import Report
from ...network.reduction import Reduction
from ...preconditioners.geometry import Geometry
from ...problems.composite import CompositeProblem
from ..base import Certificate, Measurement

if TYPE_CHECKING:
    from ..linear.separation import Separation

ROUNDING = 1e-12  # of a constraint's scale. A projection is no more exact, whatever the tolerance


class UnderConstraints(Certificate):
    """The model is a projection, so it violates a constraint only if that has failed. A proof also finds the prices."""

    def __init__(self, inner: Certificate, problem: CompositeProblem, geometry: Geometry | None, tol: float) -> None:
        """Without a `geometry`, the loss has no gradient, and there are no prices."""
        self.inner = inner
        self.is_noisy = inner.is_noisy
        self._problem = problem
        self._geometry = geometry
        self._tol = tol

    def _with_violation(self, measured: Measurement) -> Measurement:
        size = max(float(np.abs(measured.model).max()), min(1.0, float(np.abs(self._problem.start).max())))
        violation = self._problem.polyhedron.violation(measured.model, size)
        return measured._replace(violation=violation, allowed=max(self._tol, ROUNDING))

    def estimate(self, report: Report, sums: Reduction) -> Measurement:
        return self._with_violation(self.inner.estimate(report, sums))

    def prove(self, report: Report, sums: Reduction) -> Measurement:
        problem = self._problem
        measured = self._with_violation(self.inner.prove(report, sums))
        if self._geometry is None or not np.isfinite(measured.model).all():
            return measured
        if report.multipliers is not None:  # the method's own
            multipliers = report.multipliers
        else:
            with problem.tolerating(True):
                own = problem.snapshot(measured.model, counted=False).loss_gradient
            multipliers = self._geometry.multipliers(measured.model, sums.mean(own) + problem.ridge * measured.model)
        return measured._replace(prices=problem.nodes * multipliers[: problem.polyhedron.given] + 0.0)

    def find_separation(self, measured: Measurement, has_time: bool) -> "Separation | None":
        return self.inner.find_separation(measured, has_time)
