"""The growing batch of Dvinskikh and Gasnikov's equation 10, and the exact gradient once that is cheaper."""

import math

from ...common.state import Array, Stateful
from ...problems.estimators import Sgd
from ..base import PrimalSolver
from . import planning
from .triangles import SimilarTriangles

MOST_DRAWS = 2**39  # below the count that stands for the terms of an online function


class GrowingBatch(Stateful):
    """r = sigma^2 s ln(N / beta) / epsilon, for the step s of the similar triangles.

    The paper takes the final accuracy for epsilon from the start. In practice, epsilon is ten times the method's own
    bound on its error so far, so a variance that was guessed too low only delays the batch's growth.
    """

    def __init__(self, solver: PrimalSolver, shared_by: int) -> None:
        """Collective, and after the solver has its forecast. This many nodes share a batch."""
        problem, settings = solver.problem, solver.settings
        self._settings = settings
        self._most = min(problem.most_rows, MOST_DRAWS)
        self._shared_by = shared_by
        self._accuracy = planning.accuracy(solver)
        self._confidence_factor = planning.confidence_factor(solver)
        self.variance = solver.network.control.max(max(problem.sampling.variance(solver.x), 0))
        self.estimator = Sgd(problem, 1, settings.seed, solver.network.rank)
        self.error_bound = problem.scale or 1.0
        solver.parameters.update(variance=self.variance, batch_size=settings.batch_size or 1)

    def gradient(self, point: Array, triangles: SimilarTriangles) -> Array:
        epsilon = self._accuracy if self._settings.theory else 10 * self.error_bound
        draws = self._confidence_factor * self.variance * triangles.step / epsilon / self._shared_by
        self.estimator.sampler.batch = math.ceil(min(max(self._settings.batch_size or 1, draws), self._most))
        if triangles.weight < 1:
            self.error_bound = max(self.error_bound * (1 - triangles.weight), 1e-200)
        return self.estimator(point)
