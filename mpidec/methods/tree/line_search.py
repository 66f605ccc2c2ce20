"""What Newton's method and L-BFGS share. The tree's root keeps the search, and an iteration is one flood:
the nodes gather their values and gradients at a trial point, and the root spreads the next one.
"""

import math
from collections.abc import Callable

import numpy as np

from ...common import costs
from ...common.state import Array
from ...preconditioners.geometry import Geometry
from ...problems.base import Snapshot
from ...problems.linear.problem import LinearProblem
from ...problems.penalties.gaps import regulariser_gap
from ..base import Solver

ENOUGH = 1e-4  # of the decrease that the slope promises


class ExactGeometry(Geometry):
    """For methods whose nodes all hold the same point, which needs no L."""

    even = True  # whether the columns' scales are alike

    @property
    def is_euclidean(self) -> bool:
        return self.even

    @property
    def smoothness(self) -> float:
        return self._problem.trace

    def constants(self) -> dict[str, float]:
        return {}

    def cost_of(self, offset: Array) -> float:
        return 0.0  # the offset is the rounding of a mean

    def descent(self, x: Array, gradient: Array) -> Array:
        penalty = self._problem.penalty
        return penalty.project(x) if penalty.pieces(len(x)) else super().descent(x, gradient)


class LineSearch(Solver):
    """Only the root's `gradient`, `move`, `share` and `slope` mean anything."""

    sums_exactly = True

    def prepare(self) -> None:
        self.x = self.problem.start.copy()
        self._geometry = self._exact = ExactGeometry(self.problem)
        self.trial, self.gradient, self.move = self.x.copy(), np.zeros_like(self.x), np.zeros_like(self.x)
        self.value, self.share, self.slope = math.inf, 1.0, 0.0
        self.figures, problem = np.full(4, np.nan), self.problem
        self._on_a_function = not isinstance(problem, LinearProblem)
        is_expensive = problem.pass_cost > 4 * costs.REAL_ROUND or not costs.is_narrow(problem.features)
        if is_expensive and isinstance(problem, LinearProblem) and not self.x.any():
            self.figures = np.array([problem.at_start, math.inf, math.inf, 0])  # which spares the first row a pass

    @property
    def proves_its_figures(self) -> bool:  # type: ignore[override]
        """A penalty's certificate may move the model, and a user's function has stops of its own."""
        problem = self.problem
        return isinstance(problem, LinearProblem) and not problem.penalty

    def _own(self) -> tuple[Snapshot, Array]:
        """This node's pass at the trial point, and what it sends of it."""
        problem = self.problem
        problem.pace.spend(problem.gathered_pass_cost)
        with problem.tolerating(self.share > 1e-30):
            snapshot = problem.snapshot(self.trial)
        return snapshot, np.concatenate([[problem.loss_of(snapshot), problem.evaluations], snapshot.loss_gradient])

    def _decide(self, mean: Array, direction: Callable[[Array, Array], Array]) -> Array:
        """The root's part, and its message. At a point that is accepted, `direction` gives the next target,
        from the step that led there and the change of the gradient.
        """
        problem, trial = self.problem, self.trial
        value, gradient = mean[0] + problem.regulariser(trial), mean[2:] + problem.ridge * trial
        step = trial - self.x
        # Near the end rounding hides the decrease in F, but not that the slope has all but vanished.
        beyond = float(gradient @ step) + problem.penalty.excess(trial, self.x)
        level = value <= self.value + 1e-7 * abs(self.value) and beyond <= -0.1 * self.share * self.slope
        if self._on_a_function and math.isfinite(value):  # by convexity, F has risen by no more than `beyond`
            level = level or beyond <= 2.0**-50 * float(np.abs(gradient) @ np.abs(trial))
        accepted = bool(value <= self.value + ENOUGH * self.share * self.slope or level) and math.isfinite(beyond)
        objective, bound, guess, _ = self.figures
        if accepted:
            change, self.x, self.value, self.gradient = gradient - self.gradient, trial, value, gradient
            target = direction(step, change)
            self.move, self.share = target - trial, 1.0
            self.slope = min(0.0, float(gradient @ self.move) + problem.penalty.excess(target, trial))
            objective, guess = value, -self.slope / 2
            bound = regulariser_gap(problem, trial, gradient, convexity=problem.convexity)
        else:
            rise = (value - self.value) / self.share - self.slope
            self.share *= min(0.5, max(0.1, -self.slope / (2 * rise))) if 0 < rise < math.inf else 0.1
            target = self.x + self.share * self.move
        return np.concatenate([[accepted, self.share, objective, bound, guess, mean[1] * problem.nodes], target])

    def _follow(self, message: Array) -> None:
        self.x = self.trial if message[0] else self.x
        self.share, self.figures, self.trial = float(message[1]), message[2:6].copy(), message[6:]
