"""PSTM and PBSTM of Dvinskikh and Gasnikov (arXiv 1904.09015, section 3).

They are Algorithm 1, the similar-triangles method, on the penalised problem (14):

    minimise  sum_i f_i(x_i)  +  c/2 <X, Lap X>

The penalty is a composite term, so by their Remark 1 line 4 becomes a linear system, which Chebyshev steps solve:

    line 3   U  = (1 - t) X + t Z
    line 4   V  = Z - s (grad f(U) + mu (Z - U));    (I + s c Lap) Z+ = V
    line 5   X+ = (1 - t) X + t Z+

    in the paper                  here
    x, z, x with a tilde          x, z, u
    A'A                           Lap
    2 Ry^2 / epsilon              c, the `penalty`
    alpha and A_k, line 2         t and s, in parts/triangles.py
    PBSTM's batch, (10)           parts/batches.py

A user's equalities B x = b are penalised likewise, by c lo/2 |B x_i - b|^2 on each node. Their rows are first made
orthonormal, which changes no solution, and leaves the linear system about as well conditioned as the graph.
"""

import math

import numpy as np

from ...common.state import Array
from ...network.mixers import chebyshev_solve
from ..base import PrimalSolver
from ..parts import planning
from ..parts.batches import GrowingBatch
from ..parts.triangles import SimilarTriangles


class Pstm(PrimalSolver):
    steps_can_stop = False

    def init(self, batched: bool = False) -> None:
        problem, spectrum = self.problem, self.network.spectrum
        alpha = self.settings.step_size or 1 / problem.smoothness
        self.triangles = SimilarTriangles(1 / alpha, self.geometry.convexity)
        # Ry^2 is the gradients' bound over lo. Too large a penalty costs no rounds.
        self._penalty = 2 * problem.constants.gradient_bound / (spectrum.lo * planning.accuracy(self))
        self._equalities = problem.polyhedron.orthonormal() if problem.penalty else None
        self._hi = spectrum.hi + (spectrum.lo if self._equalities else 0)
        self._rounds = self.settings.mix_rounds or self._enough_rounds()
        self.z = self.x.copy()
        self.drift = np.zeros_like(self.x)  # (Z - V) / s of the last iteration
        self.parameters.update(step_size=alpha, mix_rounds=self._rounds, penalty=self._penalty)
        time_constant = 2 / math.sqrt(alpha * planning.planned_convexity(self))
        self.forecast = planning.forecast(self, time_constant, passes=1, rounds=self._rounds)
        self.batches = GrowingBatch(self, shared_by=1) if batched else None

    def step(self) -> None:
        t, s = self.triangles.weight, self.triangles.step
        u = (1 - t) * self.x + t * self.z
        gradient = self.batches.gradient(u, self.triangles) if self.batches else self.problem.gradient(u)
        v = self.z - s * (gradient + self.triangles.convexity * (self.z - u))
        self.z = self._prox_of_penalty(v, s)
        self.x = (1 - t) * self.x + t * self.z
        self.triangles.advance()

    def _enough_rounds(self) -> int:
        """The paper solves the linear system to the outer accuracy. From a warm start, two digits do as well."""
        condition = self._hi / self.network.spectrum.lo
        if condition <= 1 + 1e-9:
            return 1
        digits = math.log(2 / self.settings.reachable_tol if self.settings.theory else 200)
        return math.ceil(math.sqrt(condition) * digits / 2)

    def _prox_of_penalty(self, v: Array, s: float) -> Array:
        """Chebyshev steps hardly correct the nodes' mean, so they start from V plus a drift whose mean is 0."""
        lo, equalities = self.network.spectrum.lo, self._equalities
        weight = s * self._penalty

        def times(z: Array) -> Array:
            gradient = self.network.laplacian(z)
            if equalities:
                gradient = gradient + lo * (equalities.matrix @ z @ equalities.matrix)
            return z + weight * gradient

        target = v + weight * lo * (equalities.low @ equalities.matrix) if equalities else v
        z = chebyshev_solve(times, target, v + s * self.drift, 1 + weight * lo, 1 + weight * self._hi, self._rounds)
        self.drift = (z - v) / s
        return z
