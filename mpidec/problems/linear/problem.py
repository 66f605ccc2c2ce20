"""A regularised linear model, as one node sees it.

    F(x)   = (1/N) sum over all rows of loss(a . x, y)  +  l2/2 |x|^2  +  l1 |x|_1
    f_i(x) = (m/N) sum over own rows of loss(a . x, y)  +  l2/2 |x|^2

The weight m/N makes F the mean of the m functions f_i, however unevenly the rows are shared. A row may also have a
weight of its own, and an offset to its linear predictor a . x.
"""

import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...common import costs
from ...common.layout import Layout
from ...common.state import Array
from ...common.team import Team
from ...data.matrix import Matrix, stored_count, with_columns, with_rows
from ...errors import InputError
from ...network.reduction import Max, Reduction, Sum
from ..composite import CompositeProblem, Constants, Snapshot
from ..kernels._gradient import Gradient
from ..kernels._products import scaled_lengths
from ..kernels._rows import CompiledLoss, Rows
from ..losses import Loss
from ..penalties.base import Penalty
from ..sampling import checked_indices
from .multipliers import Multipliers
from .norms import MOST_PASSES, gram_norm, quick_gram_norm
from .sampling import RowSampling

if TYPE_CHECKING:
    from ...network.exchange import Network
    from ..dual import DualOracle

TINY = 1e-100  # in the place of a constant that is 0, so that rows of zeros give no infinite step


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

    def class_codes(self, has_classes: bool) -> Array:
        """Each row's class from 0, so a binary label of -1 is class 0. Without classes, all rows count as one."""
        return self.labels.clip(0).astype(int) if has_classes else np.zeros(self.matrix.shape[0], int)


def _part_of(column: Array, kept: Array | slice) -> Array:
    return np.ascontiguousarray(column[kept])


class LinearProblem(CompositeProblem):
    """Holds this node's rows, and the constants of the whole on which the nodes have agreed."""

    whole: "LinearProblem | None" = None  # if this one has only some of its columns
    places: Array  # of this one's coordinates in that
    diagonal_bound: Array | None = None  # on that of any Hessian, where masked sums can use it as their unit
    last_sums: tuple[Snapshot, Array] | None = None  # which `preconditioners/summed.py` reads

    def __init__(
        self,
        shard: Shard,
        loss: Loss,
        layout: Layout,
        *,
        l2: float,
        penalty: Penalty,
        start: Array | None,
        tree: Reduction,
        team: Team | None = None,
    ) -> None:
        """Collective."""
        super().__init__(tree)
        self.loss = loss
        self.compiled_loss = CompiledLoss(loss)
        self.is_smooth = loss.smooth
        self.l2 = l2
        self.ridge = layout.penalised(l2) if layout.free_intercept and l2 else l2
        self.penalty = penalty
        self.warm = start is not None
        self.start = penalty.project(np.zeros(layout.size) if start is None else start)
        self._take_layout(layout)
        self._take_rows(shard, team)
        self._measure_rows()
        self._agree_on_size()
        self.kernel = self._kernel_of(self.rows, shard, self.weight)

    # Setting up.

    def _take_layout(self, layout: Layout) -> None:
        self.layout = layout
        self.columns = layout.columns
        self.classes = layout.classes
        self.features = layout.size

    def _take_rows(self, shard: Shard, team: Team | None) -> None:
        self.shard = shard
        self.matrix, self.labels, self.row_weights, self.offsets = shard
        self.rows = Rows(shard.matrix, team)
        self.terms = self.dual_size = int(shard.matrix.shape[0])
        for name in ("column_squares", "rarities", "diagonal_bound", "last_sums"):
            vars(self).pop(name, None)

    def _measure_rows(self) -> None:
        self.squared_lengths = self.rows.squared_norms()
        self.row_norms = self.weighted(self.squared_lengths)

    def _kernel_of(self, rows: Rows, shard: Shard, weight: float) -> Gradient:
        return Gradient(rows, self.compiled_loss, shard.labels, weight, shard.weights, shard.offsets, self.classes)

    def _agree_on_size(self) -> None:
        own_at_zero = self._total_loss(self.predictors_at_zero())
        own_at_start = self._total_loss(self.predictors(self.start)) if self.start.any() else own_at_zero
        left_out = self.loss.constant(self.labels)
        own_shift = 0 if left_out is None else self.weighted(left_out).sum()
        own = Sum([own_at_zero, own_at_start, own_shift, stored_count(self.matrix), self.row_norms.sum()])
        if self.tree.is_masked:
            sums, rows = self._sum_without_maxima(own)
        else:
            sums, rows, most_rows, self.curvature = self.tree.all_reduce(
                own, Sum(self.terms), Max(self.terms), Max(self._own_curvatures().max(initial=0))
            )
            self.most_rows = int(most_rows)
        if not sums.max() < 1e150:
            raise InputError(
                "the data's values are too large to square; rescale the features, the target or the offset"
            )
        self.total_rows = int(rows)
        self.weight = self.nodes / self.total_rows
        self.mean_square = float(sums[4] / max(1, sums[3]))  # of a stored value
        at_zero, at_start, self.shift, stored, squares = (sums / self.total_rows).tolist()
        self.at_start = max(at_zero, at_start + self.regulariser(self.start))
        self.scale = min(at_zero, abs(at_zero + self.shift)) or self.at_start
        self.trace = (self.curvature * squares + self.l2) * self.nodes or TINY  # bounds every node's L at no cost
        self._mean_squared_length = squares
        self._loss_at_zero: float | None = self.weight * own_at_zero
        self._set_costs(stored)

    def _sum_without_maxima(self, own: Sum) -> tuple[Array, int]:
        """Means stand in for them. They serve the cost model and first steps, and no bound of a method that sums."""
        has_units = self.loss.smooth and self.loss.curvature < np.inf and costs.is_narrow(self.features)
        squares = self.column_squares if has_units else np.zeros(0)
        curvatures = self._own_curvatures()
        sums, rows, curvature, squares = self.tree.all_reduce(
            own, Sum(self.terms, np.int64), Sum([curvatures.sum(), len(curvatures)]), Sum(squares)
        )
        self.most_rows = -(-rows // self.nodes)
        self.curvature = float(curvature[0] / curvature[1])
        if has_units:
            self.diagonal_bound = np.tile(self.curvature * squares / rows, self.classes) + self.ridge
        return sums, rows

    def _own_curvatures(self) -> Array:
        """The loss's largest second derivative. Without a bound, each row keeps about the one that it starts with."""
        if not self.loss.smooth or self.loss.curvature < np.inf:
            return np.array([self.loss.curvature if self.loss.smooth else 1.0])
        origin = self.predictors_at_zero()
        return np.e * self.loss.curvature_bound(origin, self.labels, 0 * origin, 1e-9)

    def _set_costs(self, stored: float) -> None:
        """For rows that store so many values on average."""
        self.stored = stored
        per_row = self.classes * costs.row(stored, self.columns)
        per_pass = self.most_rows * per_row
        self.costs = costs.Costs(
            per_pass=per_pass,
            per_measurement=costs.measurement(per_pass, self.features, self.loss.smooth and not self.penalty),
            per_row=per_row,
            per_gram=self.most_rows * costs.gram_row(stored, self.columns) * self.classes * (self.classes + 1) / 2,
        )

    def agree_on_constants(self, careful: bool = True) -> None:
        if self.tree.is_masked:  # these hold for F, which is all that a method that sums needs
            square = self._mean_squared_length
            self._take_constants([square, square, square * self.total_rows], square)
            return
        find_norm = gram_norm if careful else quick_gram_norm
        norm = self.weight * self.stopping.run_blocking(
            MOST_PASSES * self.costs.per_pass,
            lambda: find_norm(self.rows, self.squared_lengths, self.row_weights, self.stopping.check),
            checks=True,
        )
        trace = self.weight * self.row_norms.sum()
        longest = self.weight * self.row_norms.max(initial=0) * self.terms
        total_weight = self.weighted(np.ones(self.terms)).sum()
        *squares, squared_lipschitz = self.tree.max([norm, trace, longest, norm * self.weight * total_weight]).tolist()
        self._take_constants(squares, squared_lipschitz)

    def _take_constants(self, squares: list[float], squared_lipschitz: float) -> None:
        smoothness, mean, most = (self.curvature * square + (self.l2 or TINY) for square in squares)
        self.constants = Constants(
            smoothness=smoothness,
            mean_smoothness=mean,
            max_smoothness=most,
            lipschitz=max(squared_lipschitz**0.5, TINY),
            gradient_bound=2 * smoothness * (self.scale or 1),  # since no loss is negative
        )

    def start_from(self, x: Array, duals: Array) -> None:
        super().start_from(x, duals)
        self.warm = True
        loss = self.tree.sum(self._total_loss(self.predictors(self.start))) / self.total_rows
        self.at_start = max(self.at_start, loss + self.regulariser(self.start))

    def fingerprint(self) -> list[float]:
        predictors = self.rows.dot(2 + np.cos(np.arange(self.columns))) + (0 if self.offsets is None else self.offsets)
        squares = float(predictors @ self.weighted(predictors))
        return [squares, float(self.weighted(np.abs(predictors + self.labels)).sum())]

    # Parts of the problem.

    def on_columns(self, columns: Array, start: Array | None = None) -> "LinearProblem":
        """Collective. The same problem with all other coefficients at 0. `columns` rise, and hold any intercept."""
        part = copy.copy(self)
        has_intercept = self.layout.intercept and columns[-1] == self.layout.features
        part._take_layout(self.layout._replace(features=len(columns) - has_intercept, intercept=has_intercept))
        part._take_rows(self.shard._replace(matrix=with_columns(self.matrix, columns)), self.rows.team)
        part.whole = self
        part.places = (self.columns * np.arange(self.classes)[:, None] + columns).ravel()
        part.penalty = self.penalty.on(part.places)
        part.ridge = self.ridge[part.places] if isinstance(self.ridge, np.ndarray) else self.ridge
        part.start = self.start[part.places] if start is None else start
        part.warm = self.warm or bool(part.start.any())
        stored = min(self.stored, len(columns))  # where only empty columns have gone
        if start is not None:  # a working set, whose rows have lost entries
            part._measure_rows()
            stored = self.tree.sum(stored_count(part.matrix)) / self.total_rows
        part._set_costs(stored)
        part.kernel = part._kernel_of(part.rows, part.shard, self.weight)
        part.kernel.share_count_with(self.kernel)
        return part

    def on_rows(self, kept: slice, parts: int) -> "LinearProblem":
        """The terms of one of so many parts of the rows, with the weights that they have in the whole."""
        part = copy.copy(self)
        part._take_rows(self.shard.part(kept), self.rows.team)
        part.squared_lengths = self.squared_lengths[kept]
        part.row_norms = self.row_norms[kept]
        part.most_rows = -(-self.most_rows // parts)
        part._loss_at_zero = None
        part._set_costs(self.stored)
        part.kernel = part._kernel_of(part.rows, part.shard, self.weight)
        return part

    def widened(self, x: Array) -> Array:
        if self.whole is None:
            return x
        wide = np.zeros(self.whole.features)
        wide[self.places] = x
        return wide

    def narrowed(self, x: Array) -> Array:
        return x if self.whole is None else x[self.places]

    # The oracles.

    @property
    def evaluations(self) -> int:
        return self.kernel.evaluations

    @evaluations.setter
    def evaluations(self, count: int) -> None:
        self.kernel.evaluations = count

    def gradient(self, x: Array, indices: Any = None) -> Array:
        kernel = self.kernel
        if indices is not None:
            pick = checked_indices(indices, self.terms)
            self.evaluations += len(pick)
            batch = self.shard.part(pick)
            kernel = self._kernel_of(Rows(batch.matrix), batch, self.weight * self.terms / max(1, len(pick)))
        return kernel.full(np.ascontiguousarray(x, dtype=float)) + self.ridge * x

    def snapshot(self, point: Array, table: Array | None = None, counted: bool = True) -> Snapshot:
        predictors = np.empty(self.shape)
        gradient = self.kernel.full(point, table, predictors.reshape(-1), counted)
        return Snapshot(point, predictors, gradient, None if point[0] or point.any() else self._loss_at_zero)

    def snapshot_from(self, point: Array, predictors: Array) -> Snapshot:
        """The same where the predictors are known, at less than half the cost."""
        self.evaluations += self.terms
        return Snapshot(point, predictors, self.gradient_from(self.derivatives(predictors)), None)

    def loss_of(self, snapshot: Snapshot) -> float:
        if snapshot.loss is None:
            snapshot.loss = self.loss_at(snapshot.predictors)
        return snapshot.loss

    def known_objective(self, x: Array) -> float | None:
        return None if x.any() or self.start.any() else self.at_start

    @property
    def sampling(self) -> RowSampling:  # type: ignore[override]
        return RowSampling(self)

    def dual_oracle(self, network: "Network", accuracy: float, seed: int) -> "DualOracle":
        from .oracles import oracle_for

        return oracle_for(self, network, accuracy, seed)

    # Arrays with a value for each row. Those of the loss include the row's weight.

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the predictors."""
        return (self.terms,)

    def weighted(self, values: Array, rows: slice = slice(None)) -> Array:
        return values if self.row_weights is None else self.row_weights[rows] * values

    def unweighted(self, values: Array) -> Array:
        return values if self.row_weights is None else values / np.where(self.row_weights > 0, self.row_weights, 1)

    def products(self, x: Array) -> Array:
        """A x"""
        return self.rows.dot(np.ascontiguousarray(x))

    def predictors(self, x: Array) -> Array:
        return self.products(x) if self.offsets is None else self.products(x) + self.offsets

    def predictors_at_zero(self) -> Array:
        return np.zeros(self.shape) if self.offsets is None else self.offsets

    def gradient_from(self, derivatives: Array) -> Array:
        """(m/N) A'u: the gradient of this node's loss, if its rows have the derivatives u."""
        return self.rows.combine(self.weight * derivatives)

    def losses(self, predictors: Array) -> Array:
        return self.weighted(self.compiled_loss.values(predictors, self.labels))

    def loss_at(self, predictors: Array) -> float:
        """This node's f_i without l2."""
        return self.weight * self._total_loss(predictors)

    def _total_loss(self, predictors: Array) -> float:
        if self.row_weights is not None or self.classes > 1:
            return float(self.losses(predictors).sum())
        return sum(self.rows.each(lambda a, b: self.compiled_loss.total(predictors[a:b], self.labels[a:b])))

    def derivatives(self, predictors: Array) -> Array:
        return self.weighted(self.compiled_loss.derivatives(predictors, self.labels))

    def derivative_range(self) -> tuple[Array, Array]:
        """For a nonsmooth loss."""
        low, high = self.loss.derivative_range(self.labels)
        return self.weighted(low), self.weighted(high)

    def curvatures(self, predictors: Array) -> Array:
        return self.curvature_bound(predictors, reach=0)

    def newton_weights(self, predictors: Array) -> Array:
        """The curvatures, but a row with a derivative gets some, or its column would lose its unit."""
        least = 1e-14 * np.abs(self.derivatives(predictors)) / (1 + np.abs(predictors))
        return np.maximum(self.curvatures(predictors), least)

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
        return self.weighted(self.loss.curvature_bound(predictors, self.labels[rows], ahead, reach), rows)

    @cached_property
    def column_squares(self) -> Array:
        """Of this node's rows, with their weights."""
        return self.rows.column_squares(self.weighted(np.ones(self.terms)), in_parts=True)

    @cached_property
    def rarities(self) -> Array:
        """Each row's squared length, with every column scaled to the same size. It stands in for its leverage."""
        return scaled_lengths(self.rows, 1 / (self.column_squares + self.l2 / self.weight + 1e-300))

    def multipliers(self, predictors: Array) -> Multipliers:
        """The derivatives, as the start of a dual point."""

        def fenchel_gap(change: Array) -> Array:
            return self.weighted(self.loss.fenchel_gap(predictors, self.unweighted(change), self.labels))

        return Multipliers(
            self.derivatives(predictors),
            self.newton_weights(predictors),
            self.losses(predictors),
            fenchel_gap,
            self.loss.has_no_minimum(self.labels),
        )
