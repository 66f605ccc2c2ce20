"""Proximal Newton along the tree, for more features than a matrix could hold.

The root minimises the quadratic model plus the penalty by conjugate gradients, and each product with the Hessian is a
sum over the nodes. To precondition them, it holds the Hessian's diagonal, and its block for the heaviest columns of
each class. Where that block is the whole Hessian, the products need no message.
"""

import math
from typing import Any

import numpy as np

from ...common import costs
from ...common.state import Array
from ...linalg.cholesky import packed, reproducible_factor, unpacked, upper_factor
from ...linalg.conjugate_gradients import Operator
from ...network.reduction import Mean
from ...preconditioners.base import BlockDiagonal
from ...preconditioners.choice import SMALLEST_BLOCK, FormChooser
from ...preconditioners.columns import heaviest
from ...problems.linear.gram import EXACT, Slots
from ...problems.linear.hessian import Hessian, hessian_of
from ...problems.linear.problem import LinearProblem
from ...problems.penalties.base import L1, Pieces
from ..parts import planning, quadratic
from ._sweeps import descend
from .descent import Descent
from .led import HessianLeader

LEAST_DAMPING = 1e-13  # of the diagonal, which is about its rounding
FACTORS = 4  # of the block in an iteration, as a rule
LEAST_PRODUCTS = 100  # that a block may cost as much as
# Sweeps of coordinate descent on a whole Hessian find the face far sooner than solves do. They get a solve's time.
SWEPT_ENTRIES, FEWEST_SWEEPS, MOST_SWEEPS = 3_000_000, 12, 48


class NewtonCg(Descent[LinearProblem]):
    """Only the root has the `matrices` and the `diagonal`. `products` counts those since it got them."""

    def init(self) -> None:
        problem = self.problem
        self.geometry.columns_are_alike = False
        self._chooser = FormChooser(problem)
        self._pieces = problem.penalty.pieces(problem.features) or L1(0.0).pieces(problem.features)
        self._product_cost = costs.along_tree(problem.costs.per_pass, problem.features)
        self._last_inverse: dict[Any, Operator] = {}  # of a face of the matrices
        self.block = np.zeros(0, int)
        self.matrices = np.zeros(0)
        self.diagonal = np.zeros(0)
        self.products = 0
        self.damping = 0.0
        self.forecast = planning.forecast(self, 3, other_work=LEAST_PRODUCTS * self._product_cost)

    def step(self) -> None:
        snapshot, parts = self.evaluate_trial()
        sums = self.network.tree.reduce(*parts)
        hessian = hessian_of(self.problem, self.problem.newton_weights(snapshot.predictors))

        def update_block(_: Array) -> None:
            self._update_block(hessian)

        def direction(step: Array, change: Array) -> Array:
            leader.command(update_block)
            return self._minimise_model(leader)

        leader = HessianLeader(self.network.tree, hessian, update_block)
        self.follow(leader.run(lambda: self.decide(sums, direction)))
        self.products += leader.products

    def _minimise_model(self, leader: HessianLeader) -> Array:
        """The tolerance falls with the gradient, for a superlinear rate, and is far tighter if products are free."""
        size = len(self.block)
        model = _RootsModel(self, leader, self._is_whole(size), self._patience(size), self._last_inverse)
        least = self._pieces.least_subgradient(self.x, self.gradient)
        tolerance = (float(least @ (least / self.diagonal)) / (self.problem.scale or 1)) ** 0.25
        tolerance = min(0.3, max(0.01, tolerance)) * (0.01 if model.is_whole else 1)
        target = quadratic.minimise(model, self.x, self.gradient, self._pieces, tolerance)
        self.damping = model.damping
        return target

    # The block's size follows from what it costs beside the products that it saves.

    def _cost(self, size: int) -> float:
        return self._chooser.build_cost(size, by_class=True) + FACTORS * self.problem.classes * costs.factor(size) / 3

    def _size_for(self, products: int) -> int:
        """The largest block that costs no more than so many products."""
        most = min(self.problem.columns, self._chooser.most_by_class)
        smallest, *larger = (min(most, SMALLEST_BLOCK * 2**k) for k in range(5))
        return max([smallest, *(size for size in larger if self._cost(size) <= products * self._product_cost)])

    def _patience(self, size: int) -> int:
        """The products after which an iteration ends, since they would have paid for a larger block."""
        larger = min(2 * size, self.problem.columns, self._chooser.most_by_class)
        return math.ceil(self._cost(larger) / self._product_cost) if larger > size else 2**31

    def _is_whole(self, size: int) -> bool:
        return size == self.problem.features and self._chooser.accuracy(size) == EXACT

    def _update_block(self, hessian: Hessian) -> None:
        """Collective. A block is made again once the products since have cost as much, or always if it is whole."""
        problem, tree = self.problem, self.network.tree
        size = max(len(self.block), self._size_for(max(LEAST_PRODUCTS, self.products)))
        is_young = not self._is_whole(size) and self.products * self._product_cost < self._cost(size)
        if size == len(self.block) and (problem.loss.quadratic or is_young):
            return
        (diagonal,) = tree.reduce(Mean(hessian.diagonal()))
        block = np.arange(size)
        if size < problem.columns:
            block = tree.broadcast(self._heaviest(diagonal, size) if tree.is_root else None, np.int64)
        accuracy = self._chooser.accuracy(size)
        own = [packed(part.rough(accuracy)) for part in hessian.by_class(Slots.of(block, problem.columns))]
        (triangles,) = tree.reduce(Mean(own))
        self.block = block
        self.products = 0
        self._last_inverse = {}
        if tree.is_root:
            matrices = [unpacked(triangle, size, mirrored=True) for triangle in triangles]
            self.matrices = np.array(matrices) if len(matrices) > 1 else matrices[0][None]
            self.diagonal = np.where(diagonal > 0, diagonal, 1)

    def _heaviest(self, diagonal: Array, size: int) -> Array:
        """Coordinates at 0 will mostly stay there, so they count for little."""
        weights = diagonal * np.where(self.x == 0, 1e-3, 1)
        return heaviest(weights.reshape(self.problem.classes, -1).sum(axis=0), size)


class _RootsModel:
    """The Hessian as the root sees it: a `QuadraticModel`."""

    def __init__(
        self,
        method: NewtonCg,
        leader: HessianLeader,
        is_whole: bool,
        most_products: int,
        last_inverse: dict[Any, Operator],
    ) -> None:
        self._last_inverse = last_inverse
        self._block = method.block
        self._matrices = method.matrices
        self._leader = leader
        self._most_products = most_products
        self.diagonal = method.diagonal
        self.damping = method.damping
        self.is_whole = is_whole

    @property
    def patience(self) -> int:
        return self._most_products - self._leader.products

    def times(self, v: Array) -> Array:
        return self._matrices[0] @ v if self.is_whole else self._leader.times(v)

    def sweep(self, z: Array, gradient: Array, pieces: Pieces) -> bool:
        if self.is_whole:
            sweeps = min(max(SWEPT_ENTRIES // len(z) ** 2, FEWEST_SWEEPS), MOST_SWEEPS)
            descend(self._matrices[0], z, gradient, *pieces, sweeps)
        return self.is_whole

    def solver_on(self, free: Array, damping: float) -> Operator:
        inverse_diagonal = np.where(free, 1 / self.diagonal, 0)
        blocks = []
        for k, free_of_class in enumerate(free.reshape(len(self._matrices), -1)):
            kept = np.flatnonzero(free_of_class[self._block])
            if len(kept):
                blocks.append((k * len(free_of_class) + self._block[kept], self._inverse_on(k, kept, damping)))

        def solve(g: Array) -> Array:
            x = inverse_diagonal * g
            for places, inverse in blocks:
                x[places] = inverse(g[places])
            return x

        return solve

    def _inverse_on(self, k: int, kept: Array, damping: float) -> Operator:
        """Of a face of class k's matrix. Near the end the face stays the same, and so does its factor."""
        asked = k, kept.tobytes(), max(damping, LEAST_DAMPING)
        is_known = asked in self._last_inverse

        def factorise() -> Array:
            return _damped_factor(self._matrices[k], kept, damping)

        # The others are told either way, so that a resumed run, which has no factor yet, counts the same rounds.
        upper = self._leader.alone(costs.factor(len(kept)), (lambda: np.zeros(0)) if is_known else factorise)
        if not is_known:
            self._last_inverse.clear()
            self._last_inverse[asked] = BlockDiagonal.full(upper).solve
        return self._last_inverse[asked]


def _damped_factor(whole: Array, kept: Array, least: float) -> Array:
    """A face may have more coordinates than there are rows, so the diagonal grows until there is a factor."""
    matrix = whole.take(kept, 0).take(kept, 1)
    squares = np.where(matrix.diagonal() > 0, matrix.diagonal(), 1)
    for damping in (LEAST_DAMPING, 1e-10, 1e-7, 1e-4, 1e-2):
        np.fill_diagonal(matrix, squares * (1 + max(least, damping)))
        upper = (
            reproducible_factor(unpacked(packed(matrix), len(kept)))
            if costs.is_narrow(len(kept))
            else upper_factor(matrix)
        )
        if upper is not None:
            return upper
    return np.diag(np.sqrt(squares))
