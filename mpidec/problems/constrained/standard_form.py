"""A node's part of a convex programme, as the interior-point method takes it:

    minimise  f(v)   subject to   A v = b   and   low <= v <= high

v is x in other units, and then further variables. An inequality gets a slack for its value. An l1 term w |a . x| gets
an equality  a . x = p - n,  whose two parts are at least 0 and cost w each. A fixed variable gets the unit 0. Of a
constraint that several nodes share, only the first has the bounds and the slack.

The units come from the equilibration of Ruiz (2001), which gives the rows and columns of Newton's matrix about the
length 1. The method's steps do not depend on them, but its start and its regularisation do.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...common.state import Array
from ...network.reduction import Alone, Reduction
from ..penalties.base import Pieces
from .sizes import FINE, order_below, order_of
from .system import Limits, System, scaled, selecting

PASSES = 3  # of the equilibration. Each halves the logarithm of what is left of an imbalance
Evaluate = Callable[[Array], tuple[float, Array]]


class Shared(NamedTuple):
    """The constraints that a node has with others, and how it reaches them. By default there are none."""

    rows: System | None = None  # its own columns
    is_first: Array = np.zeros(0, bool)
    total: Callable[[Array], Array] = np.asarray  # of a number for each, over their members
    solve: Any = lambda right, block=None: right  # as `network/elimination.py` does
    tree: Reduction = Alone()


class Sizes(NamedTuple):
    """What is known beforehand, from which the equilibration starts."""

    lengths: Array  # of the variables
    forces: Array  # the gradient's absolute values
    curvatures: Array
    energy: float  # a typical force times a length, alike on all nodes


class StandardForm:
    """The rows of A are the given ones, then those of the box's l1 terms, and then the shared ones."""

    def __init__(
        self, evaluate: Evaluate, box: Pieces, matrix: Any, limits: Limits, sizes: Sizes, shared: Shared
    ) -> None:
        """Collective."""
        self._evaluate = evaluate
        self._box = box
        self.shared = shared
        self.size = len(box.low)  # of x
        self._kinked = np.flatnonzero(box.weights)
        self.given = matrix.shape[0]
        self.own = self.given + len(self._kinked)  # rows
        coupling = System.empty(self.size) if shared.rows is None else shared.rows
        parts = matrix, selecting(self._kinked, self.size), coupling.matrix
        rows = sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")

        def by_row(given: Array | float, of_l1: Array | float, of_shared: Array | float) -> Array:
            counts = (part.shape[0] for part in parts)
            return np.concatenate([*map(np.broadcast_to, (given, of_l1, of_shared), counts)], dtype=float)

        is_fixed = box.low == box.high
        self._origin = np.where(is_fixed, box.low, 0.0)
        self._equilibrate(rows, sizes._replace(lengths=sizes.lengths * ~is_fixed))
        low = by_row(limits.low, 0, np.where(shared.is_first, coupling.low, 0)) * self.row_units
        high = by_row(limits.high, 0, np.where(shared.is_first, coupling.high, 0)) * self.row_units
        self.b = np.where(low == high, low, 0.0) - self.row_units * (rows @ self._origin)
        self.softness = by_row(limits.softness, 0, 0) * self.row_units**2 * self.energy  # A v - softness y = b

        caps = by_row(limits.cap, box.weights[self._kinked], np.inf)
        self._ranged, self._capped = np.flatnonzero(low < high), np.flatnonzero(caps < np.inf)
        places = np.concatenate([self._ranged, self._capped, self._capped])
        signs = np.repeat([-1.0, 1.0], [len(places) - len(self._capped), len(self._capped)])
        further = sparse.csr_array((signs, (places, np.arange(len(places)))), (len(low), len(places)))
        self.matrix = sparse.hstack([scaled(rows, self.row_units, self.units), further], format="csr")
        self.transposed = self.matrix.T.tocsr()
        self._costs = np.where(np.arange(len(places)) < len(self._ranged), 0, (caps / self.row_units)[places])
        self._costs /= self.energy
        parts_of_l1 = np.zeros(2 * len(self._capped))
        units = np.where(is_fixed, 1.0, self.units)
        self.low = np.concatenate([np.where(is_fixed, -np.inf, box.low / units), low[self._ranged], parts_of_l1])
        self.high = np.concatenate(
            [np.where(is_fixed, np.inf, box.high / units), high[self._ranged], parts_of_l1 + np.inf]
        )

    def _equilibrate(self, rows: Any, sizes: Sizes) -> None:
        squares = rows * rows
        units = sizes.lengths

        def row_units() -> Array:
            found = squares @ units**2
            found[self.own :] = self.shared.total(found[self.own :])
            return np.where(found > 0, found, 1.0) ** -0.5

        for _ in range(PASSES):
            columns = units**2 * (row_units() ** 2 @ squares) + (sizes.curvatures * units**2 / sizes.energy) ** 2
            units = units * np.where(columns > 0, columns, 1.0) ** -0.25
        # A variable that is in no row and shows no curvature has only its force to be measured by.
        by_force = np.divide(sizes.energy, sizes.forces, out=units.copy(), where=(columns == 0) & (sizes.forces > 0))
        units = np.where(columns == 0, np.minimum(by_force, self._box.high - self._box.low), units)
        self.units = units = order_below(units * 2**0.5, FINE)  # powers of 2, so that x meets its bounds exactly
        self.row_units = row_units()
        works = np.hypot(sizes.forces * units, sizes.curvatures * units**2) / sizes.energy
        squared_work, count = self.shared.tree.sum([order_of(works @ works, FINE), len(works)])
        self.energy = sizes.energy * (float(np.sqrt(squared_work / count)) if squared_work else 1.0)

    def start(self, x: Array) -> Array:
        own = np.divide(x, self.units, out=np.zeros(self.size), where=self.units > 0)
        v = np.append(own, np.zeros(len(self._costs)))
        v[self.size : self.size + len(self._ranged)] = (self.matrix @ v - self.b)[self._ranged]
        return v.clip(self.low, self.high)

    def point(self, v: Array) -> Array:
        """As x, where an l1 term whose two parts are 0 puts it at 0."""
        x = self._origin + self.units * v[: self.size]
        if len(self._kinked):
            parts = v[len(v) - 2 * len(self._capped) :].reshape(2, -1)[:, -len(self._kinked) :]
            x[self._kinked[~parts.any(axis=0)]] = 0.0
        return x.clip(self._box.low, self._box.high)

    def gradient(self, v: Array) -> Array:
        """It is NaN where f is not finite. v may lack the further variables, and then the gradient does too."""
        x = (self._origin + self.units * v[: self.size]).clip(self._box.low, self._box.high)
        value, gradient = self._evaluate(x)
        gradient = np.where(self.units > 0, gradient * (self.units / self.energy), 0.0) + 0 * value
        return np.append(gradient, self._costs[: len(v) - self.size])

    def hessian(self, of_x: Any) -> Any:
        units = self.units / self.energy**0.5
        return of_x * units**2 if of_x.ndim == 1 else scaled(of_x, units, units)

    def rows_with_slack(self, variables: Array) -> Array:
        """A mask of the node's own rows whose slack is among these variables."""
        rows = np.zeros(len(self.b), bool)
        rows[self._ranged] = variables[self.size : self.size + len(self._ranged)]
        rows[self.own :] = False
        return rows

    def multipliers(self, y: Array) -> Array:
        """In the units of x and f."""
        return y * self.row_units * self.energy
