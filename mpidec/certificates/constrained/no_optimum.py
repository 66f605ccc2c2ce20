"""Checks of what a method's growing iterates suggest: that no point meets the constraints, or that F has no floor."""

import numpy as np

from ...common.state import Array
from ...errors import listed
from ...network.reduction import Reduction
from ...problems.constrained.conflicts import rows_at_fault
from ...problems.constrained.coupled import CoupledProblem
from ...problems.constrained.emptiness import surplus, why_empty
from ...problems.constrained.polyhedron import Polyhedron
from ...problems.constrained.sizes import FINE, order_below
from ..base import Verdict

CUTS = 0.0, 1e-6, 1e-3  # of the heaviest weight. Innocent constraints have lighter ones, which may spoil a proof
# The rounding of all weights follows the heaviest. So each counts as this much at least, in the terms of a slope.
LEAST_WEIGHT = 0.1
LEAST_GROWTH = 1e-2  # of a variable between two measurements, for that to count as a way
STRAIGHT = 1e-9  # of a constraint's terms along the way: what it may gain towards a bound
DISTANCES = 1e3, 1e8, 1e14, 1e20  # in lengths of the way that the variables have come
ON_PIECES = "fun must be smooth; give each linear piece of a cost a bounded variable of its own"
STUCK = Verdict(
    "budget", f"the steps have stopped gaining. Unless the problem is all but infeasible, note that {ON_PIECES}"
)


def infeasibility(
    problem: CoupledProblem, x: Array, candidates: list[Array], own_units: Array, allowed: Array
) -> Verdict | None:
    """Collective. By Farkas's lemma, weights prove it if the nodes' least of their sum of rows is above its bound.

    A candidate has weights for the coupling, and then for the node's own rows in their units. `allowed` is the
    violation of each coupling constraint that would still pass.
    """
    rows, region, tree = problem.rows, problem.own.region, problem.masked.control
    products = problem.products
    least_terms = products.absolute_transposed @ np.ones(rows.rows) + region.products.absolute_transposed @ (
        1 / own_units
    )

    def own_part(prices: Array, own: Array | None) -> float:
        """Without weights for the node's own rows, it finds the best."""
        slope, terms = (
            products.transposed @ prices,
            products.absolute_transposed @ np.abs(prices) + LEAST_WEIGHT * least_terms,
        )
        least = region.support(slope, terms, x) if own is None else surplus(region, own / own_units, x, slope, terms)
        return least - float((prices * rows.pressed(prices) + np.abs(prices) * allowed / 2) @ problem.sums.is_first)

    heaviest = tree.sum(order_below([np.abs(weights).max(initial=0) for weights in candidates], FINE))
    shares = [weights / (most or 1.0) for weights, most in zip(candidates, heaviest, strict=True)]
    trimmed = [np.where(np.abs(weights) > cut, weights, 0.0) for cut in CUTS for weights in shares]
    trials = [(rows.signed(weights[: rows.rows]), weights[rows.rows :]) for weights in trimmed]
    parts = [own_part(*trial) for trial in trials]
    if not len(proofs := np.flatnonzero(tree.sum(parts) > 0)):
        return None

    prices, own = trials[proofs[0]]
    if verdict := empty_set(region, problem.tree, problem.sums.rank):
        return verdict
    # To name few constraints, all nodes must know how heavy each is. A rough size says nothing of a price.
    sizes = tree.sum(order_below(np.abs(prices)) * problem.sums.is_first)
    if not sizes.any():
        return Verdict(
            "infeasible", f"on rank {_ranks_where(parts[proofs[0]] > 0, problem)}, no point meets its constraint"
        )

    def prove(choices: list[Array]) -> list[bool]:
        found = [own_part(prices * (choice != 0), None if region.is_small else own) for choice in choices]
        return (tree.sum(found) > 0).tolist()

    named = rows_at_fault([sizes], prove) or np.flatnonzero(sizes).tolist()
    return Verdict("infeasible", f"no point within the ranks' own limits meets row {listed(named, 24)} of the coupling")


def empty_set(region: Polyhedron | None, tree: Reduction, rank: int) -> Verdict | None:
    """Collective. Whether some node's own set is empty. A node may pass None, and not look."""
    with np.errstate(all="ignore"):
        why = region and why_empty(region)
    found = tree.merge([rank, why] if why else [], max)
    return Verdict("infeasible", "on rank {}, no point meets {} of its constraint".format(*found)) if found else None


def falling_ranks(problem: CoupledProblem, x: Array, before: Array) -> str:
    """Collective. Those whose variables go along a recession direction on which F falls, if there is one.

    The way from 0 also makes up for the variables that stay behind, and the latest one does not.
    """
    is_far = problem.runaways(x)
    is_going_on = is_far & (np.abs(before) < (1 - LEAST_GROWTH) * np.abs(x))
    ways = np.where(is_far, x, 0.0), np.where(is_going_on, x - before, 0.0)
    return next((_ranks_where(bool(way.any()), problem) for way in ways if _falls_along(problem, x, way)), "")


def unbounded(ranks: str) -> Verdict:
    return Verdict("unbounded", f"the objective falls without end as variables of rank {ranks} grow; bound them")


def _falls_along(problem: CoupledProblem, x: Array, way: Array) -> bool:
    """Collective. F is convex, so if it still falls far out along the way, it has fallen all along."""
    rows, region = problem.rows, problem.own.region

    def fall(distance: float) -> float:
        far = x + distance * way
        if not way.any():
            return 0.0
        if not np.abs(region.base.project(far) - far).max() <= STRAIGHT * np.abs(far).max():
            return np.nan
        of_penalty = region.value(far + distance * way) - region.value(far)
        return -distance * float(problem.own.evaluate(far)[1] @ way) - of_penalty

    own = region.bare.system
    of_coupling = problem.sums.sum([rows.matrix @ way, order_below(abs(rows.matrix) @ np.abs(way))])
    is_stopped = any(
        (np.isfinite(np.where(values > 0, system.high, system.low)) & ~(np.abs(values) <= STRAIGHT * terms)).any()
        for system, (values, terms) in ((rows, of_coupling), (own, (own.matrix @ way, abs(own.matrix) @ np.abs(way))))
    )
    falls = problem.masked.control.sum([np.nan if is_stopped else fall(distance) for distance in DISTANCES])
    # Far out, rounding may hide the slope beside a curvature across the way. Then it must not have changed at all.
    is_linear = abs(falls[1] / DISTANCES[1] - falls[0] / DISTANCES[0]) <= 1e-6 * falls[0] / DISTANCES[0]
    keeps_falling = falls.min() >= falls[0] / 2 or is_linear and np.isfinite(falls).all()
    return bool(falls[0] > 0 and keeps_falling)


def at_a_kink(problem: CoupledProblem, is_own: bool) -> Verdict:
    """Collective."""
    ranks = _ranks_where(is_own, problem)
    return Verdict("budget", f"the run is stuck where the gradient of rank {ranks} jumps, and {ON_PIECES}")


def _ranks_where(holds: bool, problem: CoupledProblem) -> str:
    return listed(np.flatnonzero(problem.tree.vote((np.arange(problem.nodes) == problem.sums.rank) & holds)))
