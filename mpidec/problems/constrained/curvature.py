"""A model of a user's Hessian for the local solves of gossip: diagonal, dense, or only a rough diagonal.

A Hessian that is not diagonal is held dense up to 200 variables. Beyond that, or in a ball, the node takes accelerated
gradient steps.
"""

import numpy as np

from ...common.state import Array, Stateful
from ..function.hessian import FEW, Differences
from ..kernels._rows import noise

MOST_DENSE = 200  # variables
ROUGH_PROBES = 8


class Curvature(Stateful):
    """`hessian` is a vector or a matrix. Its arrays are replaced and never changed, so a copy may share them."""

    def __init__(self, size: int, is_isotropic: bool) -> None:
        """A model that `is_isotropic` is a multiple of I, as a prox that is no sum over coordinates needs."""
        self.hessian, self.is_coupled, self.is_rough, self.probings = np.zeros(size), False, False, 0
        self._is_isotropic = is_isotropic

    @property
    def diagonal(self) -> Array:
        return self.hessian if self.hessian.ndim == 1 else self.hessian.diagonal()

    def times(self, move: Array) -> Array:
        return self.hessian * move if self.hessian.ndim == 1 else self.hessian @ move

    def terms(self, x: Array) -> Array:
        """The sizes of those of `times`."""
        return self.hessian * np.abs(x) if self.hessian.ndim == 1 else np.abs(self.hessian) @ np.abs(x)

    def probe(self, differences: Differences) -> None:
        self.probings += 1
        size = len(differences.steps)
        hessian = None if self.is_coupled else differences.diagonal_if_separable(self.probings)
        self.is_coupled = hessian is None and size > FEW
        self.is_rough = self.is_coupled and size > MOST_DENSE
        if self.is_rough:
            hessian = _rough(differences, self.probings)
        elif hessian is None:
            columns = [differences.column(k) * differences.per_step[k] for k in range(size)]
            hessian = _positive(np.reshape(columns, (size, size)))
        assert hessian is not None
        self.hessian = hessian
        if self._is_isotropic:
            largest = np.abs(hessian).sum(axis=0).max() if hessian.ndim > 1 else hessian.max(initial=0)
            self.hessian, self.is_rough = np.full(size, largest), True


def _positive(found: Array) -> Array:
    """The nearest matrix that is symmetric and has no negative eigenvalue, or its diagonal if that is all."""
    diagonal = np.maximum(found.diagonal(), 0)
    roots = np.sqrt(diagonal)
    over = np.divide(1, roots, out=np.zeros(len(roots)), where=roots > 0)
    unit = over[:, None] * (found + found.T) / 2 * over
    if not np.abs(unit - np.diag(unit.diagonal())).sum(axis=0).max(initial=0) > 1e-4:
        return diagonal
    values, vectors = np.linalg.eigh(unit)
    vectors *= roots[:, None]
    return vectors * np.maximum(values, max(1e-10, -values[0])) @ vectors.T


def _rough(differences: Differences, seed: int) -> Array:
    """The lengths of the Hessian's rows, with the variables scaled by their steps."""
    size = len(differences.steps)
    whole = differences.along(np.ones(size, bool))
    halves = [differences.along(noise(size, 1000 * seed + k) > 0) for k in range(ROUGH_PROBES)]
    return np.sqrt(np.mean([(2 * half - whole) ** 2 for half in halves], axis=0)) * np.abs(differences.per_step)
