"""Reading the coupling constraints, and agreeing on who has a part in which."""

from typing import Any, NamedTuple

import numpy as np

from ...common.state import Array
from ...errors import InputError, listed
from ...network.encodings import USUAL, WHOLE
from ...network.routed import RoutedSums
from ...network.routes import Map, Routes
from ...network.tree import Tree
from ...problems.constrained.system import System, read_system
from ...problems.penalties.constraints import Constraint, keeps_feasible, refuse_keep_feasible
from .context import Context


class Circles(NamedTuple):
    """Sums among a constraint's members, and among all ranks that have given its bounds."""

    members: RoutedSums
    informed: RoutedSums

    def told(self, prices: Array) -> Array:
        """Collective. The members' prices, for all who have given the bounds, and NaN for the others."""
        if self.informed is not self.members:
            prices = self.informed.sum(prices * self.members.is_first, form=WHOLE)
        return np.where(self.informed.is_member, prices, np.nan)


def read_coupling(given: Any, size: int) -> System:
    parts = list(given) if isinstance(given, list | tuple) else [given]
    if not (parts and all(hasattr(part, name) for part in parts for name in ("A", "lb", "ub"))):
        raise InputError(f"coupling must be SciPy's LinearConstraint(A, lo, hi), or a list of those, not {given!r:.60}")
    systems = [read_system(part, "coupling", may_be_unknown=True) for part in parts]
    for part, system in zip(parts, systems, strict=True):
        refuse_keep_feasible(Constraint("coupling", keeps_feasible=keeps_feasible(part, system)))
        if system.matrix.shape[1] != size:
            raise InputError(
                f"the coupling's A has the shape {system.matrix.shape}, but needs a column for each of x0's {size}"
            )
    return systems[0] if len(systems) == 1 else System.stacked(systems)


def agree_on_circles(context: Context, tree: Tree, coupling: System) -> Circles:
    """Collective, on a masked tree. It refuses bounds that differ between the ranks."""
    network = context.network
    has_term = abs(coupling.matrix) @ np.ones(coupling.matrix.shape[1]) > 0
    whole = Map(network, tree, [has_term, ~np.isnan(coupling.low)])
    members, informed = whole.sets
    with context.job.same_everywhere():
        if len(unknown := np.flatnonzero(~informed.any(axis=0))):
            raise InputError(f"coupling: the bounds of row {listed(unknown)} are NaN on every rank")
    empty = np.flatnonzero(~members.any(axis=0))  # some rank must still see whether 0 is within their bounds
    members[informed[:, empty].argmax(axis=0), empty] = True
    among_members = among_informed = RoutedSums(network, tree, Routes(whole, members), ~informed, "members")
    if not np.array_equal(members, informed):
        among_informed = RoutedSums(network, tree, Routes(whole, informed), ~informed, "informed")

    # A hash of 40 bits, so that its sum over the ranks is exact. The factors are odd, and have their bits well mixed.
    low, high = coupling.low.view(np.uint64), coupling.high.view(np.uint64)
    mixed = low * np.uint64(0x9E3779B97F4A7C15) + (high ^ high >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
    marks = ((mixed ^ mixed >> np.uint64(32)) * np.uint64(0x94D049BB133111EB) >> np.uint64(24)).astype(float)
    differs = among_informed.sum(marks, form=USUAL) != marks * among_informed.routes.counts
    with context.job.agree():
        if len(rows := np.flatnonzero(differs & among_informed.is_member)):
            raise InputError(
                f"the ranks differ in the coupling's bounds of row {listed(rows)}; give those of the sum over all ranks"
            )
    tree.settle()
    return Circles(among_members, among_informed)
