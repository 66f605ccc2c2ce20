"""PSTM and PBSTM (Dvinskikh and Gasnikov): similar triangles on  sum_i f_i(x_i) + c/2 <X, Lap X>."""

import math

import numpy as np

from ...network.mixers import chebyshev_solve
from ...state import Array
from ..base import Method
from ..parts.batches import GrowingBatch
from ..parts.triangles import SimilarTriangles


class Pstm(Method):
    """U = (1 - t) X + t Z;  V = Z - s (grad f(U) + mu (Z - U));  (I + s c Lap) Z = V;  X = (1 - t) X + t Z"""

    def init(self) -> None:
        problem, spectrum = self.problem, self.network.spectrum
        alpha = self.settings.step_size or 1 / problem.smoothness
        # Too large a c costs no rounds.
        self._penalty = 2 * problem.gradient_bound / (spectrum.lo * self._accuracy)
        chi = spectrum.hi / spectrum.lo
        # The paper solves the inner problem to the outer accuracy. From a warm start, two digits do as well.
        digits = math.log(2 / max(self.settings.tol, 1e-14) if self.settings.as_published else 200)
        enough = math.ceil(math.sqrt(chi) * digits / 2) if chi > 1 + 1e-9 else 1
        self._rounds = self.settings.mix_rounds or enough
        self.triangles = SimilarTriangles(1 / alpha, self._geometry.convexity)
        self.z, self.drift = self.x.copy(), np.zeros_like(self.x)
        self.parameters.update(step_size=alpha, mix_rounds=self._rounds, penalty=self._penalty)
        self._plan(2 / math.sqrt(alpha * self._convexity), problem.pass_cost, self._rounds)

    def _gradient(self, point: Array) -> Array:
        return self.problem.gradient(point)

    def step(self) -> None:
        t, s, spectrum = self.triangles.weight, self.triangles.step, self.network.spectrum
        u = (1 - t) * self.x + t * self.z
        v = self.z - s * (self._gradient(u) + self.triangles.convexity * (self.z - u))
        stiffness = s * self._penalty
        # Chebyshev hardly corrects the nodes' average, so it must start from a point with the right one.
        self.z = chebyshev_solve(
            lambda z: z + stiffness * self.network.laplacian(z),
            v,
            v + s * self.drift,
            1 + stiffness * spectrum.lo,
            1 + stiffness * spectrum.hi,
            self._rounds,
        )
        self.drift = (self.z - v) / s
        self.x = (1 - t) * self.x + t * self.z
        self.triangles.advance()


class Pbstm(GrowingBatch, Pstm):
    def init(self) -> None:
        super().init()
        self._start_batches(shared_by=1)
