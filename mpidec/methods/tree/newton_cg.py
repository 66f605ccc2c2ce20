"""Proximal Newton along the tree, for more features than a matrix could hold.

The root minimises the quadratic model plus the penalty by conjugate gradients, and each product with the Hessian is
a flood. It holds the Hessian's block for the heaviest columns of each class, and its diagonal, to precondition them.
Where that block is the whole Hessian, the products need no flood.
"""

import contextlib
import math
from functools import partial

import numpy as np

from ...common import costs
from ...common.state import Array
from ...network.stopping import undone_if_stopped
from ...preconditioners.base import BlockDiagonal
from ...preconditioners.choice import HEAVY, ByCost
from ...preconditioners.factor import heaviest, packed, unpacked
from ...problems.linear.gram import EXACT, Slots
from ...problems.linear.hessian import Hessian, hessian_of
from ...problems.linear.problem import LinearProblem
from ...problems.penalties.base import L1, Pieces
from ..parts import quadratic
from ._sweeps import descend
from .led import Led
from .line_search import LineSearch

FACTORS = 4  # of the block in an iteration, as a rule
LEAST_PRODUCTS = 100  # that a block may cost as much as
SWEEPS = 12


class NewtonCg(LineSearch):
    """Only the root has `matrices` and `diagonal`. `products` counts the floods since it got them."""

    problem: LinearProblem

    def init(self) -> None:
        problem = self.problem
        self._exact.even, self._choice = False, ByCost(problem)
        self._pieces = problem.penalty.pieces(problem.features) or L1(0.0).pieces(problem.features)
        self.block, self.matrices, self.diagonal, self.products = np.zeros(0, int), np.zeros(0), np.zeros(0), 0
        self.damping = 0.0
        self.plan(3, LEAST_PRODUCTS * problem.gathered_pass_cost)

    def _cost(self, size: int) -> float:
        return self._choice.build_cost(size, by_class=True) + FACTORS * self.problem.classes * costs.factor(size) / 3

    def _size_for(self, products: int) -> int:
        """The largest block that costs no more than so many products."""
        most = min(self.problem.columns, self._choice.most_by_class)
        sizes = [min(most, HEAVY * 2**k) for k in range(5)]
        return max(
            size for size in sizes if size == sizes[0] or self._cost(size) <= products * self.problem.gathered_pass_cost
        )

    def _patience(self, size: int) -> int:
        """The products after which an iteration ends, since they would have paid for a larger block."""
        larger = min(2 * size, self.problem.columns, self._choice.most_by_class)
        return math.ceil(self._cost(larger) / self.problem.gathered_pass_cost) if larger > size else 2**31

    def _is_whole(self, size: int) -> bool:
        return size == self.problem.features and self._choice.accuracy(size) == EXACT

    def _renew(self, hessian: Hessian) -> None:
        """Collective. A block is made again once the products since have cost as much, unless it is the model."""
        problem, tree, old = self.problem, self.network.tree, len(self.block)
        size = max(old, self._size_for(max(LEAST_PRODUCTS, self.products)))
        is_young = not self._is_whole(size) and self.products * problem.gathered_pass_cost < self._cost(size)
        if size == old and (problem.loss.quadratic or is_young):
            return
        diagonal, block = tree.gather_mean(hessian.diagonal()), np.arange(size)
        if size < problem.columns:
            # Coordinates at rest will mostly stay there.
            masses = (diagonal * np.where(self.x == 0, 1e-3, 1)).reshape(problem.classes, -1).sum(axis=0)
            block = tree.spread(heaviest(masses, size))
        parts, accuracy = hessian.by_class(Slots.of(block, problem.columns)), self._choice.accuracy(size)
        own = np.concatenate([packed(part.rough(accuracy)) for part in parts])
        total = tree.gather_mean(own)
        self.block, self.products = block, 0
        if tree.is_root:
            uppers = (unpacked(line, size) for line in total.reshape(problem.classes, -1))
            self.matrices = np.array([upper + np.triu(upper, 1).T for upper in uppers])
            self.diagonal = np.where(diagonal > 0, diagonal, 1)

    def step(self) -> None:
        problem, tree, (snapshot, own) = self.problem, self.network.tree, self._own()
        mean, hessian = tree.gather_mean(own), hessian_of(problem, problem.newton_weights(snapshot.predictors))

        def renew(_: Array) -> None:
            self._renew(hessian)

        def direction(step: Array, change: Array) -> Array:
            led.order(renew)
            size = len(self.block)
            model = _Model(self.block, self.matrices, self.diagonal, led, self._is_whole(size), self._patience(size))
            least = quadratic.least_subgradient(self.x, self.gradient, self._pieces)
            share = (float(least @ (least / self.diagonal)) / (problem.scale or 1)) ** 0.25
            share = min(0.3, max(0.01, share)) * (0.01 if model.is_whole else 1)
            model.damping = self.damping
            target = quadratic.minimise(model, self.x, self.gradient, self._pieces, share)
            self.damping = model.damping
            return target

        led = Led(tree, hessian, renew)
        with undone_if_stopped(self):
            self._follow(led.run(lambda: self._decide(mean, direction)))
        self.products += led.products


class _Model:
    """The root's view of the Hessian."""

    damping = 0.0

    def __init__(self, block: Array, matrices: Array, diagonal: Array, led: Led, is_whole: bool, most: int) -> None:
        self._most = most
        self._block, self._matrices, self.diagonal, self._led, self.is_whole = block, matrices, diagonal, led, is_whole

    @property
    def patience(self) -> int:
        return self._most - self._led.products

    def times(self, v: Array) -> Array:
        return self._matrices[0] @ v if self.is_whole else self._led.times(v)

    def sweep(self, z: Array, slope: Array, pieces: Pieces) -> bool:
        if self.is_whole:
            descend(self._matrices[0], z, slope, *pieces, SWEEPS)
        return self.is_whole

    def solver_on(self, free: Array, damping: float) -> quadratic.Operator:
        scales, parts = np.where(free, 1 / self.diagonal, 0), []
        for k, (matrix, own) in enumerate(zip(self._matrices, free.reshape(len(self._matrices), -1), strict=True)):
            if len(kept := np.flatnonzero(own[self._block])):
                upper = self._led.alone(costs.factor(len(kept)), partial(_factor, matrix, kept, damping))
                metric = BlockDiagonal(np.arange(len(kept)), upper, np.ones(len(kept)))
                parts.append((k * len(own) + self._block[kept], metric.solve))

        def solve(g: Array) -> Array:
            x = scales * g
            for places, inverse in parts:
                x[places] = inverse(g[places])
            return x

        return solve


def _factor(whole: Array, kept: Array, least: float) -> Array:
    """A face may have more coordinates than there are rows, so the diagonal grows until there is a factor."""
    matrix = whole.take(kept, 0).take(kept, 1)
    squares = np.where(matrix.diagonal() > 0, matrix.diagonal(), 1)
    for damping in (1e-13, 1e-10, 1e-7, 1e-4, 1e-2):
        np.fill_diagonal(matrix, squares * (1 + max(least, damping)))
        with contextlib.suppress(np.linalg.LinAlgError):
            if math.isfinite((upper := np.linalg.cholesky(matrix).T).trace()):
                return upper
    return np.diag(np.sqrt(squares))
