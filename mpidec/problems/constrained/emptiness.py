"""Whether one rank's set is empty. A solver proposes weights for the rows, and Farkas's lemma checks them.

With weights w, every point z of the set has  w . A z <= w . (the bounds on which w presses).  So the set is empty if
the least of  w . A z  within the other limits is above that.
"""

import numpy as np

from ...common.state import Array
from ...errors import listed
from ..penalties.base import Pieces
from .conflicts import rows_at_fault
from .polyhedron import Polyhedron
from .system import System, dense

MARGIN = 1e-10  # of a proof's terms, which is far above their rounding
MOST_BALANCED = 10**7  # entries of a dense least-squares problem
NEARLY_BALANCED = 1e-3  # of the weights. Those that would have to move further were not meant to balance


def why_empty(region: Polyhedron, after: int = 0) -> str | None:
    """As words that can follow "no point meets". It names only the given rows `after` so many."""
    box, system, lengths = region.box, region.bare.system, region.bare.row_lengths
    if box and (box.low > box.high).any():
        return f"all the bounds on variable {listed(np.flatnonzero(box.low > box.high))}"
    if region.has_a_point:
        return None
    x, multipliers, _ = region.nearest_miss()

    def proves(shares: Array) -> bool:
        return surplus(region.bare, _balanced(system, shares, lengths, x, box) / lengths, x) > 0

    rows = rows_at_fault([multipliers * lengths], lambda trials: list(map(proves, trials)))
    if not rows:
        return None
    named = [row - after for row in rows if after <= row < region.given]
    others = bool(len(named) < len(rows) or box is None or np.isfinite([box.low, box.high]).any())
    return f"row {listed(named, 24)}{' and the other limits' * others}" if named else "all the limits"


def surplus(region: Polyhedron, weights: Array, x: Array, slope: Array | float = 0, terms: Array | float = 0) -> float:
    """A lower bound on slope . z over the set, from these weights. `terms` are the sizes of the slope's own."""
    system = region.system
    weights = np.where(np.isinf(region.caps), system.signed(weights), 0.0)
    bounds, pulls = system.pressed(weights), region.products.absolute_transposed @ np.abs(weights)
    least = region.without_rows.support(slope + region.products.transposed @ weights, terms + pulls, x)
    return float(least - weights @ bounds - MARGIN * (np.abs(weights) @ np.abs(bounds) + pulls @ np.abs(x)))


def _balanced(system: System, shares: Array, lengths: Array, x: Array, box: Pieces | None) -> Array:
    """The nearest weights on the same rows, of length 1, whose sum lacks the variables that no bound holds at x."""
    rows = np.flatnonzero(shares)
    free = np.flatnonzero((box.low < x) & (x < box.high)) if box else np.zeros(0, int)
    if not 0 < len(rows) * len(free) <= MOST_BALANCED:
        return shares
    part = dense(system.matrix[rows][:, free]) / lengths[rows, None]
    change = np.zeros_like(shares)
    change[rows] = part @ np.linalg.lstsq(part, shares[rows], rcond=1e-13)[0]
    return shares - change if np.abs(change).max() <= NEARLY_BALANCED * np.abs(shares).max() else shares
