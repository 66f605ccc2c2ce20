"""A model that must lie in sets which only single nodes know.

Node i's last prox gave a point x_i and a subgradient s_i of its own penalty r_i there. The mean of those tangents lies
below the penalty wherever all sets hold, so F* is at least the least of the smooth part plus that linear function.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from ...common.state import Array
from ...errors import listed
from ...linalg.safe import at_least_zero
from ...network.tree import Tree
from ...preconditioners.geometry import Geometry
from ...problems.base import Problem, Snapshot
from ...problems.constrained.polyhedron import REACH, Polyhedron
from ...problems.function.problem import FunctionProblem
from ...problems.linear.problem import LinearProblem
from ...problems.penalties.base import Penalty
from ...problems.penalties.gaps import regulariser_gap
from ..base import UNKNOWN, Certificate, Measurement, Total, Verdict, goal_for, goal_from_terms
from ..function.surroundings import Point, Surroundings
from ..linear.effort import Blocks
from ..linear.newton import newton_bound

PROVEN = "a bound on the gap, plus what the breaches of the ranks' own sets are worth"
TESTED = (
    "without strong convexity there is no proof, so the gap was tested to all points within max(1, |model|), "
    "and further along each slope that no set offsets"
)


class _Look(NamedTuple):
    """The model, and means over the nodes. Only the snapshot and one subgradient are this node's own."""

    point: Point  # whose gradient includes the tilt
    snapshot: Snapshot
    own_subgradient: Array
    tilt: Array  # the subgradients' mean
    pulls: Array  # that of their sizes
    prices: Array
    consensus: float
    breaches: float  # by how much the penalty at the model and a node's tangent there differ
    size: float  # of the variables
    violation: float

    @property
    def is_finite(self) -> bool:
        return self.point.is_finite and math.isfinite(self.breaches)


class OwnSetsCertificate(Certificate):
    def __init__(self, problem: Problem, geometry: Geometry, tol: float, tree: Tree, rank: int) -> None:
        assert isinstance(problem.own_penalty, Polyhedron)
        self._problem, self._own, self._geometry = problem, problem.own_penalty, geometry
        self._tol, self._tree, self._rank = tol, tree, rank
        self._natural_size = float(tree.max(self._own.natural_size)[0])
        self._smooth = copy.copy(problem)
        self._smooth.penalty = Penalty()
        self.subgradient, self.violation = np.zeros(problem.features), math.inf

    def _look(self, x: Array, duals: list[Array], total: Total) -> _Look:
        problem, own, shared = self._problem, self._own, self._problem.penalty
        model = shared.project(total(x) / problem.nodes)
        with problem.tolerating(True):
            snapshot = problem.snapshot(model, counted=False)
        prices, subgradient, bracket = np.zeros(getattr(shared, "given", 0)), np.zeros(len(x)), math.inf
        if len(duals) == 3 and len(duals[1]):  # a method has none before its first prox
            point, prices = duals[0], duals[2][: len(prices)]
            subgradient, slack = own.tangent(point, duals[1], duals[2])
            bracket = shared.value(model) - own.value(point) - float(subgradient @ (model - point)) + slack
        vectors = snapshot.loss_gradient, np.abs(snapshot.loss_gradient), subgradient, np.abs(subgradient)
        numbers = [problem.loss_of(snapshot), (x - model) @ (x - model), abs(bracket)]
        means = total(np.concatenate([*vectors, prices, numbers])) / problem.nodes
        gradient, slopes, tilt, pulls, prices, rest = np.split(means, np.cumsum([len(x)] * 4 + [len(prices)]))
        loss, consensus, breaches = rest.tolist()
        reach = float(np.abs(self._geometry.direction(slopes)).max()) / self._geometry.smoothness
        size = max(float(np.abs(model).max()), min(1.0, reach))
        return _Look(
            Point(model, loss + problem.regulariser(model), gradient + problem.ridge * model + tilt, slopes),
            snapshot,
            own_subgradient=subgradient,
            tilt=tilt,
            pulls=pulls,
            prices=problem.nodes * prices + 0.0,
            consensus=consensus,
            breaches=breaches,
            size=size,
            violation=float(self._tree.max(own.violation(model, size, self._natural_size))[0]),
        )

    def _gap_and_guess(self, point: Point) -> tuple[float, float]:
        """Of the smooth part plus the mean tangent, from its gradient."""
        problem, geometry, residual = self._problem, self._geometry, point.gradient
        gap = regulariser_gap(self._smooth, point.x, residual, convexity=problem.convexity)
        if isinstance(problem, LinearProblem):
            return gap, min(gap, float(residual @ geometry.direction(residual)) / (2 * geometry.smoothness))
        return gap, gap if gap < math.inf else float(np.abs(residual) @ np.maximum(1, np.abs(point.x)))

    def _measurement(self, look: _Look, gap: float, error: float, guess: float) -> Measurement:
        is_function, bound = isinstance(self._problem, FunctionProblem), at_least_zero(gap + look.breaches)
        if is_function and look.violation > max(self._tol, 1e-12):  # outside its bounds, only a tangent stands for it
            bound = math.inf
        return Measurement(
            look.point.x,
            look.point.objective,
            gap_bound=bound if bound < math.inf else None,
            consensus_error=look.consensus,
            error=at_least_zero(error + look.breaches),
            goal=self._goal(look.point),
            guess=at_least_zero(guess + look.breaches) if look.violation <= self._tol else math.inf,
            test=PROVEN if bound < math.inf else TESTED if is_function and gap == math.inf else UNKNOWN,
            violation=look.violation,
            allowed=self._tol,
            prices=look.prices,
        )

    def measure(self, x: Array, duals: list[Array], total: Total) -> Measurement:
        look, verdict = self._look(x, duals, total), None
        gap, guess = self._gap_and_guess(look.point)
        if look.is_finite:
            if look.violation > max(0.9 * self.violation, self._tol, 1e-10):
                verdict = self._conflict(look.point.x, look.own_subgradient - self.subgradient, look.size)
            self.subgradient, self.violation = look.own_subgradient, look.violation
        return self._measurement(look, gap, math.inf, guess)._replace(verdict=verdict)

    def certify(self, x: Array, duals: list[Array], total: Total, tree: Tree) -> Measurement:
        look = self._look(x, duals, total)
        (gap, guess), goal = self._gap_and_guess(look.point), self._goal(look.point)
        if look.is_finite and isinstance(self._problem, LinearProblem) and gap + look.breaches > goal:
            gap = min(gap, self._by_a_newton_step(look))
        elif look.is_finite and gap == math.inf and guess + look.breaches <= goal:
            return self._measurement(look, gap, max(guess, self._gain_further_out(look, total, goal)), guess)
        return self._measurement(look, gap, gap, guess)

    def _goal(self, point: Point) -> float:
        problem, x, objective = self._problem, point.x, abs(point.objective)
        if isinstance(problem, LinearProblem):
            return goal_for(self._tol, max(problem.scale, objective), objective, 1e-24 * problem.scale)
        first = float(point.size @ np.abs(x)) + abs(problem.regulariser(x))
        return goal_from_terms(
            self._tol, objective, first, first + problem.smoothness / 2 * float(x @ x), problem.scale
        )

    def _by_a_newton_step(self, look: _Look) -> float:
        smooth, (x, objective, *_), predictors = self._smooth, look.point, look.snapshot.predictors
        assert isinstance(smooth, LinearProblem)
        block = Blocks(smooth).strongest(self._tree, x, smooth.newton_weights(predictors))
        found = newton_bound(smooth, self._tree, x, smooth.multipliers(predictors), objective / 10, block, look.tilt)
        return found.with_the_rest(smooth, x, objective)

    def _gain_further_out(self, look: _Look, total: Total, goal: float) -> float:
        """Along the slopes that are not just what is left of a set's pull. Slopes alone show the gain."""
        problem, tilt, pulls = self._smooth, look.tilt, look.pulls
        model = look.point._replace(objective=0.0, size=look.point.size + pulls)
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
        slope = slope / largest
        slope -= tree.sum(slope) / tree.size  # what rounding has left, which is much if the growths were nearly alike
        least = self._own.support(slope, np.ones(len(slope)), self._own.project(model))
        least, *left = tree.sum([least, *slope])
        if not least > (max(self._tol, 1e-10) * tree.size + REACH * np.abs(left).sum()) * size:
            return None
        is_party = (np.arange(tree.size) == self._rank) & (np.abs(growth).max() > 1e-3 * largest)
        return Verdict(
            "infeasible", f"the sets of rank {listed(np.flatnonzero(tree.max(is_party)))} have no point in common"
        )
