"""STM, Algorithm 1 of Dvinskikh and Gasnikov (arXiv 1904.09015), in their parallel architecture.

The nodes sum their gradients along a tree, so all hold the same points:

    line 3   u  = (1 - t) x + t z
    line 4   z+ = prox( z - s (grad F(u) + mu (z - u)) )
    line 5   x+ = (1 - t) x + t z+

    in the paper              here
    x, z, x with a tilde      x, z, u
    alpha and A_k, line 2     t and s, in parts/triangles.py
    BSTM's batch, (10)        parts/batches.py. The nodes share each batch
"""

import math

from ..base import PrimalSolver
from ..parts import planning
from ..parts.batches import GrowingBatch
from ..parts.triangles import SimilarTriangles


class Stm(PrimalSolver):
    steps_can_stop = False

    def init(self, batched: bool = False) -> None:
        alpha = self.settings.step_size or 1 / self.problem.smoothness
        self.triangles = SimilarTriangles(1 / alpha, self.geometry.convexity)
        self.z = self.x.copy()
        self.parameters["step_size"] = alpha
        time_constant = 2 / math.sqrt(alpha * planning.planned_convexity(self))
        self.forecast = planning.forecast(self, time_constant, passes=1, rounds=self.network.tree_rounds)
        self.batches = GrowingBatch(self, shared_by=self.network.size) if batched else None

    def step(self) -> None:
        t, s = self.triangles.weight, self.triangles.step
        u = (1 - t) * self.x + t * self.z
        own = self.batches.gradient(u, self.triangles) if self.batches else self.problem.gradient(u)
        gradient = self.network.tree.mean(own)
        self.z = self.problem.prox(self.z - s * (gradient + self.triangles.convexity * (self.z - u)), s)
        self.x = (1 - t) * self.x + t * self.z
        self.triangles.advance()
