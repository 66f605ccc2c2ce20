"""Which coordinates a certificate's Newton step covers, and how long a run should rather wait for a cheaper bound."""

import math

import numpy as np

from ...common import costs
from ...common.state import Array
from ...network.tree import Tree
from ...preconditioners.choice import HEAVY, ByCost
from ...preconditioners.factor import heaviest
from ...problems.linear.hessian import hessian_of
from ...problems.linear.problem import LinearProblem

PASSES = 6  # that a Newton bound takes beside its Gram matrix
AFFORDABLE = 50  # iterations, for a step on all coordinates where a smaller one might do
GAIN = 0.5  # how much an iteration lowers the logarithm of a bound
FEW, ROWS_PER_COLUMN = 32, 20  # a step on every 32nd row gives a bound about 32 times the gap
LEAST_WAIT, MOST_WAIT = 100, 1e7


class Blocks:
    def __init__(self, problem: LinearProblem, least_room: int = 0) -> None:
        """`least_room` is the side of a matrix that the method may hold anyway."""
        choice, features = ByCost(problem), problem.features
        iteration = problem.gathered_pass_cost
        self._problem, self._most = problem, max(least_room, choice.most_dense)
        self.is_wide = not costs.is_narrow(features)
        self.fits = features <= self._most  # whether there is room for a step on all coordinates
        dear = self.is_wide and (problem.l2 or problem.l1) and choice.exact_cost(features) > AFFORDABLE * iteration
        self._size = features if self.fits and not dear else HEAVY
        iterations = (choice.exact_cost(self._size) + PASSES * problem.pass_cost) / iteration
        # A cheap bound within this factor of the goal gets there before a Newton bound would be paid for.
        self.wait = max(LEAST_WAIT, math.exp(min(GAIN * iterations, math.log(MOST_WAIT))))
        if problem.l1 and not problem.l2:  # the free bound is then the root of the gap, and the step's block is larger
            self.wait = min(MOST_WAIT, self.wait**2)

    @property
    def has_rows_to_spare(self) -> bool:
        """Whether a step on few rows' multipliers should be tried. Only l2 covers the columns that those lack."""
        problem = self._problem
        is_expensive = problem.gram_cost > costs.EXPENSIVE_GRAM
        is_tall = problem.total_rows >= FEW * ROWS_PER_COLUMN * problem.features
        return is_expensive and is_tall and self._size == problem.features and bool(problem.l2) and not problem.penalty

    def cheapest(self, x: Array) -> Array | None:
        """A block that needs no flood to find, and leaves out only what a penalty covers. None if there is none."""
        problem, free = self._problem, self._problem.layout.unpenalised()
        if not self.is_wide or not (problem.l2 or problem.l1):
            return None
        if problem.l1 and problem.classes == 1 and 0 < np.count_nonzero(x) <= HEAVY:
            return np.flatnonzero((x != 0) if free is None else (x != 0) | free)
        return None if free is None else np.flatnonzero(free)

    def strongest(self, tree: Tree, x: Array, weights: Array) -> Array:
        """Collective."""
        problem, free = self._problem, self._problem.layout.unpenalised()
        if self._size == problem.features:
            return np.arange(problem.features)
        diagonal = tree.sum(hessian_of(problem, weights).diagonal())
        if not self.is_wide:
            return heaviest(diagonal, HEAVY, free)
        width, count = problem.columns, max(1, HEAVY // problem.classes)
        if problem.l1:  # a step leaves the zeros alone, and without l2 it must cover all the others
            diagonal, used = np.where(x != 0, diagonal, 0), int(x.reshape(-1, width).any(axis=0).sum()) + 1
            count = max(count, used) if not problem.l2 and used * problem.classes <= self._most else count
        sizes = diagonal.reshape(-1, width).sum(axis=0)
        columns = heaviest(sizes, count, None if free is None else free[:width])
        return (width * np.arange(problem.classes)[:, None] + columns).ravel()
