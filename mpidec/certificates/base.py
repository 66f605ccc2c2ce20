"""What a measurement of the nodes' iterates yields, and the rule that ends a run."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..common.state import Array, Stateful
from ..network.tree import Tree
from ..problems.base import Figures, Snapshot
from .linear.separation import Separation

Total = Callable[[Array], Array]  # sums an array over all nodes
OF_OBJECTIVE = 100  # times tol F(model): a large mean makes F(0) no measure of the error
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
    gap_bound: float | None
    consensus_error: float
    error: float  # what the stop compares with the goal: infinite if nothing is known
    goal: float
    guess: float  # a cheap stand-in for the error, which only says when a certificate is worth its cost
    test: str = PROVEN
    violation: float = 0.0  # the largest breach of a constraint, as a share of its scale
    allowed: float = 0.0  # of that
    prices: Array | None = None
    verdict: Verdict | None = None

    @property
    def passes(self) -> bool:
        return self.error <= self.goal < math.inf and math.isfinite(self.objective) and self.violation <= self.allowed

    def tightened(self, gap: float, spread: float) -> "Measurement":
        """With this proven bound, if it is the better one. `spread` is the cost of the nodes' disagreement."""
        if not gap + spread < self.error or gap > abs(self.objective):
            return self
        return self._replace(gap_bound=gap, error=gap + spread, test=PROVEN)


class Certificate(Stateful):
    """Measures one kind of problem. Every call is collective, and none changes the method's state."""

    is_noisy = False  # its objective is an estimate, so the least of many is too low

    def measure(self, x: Array, duals: list[Array], total: Total) -> Measurement:
        """A cheap measurement of the nodes' answers x. `duals` are the method's candidates for a dual point."""
        raise NotImplementedError

    def from_snapshot(self, snapshot: Snapshot, total: Total) -> Measurement | None:
        """A still cheaper one, where the method's own pass allows it."""
        return None

    def goal(self, objective: float) -> float:
        raise NotImplementedError

    def from_figures(self, x: Array, figures: Figures) -> Measurement:
        bound, test = (figures.gap_bound, PROVEN) if figures.gap_bound < math.inf else (None, UNKNOWN)
        return Measurement(
            x,
            figures.objective,
            gap_bound=bound,
            consensus_error=figures.consensus_error,
            error=figures.gap_bound,
            goal=self.goal(figures.objective),
            guess=figures.guess,
            test=test,
        )

    def certify(self, x: Array, duals: list[Array], total: Total, tree: Tree) -> Measurement:
        """The best bound to be had. Here `total` sums along `tree`."""
        return self.measure(x, duals, total)

    def find_separation(self, measured: Measurement, tree: Tree, has_time: bool) -> Separation | None:
        """Whether no finite model is best."""
        return None


def goal_from_terms(tol: float, objective: float, slopes: float, variation: float, at_start: float) -> float:
    """tol |F| for a user's function, where a constant in F must not loosen it, nor a value near 0 put it out of reach.

    `slopes` is |gradient| . |x|, `variation` adds what the curvature makes of x, and `at_start` is a like size there.
    """
    floor = max(1e-4 * tol, 1e-13) * slopes + 1e-12 * tol * min(1.0, at_start)
    return max(tol * min(abs(objective), variation), floor) if tol else 0.0


def goal_for(tol: float, at_zero: float, objective: float, rounding: float) -> float:
    """`rounding` is the objective of a fit that is exact but for rounding. Errors far below it cannot be seen."""
    relative = 4 * rounding if objective <= rounding else max(OF_OBJECTIVE * tol * objective, rounding / 1000)
    return min(tol * at_zero, relative)
