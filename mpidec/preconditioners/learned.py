"""The metric that the nodes learn from their rows and renew as the curvature changes. `docs/metric.md` explains it."""

import contextlib
import copy
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..common.state import Array, part_of
from ..network.exchange import Network
from ..problems.base import Snapshot
from ..problems.linear.gram import EXACT
from ..problems.linear.hessian import Hessian, hessian_of
from ..problems.linear.norms import MARGIN, MOST_PASSES, top_eigenvalue
from ..problems.linear.problem import LinearProblem
from ..problems.penalties.base import L1
from .base import BlockDiagonal, Preconditioner, Prox
from .choice import HEAVY, ByCost, blank_of_form
from .factor import Agreed
from .geometry import Geometry
from .probe import FLOOR, Offer, leverages, offer_for

if TYPE_CHECKING:
    from ..network.compression import Frame

FIRST_CURVATURE, RENEWED_CURVATURE = 0.4, 0.15  # of the metric's, until a probe knows better
TOO_STIFF, TOO_SOFT = 0.25, 0.1  # the probe, and the share of curvature above the weights, that call for a renewal
TOO_SOFT_ON_MOVE = 1.03  # a few long rows may matter, however small their share of the weights
WORTHWHILE = 0.6  # a renewal must cut the metric along the latest move to this share
LEAST_GAIN = 1e-8  # of F. Softer metrics for less would let separable rows drive the nodes apart without end
MOST_SETBACKS = 40  # before the run counts as diverged
ITERATIONS_PER_PASS = 3
LANCZOS_STEPS = 12
AMPLE = 200  # sampled rows for each feature, from which a sample's Hessian can stand for the node's


class Probe(NamedTuple):
    """Sums over the nodes. The first four are curvatures along the latest move, times its squared length."""

    rise: float  # as the gradients show it
    length: float  # as M has it
    held: float  # as the weights have it
    offered: float  # as new weights would
    excess: float  # of the rows' curvatures over their weights
    mass: float  # of the weights
    new_mass: float
    objective: float  # each node's own
    steepest: float  # the largest rise / length of a node


class Change(NamedTuple):
    """What a review asks of the method: a new step, and perhaps a new start from the last sound `point`."""

    old: Preconditioner
    set_back: bool


class LearnedGeometry(Geometry):
    """M is the mean of the nodes' (m/N) A' diag(w) A + l2 I, where w bounds each row's curvature near its predictor."""

    learned = True
    _problem: LinearProblem
    metric: Preconditioner
    largest: float

    def __init__(self, problem: LinearProblem, network: Network, start: Array, own_step: bool, tol: float) -> None:
        """A user's `own_step` is left to diverge if it is too long."""
        super().__init__(problem)
        self._tree, self._flood_rounds, self._spectrum = network.tree, network.tree_rounds, network.spectrum
        self._pieces = problem.penalty.pieces(problem.features) if problem.penalty else None
        self.first = first = problem.snapshot(start.copy())
        self.point, self.predictors, self.gradient = first.point, first.predictors, first.loss_gradient
        self.weights = problem.curvature_bound(self.predictors)
        self.sampled, self.leverages = False, problem.row_norms
        self.floors, self.caution = np.full(problem.shape, FLOOR), 1.0
        self.iteration = self.renewed_at = self.metrics = self.setbacks = 0
        self.objective = self.first_objective = problem.nodes * problem.at_start
        self.first_objective = math.inf if problem.may_start_outside else self.first_objective
        self._most_setbacks = 0 if own_step else MOST_SETBACKS
        self._choice = ByCost(problem)
        may_separate = problem.loss.may_separate and not problem.l2
        self._least_gain = max(tol, LEAST_GAIN) if may_separate else 0.0
        self._starts_exact = self._build(may_stay_euclidean=self._choice.is_expensive()) and self.metric.is_full
        self._first = copy.copy(self.metric), 1.0 if self._starts_exact else self.largest
        self.curvature = FIRST_CURVATURE * (self.largest if self.is_euclidean else 1)
        self.countdown, self.since_review = self._spacing(), 0

    @property
    def is_euclidean(self) -> bool:
        return self.metric.is_identity

    @property
    def is_full(self) -> bool:
        return self.metric.is_full

    @property
    def cost_is_proven(self) -> bool:
        return self._starts_exact

    @property
    def smoothness(self) -> float:
        return self.largest

    def agree_on_row_smoothness(self) -> None:
        """It takes a flood, which exact gradients do without. From now on, each new metric has one too."""
        if not self.sampled:
            self.sampled, self.trace = True, float(self._tree.max(self._own_trace())[0]) + 1e-100

    @property
    def mean_smoothness(self) -> float:
        """The largest trace of M^-1 H_i."""
        assert self.sampled
        return self.trace

    @property
    def max_smoothness(self) -> float:
        return math.inf  # not known, so no sampler draws uniformly

    @property
    def convexity(self) -> float:
        return max(self.curvature, self.implicit)

    @property
    def implicit(self) -> float:
        return super().implicit if self.is_euclidean and not self.mixes_before_prox else 0.0

    @property
    def importance(self) -> Array:
        return self.leverages

    def constants(self) -> dict[str, float]:
        return super().constants() if self.sampled else {"L": self.largest}

    def cost_of(self, offset: Array) -> float:
        metric, smoothness = self._first  # at 0 every built-in loss has its largest curvature
        return smoothness / 2 * metric.square(offset)

    @property
    def mixes_before_prox(self) -> bool:
        if self._problem.own_penalty is not None:  # which needs one prox for all
            return False
        return bool(self.projector) and not (
            self.is_euclidean and np.isscalar(self._problem.ridge) and type(self._problem.penalty) is L1
        )

    def direction(self, gradient: Array) -> Array:
        return gradient if self.is_euclidean else self.metric.solve(gradient)

    def force(self, move: Array) -> Array:
        return move if self.is_euclidean else self.metric.times(move)

    def prox(self, x: Array, step: float) -> Array:
        return self.projector.apply(x, step) if self.projector else x

    def square(self, x: Array) -> float:
        return self.metric.square(x)

    def descent(self, x: Array, gradient: Array) -> Array:
        moved = x - self.direction(gradient) / self.largest
        if self._problem.penalty.has_rows:
            return self.projector.find(moved, 1 / self.largest).x
        if not self._pieces:
            return moved
        # The nodes' own answers differ, so all start from x and get the same bits.
        return Prox(self.metric, self._pieces, x).apply(moved, 1 / self.largest)

    def multipliers(self, x: Array, gradient: Array) -> Array:
        return self.projector.find(x - self.direction(gradient) / self.largest, 1 / self.largest).multipliers

    def frames(self) -> tuple["Frame", "Frame"]:
        """For compressing points and gradients, in whichever metric holds at the time."""
        from ..network.compression import Frame

        points = Frame(lambda x: self.metric.to_unit(x), lambda v: self.metric.from_unit(v))
        return points, Frame(lambda g: points.into(self.direction(g)), lambda v: self.metric.times(points.back(v)))

    def before_restore(self, state: dict[str, Array]) -> None:
        self.metric = blank_of_form(part_of(state, "metric"))

    def _restored(self) -> None:
        if self.projector:
            self.projector.reattach(self.metric)

    def _spacing(self) -> int:
        lag = 1 + 0.56 * self._spectrum.kappa_c
        stiffness = 1.0 if self.is_euclidean else self.largest
        return math.ceil(
            max(
                10 if self.is_euclidean else 6,
                3 * math.sqrt(stiffness * lag),
                self._flood_rounds,
                (self.iteration - self.renewed_at) / 5,
                self.iteration / 24,
            )
        )

    @property
    def _passes(self) -> float:
        """What a quasi-Newton method would have taken to get as far."""
        return self.iteration / ITERATIONS_PER_PASS / math.sqrt(1 + self._spectrum.kappa_c / 2)

    def _build(self, may_stay_euclidean: bool) -> bool:
        """Returns whether the metric is made of all rows."""
        problem = self._problem
        hessian = hessian_of(problem, self.weights)
        stays = may_stay_euclidean and self.metrics > 0 and self.is_euclidean
        agreed = (
            Agreed(self.metric, None)
            if stays
            else self._choice.fit(hessian, self._tree, may_stay_euclidean, self._passes)
        )
        self.metric, self.metrics = agreed.metric, self.metrics + 1
        if with_rows := problem.penalty_with_rows:
            from .projection import RowProx

            self.projector = RowProx(with_rows, self.metric, before=self.projector)
        else:
            self.projector = Prox(self.metric, self._pieces, self.point) if self._pieces else None
        own = [self._own_smoothness(hessian, agreed), self._own_trace() if self.sampled else 0]
        self.largest, self.trace = np.maximum(self.caution * self._tree.max(own), 1e-100).tolist()
        return agreed.accuracy == EXACT

    def _own_smoothness(self, hessian: Hessian, agreed: Agreed) -> float:
        """Collective, since it pauses. The largest eigenvalue of M^-1 H_i."""
        problem, metric, sample = self._problem, self.metric, agreed.accuracy.sample
        size = problem.features
        if metric.is_full and not 0 < sample < AMPLE * size:
            assert isinstance(metric, BlockDiagonal)
            predictor = 1 + 3 * math.sqrt(size / sample) if sample else 1
            return self._of_a_full_metric(metric, hessian, agreed.own) * predictor
        with problem.unevenly(MOST_PASSES * problem.pass_cost) as pulse:
            if metric.is_identity:  # a review corrects a value that is too low
                return hessian.quick_norm(pulse)
            found = top_eigenvalue(metric.whitened(hessian.times), size, LANCZOS_STEPS, pulse)
        return max(0.0 if isinstance(metric, BlockDiagonal) else 1.0, MARGIN * found)

    def _of_a_full_metric(self, metric: BlockDiagonal, hessian: Hessian, own: Array | None) -> float:
        if (nodes := self._problem.nodes) == 1:
            return 1.0
        if own is None or len(metric.block) > HEAVY:
            times = hessian.times if own is None else own.dot
            return min(nodes, max(1.0, MARGIN * top_eigenvalue(metric.whitened(times), len(metric.block))))
        # L M - H_i has a Cholesky factor just if L is large enough, and the nodes' Hessians sum to m M.
        whole, low, high = metric.upper.T @ metric.upper, 1.0, float(nodes)
        while high > 1.1 * low:
            middle, low_before = math.sqrt(low * high), low
            low = middle
            with contextlib.suppress(np.linalg.LinAlgError):
                np.linalg.cholesky(middle * whole - own)
                low, high = low_before, middle
        return high

    def _own_trace(self) -> float:
        """The trace of M^-1 H_i, which is the sum of the rows' leverages. Sets those too."""
        self.leverages = leverages(self._problem, self.metric, self.weights, self.metrics)
        return float(self.leverages.sum()) + (self._problem.l2 if self.is_euclidean else 0)

    def count_down(self, iterations: int) -> bool:
        """Returns whether a review is due."""
        self.countdown -= iterations
        self.since_review += iterations
        return self.countdown == 0

    def review(self, snapshot: Snapshot) -> Change | None:
        """Probe the curvature along the nodes' latest moves, and renew the metric if that calls for it."""
        problem, predictors, before = self._problem, snapshot.predictors, self.predictors
        rows = offer_for(problem, predictors, before, self.weights, self.floors)
        offer, seen = rows.weights, self._probe(snapshot, rows)
        self.iteration, self.since_review = self.iteration + self.since_review, 0
        soft = seen.rise > (TOO_SOFT_ON_MOVE if seen.excess else 1.3) * seen.held
        if (
            not seen.objective <= 2 * (self.objective if soft else max(self.objective, self.first_objective))
            and self.recovers
        ):
            return self._set_back(predictors)
        self.point, self.predictors, self.gradient = (
            snapshot.point.copy(),
            predictors.copy(),
            snapshot.loss_gradient.copy(),
        )
        self.objective = seen.objective
        slow, old, weights, gain = self._is_slow(), self.metric, None, 1.0
        if soft or seen.excess > TOO_SOFT * seen.mass:
            weights = np.maximum(offer, problem.curvature_bound(before, predictors - before))
        elif self.is_euclidean:
            weights = offer if slow or seen.new_mass < WORTHWHILE * seen.mass else None
        elif seen.rise < TOO_STIFF * seen.held and seen.offered < WORTHWHILE * seen.held:
            # A Newton step along the latest move would gain about held^2 / rise.
            if not seen.held**2 < self._least_gain * seen.objective * seen.rise:
                weights, gain = offer, seen.held / max(seen.offered, 1e-300)
        elif slow:
            weights = offer
        # A full metric matches the weights, so all that it can miss is in them.
        whole = seen.held if self.metric.is_full else seen.length
        self.curvature = min(self.curvature, max(seen.rise / whole / 2, 1e-16 * self.largest) if whole else math.inf)
        if weights is not None:
            self.weights, self.renewed_at = weights, self.iteration
            self._build(may_stay_euclidean=not (self.metric.entries or slow))
            if not self.is_euclidean:
                fresh = self.metric.is_full or slow
                self.curvature = RENEWED_CURVATURE if fresh else min(RENEWED_CURVATURE, gain * self.curvature)
        is_estimate = not (self.metric.is_full and self._choice.is_exact(self._problem.features))
        too_low = weights is None and is_estimate and seen.steepest > self.largest
        self.largest = 1.2 * seen.steepest if too_low else self.largest
        self.countdown = self._spacing()
        return Change(old, False) if too_low or weights is not None else None

    def _is_slow(self) -> bool:
        """Whether a larger block is worth its cost after all."""
        return self._choice.is_outgrown(self.metric.entries, self._passes)

    @property
    def recovers(self) -> bool:
        return self.setbacks < self._most_setbacks

    def _set_back(self, predictors: Array) -> Change:
        """The step was too long. Rows that may have curved beyond their weights get more, and keep them longer."""
        reach = np.nan_to_num(np.abs(predictors - self.predictors), nan=1e100).clip(1, 1e100)
        old, needed = (
            self.metric,
            np.maximum(*(self._problem.curvature_bound(self.predictors, way) for way in (-reach, reach))),
        )
        self.floors = np.where(needed > 2 * self.weights, 2 * FLOOR, self.floors)
        self.weights, self.renewed_at = np.maximum(self.weights, needed), self.iteration
        self.setbacks += 1
        self.caution *= 1.25 if self.setbacks > 3 else 1
        self._build(may_stay_euclidean=not self.metric.entries)
        self.countdown = self._spacing()
        return Change(old, True)

    def _probe(self, snapshot: Snapshot, rows: Offer) -> Probe:
        problem, move = self._problem, snapshot.point - self.point
        ridge, length = float(move @ (problem.ridge * move)), self.metric.square(move)
        rise = float(move @ (snapshot.loss_gradient - self.gradient)) + ridge
        along = [rows.held + ridge, rows.offered + ridge]
        if along[0] <= 1e-22 * problem.weight * rows.size:
            rise, length, along = 0.0, 0.0, [0.0] * 2  # a move at the level of rounding shows nothing
        objective = problem.loss_of(snapshot) + problem.regulariser(snapshot.point)
        sums, most = self._tree.sum_and_max(
            [rise, length, *along, rows.excess, rows.mass, rows.new_mass, objective], [rise / length if length else 0]
        )
        return Probe(*sums.tolist(), *most.tolist())
