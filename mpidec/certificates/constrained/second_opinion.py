"""Whether coupled variables on which gossip has long failed have any optimum.

Lost messages keep gossip's prices and variables too noisy to prove that there is none. So the method of multipliers
runs once beside it, as a measurement. Only its verdict is kept, and no iterate hears of it.
"""

import copy

from ...common.state import Array
from ...methods.base import Solver
from ...problems.constrained.coupled import CoupledProblem
from ..base import Certificate, Measurement, Total, Verdict
from .coupled import CoupledCertificate

PATIENCE = 50  # floods, with two rounds more for each
MOST_ITERATIONS = 60
MOST_ROWS = 200  # with more it could take longer than the run


class WithSecondOpinion(Certificate):
    def __init__(self, method: Solver) -> None:
        assert isinstance(method.problem, CoupledProblem)
        self._method, self._problem = method, method.problem
        self.first, self.is_spent = self._new_certificate(), method.problem.features > MOST_ROWS

    def _new_certificate(self) -> CoupledCertificate:
        return CoupledCertificate(self._problem, self._method.settings.tol, self._method.network.control)

    def measure(self, x: Array, duals: list[Array], total: Total) -> Measurement:
        measured, method = self.first.measure(x, duals, total), self._method
        if self.is_spent or measured.passes or measured.verdict or method.sums_exactly or not method.settings.tol:
            return measured
        is_late = method.network.traffic.rounds >= PATIENCE * (method.network.tree_rounds + 2)
        if not (self.first.is_running or is_late and measured.violation > measured.allowed):
            return measured
        self.is_spent, evaluations = True, self._problem.evaluations
        try:
            return measured._replace(verdict=self._verdict())
        finally:
            self._problem.evaluations = evaluations

    def _verdict(self) -> Verdict | None:
        from ...methods.coupled.multipliers import CoupledMultipliers

        network = copy.copy(self._method.network)
        network.tree = network.control
        other, judge = CoupledMultipliers(self._problem, network, self._method.settings), self._new_certificate()
        for _ in range(MOST_ITERATIONS):
            other.step()
            measured = judge.measure(other.output(), other.duals(), lambda nothing: nothing)
            if measured.passes or measured.verdict:
                break
        return measured.verdict if measured.verdict and measured.verdict.status != "budget" else None
