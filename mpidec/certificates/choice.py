"""The certificate that goes with each kind of problem."""

from ..problems.barycenter import Barycenter
from ..problems.base import Problem
from ..problems.linear import LinearProblem
from ..state import Array
from . import barycenter, kinks, smooth
from .base import Measurement, Total


def measure(problem: Problem, x: Array, duals: list[Array], total: Total) -> Measurement:
    if isinstance(problem, Barycenter):
        return barycenter.measure(problem, x, duals, total)
    assert isinstance(problem, LinearProblem)
    return smooth.measure(problem, x, total) if problem.loss.smooth else kinks.measure(problem, x, duals, total)
