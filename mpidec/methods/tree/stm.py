"""STM and BSTM (Dvinskikh and Gasnikov) in their parallel architecture, where gradients are summed along a tree.

U = (1 - t) X + t Z;   Z = prox( Z - s (grad F(U) + mu (Z - U)) );   X = (1 - t) X + t Z
"""

import math

from ..base import Solver
from ..parts.batches import GrowingBatch
from ..parts.triangles import SimilarTriangles


class Stm(Solver):
    """In BSTM, the nodes share each batch."""

    def init(self, batched: bool = False) -> None:
        alpha = self.settings.step_size or 1 / self.problem.smoothness
        self.triangles, self.z = SimilarTriangles(1 / alpha, self.geometry.convexity), self.x.copy()
        self.parameters["step_size"] = alpha
        self.plan(2 / math.sqrt(alpha * self.planned_convexity), self.problem.pass_cost, self.network.tree_rounds)
        self.batches = GrowingBatch(self, shared_by=self.network.size) if batched else None

    def step(self) -> None:
        t, s = self.triangles.weight, self.triangles.step
        u = (1 - t) * self.x + t * self.z
        own = self.batches.gradient(u, self.triangles) if self.batches else self.problem.gradient(u)
        gradient = self.network.tree.sum(own) / self.network.size
        self.z = self.problem.prox(self.z - s * (gradient + self.triangles.convexity * (self.z - u)), s)
        self.x = (1 - t) * self.x + t * self.z
        self.triangles.advance()
