"""The matrix that L-BFGS starts from. Only the tree's root needs it, and it is refactorised on a fixed schedule."""

import numpy as np

from ..common.state import Array, Stateful
from ..network.tree import Tree
from ..problems.linear.hessian import hessian_of
from ..problems.linear.problem import LinearProblem
from .base import BlockDiagonal, Preconditioner
from .choice import FormChooser, blank_of_form
from .probe import FLOOR

LEAST_SPACING = 6  # iterations between two builds. The spacing then grows with the run, so that there are few


class StartingMatrix(Stateful):
    """One that never changes. All nodes know how many `entries` its dense matrices have."""

    def __init__(self, preconditioner: Preconditioner) -> None:
        self.preconditioner = preconditioner
        self.entries = 0

    def is_due(self, iteration: int) -> bool:
        """Whether to `build` it again now."""
        return False

    def forget(self) -> None:
        """Free its memory for the next."""

    def build(self, point: Array, iteration: int) -> None:
        """Collective."""

    def _restoring(self, state: dict[str, Array]) -> None:
        self.preconditioner = blank_of_form(state["preconditioner.form"])


class LearnedStartingMatrix(StartingMatrix):
    """From the rows' curvatures near the method's point."""

    def __init__(self, problem: LinearProblem, tree: Tree) -> None:
        """Collective."""
        self._problem = problem
        self._tree = tree
        self._chooser = FormChooser(problem, for_lbfgs=True)
        predictors = problem.predictors(problem.start) if problem.start.any() else problem.predictors_at_zero()
        self._learn(problem.curvature_bound(predictors), self._chooser.is_expensive(), iteration=0)

    def is_due(self, iteration: int) -> bool:
        """Not if the curvature is constant or there is no matrix, unless a larger one has come to pay."""
        if iteration != self.due:
            return False
        stands = self._problem.loss.quadratic or not self.entries
        if stands and not self._chooser.is_outgrown(self.entries, iteration):
            self.due += max(LEAST_SPACING, iteration // 4)
            return False
        return True

    def forget(self) -> None:
        self.preconditioner = BlockDiagonal.identity(self._problem.features)

    def build(self, point: Array, iteration: int) -> None:
        bounds = self._problem.curvature_bound(self._problem.predictors(point))
        self._learn(np.maximum(bounds, FLOOR**2 * self.weights), False, iteration)

    def _learn(self, weights: Array, may_be_euclidean: bool, iteration: int) -> None:
        hessian = hessian_of(self._problem, weights)
        learned = self._chooser.learn(hessian, self._tree, may_be_euclidean, iteration, everywhere=False)
        self.preconditioner = learned.preconditioner
        self.entries = learned.entries
        self.weights = weights
        self.due = iteration + max(LEAST_SPACING, iteration // 2)
