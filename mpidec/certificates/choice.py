"""The certificate that goes with each kind of problem. A rank imports only the one that it needs."""

import math

from ..methods.base import DEFAULT_CONFIDENCE, Solver
from ..problems.linear.problem import LinearProblem
from .base import Certificate


def certificate_for(method: Solver) -> Certificate:
    problem, settings = method.problem, method.settings
    if problem.is_coupled:
        from .constrained.second_opinion import WithSecondOpinion

        return WithSecondOpinion(method)
    if problem.own_penalty is not None:
        from .constrained.own_sets import OwnSetsCertificate

        return OwnSetsCertificate(problem, method.geometry, settings.tol, method.network.control, method.network.rank)
    if problem.penalty.has_rows:
        from .constrained.shared import RowsCertificate

        return RowsCertificate(
            _of_the_gap(method), problem, method.geometry if problem.has_gradient else None, settings.tol
        )
    return _of_the_gap(method)


def _of_the_gap(method: Solver) -> Certificate:
    problem, settings = method.problem, method.settings
    if not isinstance(problem, LinearProblem):
        return _without_rows(method)
    if problem.loss.smooth:
        from .linear.smooth import SmoothLossCertificate

        discreet = settings.options.precondition == "off" and bool(problem.l2)
        return SmoothLossCertificate(problem, method.geometry, settings.tol, discreet=discreet)
    from .linear.nonsmooth import NonsmoothLossCertificate

    return NonsmoothLossCertificate(problem, settings.tol, interior=method.sums_exactly)


def _without_rows(method: Solver) -> Certificate:
    from ..problems.barycenter import Barycenter
    from ..problems.function.problem import FunctionProblem
    from .barycenter import BarycenterCertificate
    from .function.base import NonsmoothFunctionCertificate, OnlineFunctionCertificate, SmoothFunctionCertificate

    problem, settings = method.problem, method.settings
    if isinstance(problem, Barycenter):
        return BarycenterCertificate(problem, settings.tol)
    assert isinstance(problem, FunctionProblem)
    if problem.objective.online:
        confidence = settings.confidence or DEFAULT_CONFIDENCE
        return OnlineFunctionCertificate(problem, settings.tol, confidence, settings.seed)
    if problem.objective.smooth:
        return SmoothFunctionCertificate(problem, settings.tol, settings.seed)
    is_sampled = (settings.batch_size or math.inf) < problem.most_rows
    return NonsmoothFunctionCertificate(problem, settings.tol, settings.seed, is_sampled)
