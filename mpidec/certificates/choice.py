"""The certificate that goes with each kind of problem."""

import math

from ..methods.base import DEFAULT_CONFIDENCE
from ..methods.contract import Driven
from ..problems.barycenter import Barycenter
from ..problems.function import FunctionProblem
from ..problems.linear import LinearProblem
from .barycenter import Transport
from .base import Certificate
from .function import OfKinkedFunction, OfOnlineFunction, OfSmoothFunction
from .kinks import Kinked
from .smooth import Smooth


def certificate_for(method: Driven) -> Certificate:
    problem, settings = method.problem, method.settings
    if isinstance(problem, Barycenter):
        return Transport(problem, settings.tol)
    if isinstance(problem, FunctionProblem):
        if problem.objective.online:
            return OfOnlineFunction(problem, settings.tol, settings.confidence or DEFAULT_CONFIDENCE, settings.seed)
        if problem.objective.smooth:
            return OfSmoothFunction(problem, settings.tol)
        return OfKinkedFunction(problem, settings.tol, (settings.batch_size or math.inf) < problem.most_rows)
    assert isinstance(problem, LinearProblem)
    if problem.loss.smooth:
        return Smooth(problem, method.geometry, settings.tol, patient=settings.rules == 1)
    return Kinked(problem, settings.tol, method.sums_exactly)
