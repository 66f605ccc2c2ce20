"""The certificate that goes with each kind of problem."""

import math

from ..methods.base import DEFAULT_CONFIDENCE, Solver
from ..problems.barycenter import Barycenter
from ..problems.function import FunctionProblem
from ..problems.linear import LinearProblem
from .barycenter import BarycenterCertificate
from .base import Certificate
from .function import KinkedFunctionCertificate, OnlineFunctionCertificate, SmoothFunctionCertificate
from .kinks import KinkedLossCertificate
from .smooth import SmoothLossCertificate


def certificate_for(method: Solver) -> Certificate:
    problem, settings = method.problem, method.settings
    if isinstance(problem, Barycenter):
        return BarycenterCertificate(problem, settings.tol)
    if isinstance(problem, FunctionProblem):
        if problem.objective.online:
            return OnlineFunctionCertificate(
                problem, settings.tol, settings.confidence or DEFAULT_CONFIDENCE, settings.seed
            )
        if problem.objective.smooth:
            return SmoothFunctionCertificate(problem, settings.tol)
        return KinkedFunctionCertificate(problem, settings.tol, (settings.batch_size or math.inf) < problem.most_rows)
    assert isinstance(problem, LinearProblem)
    if problem.loss.smooth:
        return SmoothLossCertificate(
            problem, method.geometry, settings.tol, patient=not settings.rules.certifies_by_newton_steps
        )
    return KinkedLossCertificate(problem, settings.tol, method.sums_exactly)
