"""What each method spent until its gap first met the target."""

import statistics
from collections import Counter
from collections.abc import Callable

from .runs import RecordedRun, Series

HEADINGS = ["method", "status", "rounds", "passes", "bytes", "seconds", "last gap"]


def spent(run: RecordedRun, target: float) -> tuple[float, float, float, float] | None:
    """Rounds, passes, bytes and seconds. The trace has no bytes, so they are the run's in proportion to rounds."""
    row = run.first_within(target)
    if row is None:
        return None
    rounds = run.trace["rounds"][row]
    per_round = run.about.get("bytes_sent", float("nan")) / max(1, run.about.get("rounds", 1))
    return rounds, run.passes[row], rounds * per_round, run.trace["seconds"][row]


def _bytes(count: float) -> str:
    for unit, size in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:.1f} {unit}"
    return f"{count:.0f} B" if count >= 0 else "-"


_WRITERS: list[Callable[[float], str]] = ["{:.0f}".format, "{:.1f}".format, _bytes, "{:.3g}".format]


def _gap(gap: float) -> str:
    return f"{gap:.1e}" if gap >= 0 else "unknown"


def _row(series: Series) -> list[str]:
    statuses = Counter(run.status for run in series.runs)
    status = ", ".join(f"{count} {name}" if len(series.runs) > 1 else name for name, count in statuses.items())
    reached = [work for run in series.runs if (work := spent(run, run.target))]
    cells = ["-"] * 4
    if 2 * len(reached) > len(series.runs):
        missed = [float("inf")] * (len(series.runs) - len(reached))
        for k, (write, values) in enumerate(zip(_WRITERS, zip(*reached, strict=True), strict=True)):
            low = write(min(values))
            high = "more" if missed else write(max(values))
            cells[k] = write(statistics.median([*values, *missed])) + (f" ({low} to {high})" if low != high else "")
    last = [run.gap[-1] for run in series.runs if len(run.gap) and run.status != "diverged"]
    return [series.label, status, *cells, _gap(statistics.median(last)) if last else "-"]


def rows(all_series: list[Series]) -> list[list[str]]:
    return [_row(series) for series in all_series]


def caption(all_series: list[Series]) -> str:
    targets = {f"{run.target:.1e}" for series in all_series for run in series.runs}
    goal = targets.pop() if len(targets) == 1 else "each run's tolerance"
    repeats = "; medians and ranges over seeds" if any(len(series.runs) > 1 for series in all_series) else ""
    gap = "F - F*"
    if any(run.is_constrained for series in all_series for run in series.runs):
        gap = "|F - F*|"
        goal = f"{goal}, with the violation within tol"
    return f"Work until {gap} was first measured below {goal}{repeats}; - means never"


def as_text(all_series: list[Series]) -> str:
    table = [HEADINGS, *rows(all_series)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = (
        "  ".join(cell.ljust(widths[k]) if k < 2 else cell.rjust(widths[k]) for k, cell in enumerate(row))
        for row in table
    )
    return "\n".join([caption(all_series), *lines])
