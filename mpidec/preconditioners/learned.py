"""The preconditioner that a gossip method learns from the rows, and keeps up to date as the curvature changes.

    M = the mean over the nodes of  H_i = (m/N) A_i' diag(w) A_i + l2 I,      or a cheaper form of it

A row's weight w bounds its loss's curvature near its linear predictor. In M's norm the nodes' mean function is then
about perfectly conditioned, and L, the largest eigenvalue of any M^-1 H_i, lies between 1 and the count of nodes.

Every few iterations, a check compares the curvature along the nodes' latest moves with what the weights assume. That
takes one short sum, and has three uses. It estimates mu, which sets the momentum. It refactorises M if the weights have
become far too large or too small. And if F has doubled, it rolls the nodes back to the last check, with larger weights.
"""

import copy
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..common.state import Array
from ..linalg.cholesky import upper_factor
from ..linalg.lanczos import largest_eigenvalue
from ..network.exchange import Network
from ..network.reduction import Max, Sum
from ..problems.composite import Snapshot
from ..problems.kernels._rows import noise
from ..problems.linear.gram import EXACT
from ..problems.linear.hessian import Hessian, hessian_of
from ..problems.linear.norms import MOST_PASSES, SAFETY
from ..problems.linear.problem import TINY, LinearProblem
from .base import BlockDiagonal, Preconditioner, Prox
from .checks import Check
from .choice import SMALLEST_BLOCK, FormChooser, Learned, blank_of_form
from .geometry import Geometry
from .probe import FLOOR, Proposal, leverages, propose

if TYPE_CHECKING:
    from ..network.compression import Frame

FIRST_CONVEXITY, LATER_CONVEXITY = 0.4, 0.15  # the mu that a new M is taken to have, until a check knows better
LEAST_GAIN = 1e-8  # of F. Smaller weights for less would let separable rows drive the nodes apart without end
MOST_ROLLBACKS = 40  # before the run counts as diverged
ITERATIONS_PER_PASS = 3  # of gossip on a complete graph, for what a quasi-Newton method gains in a pass
LANCZOS_STEPS = 12  # for L. A check corrects a value that is too low
AMPLE = 200  # sampled rows for each feature, from which a sample's Hessian can stand for the node's


class Change(NamedTuple):
    """What a check asks of the method: a new step, and perhaps a new start from the last sound `point`."""

    old: Preconditioner
    rolls_back: bool


class LearnedGeometry(Geometry):
    """`point`, `predictors`, `gradient` and `objective` are those of the last check. The next is `countdown` away."""

    learned = True
    _problem: LinearProblem
    preconditioner: Preconditioner

    largest: float  # the largest eigenvalue of M^-1 times any node's curvature bound

    def __init__(self, problem: LinearProblem, network: Network, own_step: bool, tol: float) -> None:
        """Collective. A user's `own_step` is left to diverge if it is too long."""
        super().__init__(problem)
        self._network = network
        self._chooser = FormChooser(problem)
        self._pieces = problem.penalty.pieces(problem.features) if problem.penalty else None
        self._most_rollbacks = 0 if own_step else MOST_ROLLBACKS
        self._least_gain = max(tol, LEAST_GAIN) if problem.loss.may_separate and not problem.l2 else 0.0

        self.first = problem.snapshot(problem.start.copy())
        self.point = self.first.point
        self.predictors = self.first.predictors
        self.gradient = self.first.loss_gradient
        self.objective = problem.nodes * problem.at_start
        self.first_objective = math.inf if problem.may_start_outside else self.objective

        self.weights = problem.curvature_bound(self.predictors)
        self.floors = np.full(problem.shape, FLOOR)
        self.leverages = problem.row_norms
        self.is_sampled = False
        self.caution = 1.0  # a factor on L, which grows if rollbacks keep coming
        self.iteration = self.built_at = self.builds = self.rollbacks = 0
        accuracy = self._build(may_be_euclidean=self._chooser.is_expensive()).accuracy
        self._starts_exact = accuracy == EXACT and self.is_full
        self._first_bound = copy.copy(self.preconditioner), 1.0 if self._starts_exact else self.largest
        self.mu = FIRST_CONVEXITY * (self.largest if self.is_euclidean else 1)
        self.since_check = 0
        self.countdown = self._spacing()

    # Steps.

    def direction(self, gradient: Array) -> Array:
        return gradient if self.is_euclidean else self.preconditioner.solve(gradient)

    def gradient_for(self, direction: Array) -> Array:
        return direction if self.is_euclidean else self.preconditioner.times(direction)

    def prox(self, x: Array, step: float) -> Array:
        return self.projector.apply(x, step) if self.projector else x

    def square(self, x: Array) -> float:
        return self.preconditioner.square(x)

    @property
    def mixes_before_prox(self) -> bool:
        problem = self._problem
        if not self.projector or problem.own_penalty is not None:  # that form needs one prox for all nodes
            return False
        return not (self.is_euclidean and np.isscalar(problem.ridge) and problem.penalty.is_plain_l1)

    def frames(self) -> tuple["Frame", "Frame"]:
        """For compressing points and gradients, in whichever norm holds at the time."""
        from ..network.compression import Frame

        points = Frame(lambda x: self.preconditioner.to_unit(x), lambda v: self.preconditioner.from_unit(v))
        gradients = Frame(lambda g: points.into(self.direction(g)), lambda v: self.preconditioner.times(points.back(v)))
        return points, gradients

    # Constants.

    @property
    def smoothness(self) -> float:
        return self.largest

    def agree_on_row_smoothness(self) -> None:
        """It takes a sum, which exact gradients do without. From now on, each new M has one too."""
        if not self.is_sampled:
            self.is_sampled = True
            self.trace = self._network.tree.max(self._own_trace()) + TINY

    @property
    def mean_smoothness(self) -> float:
        """The largest trace of M^-1 H_i."""
        assert self.is_sampled
        return self.trace

    @property
    def max_smoothness(self) -> float:
        return math.inf  # not known, so no sampler draws uniformly

    @property
    def convexity(self) -> float:
        return max(self.mu, self.exact_convexity)

    @property
    def exact_convexity(self) -> float:
        return super().exact_convexity if self.is_euclidean and not self.mixes_before_prox else 0.0

    @property
    def importance(self) -> Array:
        return self.leverages

    def reported_constants(self) -> dict[str, float]:
        return {"L": self.largest} | ({"L_bar": self.trace} if self.is_sampled else {})

    # What the driver and the certificates ask.

    @property
    def is_euclidean(self) -> bool:
        return self.preconditioner.is_identity

    @property
    def is_full(self) -> bool:
        return self.preconditioner.is_full

    @property
    def recovers(self) -> bool:
        return self.rollbacks < self._most_rollbacks

    def cost_of(self, offset: Array) -> float:
        preconditioner, smoothness = self._first_bound  # at 0 a loss with a largest curvature has it
        return smoothness / 2 * preconditioner.square(offset)

    @property
    def cost_is_proven(self) -> bool:
        return self._starts_exact

    def descent(self, x: Array, gradient: Array) -> Array:
        if self._problem.penalty.is_polyhedron:
            return self.projector.descend(x, gradient, 1 / self.largest).x
        moved = x - self.direction(gradient) / self.largest
        if not self._pieces:
            return moved
        # The nodes' own last answers differ, so all start from x and get the same bits.
        return Prox(self.preconditioner, self._pieces, x).apply(moved, 1 / self.largest)

    def multipliers(self, x: Array, gradient: Array) -> Array:
        return self.projector.descend(x, gradient, 1 / self.largest).multipliers

    # Checks.

    def count(self, iterations: int) -> None:
        self.countdown -= iterations
        self.since_check += iterations

    def check(self, snapshot: Snapshot) -> Change | None:
        """Collective. `snapshot` is a full pass at this node's point. None if the method can go on as it is."""
        proposal = propose(self._problem, snapshot.predictors, self.predictors, self.weights, self.floors)
        seen = self._sum_up(snapshot, proposal)
        self.iteration += self.since_check
        self.since_check = 0
        highest = self.objective if seen.move_was_too_curved else max(self.objective, self.first_objective)
        if not seen.objective <= 2 * highest and self.recovers:
            change: Change | None = self._roll_back(snapshot.predictors)
        else:
            change = self._adapt(snapshot, proposal, seen)
        self.countdown = self._spacing()
        return change

    def _sum_up(self, snapshot: Snapshot, proposal: Proposal) -> Check:
        problem = self._problem
        move = snapshot.point - self.point
        of_ridge = float(move @ (problem.ridge * move))
        true = float(move @ (snapshot.loss_gradient - self.gradient)) + of_ridge
        curvatures = [true, self.square(move), proposal.assumed + of_ridge, proposal.proposed + of_ridge]
        if curvatures[2] <= 1e-22 * problem.weight * proposal.size:  # a move at the level of rounding shows nothing
            curvatures = [0.0] * 4
        objective = problem.loss_of(snapshot) + problem.regulariser(snapshot.point)
        sums, steepest = self._network.tree.all_reduce(
            Sum([*curvatures, proposal.excess, proposal.total_weight, proposal.new_total_weight, objective]),
            Max(curvatures[0] / curvatures[1] if curvatures[1] else 0),
        )
        return Check._make([*sums.tolist(), steepest])

    def _adapt(self, snapshot: Snapshot, proposal: Proposal, seen: Check) -> Change | None:
        old = self.preconditioner
        is_outgrown = self._chooser.is_outgrown(old.entries, self._passes)
        weights, relief = self._new_weights(snapshot.predictors, proposal, seen, is_outgrown)
        self.point = snapshot.point.copy()
        self.predictors = snapshot.predictors.copy()
        self.gradient = snapshot.loss_gradient.copy()
        self.objective = seen.objective

        # A full matrix matches the weights, so all that it can miss is in them.
        expected = seen.assumed if old.is_full else seen.preconditioned
        if expected:
            self.mu = min(self.mu, max(seen.true / expected / 2, 1e-16 * self.largest))
        if weights is not None:
            self.weights = weights
            self._build(may_be_euclidean=not (old.entries or is_outgrown))
            if not self.is_euclidean:
                starts_afresh = self.is_full or is_outgrown
                self.mu = LATER_CONVEXITY if starts_afresh else min(LATER_CONVEXITY, relief * self.mu)
            return Change(old, rolls_back=False)
        smoothness_is_exact = self.is_full and self._chooser.is_exact(self._problem.features)
        if not smoothness_is_exact and seen.steepest > self.largest:
            self.largest = 1.2 * seen.steepest
            return Change(old, rolls_back=False)
        return None

    def _new_weights(
        self, predictors: Array, proposal: Proposal, seen: Check, is_outgrown: bool
    ) -> tuple[Array | None, float]:
        """None if the present ones stay. Also gives the factor by which they lower the curvature along the move."""
        if seen.weights_are_too_small:
            along_the_move = self._problem.curvature_bound(self.predictors, predictors - self.predictors)
            return np.maximum(proposal.weights, along_the_move), 1.0
        if self.is_euclidean:
            return proposal.weights if is_outgrown or seen.total_weight_would_fall else None, 1.0
        if seen.weights_are_too_large:
            if not seen.would_gain(self._least_gain):
                return None, 1.0
            return proposal.weights, seen.assumed / max(seen.proposed, 1e-300)
        return proposal.weights if is_outgrown else None, 1.0

    def _roll_back(self, predictors: Array) -> Change:
        """The step was too long. Rows that may have curved beyond their weights get more, and keep them longer."""
        old = self.preconditioner
        reach = np.nan_to_num(np.abs(predictors - self.predictors), nan=1e100).clip(1, 1e100)
        needed = np.maximum(*(self._problem.curvature_bound(self.predictors, way) for way in (-reach, reach)))
        self.floors = np.where(needed > 2 * self.weights, 2 * FLOOR, self.floors)
        self.weights = np.maximum(self.weights, needed)
        self.rollbacks += 1
        if self.rollbacks > 3:  # so the weights were not all that was wrong
            self.caution *= 1.25
        self._build(may_be_euclidean=not old.entries)
        return Change(old, rolls_back=True)

    def _spacing(self) -> int:
        """The iterations until the next check. They grow while M stands, and as the run gets long."""
        # The nodes need about so many iterations to agree on a move, before which it shows little.
        lag = 1 + 0.56 * self._network.spectrum.kappa_c
        to_agree = 3 * math.sqrt((1.0 if self.is_euclidean else self.largest) * lag)
        least = 10 if self.is_euclidean else 6
        by_age = max((self.iteration - self.built_at) / 5, self.iteration / 24)
        return math.ceil(max(least, to_agree, self._network.tree_rounds, by_age))

    @property
    def _passes(self) -> float:
        """What a quasi-Newton method would have taken to get as far."""
        return self.iteration / ITERATIONS_PER_PASS / math.sqrt(1 + self._network.spectrum.kappa_c / 2)

    # Building M from the weights.

    def _build(self, may_be_euclidean: bool) -> Learned:
        problem, tree = self._problem, self._network.tree
        hessian = hessian_of(problem, self.weights)
        if may_be_euclidean and self.builds and self.is_euclidean:
            learned = Learned(self.preconditioner)
        else:
            learned = self._chooser.learn(hessian, tree, may_be_euclidean, self._passes)
        self.preconditioner = learned.preconditioner
        self.builds += 1
        self.built_at = self.iteration
        if problem.polyhedron:
            from .projection import PolyhedralProx

            self.projector = PolyhedralProx(problem.polyhedron, self.preconditioner, before=self.projector)
        elif self._pieces:
            self.projector = Prox(self.preconditioner, self._pieces, self.point)
        own = [_own_smoothness(hessian, learned), self._own_trace() if self.is_sampled else 0]
        self.largest, self.trace = np.maximum(self.caution * tree.max(own), TINY).tolist()
        return learned

    def _own_trace(self) -> float:
        """The trace of M^-1 H_i, which is the sum of the rows' leverages. Sets those too."""
        self.leverages = leverages(self._problem, self.preconditioner, self.weights, self.builds)
        return float(self.leverages.sum()) + (self._problem.l2 if self.is_euclidean else 0)

    def _restoring(self, state: dict[str, Array]) -> None:
        self.preconditioner = blank_of_form(state["preconditioner.form"])

    def _restored(self) -> None:
        if self.projector:
            self.projector.reattach(self.preconditioner)


def _own_smoothness(hessian: Hessian, learned: Learned) -> float:
    """Collective, since it has cancellation points. The largest eigenvalue of M^-1 H_i."""
    problem, preconditioner, sample = hessian.problem, learned.preconditioner, learned.accuracy.sample
    if preconditioner.is_full and not 0 < sample < AMPLE * problem.features:
        assert isinstance(preconditioner, BlockDiagonal)
        sampling_error = 3 * math.sqrt(problem.features / sample) if sample else 0
        return _beside_a_full_matrix(preconditioner, hessian, learned.own) * (1 + sampling_error)

    def search() -> float:
        if preconditioner.is_identity:
            return hessian.quick_norm()
        return hessian.largest_eigenvalue(preconditioner.whitened(hessian.times), LANCZOS_STEPS)

    found = problem.stopping.run_blocking(MOST_PASSES * problem.costs.per_pass, search, checks=True)
    return found if isinstance(preconditioner, BlockDiagonal) else max(1.0, found)


def _beside_a_full_matrix(preconditioner: BlockDiagonal, hessian: Hessian, own: Array | None) -> float:
    """The nodes' Hessians sum to m M, so the largest of their eigenvalues lies between 1 and m."""
    nodes = hessian.problem.nodes
    size = len(preconditioner.block)
    if nodes == 1:
        return 1.0
    if own is None or size > SMALLEST_BLOCK:
        times = hessian.times if own is None else own.dot
        return min(nodes, max(1.0, SAFETY * largest_eigenvalue(preconditioner.whitened(times), noise(size))))
    # A bisection, to within a tenth: L M - H_i has a Cholesky factor just if L is large enough.
    whole = preconditioner.upper.T @ preconditioner.upper
    low = 1.0
    high = float(nodes)
    while high > 1.1 * low:
        middle = math.sqrt(low * high)
        if upper_factor(middle * whole - own) is None:
            low = middle
        else:
            high = middle
    return high
