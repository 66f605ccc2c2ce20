"""Warnings about a run that is allowed but will probably disappoint."""

import math

from ...common import costs
from ...common.declaring import flag
from ...methods.base import Solver
from ...methods.catalogue import REGISTERED, Entry
from ...methods.traits import Trait
from ...options import Options
from ...problems.linear.problem import LinearProblem
from ..files.summary import Summary

ENDLESS_FALL = 1e15


def before(method: Solver, entry: Entry, options: Options) -> list[str]:
    warnings = [
        f"{entry.name} has no use for {flag(name)}, so it is ignored"
        for name in ("step_size", "batch_size", "mix_rounds")
        if getattr(options, name) and name not in method.parameters and entry.paper != REGISTERED
    ]
    problem = method.problem
    if options.parameters == "theory" and not entry.has(Trait.THEORY):
        warnings.append(f"{entry.name} has no theorem constants of its own, so --parameters theory changes nothing")
    exact = method.parameters.get("batch_size") == problem.most_rows and not options.batch_size
    if exact and entry.has(Trait.SAMPLES) and entry.named and problem.most_rows > 1:
        warnings.append(
            f"{entry.name} takes the exact gradient here, since its derived batch would cost as much; "
            f"a --batch-size below {problem.most_rows} makes it sample"
        )
    if isinstance(problem, LinearProblem) and not (entry.preconditioned or method.sums_exactly):
        condition = method.geometry.smoothness / (problem.l2 or 1 / problem.total_rows)
        unscaled = options.scale == "none" and problem.mean_square > 30
        if condition > (1e6 if unscaled else 1e9):
            cures = ["pass --precondition on"] if entry.has(Trait.PRECONDITIONS) else []
            if options.scale == "none":
                cures.append("pass --scale standard")
            cure = ", or ".join([*cures, "raise --l2"])
            warnings.append(f"the problem is badly conditioned (L/mu = {condition:.0e}) and will be slow; {cure}")
    return warnings


def after(summary: Summary, options: Options, saved: bool) -> list[str]:
    status, again = summary["status"], " and --resume" if saved else ""
    if status == "budget" and summary.get("separable"):
        return [f"{summary['algorithm']} ran out of budget, and more will hardly help while the rows are separable"]
    if status == "budget" and summary["tol"] > 0:
        return [f"{summary['algorithm']} ran out of budget before --tol {summary['tol']:g}; raise the budget{again}"]
    if status == "diverged" and (summary["objective"] or 0) < -ENDLESS_FALL:
        fall = f"the objective fell to {summary['objective']:.1e} and seems unbounded"
        return [f"{fall}, so there is no model; bound the variables, or add a penalty"]
    if status == "diverged":
        cure = (
            "lower --step-size, or leave it out"
            if options.step_size
            else "try a larger --batch-size or --parameters theory"
        )
        return [f"{summary['algorithm']} diverged, so there is no model; {cure}"]
    return ["stopped by a signal; repeat the command with --resume to go on"] if status == "interrupted" else []


def faster_method(method: Solver, entry: Entry) -> str | None:
    """For `auto`: a tree method that should be several times faster, on a network that does not fail."""
    problem, network = method.problem, method.network
    if (
        not network.is_plain
        or entry.named
        or entry.has(Trait.TREE)
        or not isinstance(problem, LinearProblem)
        or not problem.loss.smooth
        or problem.penalty_with_rows
    ):
        return None
    gossip, newton = 35 * math.sqrt(1 + network.spectrum.kappa_c), 9 * network.tree_rounds  # typical rounds
    if not costs.is_narrow(problem.features):
        return "--algorithm lbfgs sums along a spanning tree, and is often several times faster with so many features"
    if entry.preconditioned and network.spectrum.kappa_c > 5 and gossip > 3 * newton:
        return "--algorithm newton sums along a spanning tree, and needs several times fewer rounds on this graph"
    return None
