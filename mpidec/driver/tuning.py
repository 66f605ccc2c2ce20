"""The search behind `compare --tune`: multiples of the derived step, judged by the iterations they need."""

from typing import Any

from ..options import Options
from .result import Result

FACTORS = (1, 2, 4, 8, 16, 0.5, 0.25)
Trial = dict[str, Any]


def outcome(factor: float, result: Result) -> Trial:
    return {"factor": factor, "status": result.status, "iterations": result.iterations, "objective": result.objective}


def describe(result: Result) -> str:
    return f"{'stopped' if result.status == 'budget' else result.status} at iteration {result.iterations}"


def best(trials: list[Trial]) -> Trial:
    """The quickest to converge, or else the one that got lowest. Ties go to the derived step."""

    def rank(trial: Trial) -> tuple[int, float]:
        if trial["status"] == "converged":
            return 0, trial["iterations"]
        return (2, 0) if trial["status"] == "diverged" else (1, trial["objective"])

    return min(trials, key=rank)


def next_trial(trials: list[Trial], options: Options) -> tuple[float, int | None] | None:
    """The next factor and its budget: no trial runs longer than the best so far, or beyond one that diverged."""
    tried = {trial["factor"] for trial in trials}
    too_long = min((trial["factor"] for trial in trials if trial["status"] == "diverged"), default=float("inf"))
    factor = next((factor for factor in FACTORS if factor not in tried and factor < too_long), None)
    if factor is None:
        return None
    leader = best(trials) if trials else None
    return factor, leader["iterations"] if leader and leader["status"] == "converged" else options.max_iter
