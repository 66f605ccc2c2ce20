"""STM and BSTM (Dvinskikh and Gasnikov) in their parallel architecture, where gradients are summed along a tree.

U = (1 - t) X + t Z;   Z = prox( Z - s (grad F(U) + mu (Z - U)) );   X = (1 - t) X + t Z
"""

import math

from ...state import Array
from ..base import Method
from ..parts.batches import GrowingBatch
from ..parts.triangles import SimilarTriangles


class Stm(Method):
    def init(self) -> None:
        alpha = self.settings.step_size or 1 / self.problem.smoothness
        self.triangles, self.z = SimilarTriangles(1 / alpha, self._geometry.convexity), self.x.copy()
        self.parameters["step_size"] = alpha
        self._plan(2 / math.sqrt(alpha * self._convexity), self.problem.pass_cost, self.network.flood_rounds)

    def _gradient(self, point: Array) -> Array:
        return self.problem.gradient(point)

    def step(self) -> None:
        t, s = self.triangles.weight, self.triangles.step
        u = (1 - t) * self.x + t * self.z
        gradient = self.network.tree.sum(self._gradient(u)) / self.network.size
        self.z = self.problem.prox(self.z - s * (gradient + self.triangles.convexity * (self.z - u)), s)
        self.x = (1 - t) * self.x + t * self.z
        self.triangles.advance()


class Bstm(GrowingBatch, Stm):
    """The nodes share each batch."""

    def init(self) -> None:
        super().init()
        self._start_batches(shared_by=self.network.size)
