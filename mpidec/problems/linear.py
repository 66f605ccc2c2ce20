"""A regularised linear model, as one node sees it.

    F(x)   = (1/N) sum over all rows of loss(a . x, y) + l2/2 |x|^2 + l1 |x|_1
    f_i(x) = (m/N) sum over own rows of loss(a . x, y) + l2/2 |x|^2

The weight m/N makes F the mean of the f_i, however unevenly the rows are shared.
"""

import numpy as np

from .. import costs
from ..data.matrix import Matrix, stored_count
from ..errors import InputError
from ..state import Array
from ._gradient import Gradient
from ._rows import Link, Rows
from .base import Floods
from .losses import Loss
from .norms import gram_norm


class LinearProblem:
    """Holds this node's rows, and the constants of the whole that floods have agreed."""

    def __init__(self, matrix: Matrix, labels: Array, loss: Loss, l2: float, l1: float, floods: Floods) -> None:
        self.matrix, self.labels, self.loss, self.l2, self.l1 = matrix, labels, loss, l2, l1
        self.rows, self.link = Rows(matrix), Link(loss)
        self.own_rows: int = matrix.shape[0]
        self.features: int = matrix.shape[1]
        self.nodes = floods.size
        self.row_norms: Array = self.rows.squared_norms()

        at_zero = self.link.total(np.zeros(self.own_rows), labels)
        sums = floods.flood_sum([self.own_rows, at_zero, stored_count(matrix), self.row_norms.sum()])
        if not sums.max() < 1e150:
            raise InputError("the data's values are too large to square; rescale the features or the target")
        self.total_rows = int(sums[0])
        self.scale = float(sums[1]) / self.total_rows
        self.mean_square = float(sums[3] / max(1, sums[2]))  # of a stored value
        self.weight = self.nodes / self.total_rows
        self.kernel = Gradient(self.rows, self.link, labels, self.weight)

        gram, trace = self.weight * gram_norm(self.rows, self.row_norms), self.weight * self.row_norms.sum()
        largest = self.weight * self.row_norms.max(initial=0)
        own = [gram, trace, largest * self.own_rows, self.own_rows, gram * self.weight * self.own_rows]
        gram, trace, longest, most_rows, slope_bound = floods.flood_max(own).tolist()
        self.most_rows = int(most_rows)
        self.lipschitz = max(slope_bound**0.5, 1e-100)  # of a node's loss term, if slopes lie in [-1, 1]
        curvature = loss.curvature if loss.smooth else 1.0
        floor = l2 or 1e-100  # rows that are all zero must not give an infinite step
        self.smoothness = curvature * gram + floor  # L
        self.mean_smoothness = curvature * trace + floor  # L-bar
        self.max_smoothness = curvature * longest + floor  # Lmax

        self.row_cost = costs.row(sums[2] / self.total_rows, self.features)
        self.pass_cost = self.most_rows * self.row_cost
        self.measure_cost = costs.measurement(self.pass_cost, self.features, loss.smooth and not l1)

    @property
    def evaluations(self) -> int:
        return self.kernel.evaluations

    @evaluations.setter
    def evaluations(self, count: int) -> None:
        self.kernel.evaluations = count

    @property
    def mean_rows(self) -> float:
        return self.total_rows / self.nodes

    def gradient(self, x: Array) -> Array:
        """The gradient of f_i."""
        return self.kernel.full(np.ascontiguousarray(x, dtype=float)) + self.l2 * x

    def prox(self, x: Array, step: float) -> Array:
        """The proximal map of step l1 |x|_1: soft thresholding."""
        return x - x.clip(-step * self.l1, step * self.l1) if self.l1 else x

    def loss_at(self, margins: Array) -> float:
        return self.weight * self.link.total(margins, self.labels)

    def penalty(self, x: Array) -> float:
        return self.l2 / 2 * float(x @ x) + (self.l1 * float(np.abs(x).sum()) if self.l1 else 0)

    def fingerprint(self) -> list[float]:
        """Numbers whose sums over the nodes tell data sets apart, however the rows are shared."""
        margins = self.rows.dot(2 + np.cos(np.arange(self.features)))
        return [float(margins @ margins), float(np.abs(margins + self.labels).sum())]
