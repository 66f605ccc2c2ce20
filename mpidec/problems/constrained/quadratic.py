"""A quadratic programme on one node, by the interior-point method. It may be large and sparse, or singular."""

import math
from typing import Any

import numpy as np

from ...common.state import Array
from ...network.reduction import Alone
from ...network.stopping import Stopping
from ..penalties.base import Pieces
from .mehrotra import PATIENCE, Mehrotra
from .standard_form import Shared, Sizes, StandardForm
from .system import Limits, Projected

MOST_ITERATIONS = 150
EXACT, NEARLY = 1e-14, 1e-9  # errors at which it ends: at once, and as soon as three iterations gain little


def minimise_quadratic(
    hessian: Any, x: Array, slope: Array, box: Pieces, matrix: Any, limits: Limits, stopping: Stopping | None = None
) -> Projected:
    """The least of  slope . (z - x) + |z - x|_H^2 / 2  and the box's l1 terms. H is a matrix, or its diagonal."""

    def evaluate(z: Array) -> tuple[float, Array]:
        return 0.0, slope + (hessian * (z - x) if hessian.ndim == 1 else hessian @ (z - x))

    start = x.clip(box.low, box.high)
    forces = np.abs(evaluate(start)[1]) + box.weights
    curvatures = hessian if hessian.ndim == 1 else hessian.diagonal()
    length = min(1.0, float(np.abs(start).max())) if np.abs(start).max() > 1e-12 else 1.0
    energy = float(max(forces.max(), 1e-3 * length * curvatures.max())) * length or 1.0
    form = StandardForm(evaluate, box, matrix, limits, Sizes(length + 0 * x, forces, curvatures, energy), Shared())
    stopping = stopping or Stopping(Alone())
    method = Mehrotra(form, start, lambda _: hessian, stopping, matrix.shape[0] + len(x))
    errors, best = [math.inf] * 3, Projected(start, np.zeros(form.given), False)
    for _ in range(MOST_ITERATIONS):
        method.step()
        if (error := method.error()) < errors[-1]:
            z, multipliers = method.answer()
            best = Projected(z, multipliers[: form.given], error < NEARLY)
        errors.append(min(error, errors[-1]))
        if errors[-1] < EXACT or errors[-4] / 2 < errors[-1] < NEARLY or method.idle > PATIENCE:
            break
    return best


class SparseProjector:
    """It has no use for a warm start."""

    def __init__(self, matrix: Any, pieces: Pieces, stiffness: Array) -> None:
        self._matrix = matrix
        self._pieces = pieces
        self._stiffness = stiffness

    def project(
        self, x: Array, slope: Array | float, limits: Limits, y: Array, step: float = 1.0, near: Array | None = None
    ) -> Projected:
        with np.errstate(all="ignore"):
            return minimise_quadratic(self._stiffness / step, x, slope + 0 * x, self._pieces, self._matrix, limits)
