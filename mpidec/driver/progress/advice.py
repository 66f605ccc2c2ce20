"""Warnings about a run that is allowed but will probably disappoint."""

from ...common.declaring import flag
from ...methods.base import Solver
from ...methods.catalogue import REGISTERED, Entry
from ...methods.traits import Trait
from ...options import Options
from ..files.summary import Summary

ENDLESS_FALL = 1e15  # below minus this, an objective is taken to be unbounded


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
    return warnings


def after(summary: Summary, options: Options, saved: bool) -> list[str]:
    status = summary["status"]
    again = " and --resume" if saved else ""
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
