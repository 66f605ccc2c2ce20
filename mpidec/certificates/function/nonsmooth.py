"""The certificate of a nonsmooth function. Each node's mean tangent, which the method has gathered, lies below it."""

import math
from typing import NamedTuple

import numpy as np

from ...common.state import Array
from ...linalg.safe import TINY, at_least_zero, gap_of, length
from ...methods.base import Report
from ...network.reduction import Mean, Reduction
from ...problems.function.probing import DOUBLE
from ...problems.function.problem import FunctionProblem
from ...problems.penalties.gaps import proximal_point, regulariser_gap
from ..base import PROVEN, Measurement
from .base import NEARBY, FunctionCertificate, beyond_rounding
from .surroundings import Evaluation

SAMPLED = "the tangents come from drawn terms, so the gap is an estimate"


class _Gap(NamedTuple):
    """Under one plane."""

    size: float
    is_proven: bool
    subgradient: Array  # the least, of that plane plus l2 and the penalty


class NonsmoothFunctionCertificate(FunctionCertificate):
    def __init__(self, problem: FunctionProblem, tol: float, seed: int, is_sampled: bool) -> None:
        super().__init__(problem, tol, seed)
        self._is_sampled = is_sampled

    def estimate(self, report: Report, sums: Reduction) -> Measurement:
        return self._first_look(report, sums)[0]._replace(error=math.inf)

    def prove(self, report: Report, sums: Reduction) -> Measurement:
        measured, model, subgradient = self._first_look(report, sums)
        if not (model.is_finite and self._tol):
            return measured._replace(error=math.inf)
        around = self._look_around(model, sums)
        measured = measured._replace(goal=self._goal(model.objective))
        if measured.gap_bound is not None or not measured.passes:
            return measured
        rounding = 4 * DOUBLE * model.size
        gain = max(around.gain_further_out(way, rounding, measured.goal) for way in (subgradient, model.gradient))
        return measured._replace(error=max(measured.error, gain))

    def _first_look(self, report: Report, sums: Reduction) -> tuple[Measurement, Evaluation, Array]:
        """Also gives the model, and the subgradient of the best plane."""
        problem, x = self._problem, report.x
        mean = problem.penalty.project(sums.mean(x))
        model, (consensus,) = self._evaluate(mean, sums, float((x - mean) @ (x - mean)))
        best = _Gap(math.inf, False, model.gradient)
        if not problem.penalty:  # the tangent at the model itself
            best = _Gap(self._gap_below(mean, length(model.gradient)), bool(self._convexity), model.gradient)
        for own in report.duals:
            gradient, at_zero, is_known = sums.all_reduce(Mean(own[:-1]), Mean(own[-1]), Mean(own.any()))
            if is_known:
                best = min(best, self._under(model, gradient, at_zero), key=lambda gap: gap.size)
        error = best.size + problem.constants.lipschitz * math.sqrt(beyond_rounding(consensus, mean)) / 2
        bound = best.size if best.is_proven and not self._is_sampled else math.inf
        test = SAMPLED if self._is_sampled else PROVEN if best.is_proven else NEARBY
        return self._measurement(model, consensus, bound, error, error, test), model, best.subgradient

    def _under(self, model: Evaluation, plane: Array, at_zero: float) -> _Gap:
        """The plane has that gradient and that value at 0."""
        problem, x = self._problem, model.x
        terms = model.objective, -problem.regulariser(x), -at_zero, -float(plane @ x)
        size = sum(map(abs, terms)) + float(np.abs(plane) @ np.abs(x))
        shortfall = gap_of(*terms, size=size) + 6 * DOUBLE * size + TINY
        gradient = plane + problem.l2 * x
        everywhere = at_least_zero(shortfall + regulariser_gap(problem, x, gradient))

        # The penalty too lies above a plane: its tangent where a short proximal step ends.
        step = 1e-3 * max(1.0, length(x)) / problem.constants.lipschitz
        moved, of_penalty = proximal_point(problem, x, gradient, step) if problem.penalty else (x, 0 * x)
        below = problem.penalty.value(x) - problem.penalty.value(moved) - float(of_penalty @ (x - moved))
        if problem.polyhedron:
            multipliers = problem.polyhedron.descend(x, gradient, step).multipliers
            of_penalty, below = problem.polyhedron.tangent(x, of_penalty, multipliers)
        rounding = 4 * DOUBLE * length(x) / step if problem.penalty else 0.0  # of that subgradient, beside x
        least = gradient + of_penalty
        nearby = self._gap_below(x, length(least) + rounding, shortfall + at_least_zero(below))
        if problem.convexity:
            return _Gap(min(everywhere, nearby), True, least)
        return _Gap(everywhere, True, least) if everywhere < math.inf else _Gap(nearby, False, least)
