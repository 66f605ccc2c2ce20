"""Dvinskikh and Gasnikov's batch, sigma^2 s ln(N / beta) / epsilon, and the exact gradient once that is cheaper."""

import math

from ...problems.stochastic import Sgd
from ...state import Array
from ..base import Method
from .triangles import SimilarTriangles


class GrowingBatch(Method):
    triangles: SimilarTriangles

    def _start_batches(self, shared_by: int) -> None:
        problem, self._shared_by = self.problem, shared_by
        self.variance = float(self.network.control.max(max(problem.variance(self.x), 0))[0])
        self.estimator = Sgd(problem, 1, self.settings.seed, self.network.rank, uniform_share=1)
        self.promised = problem.scale or 1.0
        self.parameters.update(variance=self.variance, batch_size=self.settings.batch_size or 1)

    def _gradient(self, point: Array) -> Array:
        # In practice epsilon follows the method's own bound down, so a variance guessed too low only delays the batch.
        epsilon = min(self.promised, self._accuracy) if self.settings.theory else 10 * self.promised
        epsilon = self._accuracy if self.settings.as_published else epsilon
        draws = self._sureness * self.variance * self.triangles.step / epsilon / self._shared_by
        self.estimator.sampler.batch = math.ceil(
            min(max(self.settings.batch_size or 1, draws), self.problem.most_rows, 2**39)
        )
        if self.triangles.weight < 1:
            self.promised = max(self.promised * (1 - self.triangles.weight), 1e-200)
        return self.estimator(point)
