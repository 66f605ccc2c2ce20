"""How far the nodes' parts of the rows follow their prices, which ADMM's rho should match.

Where the functions curve, that is the curvature of the dual along the latest moves. Where they hardly do, any price
would move the rows without end. Then the sizes of the rows and the prices stand in, and later how far each drifts.
They stand in if some variable has no curvature, or if the curvature passes 30 times the ratio of those sizes. Where the
prices only creep, and no variable answers, rho falls.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common.state import Array, Stateful
from ...problems.constrained.coupled import CoupledProblem
from ...problems.constrained.sizes import FINE, order_of

FLAT = 30  # times the ratio of the sizes: a curvature of the dual from which the functions count as flat
FIRST_DRIFT = 60  # iterations
MOST_CHANGE = 10.0


class _Squares(NamedTuple):
    """Sums of the nodes' orders of magnitude. The first three are of the changes since the last review."""

    moved: float
    rise: float
    fall: float  # of the parts, along the prices' change
    used: float
    paid: float


class Stiffness(Stateful):
    """A point is a node's parts of the rows, above its prices."""

    def __init__(self, problem: CoupledProblem, point: Array) -> None:
        self._problem = problem
        self.is_flat, self.before = problem.survey.has_flat_variables, point

    def factor(self, assumed: float, point: Array, mean: Array, age: int) -> float:
        """Collective. By how much the `assumed` stiffness should change. `mean` is the point's since a review."""
        found = self._squares(mean if self.is_flat else point, point)
        if found is None:
            return 1.0
        sizes = math.sqrt((found.used + self._problem.unit**2) / found.paid) if found.paid else math.inf
        if not self.is_flat:
            factor = _factor(_curvature(found, assumed) / assumed, patience=2)
            self.is_flat = factor > 1 and factor * assumed > FLAT * sizes
            if not self.is_flat:
                return factor
        elif age >= FIRST_DRIFT and (found.moved or found.rise):
            drift = 2 * math.sqrt(found.moved / found.rise) if found.rise else math.inf
            return _factor(math.sqrt(drift / assumed), patience=1.5)  # only half the way, since it is noisy
        return _factor(sizes / assumed, patience=8) if found.paid else 1.0

    def _squares(self, now: Array, point: Array) -> _Squares | None:
        """None if they have overflowed."""
        used, paid = np.where(np.abs(now - self.before) > 1e-12 * np.abs(now), now - self.before, 0.0)
        of_changes = order_of([used @ used, paid @ paid, -used @ paid], FINE)
        self.before = now
        total = self._problem.masked.tree.sum([*of_changes, *order_of((point * point).sum(axis=1))])
        if not np.isfinite(total).all():
            return None
        return _Squares(*total.tolist())


def _curvature(found: _Squares, assumed: float) -> float:
    """Along the directions in which the variables have moved.

    Along the prices' own moves it would count directions that a node cannot answer, and rho would fall for ever.
    """
    if not found.moved:
        return 0.0 if found.rise else assumed
    if found.fall > 0:
        return found.moved / found.fall
    return math.inf if found.moved > 1e12 * assumed**2 * found.rise else assumed


def _factor(wanted: float, patience: float) -> float:
    return 1.0 if 1 / patience <= wanted <= patience else min(MOST_CHANGE, max(1 / MOST_CHANGE, wanted))
