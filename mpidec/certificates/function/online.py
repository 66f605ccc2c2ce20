"""The test of an online function. Fresh draws estimate the gradient at the model, and their scatter shows its noise."""

import math

import numpy as np

from ...common.state import Array
from ...linalg.safe import at_least_zero, length
from ...methods.base import Report
from ...network.reduction import Mean, Reduction
from ...problems.function.problem import FunctionProblem
from ..base import Measurement
from .base import FunctionCertificate

GROUPS = 16  # of a node's draws, between whose means the scatter is taken
MOST_DRAWS = 2**24


class OnlineFunctionCertificate(FunctionCertificate):
    """Its draws grow with the method's own, so that they never cost much more."""

    is_noisy = True

    def __init__(self, problem: FunctionProblem, tol: float, seed: int, confidence: float) -> None:
        """`confidence` is the chance that any test of the run passes wrongly, by a normal approximation."""
        super().__init__(problem, tol, seed)
        self._confidence = confidence
        self._seed = seed

    def estimate(self, report: Report, sums: Reduction) -> Measurement:
        drawn = self._drawn_so_far(sums)
        return self._measure(report.x, sums, max(1024, drawn // 4), deviations=0, key=[drawn])

    def prove(self, report: Report, sums: Reduction) -> Measurement:
        drawn = self._drawn_so_far(sums)
        # Later tests have more draws behind them and take smaller parts of the chance, which sum to less than 1.
        deviations = 1 + math.sqrt(2 * math.log(4 * math.log2(4 + drawn) ** 2 / self._confidence))
        return self._measure(report.x, sums, max(4096, 4 * drawn), deviations, key=[drawn, 1])

    def _drawn_so_far(self, sums: Reduction) -> int:
        return int(sums.sum(self._problem.evaluations)) // self._problem.nodes

    def _draw(self, model: Array, sums: Reduction, draws: int, key: list[int]) -> tuple[float, Array, float]:
        """F, the gradient, and the mean square of that gradient's error."""
        problem, objective = self._problem, self._problem.objective
        random = np.random.default_rng([self._seed, objective.rank, 3, *key])
        groups = [objective.mean_of_draws(model, random, -(-min(draws, MOST_DRAWS) // GROUPS)) for _ in range(GROUPS)]
        values, gradients = map(np.array, zip(*groups, strict=True))
        gradient, value, variance = sums.all_reduce(
            Mean(gradients.mean(axis=0)), Mean(values.mean()), Mean(gradients.var(axis=0, ddof=1).sum() / GROUPS)
        )
        return value + problem.regulariser(model), gradient + problem.l2 * model, variance / problem.nodes

    def _measure(self, x: Array, sums: Reduction, draws: int, deviations: float, key: list[int]) -> Measurement:
        """The test allows for so many `deviations` of the noise. With none, it is only an estimate."""
        problem = self._problem
        model = problem.penalty.project(sums.mean(x))
        consensus = sums.mean((x - model) @ (x - model))
        objective, gradient, noise = self._draw(model, sums, draws, key)
        steepness = length(gradient)
        if problem.penalty:
            step = max(1 / problem.smoothness, 1e-9 * length(model) / (steepness or math.inf))
            steepness = length(model - problem.prox(model - step * gradient, step)) / step
        if deviations and self._tol:
            evaluated, _ = self._evaluate(model, sums)
            if evaluated.is_finite:
                self._look_around(evaluated, sums)
        if problem.objective.smooth:
            disagreement = problem.smoothness / 2 * consensus
        else:
            disagreement = problem.constants.lipschitz * math.sqrt(consensus) / 2
        # The noise adds to the squared gradient on average, so the estimate takes it off.
        estimate = 3 * self._gap_below(model, math.sqrt(at_least_zero(steepness * steepness - noise)))
        error = self._gap_below(model, steepness + deviations * math.sqrt(noise)) * (2 if problem.penalty else 1)
        where = "" if self._convexity else " to all points within max(1, |model|)"
        return Measurement(
            model,
            objective,
            gap_bound=None,
            consensus_error=consensus,
            error=error + disagreement if deviations else math.inf,
            goal=self._goal(objective),
            gap_estimate=estimate + disagreement,
            test="an online function gives no bound, so fresh draws tested "
            f"the gap{where}, with confidence {1 - self._confidence:g}",
        )
