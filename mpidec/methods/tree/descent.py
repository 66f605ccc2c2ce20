"""What Newton's methods and L-BFGS share: a line search that the tree's root keeps.

An iteration is one trial. The nodes send their values and gradients at the trial point to the root, and it broadcasts
the next one: further back along the same direction, or if it has accepted this one, at the end of a new direction.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from ...common import costs
from ...common.state import Array
from ...linalg.line_search import LineSearch
from ...network.reduction import Mean, Part, Sum
from ...preconditioners.geometry import ExactGeometry
from ...problems.composite import CompositeProblem, Snapshot
from ...problems.penalties.gaps import regulariser_gap
from ..base import Report, Solver, Statistics
from ._pairs import new_pair, slope_towards, sweep

_HEADER = 6  # numbers before the trial point, in the root's message
Kind = TypeVar("Kind", bound=CompositeProblem)
# Given the step that led to an accepted point and the change of the gradient along it, the end of the next direction.
Direction = Callable[[Array, Array], Array]


class Descent(Solver[Kind]):
    """As a rule only the root's `value`, `gradient` and `search` mean anything."""

    sums_exactly = True
    geometry: ExactGeometry

    def prepare(self) -> None:
        problem = self.problem
        self.geometry = ExactGeometry(problem)
        self.x = problem.start.copy()
        self.trial = self.x
        self.value = math.inf
        self.gradient = np.zeros_like(self.x)
        self.target = self.x  # where the direction ends
        self.search = LineSearch(0.0)
        self.length = 1.0  # of the search, as all nodes know it
        self.statistics = np.zeros(0)
        at_start = problem.known_objective(self.x)  # which spares the trace's first row a pass and two sums
        if at_start is not None:
            self.statistics = np.array([at_start, math.inf, math.inf, 0])

    @property
    def message_length(self) -> int:
        return _HEADER + len(self.x)

    def report(self) -> Report:
        return Report(self.x, statistics=Statistics.of(self.statistics))

    def next_point(self) -> Array:
        return self.trial

    def evaluate_trial(self) -> tuple[Snapshot, list[Part]]:
        """This node's pass at the trial point, and what it sends of it."""
        problem = self.problem
        problem.stopping.check(costs.along_tree(problem.costs.per_pass, problem.features))
        with problem.tolerating(self.length > 1e-30):  # then a NaN is the function's own fault
            snapshot = problem.snapshot(self.trial)
        return snapshot, [Mean(problem.loss_of(snapshot)), Sum(problem.evaluations), Mean(snapshot.loss_gradient)]

    def decide(self, sums: list[Any], direction: Direction) -> Array:
        """The root's part, given the results of those parts. Returns its message."""
        problem, trial = self.problem, self.trial
        loss, evaluations, loss_gradient = sums
        value = loss + problem.regulariser(trial)
        gradient, step, change, slope = new_pair(self.x, self.gradient, trial, loss_gradient, problem.ridge)
        is_accepted = self._is_acceptable(value, gradient, slope + problem.penalty.excess(trial, self.x))
        if is_accepted:
            self.x = trial
            self.value = value
            self.gradient = gradient
            target = direction(step, change)
            slope = slope_towards(target, trial, gradient) + problem.penalty.excess(target, trial)
            self.search = LineSearch(min(0.0, slope))
            statistics = [value, self._bound(), -self.search.slope / 2]  # the last is what the model promises
        else:
            self.search.back_off(value, self.value)
            target = self.x + self.search.length * (self.target - self.x)
            statistics = self.statistics[:3].tolist() or [math.nan] * 3
        return np.concatenate([[is_accepted, self.search.length, *statistics, evaluations], target])

    def _bound(self) -> float:
        """On the gap at x, once the direction from there is known."""
        return regulariser_gap(self.problem, self.x, self.gradient, convexity=self.problem.convexity)

    def _is_acceptable(self, value: float, gradient: Array, slope: float) -> bool:
        """Near the end, rounding hides the decrease in F. The slope at the trial point then decides."""
        if not math.isfinite(slope):
            return False
        if self.search.is_sufficient(value, self.value):
            return True
        has_flattened = slope <= -0.1 * self.search.length * self.search.slope
        if has_flattened and value <= self.value + 1e-7 * abs(self.value):
            return True
        # By convexity F has risen by no more than that slope, however coarsely F itself is rounded.
        return math.isfinite(value) and slope <= 2.0**-50 * float(np.abs(gradient) @ np.abs(self.trial))

    def follow(self, message: Array) -> None:
        """All nodes take in the root's message."""
        is_accepted, self.length = message[:2].tolist()
        if is_accepted:
            self.x = self.trial
            self.target = message[_HEADER:]
        self.statistics = message[2:_HEADER].copy()
        self.trial = message[_HEADER:]


def two_loops(
    gradient: Array,
    solve: Callable[[Array], Array],
    scale: float,
    steps: Array,
    changes: Array,
    products: Array,
    order: Sequence[int],
) -> Array:
    """Minus the inverse BFGS matrix times the gradient (Nocedal and Wright, Algorithm 7.4).

    That matrix starts from `scale` times the one that `solve` inverts. `order` lists the pairs from the oldest.
    """
    vector = gradient * (-1 / scale)
    alphas = np.zeros(len(products))
    sweep(vector, steps, changes, products, alphas, order[::-1])
    vector = solve(vector)
    sweep(vector, changes, steps, products, -scale * alphas, order)
    return vector
