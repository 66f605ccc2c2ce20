"""What to tell a user whose method will be slow on this linear model."""

import math

from ...common import costs
from ...methods.base import Solver
from ...methods.catalogue import Entry
from ...methods.traits import Trait
from ...options import Options
from ...problems.linear.problem import LinearProblem


def bad_conditioning(method: Solver[LinearProblem], entry: Entry, options: Options) -> list[str]:
    """A warning, if it would take millions of steps. It comes sooner where scaling the columns would be the cure."""
    if entry.preconditioned or method.sums_exactly:
        return []
    problem = method.problem
    condition = method.geometry.smoothness / (problem.l2 or 1 / problem.total_rows)
    has_large_units = options.scale == "none" and problem.mean_square > 30
    if condition <= (1e6 if has_large_units else 1e9):
        return []
    cures = ["pass --precondition on"] if entry.has(Trait.PRECONDITIONS) else []
    if options.scale == "none":
        cures.append("pass --scale standard")
    cure = ", or ".join([*cures, "raise --l2"])
    return [f"the problem is badly conditioned (L/mu = {condition:.0e}) and will be slow; {cure}"]


def faster_method(method: Solver[LinearProblem], entry: Entry) -> str | None:
    """For `auto`: a method along the tree that should be several times faster, on a network that does not fail."""
    problem, network = method.problem, method.network
    is_gossip_by_default = not (entry.named or entry.has(Trait.TREE))
    if not (is_gossip_by_default and network.is_plain and problem.is_smooth) or problem.polyhedron:
        return None
    if not costs.is_narrow(problem.features):
        return "--algorithm lbfgs sums along a spanning tree, and is often several times faster with so many features"
    # Typical counts of rounds, from benchmarks/rounds.py.
    of_gossip = 35 * math.sqrt(1 + network.spectrum.kappa_c)
    of_newton = 9 * network.tree_rounds
    if entry.preconditioned and network.spectrum.kappa_c > 5 and of_gossip > 3 * of_newton:
        return "--algorithm newton sums along a spanning tree, and needs several times fewer rounds on this graph"
    return None
