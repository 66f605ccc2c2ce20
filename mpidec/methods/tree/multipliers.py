"""The method of multipliers along the tree, for a loss that is the largest of u r over u in [low, high].

With each row's residual r = a . x - y, its multiplier u, and its penalty parameter s = sigma (high - low),

    x = argmin  (1/N) sum of  max over v in [low, high] of (v r - (v - u)^2 / 2s)  +  l2/2 |x|^2
    u = clip(u + s r);   sigma grows

The inner problem is piecewise quadratic, and its Hessian has only the rows whose v is not clipped. An iteration is one
Newton step on it, by preconditioned conjugate gradients, with an exact line search.
"""

import numpy as np

from ...common import costs
from ...common.state import Array
from ...linalg.conjugate_gradients import ConjugateGradients
from ...linalg.line_search import LineSearch
from ...network.reduction import Mean, Sum
from ...preconditioners.choice import FormChooser
from ...problems.linear.hessian import Hessian
from ...problems.linear.problem import LinearProblem
from ...problems.penalties.gaps import regulariser_gap
from ..base import Report, Solver, Statistics
from ..parts import planning
from ..parts.nonsmooth import NonsmoothRows
from ..parts.quadratic import newton_step
from .led import HessianLeader

GROWTH, MOST_GROWTH = 3.0, 1e8  # of sigma: at an update of the multipliers, and in all
SOLVED = 0.1  # what a Newton step may still gain, beside the multipliers' own move, when they are updated
QUICK = 8  # Newton steps. An inner problem that takes more leaves sigma nearly as it is
DAMPING = 1e-9  # of each column's curvature with all rows active, for the columns that no active row has
L1_PENALTY = 100  # times a row's penalty parameter, for the l1 term. Few coefficients then leave 0 before they must
TOLERANCE = 0.05  # of the residual that conjugate gradients leave


class MethodOfMultipliers(Solver[LinearProblem]):
    """Arrays over the rows are those of `NonsmoothRows`."""

    sums_exactly = True

    def prepare(self) -> None:
        self.x = self.problem.start.copy()
        self.problem.agree_on_constants(careful=False)

    def init(self) -> None:
        problem, n = self.problem, self.problem.terms
        self._rows = rows = NonsmoothRows(problem)
        self._counted = rows.counted / problem.total_rows
        self._chooser = FormChooser(problem, with_prox=False)
        widths = rows.high - rows.low
        distance, total_width, squares = self.network.tree.all_reduce(
            Sum(widths[:n] @ np.abs(problem.predictors(self.x) - problem.labels)),
            Sum(widths[:n].sum()),
            Sum(problem.rows.column_squares(widths[:n])),
        )
        self._squares = squares / problem.total_rows
        # A coefficient is measured by how far it moves the predictors.
        units = np.sqrt(self._squares[rows.penalised] * problem.total_rows / total_width)
        self._per_sigma = widths * np.append(np.ones(n), L1_PENALTY * np.where(units > 0, units, 1))
        self._first_sigma = 0.25 * total_width / (distance or total_width)  # so that a typical row is not clipped
        self.sigma = self._first_sigma
        self.u = (rows.low + rows.high) / 2
        self.dual = self.u[:n]  # the latest v
        self.steps = 0  # since the multipliers' last update
        self.products = 0  # of the last step
        self.statistics = np.zeros(0)
        per_product = costs.along_tree(problem.costs.per_pass, problem.features)
        self.forecast = planning.forecast(self, 10, other_work=20 * per_product)

    def report(self) -> Report:
        return Report(self.x, [self.dual], Statistics.of(self.statistics))

    def _clipped(self, values: Array) -> Array:
        return np.minimum(np.maximum(values, self._rows.low), self._rows.high)

    def step(self) -> None:
        penalties = self.sigma * self._per_sigma
        unclipped = self.u + penalties * self._rows.residuals(self.x)
        move = self._newton_direction(unclipped, penalties)
        length, gain = self._search(unclipped, penalties, move)
        self.x = self.x + length * move
        self.steps += 1
        self.problem.evaluations += 2 * self.problem.terms
        self._measure_and_update(penalties, gain)

    def _newton_direction(self, unclipped: Array, penalties: Array) -> Array:
        problem, tree, rows, n = self.problem, self.network.tree, self._rows, self.problem.terms
        v = self._clipped(unclipped)
        (of_rows,) = tree.reduce(Mean(problem.gradient_from(v[:n])))
        weights = np.where(v == unclipped, penalties, 0.0)
        hessian = Hessian(problem, weights[:n])
        hessian.ridge = hessian.ridge + rows.on_features(weights) + DAMPING * self._first_sigma * self._squares
        hessian.pinned = rows.on_features(weights) > 0 if len(rows.penalised) else None
        passes = 2 * self.products
        may_be_euclidean = hessian.pinned is None and self._chooser.is_expensive(passes)
        preconditioner = self._chooser.learn(hessian, tree, may_be_euclidean, passes, everywhere=False).preconditioner
        leader = HessianLeader(tree, hessian)

        def solve() -> Array:
            gradient = of_rows + rows.on_features(v) + problem.ridge * self.x
            return newton_step(ConjugateGradients(leader.times, -gradient, preconditioner.solve), TOLERANCE)

        move = leader.run(solve)
        self.products = leader.products
        return move

    def _search(self, unclipped: Array, penalties: Array, move: Array) -> tuple[float, float]:
        """Where the slope along the move is about 0, and what that gains. The slope is piecewise linear, and rises."""
        problem, tree = self.problem, self.network.tree
        change = self._rows.changes(move)
        rates = penalties * change
        counted = self._counted * change
        of_ridge = problem.ridge * move / problem.nodes
        ridge_slope = float(of_ridge @ self.x)
        ridge_curvature = float(of_ridge @ move)

        def own_derivatives(length: float) -> list[float]:
            there = unclipped + length * rates
            v = self._clipped(there)
            slope = float(counted @ v) + ridge_slope + length * ridge_curvature
            return [slope, float(counted @ np.where(v == there, rates, 0.0)) + ridge_curvature]

        first, _, slope, curvature = tree.sum([*own_derivatives(0), *own_derivatives(1)]).tolist()
        if not first < 0:
            return 0.0, 0.0
        search = LineSearch(first)
        for _ in range(50):
            if abs(slope) <= -0.01 * first:
                break
            search.home_in(slope, curvature)
            slope, curvature = tree.sum(own_derivatives(search.length)).tolist()
        return search.length, -first * max(search.length, 1) / 2

    def _measure_and_update(self, penalties: Array, gain: float) -> None:
        """Sum the statistics, and update the multipliers if the inner problem is solved well enough."""
        problem, tree, rows, n = self.problem, self.network.tree, self._rows, self.problem.terms
        r = rows.residuals(self.x)
        v = self._clipped(self.u + penalties * r)
        losses = self._counted * np.maximum(rows.low * r, rows.high * r)
        gaps = losses - self._counted * v * r
        own_move = self._counted @ ((v - self.u) ** 2 / np.maximum(penalties, 1e-300)) / 2
        sums, gradient = tree.reduce(
            Sum([losses[:n].sum(), gaps[:n].sum(), gaps.sum(), own_move, problem.evaluations]),
            Mean(problem.gradient_from(v[:n])),
        )
        message = None
        if tree.is_root:
            loss, gap_of_rows, gap_with_l1, moved, evaluations = sums
            bound = gap_of_rows + regulariser_gap(problem, self.x, gradient + problem.ridge * self.x)
            message = np.array([loss + problem.regulariser(self.x), bound, gap_with_l1 + gain, evaluations, moved])
        self.statistics, (moved,) = np.split(tree.broadcast(message), [4])
        self.dual = v[:n]
        if gain <= SOLVED * moved or gain <= 1e-15 * self.statistics[0]:
            growth = GROWTH if self.steps <= QUICK else GROWTH**0.25
            self.sigma = min(growth * self.sigma, MOST_GROWTH * self._first_sigma)
            self.u = v
            self.steps = 0
