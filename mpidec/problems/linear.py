"""A regularised linear model, as one node sees it.

    F(x)   = (1/N) sum over all rows of loss(a . x, y) + l2/2 |x|^2 + l1 |x|_1
    f_i(x) = (m/N) sum over own rows of loss(a . x, y) + l2/2 |x|^2

The weight m/N makes F the mean of the f_i, however unevenly the rows are shared.
"""

from typing import Any, NamedTuple

import numpy as np

from .. import costs
from ..data.matrix import Matrix, stored_count, with_columns
from ..errors import InputError
from ..state import Array
from ._gradient import Gradient, Sampler
from ._rows import Link, Rows
from .base import Floods, Problem, Snapshot
from .hessian import Hessian
from .losses import Loss
from .norms import gram_norm, quick_gram_norm
from .penalties import Penalty
from .team import Team


class Bounds(NamedTuple):
    """The largest over nodes of three measures of A'A, and of the Lipschitz constant for slopes in [-1, 1]."""

    eigenvalue: float
    trace: float
    longest_row: float
    lipschitz: float


class LinearProblem(Problem):
    """Holds this node's rows, and the constants of the whole that floods have agreed."""

    def __init__(
        self,
        matrix: Matrix,
        labels: Array,
        loss: Loss,
        l2: float,
        penalty: Penalty,
        floods: Floods,
        team: Team | None = None,
    ) -> None:
        self.matrix, self.labels, self.loss, self.l2, self.penalty = matrix, labels, loss, l2, penalty
        self.rows, self.link, self._floods = Rows(matrix, team), Link(loss), floods
        self.own_rows, self.features = matrix.shape
        self.nodes = floods.size
        self._cut: tuple[Array, Rows] | None = None
        self.row_norms = self.rows.squared_norms()

        at_zero = self.link.total(np.zeros(self.own_rows), labels)
        at_start = self.link.total(self.products(self.start), labels) if self.start.any() else at_zero
        own = [self.own_rows, at_zero, stored_count(matrix), self.row_norms.sum(), at_start]
        sums, (most_rows,) = floods.sum_and_max(own, [self.own_rows])
        if not sums.max() < 1e150:
            raise InputError("the data's values are too large to square; rescale the features or the target")
        self.total_rows, self.most_rows = int(sums[0]), int(most_rows)
        self.at_start = max(sums[1] / self.total_rows, sums[4] / self.total_rows + self.regulariser(self.start))
        self.scale = float(sums[1] / self.total_rows or self.at_start)
        self.trace = (loss.curvature * float(sums[3]) / self.total_rows + l2) * self.nodes  # bounds every node's L
        self.mean_square = float(sums[3] / max(1, sums[2]))  # of a stored value
        self.weight = self.nodes / self.total_rows
        self.kernel = Gradient(self.rows, self.link, labels, self.weight)

        self.row_cost = costs.row(sums[2] / self.total_rows, self.features)
        self.gram_cost = self.most_rows * costs.gram_row(sums[2] / self.total_rows, self.features)
        self.pass_cost = self.most_rows * self.row_cost
        self.measure_cost = costs.measurement(self.pass_cost, self.features, loss.smooth and not penalty)

    def agree_on_bounds(self, careful: bool = True) -> None:
        norm = (gram_norm if careful else quick_gram_norm)(self.rows, self.row_norms)
        gram, trace = self.weight * norm, self.weight * self.row_norms.sum()
        largest = self.weight * self.row_norms.max(initial=0)
        own = [gram, trace, largest * self.own_rows, gram * self.weight * self.own_rows]
        gram, trace, longest, slope_bound = self._floods.max(own).tolist()
        self.bounds = Bounds(gram, trace, longest, max(slope_bound**0.5, 1e-100))

    def _curved(self, gram: float) -> float:
        floor = self.l2 or 1e-100  # rows that are all zero must not give an infinite step
        return (self.loss.curvature if self.loss.smooth else 1.0) * gram + floor

    @property
    def smoothness(self) -> float:
        return self._curved(self.bounds.eigenvalue)

    @property
    def mean_smoothness(self) -> float:
        return self._curved(self.bounds.trace)

    @property
    def max_smoothness(self) -> float:
        return self._curved(self.bounds.longest_row)

    @property
    def lipschitz(self) -> float:
        return self.bounds.lipschitz

    @property
    def evaluations(self) -> int:
        return self.kernel.evaluations

    @evaluations.setter
    def evaluations(self, count: int) -> None:
        self.kernel.evaluations = count

    def gradient(self, x: Array) -> Array:
        return self.kernel.full(np.ascontiguousarray(x, dtype=float)) + self.l2 * x

    def snapshot(self, point: Array, table: Array | None = None, counted: bool = True) -> Snapshot:
        margins = np.empty(self.own_rows)
        return Snapshot(point, margins, self.kernel.full(point, table, margins, counted))

    def sampler(self, stream: Array, table: Array, mean: Array, batch: int, take: float) -> Sampler:
        return Sampler(self.kernel, stream, table, mean, batch, take)

    def variance(self, x: Array) -> float:
        slopes = np.empty(self.own_rows)
        mean = self.kernel.full(x, slopes)
        return self.weight**2 * self.own_rows * (slopes**2 @ self.row_norms) - mean @ mean

    def variance_bound(self, x: Array) -> float:
        return self.weight**2 * self.own_rows * self.row_norms.sum()

    def subgradient(self, sampler: Any, point: Array, weight: float, sums: Array, weights: Array) -> Array:
        """The dual point is each row's mean slope."""
        if sampler is None:
            pick, slopes = slice(None), np.empty(self.own_rows)
            subgradient = self.kernel.full(point, slopes)
        else:
            pick, slopes = sampler.sample(point)
            subgradient = sampler.estimate_from(pick, slopes)
        sums[pick] += weight * slopes
        weights[pick] += weight
        return subgradient

    def products(self, x: Array) -> Array:
        """A x"""
        return self.rows.dot(np.ascontiguousarray(x))

    def margins(self, x: Array) -> Array:
        return self.products(x)

    def box(self) -> tuple[Array, Array]:
        """The range of each row's slope, for a kinked loss."""
        assert self.loss.box
        return self.loss.box(self.labels)

    def newton_weights(self, margins: Array) -> Array:
        """The curvatures, but a row with a slope gets some, or its column would lose its unit."""
        return np.maximum(self.curvatures(margins), 1e-14 * np.abs(self.slopes(margins)) / (1 + np.abs(margins)))

    def combine(self, slopes: Array) -> Array:
        """The gradient of this node's loss term, if its rows have these slopes."""
        return self.rows.combine(self.weight * slopes)

    def rows_of(self, block: Array) -> Rows:
        """The rows cut down to some columns. The last cut is kept."""
        if len(block) == self.features:
            return self.rows
        if self._cut is None or not np.array_equal(self._cut[0], block):
            self._cut = block, Rows(with_columns(self.matrix, block), self.rows.team)
        return self._cut[1]

    def hessian(self, weights: Array) -> Hessian:
        return Hessian(self, weights)

    def losses(self, margins: Array) -> Array:
        return self.link.values(margins, self.labels)

    def slopes(self, margins: Array) -> Array:
        return self.link.slopes(margins, self.labels)

    def curvatures(self, margins: Array) -> Array:
        return self.envelope(margins, reach=0)

    def envelope(self, margins: Array, ahead: Array | None = None, reach: float = 1.0) -> Array:
        """Curvatures that hold within `reach` of these margins, and as far as `ahead` of them."""
        return self.loss.envelope(margins, self.labels, np.zeros_like(margins) if ahead is None else ahead, reach)

    def loss_at(self, margins: Array) -> float:
        return self.weight * self.link.total(margins, self.labels)

    def fingerprint(self) -> list[float]:
        margins = self.rows.dot(2 + np.cos(np.arange(self.features)))
        return [float(margins @ margins), float(np.abs(margins + self.labels).sum())]
