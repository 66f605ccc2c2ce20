"""The certificate that goes with each kind of problem."""

from ..methods.contract import Driven
from ..problems.barycenter import Barycenter
from ..problems.linear import LinearProblem
from .barycenter import Transport
from .base import Certificate
from .kinks import Kinked
from .smooth import Smooth


def certificate_for(method: Driven) -> Certificate:
    problem, settings = method.problem, method.settings
    if isinstance(problem, Barycenter):
        return Transport(problem, settings.tol)
    assert isinstance(problem, LinearProblem)
    if problem.loss.smooth:
        return Smooth(problem, method.geometry, settings.tol, patient=settings.rules == 1)
    return Kinked(problem, settings.tol)
