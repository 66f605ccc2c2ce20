"""Dvinskikh and Gasnikov's batch, sigma^2 s ln(N / beta) / epsilon, and the exact gradient once that is cheaper."""

import math

from ...common.state import Array, Stateful
from ...problems.estimators import Sgd
from ..base import Solver
from .triangles import SimilarTriangles


class GrowingBatch(Stateful):
    def __init__(self, solver: Solver, shared_by: int) -> None:
        """Collective, and after the solver's `plan`. This many nodes share a batch."""
        problem, settings = solver.problem, solver.settings
        self._settings, self._most_rows, self._shared_by = settings, problem.most_rows, shared_by
        self._accuracy, self._confidence_factor = solver.accuracy, solver.confidence_factor
        self.variance = float(solver.network.control.max(max(problem.variance(solver.x), 0))[0])
        self.estimator = Sgd(problem, 1, settings.seed, solver.network.rank, uniform_share=1)
        self.promised = problem.scale or 1.0
        solver.parameters.update(variance=self.variance, batch_size=settings.batch_size or 1)

    def gradient(self, point: Array, triangles: SimilarTriangles) -> Array:
        settings = self._settings
        # In practice it follows the method's own bound down, so a variance guessed too low only delays the batch.
        epsilon = self._accuracy if settings.theory else 10 * self.promised
        draws = self._confidence_factor * self.variance * triangles.step / epsilon / self._shared_by
        self.estimator.sampler.batch = math.ceil(min(max(settings.batch_size or 1, draws), self._most_rows, 2**39))
        if triangles.weight < 1:
            self.promised = max(self.promised * (1 - triangles.weight), 1e-200)
        return self.estimator(point)
