"""The dual of coupled variables, for the methods that take a dual oracle. It needs strongly convex functions.

A constraint's members hold the same price. A call finds x_i(y) = argmin over Q_i of f_i(x) + y . A_i x, and one masked
sum adds the rows. It returns the dual's gradient, or where a bound holds a price back, the move of a projected step
per unit. The theory of OGM-G does not cover such a step, and the momentum ignores the bounds.
"""

from typing import TYPE_CHECKING

import numpy as np

from ...common.state import Array
from ...linalg.lanczos import ritz_values
from ...network._channel import Traffic
from ...network.spectrum import Spectrum
from ..dual import DualOracle
from ..kernels._rows import noise
from .local import Terms

if TYPE_CHECKING:
    from .coupled import CoupledProblem

LANCZOS_STEPS = 40  # which find the largest eigenvalue closely, and the least unless it is a thousand times smaller


class _Summed:
    """In the place of the graph, since the oracle's own sum makes the whole gradient."""

    spectrum = Spectrum.symmetric(1.0, 1.0)

    def laplacian(self, x: Array) -> Array:
        return x


class CoupledOracle(DualOracle):
    """`convexity` and `smoothness` are those of a primal problem whose dual has this one's constants."""

    can_stop = True

    def __init__(self, problem: "CoupledProblem", traffic: Traffic) -> None:
        super().__init__(_Summed())
        self._traffic = traffic
        self._problem, self.local = problem, problem.new_local()
        self.shape, self.cost = (problem.features,), problem.costs.per_pass
        steepest = problem.own.objective.smoothness or float(
            self.local.curvature.times(np.ones(len(problem.start))).max(initial=0)
        )
        steepest = max(steepest + problem.own.l2, problem.convexity, self.local.curvature.diagonal.max(initial=0))
        most = self._eigenvalues(1 / (problem.convexity or 1.0))[-1]
        least = self._eigenvalues(1 / (steepest or 1.0))
        # The least ignores the bounds, so it is a guess. The nodes' LAPACKs may round differently.
        self.convexity, self.smoothness = 1 / problem.tree.max([most, least[least > 1e-10 * least[-1]][0]])

    def _eigenvalues(self, mobility: float) -> Array:
        """Of the sum over the nodes of A_i A_i' times a number of their own, as far as Lanczos finds them."""
        sums, matrix = self._problem.sums, self._problem.rows.matrix

        def apply(y: Array) -> Array:
            return sums.sum(matrix @ (mobility * (y @ matrix)))

        def inner(one: Array, other: Array) -> float:
            return self._problem.masked.control.sum((one * sums.is_first) @ other)

        start = apply(noise(matrix.shape[0], 1))  # with no part that redundant constraints cancel
        values = ritz_values(apply, start, min(LANCZOS_STEPS, 2 * len(start)) or 1, inner)
        return values if values[-1] > 0 else np.ones(1)

    def __call__(self, y: Array) -> Array:
        problem, rows, local = self._problem, self._problem.rows, self.local
        problem.minimise(local, Terms(tilt=rows.matrix.T @ y), 1e-4)
        values = problem.sums.sum(rows.matrix @ local.x, self._traffic)
        return (values + y / self.convexity).clip(rows.low, rows.high) - values

    def companion(self, y: Array) -> Array:
        return self.local.x

    def evidence(
        self, x: Array, y: Array, companions: list[Array], latest_is_nearer: bool
    ) -> tuple[Array, list[Array]]:
        """Here x is the constraints' violation, the companion is the node's variables, and y is the prices."""
        return companions[-1 if latest_is_nearer else 0], [y]

    def measurement_interval(self, iteration: int) -> int:
        return 4 + iteration // 12
