"""PSTM and PBSTM (Dvinskikh and Gasnikov): similar triangles on  sum_i f_i(x_i) + c/2 <X, Lap X>.

Equalities A x = b are penalised likewise, by c lo/2 |A x_i - b|^2 on each node. Their rows are first made orthonormal,
which changes no solution, and leaves the inner problem about as well conditioned as the graph.
"""

import math

import numpy as np

from ...common.state import Array
from ...network.mixers import chebyshev_solve
from ..base import Solver
from ..parts.batches import GrowingBatch
from ..parts.triangles import SimilarTriangles


class Pstm(Solver):
    """U = (1 - t) X + t Z;  V = Z - s (grad f(U) + mu (Z - U));  (I + s c Lap) Z = V;  X = (1 - t) X + t Z"""

    def init(self, batched: bool = False) -> None:
        problem, spectrum = self.problem, self.network.spectrum
        alpha = self.settings.step_size or 1 / problem.smoothness
        # Too large a c costs no rounds.
        self._penalty = 2 * problem.gradient_bound / (spectrum.lo * self.accuracy)
        self._rows = problem.penalty_with_rows.orthonormal() if problem.penalty else None
        self._hi = spectrum.hi + (spectrum.lo if self._rows else 0)
        chi = self._hi / spectrum.lo
        # The paper solves the inner problem to the outer accuracy. From a warm start, two digits do as well.
        digits = math.log(2 / max(self.settings.tol, 1e-14) if self.settings.theory else 200)
        enough = math.ceil(math.sqrt(chi) * digits / 2) if chi > 1 + 1e-9 else 1
        self._rounds = self.settings.mix_rounds or enough
        self.triangles = SimilarTriangles(1 / alpha, self.geometry.convexity)
        self.z, self.drift = self.x.copy(), np.zeros_like(self.x)
        self.parameters.update(step_size=alpha, mix_rounds=self._rounds, penalty=self._penalty)
        self.plan(2 / math.sqrt(alpha * self.planned_convexity), problem.pass_cost, self._rounds)
        self.batches = GrowingBatch(self, shared_by=1) if batched else None

    def _penalised(self, z: Array) -> Array:
        apart, rows = self.network.laplacian(z), self._rows
        return apart + self.network.spectrum.lo * (rows.matrix @ z @ rows.matrix) if rows else apart

    def step(self) -> None:
        t, s, spectrum = self.triangles.weight, self.triangles.step, self.network.spectrum
        u = (1 - t) * self.x + t * self.z
        gradient = self.batches.gradient(u, self.triangles) if self.batches else self.problem.gradient(u)
        v = self.z - s * (gradient + self.triangles.convexity * (self.z - u))
        stiffness = s * self._penalty
        rows = self._rows
        # Chebyshev hardly corrects the nodes' average, so it must start from a point with the right one.
        self.z = chebyshev_solve(
            lambda z: z + stiffness * self._penalised(z),
            v + stiffness * spectrum.lo * (rows.low @ rows.matrix) if rows else v,
            v + s * self.drift,
            1 + stiffness * spectrum.lo,
            1 + stiffness * self._hi,
            self._rounds,
        )
        self.drift = (self.z - v) / s
        self.x = (1 - t) * self.x + t * self.z
        self.triangles.advance()
