"""A model that must lie in sets which only single nodes know.

Node i's last proximal step gave a point x_i, and a subgradient s_i there of r_i, the penalty within its own set. The
mean of those tangents lies below the penalty wherever all sets hold. So F* is at least the least value of the smooth
part plus that linear function, which is a problem with no constraints. Each kind of problem bounds that in its own way.
"""

import copy
import math
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ...common.state import Array
from ...errors import listed
from ...linalg.safe import at_least_zero
from ...methods.base import Report
from ...network.exchange import Network
from ...network.reduction import Mean, Reduction, Sum
from ...preconditioners.geometry import Geometry
from ...problems.composite import CompositeProblem, Snapshot
from ...problems.constrained.polyhedron import REACH
from ...problems.function.problem import FunctionProblem
from ...problems.linear.problem import LinearProblem
from ...problems.penalties.base import Penalty
from ...problems.penalties.gaps import regulariser_gap
from ..base import UNKNOWN, Certificate, Measurement, Verdict, finite_or_none, goal_for, goal_from_terms
from ..function.surroundings import Evaluation, Surroundings
from ..linear.duality import newton_bound
from ..linear.effort import Effort

PROVEN = "a bound on the gap, plus what the violations of the ranks' own sets are worth"
TESTED = (
    "without strong convexity there is no proof, so the gap was tested to all points within max(1, |model|), "
    "and further along each coordinate that no set holds back"
)

Kind = TypeVar("Kind", bound=CompositeProblem)


class _Look(NamedTuple):
    """The model, and means over the nodes. Only the snapshot and one subgradient are this node's own."""

    model: Evaluation  # whose gradient includes the linear term
    snapshot: Snapshot
    own_subgradient: Array
    linear_term: Array  # the subgradients' mean
    subgradient_sizes: Array  # that of their absolute values
    prices: Array
    consensus: float
    slack: float  # by how much the penalty at the model and a node's tangent there differ
    size: float  # of the variables
    violation: float

    @property
    def is_finite(self) -> bool:
        return self.model.is_finite and math.isfinite(self.slack)


class OwnSetsCertificate(Certificate, Generic[Kind]):
    def __init__(self, problem: Kind, geometry: Geometry, network: Network, tol: float) -> None:
        """Collective."""
        self._problem = problem
        self._own = problem.polyhedron
        self._geometry = geometry
        self._tree = network.control
        self._rank = network.rank
        self._tol = tol
        self._natural_size = self._tree.max(self._own.natural_size)
        self._unconstrained = copy.copy(problem)
        self._unconstrained.penalty = Penalty()
        self.subgradient = np.zeros(problem.features)  # this and the next at the last estimate
        self.violation = math.inf

    # What each kind of problem supplies.

    def _goal(self, model: Evaluation) -> float:
        raise NotImplementedError

    def _gap_estimate(self, model: Evaluation, gap: float) -> float:
        raise NotImplementedError

    def _improved(self, look: _Look, gap: float, sums: Reduction) -> tuple[float, float]:
        """A better bound on the gap, and the error that the stop may take in its place."""
        raise NotImplementedError

    def _explained(self, measured: Measurement, gap: float) -> Measurement:
        return measured

    def estimate(self, report: Report, sums: Reduction) -> Measurement:
        look = self._look(report, sums)
        verdict = None
        if look.is_finite:
            has_stalled = look.violation > max(0.9 * self.violation, self._tol, 1e-10)
            if has_stalled:
                verdict = self._infeasibility(look.model.x, look.own_subgradient - self.subgradient, look.size)
            self.subgradient = look.own_subgradient
            self.violation = look.violation
        return self._measurement(look, self._gap(look.model), math.inf)._replace(verdict=verdict)

    def prove(self, report: Report, sums: Reduction) -> Measurement:
        look = self._look(report, sums)
        gap = error = self._gap(look.model)
        if look.is_finite:
            gap, error = self._improved(look, gap, sums)
        return self._measurement(look, gap, error)

    def _look(self, report: Report, sums: Reduction) -> _Look:
        problem, x, shared = self._problem, report.x, self._problem.penalty
        model = shared.project(sums.mean(x))
        with problem.tolerating(True):
            snapshot = problem.snapshot(model, counted=False)
        own_prices = np.zeros(getattr(shared, "given", 0))
        subgradient = np.zeros(len(x))
        own_slack = math.inf
        if len(report.duals) == 3 and len(report.duals[1]):  # a method has none before its first proximal step
            point, subgradient, multipliers = report.duals
            own_prices = multipliers[: len(own_prices)]
            subgradient, below = self._own.tangent(point, subgradient, multipliers)
            own_slack = shared.value(model) - self._own.value(point) - float(subgradient @ (model - point)) + below
        gradient, gradient_sizes, linear_term, subgradient_sizes, prices, loss, consensus, slack = sums.all_reduce(
            Mean(snapshot.loss_gradient),
            Mean(np.abs(snapshot.loss_gradient)),
            Mean(subgradient),
            Mean(np.abs(subgradient)),
            Mean(own_prices),
            Mean(problem.loss_of(snapshot)),
            Mean((x - model) @ (x - model)),
            Mean(abs(own_slack)),
        )
        step = float(np.abs(self._geometry.direction(gradient_sizes)).max()) / self._geometry.smoothness
        size = max(float(np.abs(model).max()), min(1.0, step))
        gradient = gradient + problem.ridge * model + linear_term
        return _Look(
            Evaluation(model, loss + problem.regulariser(model), gradient, gradient_sizes),
            snapshot,
            own_subgradient=subgradient,
            linear_term=linear_term,
            subgradient_sizes=subgradient_sizes,
            prices=problem.nodes * prices + 0.0,
            consensus=consensus,
            slack=slack,
            size=size,
            violation=self._tree.max(self._own.violation(model, size, self._natural_size)),
        )

    def _gap(self, model: Evaluation) -> float:
        """Of the smooth part plus the mean tangent, from its gradient."""
        return regulariser_gap(self._unconstrained, model.x, model.gradient, convexity=self._problem.convexity)

    def _measurement(self, look: _Look, gap: float, error: float) -> Measurement:
        bound = at_least_zero(gap + look.slack)
        estimate = self._gap_estimate(look.model, self._gap(look.model))
        measured = Measurement(
            look.model.x,
            look.model.objective,
            gap_bound=finite_or_none(bound),
            consensus_error=look.consensus,
            error=at_least_zero(error + look.slack),
            goal=self._goal(look.model),
            gap_estimate=at_least_zero(estimate + look.slack) if look.violation <= self._tol else math.inf,
            test=PROVEN if bound < math.inf else UNKNOWN,
            violation=look.violation,
            allowed=self._tol,
            prices=look.prices,
        )
        return self._explained(measured, gap)

    def _infeasibility(self, model: Array, growth: Array, size: float) -> Verdict | None:
        """Sets with no common point make the subgradients grow without end, against each other.

        Directions that sum to 0 prove it, if their least values over the nodes' sets sum to more than 0.
        """
        tree = self._tree
        direction = tree.mean(growth) - growth
        largest = tree.max(np.abs(direction).max())
        if not 0 < largest < math.inf:
            return None
        direction = direction / largest
        direction -= tree.mean(direction)  # what rounding has left, which is much if the growths were nearly alike
        own_least = self._own.support(direction, np.ones(len(direction)), self._own.project(model))
        least, left_over = tree.all_reduce(Sum(own_least), Sum(direction))
        if not least > (max(self._tol, 1e-10) * tree.size + REACH * np.abs(left_over).sum()) * size:
            return None
        takes_part = (np.arange(tree.size) == self._rank) & (np.abs(growth).max() > 1e-3 * largest)
        ranks = listed(np.flatnonzero(tree.max(takes_part)))
        return Verdict("infeasible", f"the sets of rank {ranks} have no point in common")


class OfLinearModel(OwnSetsCertificate[LinearProblem]):
    def _goal(self, model: Evaluation) -> float:
        scale = self._problem.scale
        objective = abs(model.objective)
        return goal_for(self._tol, max(scale, objective), objective, 1e-24 * scale)

    def _gap_estimate(self, model: Evaluation, gap: float) -> float:
        geometry = self._geometry
        return min(gap, float(model.gradient @ geometry.direction(model.gradient)) / (2 * geometry.smoothness))

    def _improved(self, look: _Look, gap: float, sums: Reduction) -> tuple[float, float]:
        if gap + look.slack > self._goal(look.model):
            problem, predictors = self._unconstrained, look.snapshot.predictors
            x, objective, *_ = look.model
            block = Effort(problem).strongest_block(self._tree, x, problem.newton_weights(predictors))
            multipliers = problem.multipliers(predictors)
            found = newton_bound(problem, self._tree, x, multipliers, objective / 10, block, look.linear_term)
            gap = min(gap, found.with_the_rest(problem, x, objective))
        return gap, gap


class OfFunction(OwnSetsCertificate[FunctionProblem]):
    def _goal(self, model: Evaluation) -> float:
        problem, x = self._problem, model.x
        first_order = float(model.size @ np.abs(x)) + abs(problem.regulariser(x))
        variation = first_order + problem.smoothness / 2 * float(x @ x)
        return goal_from_terms(self._tol, abs(model.objective), first_order, variation, problem.scale)

    def _gap_estimate(self, model: Evaluation, gap: float) -> float:
        return gap if gap < math.inf else float(np.abs(model.gradient) @ np.maximum(1, np.abs(model.x)))

    def _improved(self, look: _Look, gap: float, sums: Reduction) -> tuple[float, float]:
        nearby = self._gap_estimate(look.model, gap)
        goal = self._goal(look.model)
        if gap == math.inf and nearby + look.slack <= goal:
            return gap, max(nearby, self._gain_further_out(look, sums, goal))
        return gap, gap

    def _explained(self, measured: Measurement, gap: float) -> Measurement:
        """Outside its own bounds only a tangent stands for the function, so no bound is reported there."""
        if measured.gap_bound is not None and measured.violation <= max(self._tol, 1e-12):
            return measured
        return measured._replace(gap_bound=None, test=TESTED if gap == math.inf else UNKNOWN)

    def _gain_further_out(self, look: _Look, sums: Reduction, goal: float) -> float:
        """Along the entries of the gradient that are not just what is left of a set's subgradient.

        The values are those of another function than the tangents', so gradients alone show the gain.
        """
        problem = self._unconstrained

        def evaluate(x: Array) -> Evaluation:
            with problem.tolerating(True):
                own = problem.evaluate(x)[1]
            gradient, size = sums.all_reduce(Mean(own), Mean(np.abs(own)))
            return Evaluation(x, 0.0, gradient + problem.l2 * x + look.linear_term, size + look.subgradient_sizes)

        model = look.model._replace(objective=0.0, size=look.model.size + look.subgradient_sizes)
        around = Surroundings(problem, evaluate, model)
        rounding = around.rounding + 100 * self._tol * look.subgradient_sizes
        way = np.where(np.abs(model.gradient) > rounding, model.gradient, 0.0)
        return 2 * around.gain_further_out(way, rounding, goal)
