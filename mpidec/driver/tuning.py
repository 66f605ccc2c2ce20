"""The search behind `compare --tune`. From the derived parameters it moves to a cheaper neighbour while it can."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

COSTS = ("cost", "rounds", "passes")
MOST_TRIALS = 40
Trial = dict[str, Any]  # a point's fields, and `status`, `cost` and `objective`


class Candidate(NamedTuple):
    """None marks what the method lacks, or the user has fixed."""

    factor: float | None  # of the step that is derived for this batch and K
    batch_size: int | None = None
    mix_rounds: int | None = None

    @classmethod
    def of(cls, trial: Trial) -> "Candidate":
        return cls(*(trial[name] for name in cls._fields))

    def moved(self, step: float, batch: float, rounds: int, most_batch: int) -> "Candidate":
        factor, size, depth = self
        return Candidate(
            float(f"{factor * step:.3g}") if factor else None,
            max(1, min(most_batch, round(size * batch))) if size else None,
            max(1, depth + rounds * max(1, depth // 3)) if depth else None,
        )


# A longer step may need a larger batch, and fewer rounds shorten the derived step, so some moves go together.
_MOVES = [
    (2, 1, 0),
    (0.5, 1, 0),
    (1, 2, 0),
    (1, 0.5, 0),
    (1, 1, -1),
    (1, 1, 1),
    (2, 2, 0),
    (2, 1, -1),
    (1.41, 1, 0),
    (0.71, 1, 0),
]


def best(trials: list[Trial]) -> Trial:
    """The cheapest to converge, or else the one that got lowest. Ties go to the earliest."""

    def rank(trial: Trial) -> tuple[int, float]:
        if trial["status"] == "converged":
            return 0, trial["cost"]
        return (2, trial["factor"] or 0) if trial["status"] == "diverged" else (1, trial["objective"])

    return min(trials, key=rank)


def _neighbours(trials: list[Trial], most_batch: int, fine: bool) -> Iterator[Candidate]:
    centre = Candidate.of(best(trials))
    moves = _MOVES if fine else _MOVES[:-2]
    lucky = [
        move
        for move in moves
        if any(Candidate.of(trial).moved(*move, most_batch) == centre != Candidate.of(trial) for trial in trials)
    ]
    return (centre.moved(*move, most_batch) for move in (*lucky, *moves))


def search(
    start: Candidate,
    attempt: Callable[[Candidate, float], Trial],
    trials: list[Trial],
    most_batch: int,
    fine: bool = True,
) -> Trial:
    """`attempt` runs a point, and may give up at the cost that it is given. `trials` grows from any earlier ones."""
    while len(trials) < MOST_TRIALS:
        tried = set(map(Candidate.of, trials))
        point = next(
            (p for p in (_neighbours(trials, most_batch, fine) if trials else [start]) if p not in tried), None
        )
        if point is None:
            break
        limit = min((trial["cost"] for trial in trials if trial["status"] == "converged"), default=math.inf)
        trials.append(point._asdict() | attempt(point, limit))
    return best(trials)
