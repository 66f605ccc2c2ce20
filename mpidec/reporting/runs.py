"""Run folders as a report reads them, finished or not, each with a certified lower bound on its optimum."""

import math
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..common.files import read_json
from ..common.state import Array
from ..common.terms import FILE, TermTable
from ..driver.files.folder import CONSTRAINED_COLUMNS, RUN_FORMAT, TRACE_COLUMNS
from ..errors import InputError
from ..problems.losses import BUILT_IN, Loss


@dataclass(frozen=True)
class Optimum:
    """F* lies between the two. Where nothing is proven, both are the least objective, and `trusted` says whether a
    run that met its stop reached it.
    """

    lower: float
    upper: float
    certified: bool
    trusted: bool = True


@dataclass
class RecordedRun:
    path: Path
    about: dict[str, Any]  # run.json, and summary.json on top once the run has ended
    trace: dict[str, Array]
    comparison: dict[str, Any]  # comparison.json, if the run is part of one
    optimum: Optimum = Optimum(math.nan, math.nan, False)

    @property
    def label(self) -> str:
        """In a comparison, as the user named the method."""
        name = self.about["algorithm"]
        return f"{name}+precondition" if self.comparison and self.about.get("precondition") else name

    @property
    def status(self) -> str:
        return self.about.get("status", "unfinished")

    @cached_property
    def terms(self) -> TermTable | None:
        """Of a `fit` that has ended."""
        path = self.path / FILE
        return TermTable.load(path) if path.exists() and self.status != "unfinished" else None

    @property
    def gap(self) -> Array:
        """An upper bound on F - F*, kept above the rounding of F so that it can be drawn on a log axis."""
        if not self.optimum.trusted:
            return np.full(len(self.trace["objective"]), np.nan)
        gap = self.trace["objective"] - self.optimum.lower
        return np.maximum(np.abs(gap) if self.is_constrained else gap, 2e-16 * abs(self.optimum.lower) + 1e-300)

    @property
    def is_constrained(self) -> bool:
        """Then a point may violate a constraint, and so lie below F*."""
        return "violation" in self.trace

    @property
    def passes(self) -> Array:
        return self.trace["gradient_evaluations"] / self.about["rows"]

    def cost(self, tau: float) -> Array:
        """A node's row gradients plus tau for each round."""
        return self.trace["gradient_evaluations"] / self.about["ranks"] + tau * self.trace["rounds"]

    @property
    def target(self) -> float:
        about = self.about
        if self.is_constrained and about.get("stop_goal") and about["tol"]:
            return max(about["stop_goal"], about["tol"] * abs(np.nan_to_num(self.optimum.upper)))
        if "function" not in about["problem"]:
            return (about["tol"] or 1e-8) * about["objective_at_zero"]
        return (about["tol"] or 1e-8) * max(about["objective_at_zero"] - self.optimum.upper, 1e-300)

    def first_within(self, target: float) -> int | None:
        """The first row of the trace whose gap is at most `target`, and whose violation is within the tolerance."""
        is_feasible = self.trace["violation"] <= (self.about["tol"] or 1e-8) if self.is_constrained else True
        within = np.flatnonzero((self.gap <= target) & is_feasible)
        return int(within[0]) if len(within) and self.status != "diverged" else None


@dataclass
class Series:
    """One line of a report: a run, or a method's repeats over seeds."""

    label: str
    runs: list[RecordedRun]


def load(folders: list[Path]) -> list[Series]:
    found = [series for folder in dict.fromkeys(folders) for series in _series_in(folder)]
    labels = [series.label for series in found]
    names = [series.runs[0].path.resolve() for series in found]
    for series, name in zip(found, names, strict=True):
        if labels.count(series.label) > 1:
            alike = [other for other, label in zip(names, labels, strict=True) if label == series.label]
            series.label += f" ({os.path.relpath(name, os.path.commonpath(alike)).removesuffix('/' + series.label)})"
    runs = [run for series in found for run in series.runs]
    for run in runs:
        run.optimum = _optimum([other for other in runs if same_problem(run, other)])
    return found


def _series_in(folder: Path, nested: bool = False) -> list[Series]:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder; name the --out folder of a run or a comparison")
    if (folder / "run.json").exists():
        run = _read(folder, {})
        return [Series(run.label, [run])]
    methods: dict[str, Series] = {}
    if (folder / "comparison.json").exists():
        comparison = read_json(folder / "comparison.json", RUN_FORMAT)
        for place in comparison["runs"]:
            if (folder / place / "run.json").exists():
                run = _read(folder / place, comparison)
                methods.setdefault(run.label, Series(run.label, [])).runs.append(run)
    found = list(methods.values())
    if not found and not nested:
        inner = [path for path in sorted(folder.iterdir()) if path.is_dir() and not path.name.startswith(".")]
        found = [series for path in inner for series in _series_in(path, nested=True)]
    if not found and not nested:
        raise InputError(f"{folder} holds no run that has started; name the --out folder of a run or a comparison")
    return found


def _read(path: Path, comparison: dict[str, Any]) -> RecordedRun:
    about = read_json(path / "run.json", RUN_FORMAT)
    summary = read_json(path / "summary.json", RUN_FORMAT) if (path / "summary.json").exists() else {}
    trace = _read_trace(path / "trace.csv")
    outdated = trace["iteration"].max(initial=0) > summary.get("iterations", 0)  # the run was resumed since
    return RecordedRun(path, about if outdated else about | summary, trace, comparison)


def _read_trace(path: Path) -> dict[str, Array]:
    try:
        # What follows the last newline is a row that is still being written.
        header, *lines = path.read_text().split("\n")[:-1] if path.exists() else [",".join(TRACE_COLUMNS)]
        names = header.split(",")
        columns = CONSTRAINED_COLUMNS if "violation" in names else TRACE_COLUMNS
        table = np.array([[float(cell or "nan") for cell in line.split(",")] for line in lines if line])
        return {name: table.reshape(-1, len(names))[:, names.index(name)] for name in columns}
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error})") from None


def same_problem(a: RecordedRun, b: RecordedRun) -> bool:
    alike = all(a.about[key] == b.about[key] for key in ("problem", "rows", "features"))
    return alike and np.allclose(a.about["fingerprint"], b.about["fingerprint"], rtol=1e-9, atol=0)


def _largest_sound_objective(run: RecordedRun) -> float:
    """Far above F(0) a run has blown up, and rounding spoils its bounds. That needs an F that is never negative."""
    problem = run.about["problem"]
    loss = BUILT_IN.get(problem.get("loss"), Loss())
    if "function" in problem or loss.constant(np.ones(1)) is not None:
        return math.inf
    return 1e3 * abs(run.about["objective_at_zero"] or 1)


def _constrained_optimum(runs: list[RecordedRun]) -> Optimum:
    """A low objective may come of a violation, so only a point that has passed its stop stands for the optimum."""
    references = [run.comparison["optimum"] for run in runs if (run.comparison.get("optimum") or {}).get("tested")]
    ended = sorted((run.about for run in runs if run.status == "converged"), key=lambda about: about["tol"])
    if not (passed := [*references, *ended]):
        return Optimum(math.nan, math.nan, False, trusted=False)
    best = passed[0]["objective"]
    bound = passed[0]["gap_bound"]
    return Optimum(best - (bound or 0), best, bound is not None)


def _optimum(runs: list[RecordedRun]) -> Optimum:
    if runs[0].is_constrained:
        return _constrained_optimum(runs)
    sound = [run for run in runs if run.status != "diverged"] or runs
    references = [run.comparison["optimum"] for run in runs if run.comparison.get("optimum")]
    objectives, bounds = (
        np.concatenate([np.array([found[key] for found in references], float), *(run.trace[key] for run in sound)])
        for key in ("objective", "gap_bound")
    )
    usable = np.isfinite(objectives) & (np.abs(objectives) < _largest_sound_objective(runs[0]))
    upper = float(objectives[usable].min()) if usable.any() else math.nan
    proven = usable & np.isfinite(bounds)
    if not proven.any():
        # Format 1 stopped such runs on a weak test, and its summaries lack the field.
        tested = any(run.status == "converged" and "precondition" in run.about for run in runs)
        return Optimum(upper, upper, False, tested or any(found.get("tested") for found in references))
    return Optimum(min(upper, float((objectives - bounds)[proven].max())), upper, True)
