"""A regularised linear model, as one node sees it.

    F(x)   = (1/N) sum over all rows of loss(a . x, y) + l2/2 |x|^2 + l1 |x|_1
    f_i(x) = (m/N) sum over own rows of loss(a . x, y) + l2/2 |x|^2

The weight m/N makes F the mean of the f_i, however unevenly the rows are shared. A row may also have a weight of its
own, and an offset to its predictor.
"""

import copy
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...common import costs
from ...common.layout import Layout
from ...common.state import Array
from ...common.team import Team
from ...data.matrix import Matrix, stored_count, with_columns, with_rows
from ...errors import InputError
from ...network.stopping import Found, Pulse
from ..base import Floods, Problem, Snapshot, Stores
from ..kernels._gradient import Gradient, Sampler
from ..kernels._products import scaled_lengths
from ..kernels._rows import CompiledLoss, Rows
from ..losses import Loss
from ..penalties.base import Penalty
from .multipliers import Multipliers
from .norms import MOST_PASSES, gram_norm, quick_gram_norm


class Shard(NamedTuple):
    """A node's rows. The weights have the mean 1 over all nodes."""

    matrix: Matrix
    labels: Array
    weights: Array | None = None
    offsets: Array | None = None

    def part(self, kept: Array | slice) -> "Shard":
        weights, offsets = (None if column is None else _part_of(column, kept) for column in self[2:])
        labels = _part_of(self.labels, kept) if len(self.labels) else self.labels
        return Shard(with_rows(self.matrix, kept), labels, weights, offsets)


def _part_of(column: Array, kept: Array | slice) -> Array:
    return np.ascontiguousarray(column[kept])


class Terms(NamedTuple):
    """All of a problem but its rows and its loss."""

    layout: Layout
    l2: float
    penalty: Penalty
    start: Array | None = None


class Bounds(NamedTuple):
    """The largest over nodes of three measures of A'A, and of the Lipschitz constant for derivatives in [-1, 1]."""

    eigenvalue: float
    trace: float
    longest_row: float
    lipschitz: float


class LinearProblem(Problem):
    """Holds this node's rows, and the constants of the whole that floods have agreed."""

    whole: "LinearProblem | None" = None  # if this one has only some of its columns
    places: Array  # of this one's coordinates in that

    def __init__(self, shard: Shard, loss: Loss, terms: Terms, floods: Floods, team: Team | None = None) -> None:
        self.matrix, self.labels, self.row_weights, self.offsets = shard
        self.loss, self.l2, self.penalty, self.has_gradient = loss, terms.l2, terms.penalty, loss.smooth
        self.rows = Rows(self.matrix, team)
        self.compiled_loss = CompiledLoss(loss)
        self.floods = floods
        self.nodes = floods.size
        self.layout = layout = terms.layout
        self.own_rows, self.columns, self.classes = int(self.matrix.shape[0]), layout.columns, layout.classes
        self.features, self.warm = layout.size, terms.start is not None
        self._ridge = layout.penalised(self.l2) if layout.free_intercept and self.l2 else self.l2
        if terms.start is not None:
            self.start = self.penalty.project(terms.start)
        self.lengths = self.rows.squared_norms()
        self.row_norms = self.weighed(self.lengths)
        self._agree_on_size()
        self._bind_kernel()

    @property
    def _shard(self) -> Shard:
        return Shard(self.matrix, self.labels, self.row_weights, self.offsets)

    def _bind_kernel(self) -> None:
        self.kernel = self._kernel_of(self.rows, self._shard, self.weight)

    def _kernel_of(self, rows: Rows, shard: Shard, weight: float) -> Gradient:
        return Gradient(
            rows,
            self.compiled_loss,
            shard.labels,
            weight,
            row_weights=shard.weights,
            offsets=shard.offsets,
            classes=self.classes,
        )

    def on_columns(self, columns: Array, start: Array | None = None) -> "LinearProblem":
        """Collective. The same problem with all other coefficients at 0. `columns` rise, and hold any intercept."""
        part, layout = copy.copy(self), self.layout
        has_intercept = layout.intercept and columns[-1] == layout.features
        part.layout = Layout(len(columns) - has_intercept, layout.classes, has_intercept, layout.free_intercept)
        part.whole, part.places = self, columns
        if self.classes > 1:
            part.places = (self.columns * np.arange(self.classes)[:, None] + columns).ravel()
        part.matrix, part.pace = with_columns(self.matrix, columns), self.pace
        part.rows, part.columns, part.features = Rows(part.matrix, self.rows.team), len(columns), len(part.places)
        part.penalty, part.start = self.penalty.on(part.places), self.start[part.places] if start is None else start
        part._ridge = self._ridge[part.places] if isinstance(self._ridge, np.ndarray) else self._ridge
        part.warm = self.warm or bool(part.start.any())
        vars(part).pop("rarities", None)
        if start is not None:  # rows that have lost entries are shorter
            part.lengths = part.rows.squared_norms()
            part.row_norms = part.weighed(part.lengths)
        part._set_costs(float(self.floods.sum(stored_count(part.matrix))[0]) / self.total_rows)
        part._bind_kernel()
        part.kernel.share_count_with(self.kernel)
        return part

    def on_rows(self, kept: slice, parts: int) -> "LinearProblem":
        """The terms of one of so many parts of the rows, with the weights that they have in the whole."""
        part, shard = copy.copy(self), self._shard.part(kept)
        part.matrix, part.labels, part.row_weights, part.offsets = shard
        part.rows, part.own_rows, part.pace = Rows(part.matrix, self.rows.team), len(part.labels), self.pace
        part.lengths, part.row_norms = self.lengths[kept], self.row_norms[kept]
        vars(part).pop("rarities", None)
        part._loss_at_zero, part.most_rows = None, -(-self.most_rows // parts)
        part._set_costs(self.stored)
        part._bind_kernel()
        return part

    def start_from(self, x: Array, duals: Array) -> None:
        super().start_from(x, duals)
        self.warm = True
        loss = float(self.floods.sum(self._total(self.predictors(self.start)))[0]) / self.total_rows
        self.at_start = max(self.at_start, loss + self.regulariser(self.start))

    def unevenly(self, cost: float) -> AbstractContextManager[Pulse]:
        """Collective. For local work that may cost the slowest node so much."""
        return self.pace.unevenly(cost, lambda busy: bool(self.floods.max(busy)[0]))

    def aside(self, cost: float, work: Callable[[], Found]) -> Found:
        """Collective. Work on every node that cannot pause by itself, and changes no state."""
        with self.unevenly(cost) as pulse:
            found = pulse.during(work)
        self.pace.spend(cost)
        return found

    def widened(self, x: Array) -> Array:
        if self.whole is None:
            return x
        wide = np.zeros(self.whole.features)
        wide[self.places] = x
        return wide

    def narrowed(self, x: Array) -> Array:
        return x if self.whole is None else x[self.places]

    def _agree_on_size(self) -> None:
        loss, origin = self.loss, self.predictors_at_zero()
        at_zero, constants = self._total(origin), loss.constant(self.labels)
        constant = 0 if constants is None else self.weighed(constants).sum()
        at_start = self._total(self.predictors(self.start)) if self.start.any() else at_zero
        steepest = loss.curvature if loss.smooth else 1
        if steepest == np.inf:  # on its way to the optimum, such a loss keeps about the curvature that it starts with
            steepest = np.e * loss.curvature_bound(origin, self.labels, 0 * origin, 1e-9).max(initial=0)
        own = [self.own_rows, at_zero, stored_count(self.matrix), self.row_norms.sum(), at_start, constant]
        sums, (most_rows, self.curvature) = self.floods.sum_and_max(own, [self.own_rows, steepest])
        if not sums.max() < 1e150:
            raise InputError(
                "the data's values are too large to square; rescale the features, the target or the offset"
            )
        self.total_rows, self.most_rows = int(sums[0]), int(most_rows)
        _, at_zero, stored, squares, at_start, self.shift = (sums / self.total_rows).tolist()
        self.at_start = max(at_zero, at_start + self.regulariser(self.start))
        self.scale = (min(at_zero, abs(at_zero + self.shift)) if self.shift else at_zero) or self.at_start
        self.trace = (self.curvature * squares + self.l2) * self.nodes or 1e-100  # bounds every node's L
        self.mean_square = float(sums[3] / max(1, sums[2]))  # of a stored value
        self.weight = self.nodes / self.total_rows
        self._loss_at_zero: float | None = self.weight * own[1]
        self._set_costs(stored)

    def _set_costs(self, stored: float) -> None:
        """For rows that store so many values on average."""
        self.stored, loss = stored, self.loss
        self.row_cost = self.classes * costs.row(self.stored, self.columns)
        self.gram_cost = (
            self.most_rows * costs.gram_row(self.stored, self.columns) * self.classes * (self.classes + 1) / 2
        )
        self.pass_cost = self.most_rows * self.row_cost
        self.measure_cost = costs.measurement(self.pass_cost, self.features, loss.smooth and not self.penalty)

    @property
    def ridge(self) -> Array | float:
        return self._ridge

    @cached_property
    def rarities(self) -> Array:
        """Each row's squared length, with every column scaled to the same size. It stands in for its leverage."""
        squares = self.rows.column_squares(self.weighed(np.ones(self.own_rows)), in_parts=True)
        return scaled_lengths(self.rows, 1 / (squares + self.l2 / self.weight + 1e-300))

    def weighed(self, values: Array, rows: slice = slice(None)) -> Array:
        return values if self.row_weights is None else self.row_weights[rows] * values

    def agree_on_bounds(self, careful: bool = True) -> None:
        with self.unevenly(MOST_PASSES * self.pass_cost) as pulse:
            norm = (gram_norm if careful else quick_gram_norm)(self.rows, self.lengths, self.row_weights, pulse)
        gram, trace = self.weight * norm, self.weight * self.row_norms.sum()
        largest, mass = self.weight * self.row_norms.max(initial=0), self.weighed(np.ones(self.own_rows)).sum()
        gram, trace, longest, slope_bound = self.floods.max(
            [gram, trace, largest * self.own_rows, gram * self.weight * mass]
        ).tolist()
        self.bounds = Bounds(gram, trace, longest, max(slope_bound**0.5, 1e-100))

    def _curved(self, gram: float) -> float:
        # Rows that are all zero must not give an infinite step.
        return float(self.curvature) * gram + (self.l2 or 1e-100)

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

    def gradient(self, x: Array, indices: Any = None) -> Array:
        kernel = self.kernel
        if indices is not None:
            pick = self._drawn(indices)
            batch = self._shard.part(pick)
            kernel = self._kernel_of(Rows(batch.matrix), batch, self.weight * self.own_rows / max(1, len(pick)))
        return kernel.full(np.ascontiguousarray(x, dtype=float)) + self.ridge * x

    def snapshot(self, point: Array, table: Array | None = None, counted: bool = True) -> Snapshot:
        predictors = np.empty(self.shape)
        gradient = self.kernel.full(point, table, predictors.reshape(-1), counted)
        return Snapshot(point, predictors, gradient, None if point[0] or point.any() else self._loss_at_zero)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the predictors."""
        return (self.own_rows,)

    def table(self, stores: Stores) -> Array:
        return np.zeros(self.classes * self.own_rows)

    def fill(self, table: Array, snapshot: Snapshot) -> None:
        table[:] = self.derivatives(snapshot.predictors).ravel()

    def sampler(self, stream: Array, table: Array, mean: Array, batch: int, take: float) -> Sampler:
        return Sampler(self.kernel, stream, table, mean, batch, take)

    def variance(self, x: Array) -> float:
        derivatives = self.table("each row")
        mean = self.kernel.full(x, derivatives)
        return self.weight**2 * self.own_rows * (derivatives**2 @ np.tile(self.lengths, self.classes)) - mean @ mean

    def variance_bound(self, x: Array) -> float:
        return self.weight**2 * self.own_rows * self.weighed(self.row_norms).sum()

    def subgradient(self, sampler: Any, point: Array, weight: float, sums: Array, weights: Array) -> Array:
        """The dual point is each row's mean slope."""
        if sampler is None:
            pick, derivatives = slice(None), np.empty(self.own_rows)
            subgradient = self.kernel.full(point, derivatives)
        else:
            pick, derivatives = sampler.sample(point)
            subgradient = sampler.estimate_from(pick, derivatives)
        sums[pick] += weight * derivatives
        weights[pick] += weight
        return subgradient

    def products(self, x: Array) -> Array:
        """A x"""
        return self.rows.dot(np.ascontiguousarray(x))

    def predictors(self, x: Array) -> Array:
        return self.products(x) if self.offsets is None else self.products(x) + self.offsets

    def predictors_at_zero(self) -> Array:
        return np.zeros(self.shape) if self.offsets is None else self.offsets

    def box(self) -> tuple[Array, Array]:
        """The range of each row's slope, for a kinked loss."""
        low, high = self.loss.derivative_range(self.labels)
        return self.weighed(low), self.weighed(high)

    def newton_weights(self, predictors: Array) -> Array:
        """The curvatures, but a row with a slope gets some, or its column would lose its unit."""
        return np.maximum(
            self.curvatures(predictors), 1e-14 * np.abs(self.derivatives(predictors)) / (1 + np.abs(predictors))
        )

    def combine(self, derivatives: Array) -> Array:
        """The gradient of this node's loss term, if its rows have these derivatives."""
        return self.rows.combine(self.weight * derivatives)

    def losses(self, predictors: Array) -> Array:
        return self.weighed(self.compiled_loss.values(predictors, self.labels))

    def derivatives(self, predictors: Array) -> Array:
        return self.weighed(self.compiled_loss.derivatives(predictors, self.labels))

    def curvatures(self, predictors: Array) -> Array:
        return self.curvature_bound(predictors, reach=0)

    def curvature_bound(self, predictors: Array, ahead: Array | None = None, reach: float = 1.0) -> Array:
        """Curvatures that hold within `reach` of these predictors, and as far as `ahead` of them."""
        if self.rows.parts == 1:
            return self.curvature_bound_of(slice(None), predictors, ahead, reach)
        whole = np.empty_like(predictors)

        def fill(first: int, last: int) -> None:
            rows = slice(first, last)
            own_ahead = None if ahead is None else ahead[..., rows]
            whole[..., rows] = self.curvature_bound_of(rows, predictors[..., rows], own_ahead, reach)

        self.rows.each(fill)
        return whole

    def curvature_bound_of(self, rows: slice, predictors: Array, ahead: Array | None, reach: float) -> Array:
        """Of some rows. A few at a time keep their vectors in the cache."""
        ahead = np.zeros(len(predictors)) if ahead is None else ahead
        return self.weighed(self.loss.curvature_bound(predictors, self.labels[rows], ahead, reach), rows)

    def _total(self, predictors: Array) -> float:
        if self.row_weights is not None or self.classes > 1:
            return float(self.losses(predictors).sum())
        return sum(self.rows.each(lambda a, b: self.compiled_loss.total(predictors[a:b], self.labels[a:b])))

    def loss_at(self, predictors: Array) -> float:
        return self.weight * self._total(predictors)

    def unweighed(self, values: Array) -> Array:
        return values if self.row_weights is None else values / np.where(self.row_weights > 0, self.row_weights, 1)

    def multipliers(self, predictors: Array) -> Multipliers:
        """The derivatives, as the start of a dual point."""

        def fenchel_gap(change: Array) -> Array:
            return self.weighed(self.loss.fenchel_gap(predictors, self.unweighed(change), self.labels))

        fading = self.loss.has_no_minimum(self.labels)
        return Multipliers(
            self.derivatives(predictors), self.newton_weights(predictors), self.losses(predictors), fenchel_gap, fading
        )

    def fingerprint(self) -> list[float]:
        predictors = self.rows.dot(2 + np.cos(np.arange(self.columns))) + (0 if self.offsets is None else self.offsets)
        return [
            float(predictors @ self.weighed(predictors)),
            float(self.weighed(np.abs(predictors + self.labels)).sum()),
        ]
