"""A model that must lie in sets which only single nodes know.

Node i's last prox gave a point x_i and a subgradient s_i of its own penalty r_i there. The mean of those tangents lies
below the penalty wherever all sets hold, so F* is at least the least of the smooth part plus that linear function.
"""

import copy
import math

import numpy as np

from ..errors import listed
from ..metrics.geometry import Geometry
from ..network.tree import Tree
from ..problems.base import Problem, Snapshot
from ..problems.constrained.polyhedron import Polyhedron
from ..problems.function import FunctionProblem
from ..problems.linear import LinearProblem
from ..problems.penalties import Penalty
from ..problems.regulariser import regulariser_gap
from ..problems.safely import at_least_zero
from ..state import Array
from .base import UNKNOWN, Certificate, Measurement, Total, Verdict, goal_for, goal_from_terms
from .blocks import Blocks
from .newton import newton_bound
from .surroundings import Point, Surroundings

PROVEN = "a bound on the gap, plus what the breaches of the ranks' own sets are worth"
TESTED = (
    "without strong convexity there is no proof, so the gap was tested to all points within max(1, |model|), "
    "and further along each slope that no set offsets"
)


class OwnSetsCertificate(Certificate):
    def __init__(self, problem: Problem, geometry: Geometry, tol: float, tree: Tree, rank: int) -> None:
        assert isinstance(problem.own_penalty, Polyhedron)
        self._problem, self._own, self._geometry = problem, problem.own_penalty, geometry
        self._tol, self._tree, self._rank = tol, tree, rank
        self._smooth = copy.copy(problem)
        self._smooth.penalty = Penalty()
        self.subgradient, self.violation = np.zeros(problem.features), math.inf

    def measure(self, x: Array, duals: list[Array], total: Total) -> Measurement:
        return self._measure(x, duals, total, is_thorough=False)

    def certify(self, x: Array, duals: list[Array], total: Total, tree: Tree) -> Measurement:
        return self._measure(x, duals, total, is_thorough=True)

    def _measure(self, x: Array, duals: list[Array], total: Total, is_thorough: bool) -> Measurement:
        problem, own, shared = self._problem, self._own, self._problem.penalty
        model = shared.project(total(x) / problem.nodes)
        with problem.tolerating(True):
            snapshot = problem.snapshot(model, counted=False)
        prices, subgradient, bracket = np.zeros(getattr(shared, "given", 0)), np.zeros(len(x)), math.inf
        if len(duals) == 3 and len(duals[1]):
            point, subgradient, prices = duals[0], duals[1], duals[2][: len(prices)]
            bracket = shared.value(model) - own.value(point) - float(subgradient @ (model - point))
        vectors = snapshot.loss_gradient, np.abs(snapshot.loss_gradient), subgradient, np.abs(subgradient)
        numbers = [problem.loss_of(snapshot), (x - model) @ (x - model), bracket, abs(bracket)]
        means = total(np.concatenate([*vectors, prices, numbers])) / problem.nodes
        gradient, slopes, tilt, pulls, prices, rest = np.split(means, np.cumsum([len(x)] * 4 + [len(prices)]))
        loss, consensus, bracket, breaches = rest.tolist()
        objective, residual = loss + problem.regulariser(model), gradient + problem.ridge * model + tilt
        size = max(
            float(np.abs(model).max()),
            float(np.abs(self._geometry.direction(slopes)).max()) / self._geometry.smoothness,
        )
        violation = float(self._tree.max(own.violation(model, size))[0])
        goal, may_test = self._goal(model, objective, slopes), is_thorough and math.isfinite(objective + breaches)
        gap = regulariser_gap(self._smooth, model, residual, convexity=problem.convexity)
        if isinstance(problem, LinearProblem):
            guess = min(gap, float(residual @ self._geometry.direction(residual)) / 2 / self._geometry.smoothness)
            error = gap = (
                min(gap, self._by_a_newton_step(snapshot, tilt, objective))
                if may_test and gap + breaches > goal
                else gap
            )
        else:
            guess = gap if gap < math.inf else float(np.abs(residual) @ np.maximum(1, np.abs(model)))
            error = gap
            if gap == math.inf and may_test and guess + breaches <= goal:
                error = max(
                    guess, self._gain_further_out(Point(model, 0.0, residual, slopes + pulls), tilt, pulls, total, goal)
                )
        bound = at_least_zero(gap + bracket)
        measured = Measurement(
            model,
            objective,
            gap_bound=bound if bound < math.inf else None,
            consensus_error=consensus,
            error=at_least_zero(error + breaches) if is_thorough else math.inf,
            goal=goal,
            guess=at_least_zero(guess + breaches) if violation <= self._tol else math.inf,
            test=PROVEN if bound < math.inf else TESTED if isinstance(problem, FunctionProblem) else UNKNOWN,
            violation=violation,
            allowed=self._tol,
            prices=problem.nodes * prices + 0.0,
        )
        if is_thorough or not math.isfinite(objective + breaches):
            return measured
        is_stuck = violation > max(self.violation * 0.9, self._tol, 1e-10)
        verdict = self._conflict(model, subgradient - self.subgradient, size) if is_stuck else None
        self.subgradient, self.violation = subgradient, violation
        return measured._replace(verdict=verdict)

    def _goal(self, model: Array, objective: float, slopes: Array) -> float:
        problem = self._problem
        if isinstance(problem, LinearProblem):
            return goal_for(self._tol, max(problem.scale, abs(objective)), abs(objective), 1e-24 * problem.scale)
        first = float(slopes @ np.abs(model)) + abs(problem.regulariser(model))
        return goal_from_terms(
            self._tol, objective, first, first + problem.smoothness / 2 * float(model @ model), problem.scale
        )

    def _by_a_newton_step(self, snapshot: Snapshot, tilt: Array, objective: float) -> float:
        smooth, x = self._smooth, snapshot.point
        assert isinstance(smooth, LinearProblem)
        block = Blocks(smooth).strongest(self._tree, x, smooth.newton_weights(snapshot.margins))
        found = newton_bound(smooth, self._tree, x, smooth.multipliers(snapshot.margins), objective / 10, block, tilt)
        return found.with_the_rest(smooth, x, objective)

    def _gain_further_out(self, model: Point, tilt: Array, pulls: Array, total: Total, goal: float) -> float:
        """Along the slopes that are not just what is left of a set's pull. Slopes alone show the gain."""
        problem = self._smooth
        assert isinstance(problem, FunctionProblem)

        def evaluate(x: Array) -> Point:
            with problem.tolerating(True):
                own = problem.evaluate(x)[1]
            gradient, size = np.split(total(np.append(own, np.abs(own))) / problem.nodes, 2)
            return Point(x, 0.0, gradient + problem.l2 * x + tilt, size + pulls)

        around = Surroundings(problem, evaluate, model)
        rounding = around.rounding() + 100 * self._tol * pulls
        return 2 * around.gain_further_out(
            np.where(np.abs(model.gradient) > rounding, model.gradient, 0.0), rounding, goal
        )

    def _conflict(self, model: Array, growth: Array, size: float) -> Verdict | None:
        """Sets with no common point pull ever harder against each other. Slopes that sum to 0 then prove it."""
        tree = self._tree
        slope = tree.sum(growth) / tree.size - growth
        largest = float(tree.max(np.abs(slope).max())[0])
        if not 0 < largest < math.inf:
            return None
        least = self._own.support(slope / largest, np.ones(len(slope)), self._own.project(model))
        if not tree.sum(least)[0] > max(self._tol, 1e-10) * size * tree.size:
            return None
        is_party = (np.arange(tree.size) == self._rank) & (np.abs(growth).max() > 1e-3 * largest)
        return Verdict(
            "infeasible", f"the sets of rank {listed(np.flatnonzero(tree.max(is_party)))} have no point in common"
        )
