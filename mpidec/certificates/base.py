"""What a certificate is, what it finds, and the rule that ends a run.

F* is the least value of F, and a model's gap is F(model) - F*. A certificate bounds that gap in the problem's own
terms. It may take a dual point from the method, but never the method's word that the point is right.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

from ..common.state import Array, Stateful
from ..methods.base import Report, Statistics
from ..network.reduction import Reduction

if TYPE_CHECKING:
    from .linear.separation import Separation

OF_OBJECTIVE = 100  # times tol F(model): a target with a large mean makes F(0) no measure of the error
PROVEN = "gap_bound plus a bound on the cost of the nodes' disagreement"
UNKNOWN = "no bound on the error is known at this model"


class Verdict(NamedTuple):
    """Why more iterations would be of no use."""

    status: str
    reason: str

    @property
    def warning(self) -> str:
        return self.reason if self.status == "budget" else f"the problem is {self.status}: {self.reason}"


class Measurement(NamedTuple):
    model: Array
    objective: float
    gap_bound: float | None  # proven
    consensus_error: float  # the nodes' mean squared distance from their mean
    error: float  # what the stop compares with the goal: infinite if nothing is known
    goal: float
    gap_estimate: float  # about the error that a proof would find. It only says when one is worth its cost
    test: str = PROVEN  # what `error` is, in words
    violation: float = 0.0  # the largest of any constraint, as a fraction of its scale
    allowed: float = 0.0  # of that
    prices: Array | None = None
    verdict: Verdict | None = None
    is_final: bool = False  # an estimate that a proof would only repeat
    own_point: Array | None = None  # where it found this node, if that was not the report's x

    @property
    def passes(self) -> bool:
        return self.error <= self.goal < math.inf and math.isfinite(self.objective) and self.violation <= self.allowed

    def tightened(self, gap: float, disagreement: float) -> "Measurement":
        """With this proven bound, if it is the better one. `disagreement` bounds what the nodes' own costs."""
        if not gap + disagreement < self.error or gap > abs(self.objective):
            return self
        return self._replace(gap_bound=gap, error=gap + disagreement, test=PROVEN)


class Certificate(Stateful):
    """For one kind of problem. Every call is collective, and none changes the method's state."""

    is_noisy = False  # its objective is an estimate, so the least of many is too low

    def estimate(self, report: Report, sums: Reduction) -> Measurement:
        """A cheap measurement, for the trace. The last bits of its `sums` may depend on where the ranks run."""
        raise NotImplementedError

    def prove(self, report: Report, sums: Reduction) -> Measurement:
        """The best bound to be had, which may end the run. Its `sums` are exact, and in a fixed order."""
        return self.estimate(report, sums)

    def find_separation(self, measured: Measurement, has_time: bool) -> "Separation | None":
        """Whether no finite model is best."""
        return None


def finite_or_none(bound: float) -> float | None:
    return bound if bound < math.inf else None


def from_statistics(x: Array, statistics: Statistics, goal: float) -> Measurement:
    """What a method that sums exactly has found by itself."""
    return Measurement(
        x,
        statistics.objective,
        gap_bound=finite_or_none(statistics.gap_bound),
        consensus_error=statistics.consensus_error,
        error=statistics.gap_bound,
        goal=goal,
        gap_estimate=statistics.gap_estimate,
        test=PROVEN if statistics.gap_bound < math.inf else UNKNOWN,
    )


def goal_for(tol: float, at_zero: float, objective: float, rounding: float) -> float:
    """min(tol F(0), 100 tol F(model)), for a linear model.

    `rounding` is the objective of a fit that is exact but for rounding. Errors far below it cannot be seen.
    """
    relative = 4 * rounding if objective <= rounding else max(OF_OBJECTIVE * tol * objective, rounding / 1000)
    return min(tol * at_zero, relative)


def goal_from_terms(tol: float, objective: float, first_order: float, variation: float, at_start: float) -> float:
    """tol |F| for a user's function, where a constant in F must not loosen it, nor a value near 0 put it out of reach.

    `first_order` is |gradient| . |x|, `variation` adds what the curvature makes of x, and `at_start` is a like size
    where the run began.
    """
    if not tol:
        return 0.0
    floor = max(1e-4 * tol, 1e-13) * first_order + 1e-12 * tol * min(1.0, at_start)
    return max(tol * min(abs(objective), variation), floor)
