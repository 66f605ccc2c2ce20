"""What the certificates of a user's function share. With strong convexity or a bounded set, the gap is proven.

Without either, no gradient can prove anything of far points. The gap is then tested, and `gap_bound` stays None.
"""

import math

import numpy as np

from ...common.state import Array
from ...linalg.safe import at_least_zero, half_square_over, length
from ...network.reduction import Mean, Reduction
from ...problems.function.probing import DOUBLE, frozen
from ...problems.function.problem import FunctionProblem
from ..base import OF_OBJECTIVE, Certificate, Measurement, finite_or_none
from .surroundings import Evaluation, Scales, Surroundings

NEARBY = (
    "without strong convexity there is no bound, so the gap was tested "
    "to all points within max(1, |model|), and further along each coordinate"
)
TIGHT = 1e-6  # a tol from which a smooth run must also get close in terms of its objective


def beyond_rounding(consensus: float, mean: Array) -> float:
    """Of the consensus error, since even a mean of equal points is rounded."""
    return at_least_zero(consensus - (4 * DOUBLE * length(mean)) ** 2)


class FunctionCertificate(Certificate):
    """An estimate never passes, since only a proof finds the scale of F around the model."""

    def __init__(self, problem: FunctionProblem, tol: float, seed: int) -> None:
        self._problem = problem
        self._tol = tol
        self._convexity = problem.l2 + problem.convexity
        self._oracle = frozen(problem.objective, seed)
        self.scales = np.array(Scales())  # as the last proof found them

    def _evaluate(self, x: Array, sums: Reduction, *riding: float) -> tuple[Evaluation, list[float]]:
        """Also gives the means of the `riding` numbers."""
        problem = self._problem
        with problem.tolerating(True):
            own_value, own = self._oracle(x)
        gradient, size, value, means = sums.all_reduce(Mean(own), Mean(np.abs(own)), Mean(own_value), Mean(riding))
        return Evaluation(x, value + problem.regulariser(x), gradient + problem.l2 * x, size), means.tolist()

    def _look_around(self, model: Evaluation, sums: Reduction) -> Surroundings:
        around = Surroundings(self._problem, lambda x: self._evaluate(x, sums)[0], model)
        self.scales = np.array(around.scales(self._problem.probed.start))
        return around

    def _goal(self, objective: float) -> float:
        """F(0) may be 0, negative or infinite, so tol needs another scale.

        That is the smaller of F(x0) - F(x) and q(0) - q(x), where q is a quadratic fit to F near x. So a far or steep
        start does not loosen the test.
        """
        problem, tol = self._problem, self._tol
        wide, near = self.scales.tolist()
        scale = min(max(problem.at_start - objective, problem.scale), wide)
        if tol <= TIGHT and problem.objective.smooth and not problem.objective.online:
            least = max(1e-6 * tol, (32 * problem.probed.resolution) ** 2) * scale  # for an F* of 0
            return min(tol * scale, max(OF_OBJECTIVE * tol * abs(objective), least))
        return tol * min(scale, max(abs(objective), near))

    def _gap_below(self, model: Array, steepness: float, shortfall: float = 0) -> float:
        """The gap under a plane that lies below F, by `shortfall` at the model, and whose gradient has this length.

        Without strong convexity, it is the gap to the points within max(1, |model|).
        """
        if not self._convexity:
            return at_least_zero(shortfall + steepness * max(1.0, length(model)))
        gain = half_square_over(steepness, self._convexity)
        if not shortfall:
            return gain
        return at_least_zero((math.sqrt(gain) + math.sqrt(gain + shortfall)) ** 2)  # x* is within sqrt(2 gap / mu)

    def _measurement(
        self, model: Evaluation, consensus: float, bound: float, error: float, estimate: float, test: str
    ) -> Measurement:
        return Measurement(
            model.x,
            model.objective,
            gap_bound=finite_or_none(bound),
            consensus_error=consensus,
            error=error,
            goal=self._goal(model.objective),
            gap_estimate=estimate,
            test=test,
        )
