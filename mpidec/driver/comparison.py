"""Many methods on one session: a certified optimum first, then each method with the same goal and budget."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import read_json, write_json
from ..methods import catalogue
from ..methods.catalogue import Entry
from ..options import Options
from . import tuning
from .files.checkpoint import require_same_run
from .files.folder import REFERENCE, RUN_FORMAT, Folder, clear
from .progress.display import Display
from .progress.loop import MOST_ITERATIONS
from .ranks.job import Job
from .result import Result
from .runner import Run, folder_for
from .session import Session
from .subjects.base import Subject
from .subjects.rows import RowsSubject

DEFAULT_ROUNDS = 50_000


class Interrupted(Exception):
    """A signal stopped one run, and with it the comparison."""


@dataclass(frozen=True)
class Plan:
    algorithms: list[str]
    repeats: int
    tune: bool

    @classmethod
    def checked(cls, names: str | None, repeats: int, tune: bool, options: Options) -> "Plan":
        algorithms = (names or "").replace(",", " ").split()
        if not algorithms:
            raise InputError("name the methods to compare, as in --algorithms extra,vr-extra,acc-vr-extra")
        for name in algorithms:
            catalogue.require_known(name)
        if not 1 <= repeats <= 1000:
            raise InputError(f"--repeats must be from 1 to 1000, not {repeats}")
        if options.on_failure != "stop":
            raise InputError("methods are compared on one graph, so compare cannot take --on-failure continue")
        if options.cv:
            raise InputError("methods are compared on one problem; choose its penalty with mpidec run --cv first")
        if tune and options.step_size:
            raise InputError("--tune chooses the step, so it cannot take --step-size; pass only one")
        return cls(algorithms, repeats, tune)


def compare(job: Job, options: Options, plan: Plan, subject: Subject | None = None) -> tuple[str, "Comparison"]:
    """The status, which is `interrupted`, `diverged` if every run did, or else `converged`, and what ran."""
    with (
        folder_for(job, options, "comparison.json") as folder,
        Session(job, options, plan.algorithms, subject or RowsSubject(), folder.begun() if folder else None) as session,
    ):
        comparison = Comparison(session, options, plan, folder)
        try:
            status = "diverged" if set(comparison.run_all()) == {"diverged"} else "converged"
        except Interrupted:
            status = "interrupted"
    return status, comparison


class Comparison:
    def __init__(self, session: Session, options: Options, plan: Plan, folder: Folder | None) -> None:
        self.session, self.job, self.plan, self.folder = session, session.job, plan, folder
        self.display = Display(self.job.rank, options.quiet)
        self.options = _with_equal_budgets(options, session.default_tol())
        self.entries = list({entry.label: entry for entry in session.entries}.values())
        self.results: dict[str, Result] = {}  # of each method's first seed
        self.record = self._open()
        self.path: Path = self.job.broadcast(folder and folder.path)

    def _places(self, entry: Entry) -> Iterator[tuple[str, int]]:
        """The folder and the seed of each of a method's runs."""
        first = self.options.seed
        for seed in range(first, first + self.plan.repeats):
            yield entry.label if seed == first else f"{entry.label}/seed-{seed}", seed

    def _open(self) -> dict[str, Any]:
        identity = self.session.identity(self.options, None) | {"tune": self.plan.tune}
        runs = [place for entry in self.entries for place, _ in self._places(entry)]
        record = {"format": RUN_FORMAT, "identity": identity, "runs": runs, "optimum": None, "tuning": {}}
        with self.job.agree():
            if self.folder:
                self._claim(self.folder, record)
        return self.job.broadcast(record)

    def _claim(self, folder: Folder, record: dict[str, Any]) -> None:
        options, earlier = self.options, folder.path / "comparison.json"
        if options.resume and earlier.exists():
            was = read_json(earlier, RUN_FORMAT)
            require_same_run(folder.path, was["identity"], record["identity"])
            record |= {
                "runs": list(dict.fromkeys(was["runs"] + record["runs"])),
                "tuning": was["tuning"],
                "optimum": was["optimum"],
            }
        if options.out:
            for place in record["runs"]:  # refuses a method's folder that is in use, before any work
                Folder(replace(options, out=str(folder.path / place)), "run.json").close()
        replaced = [REFERENCE, *record["runs"]] if options.overwrite else []
        folder.claim()
        for place in replaced:
            if folder.path.resolve() in (folder.path / place).resolve().parents:
                clear(folder.path / place)
        write_json(folder.path / "comparison.json", record)

    def _remember(self) -> None:
        if self.folder:
            write_json(self.folder.path / "comparison.json", self.record)

    def _run(self, entry: Entry, options: Options, place: str | None, display: Display, dense: bool = True) -> Result:
        """One run, kept in `place` if that is given."""
        # Other hosts may hold checkpoints of an overwritten comparison, so rank 0's folder decides.
        resume = bool(place) and self.job.broadcast((self.path / str(place) / "run.json").exists())
        options = replace(options, out=str(self.path / (place or "")), resume=resume, overwrite=not resume)
        with folder_for(self.job, options, "run.json", wanted=bool(place)) as folder:
            run = Run(self.session, entry, options, display)
            result = run.execute(folder, bool(place), introduce=place == REFERENCE, dense=dense)
        if result.status == "interrupted":
            if not place:
                self.display.warn("stopped by a signal; repeat the command with --resume to go on")
            raise Interrupted
        return result

    def _certify_optimum(self) -> None:
        options, task = self.options, self.session.task
        goal = options.tol or self.session.default_tol()
        if task.smooth and not task.online:
            tol = max(1e-16, min(goal / 1000, 1e-13 if task.strongly_convex else 1e-10))
        else:
            tol = goal / (3 if task.online else 30)
        derived = ("step_size", "batch_size", "mix_rounds", "parameters", "comm_cost", "log_every")
        unset: dict[str, Any] = dict.fromkeys((*derived, "max_iter", "max_passes", "save_nodes"))
        seconds = options.max_seconds and 10 * options.max_seconds
        options = replace(options, tol=tol, max_rounds=4 * DEFAULT_ROUNDS, max_seconds=seconds, **unset)
        display = Display(self.job.rank, options.quiet, heading="reference")
        reference = self.session.choose("auto", options)
        result = self._run(reference, options, REFERENCE, display, dense=False)
        if result.status != "diverged":
            self.record["optimum"] = {
                "objective": result.objective,
                "gap_bound": result.gap_bound,
                "tested": result.status == "converged",
            }
        self._remember()

    def _tuned_step(self, entry: Entry) -> float | None:
        silent = Display(self.job.rank, quiet=True, warns=False)
        derived = Run(self.session, entry, self.options, silent).method.parameters.get("step_size")
        if derived is None:
            return None
        found = self.record["tuning"].setdefault(entry.label, {"derived": derived, "trials": []})
        while "chosen" not in found:
            if trial := tuning.next_trial(found["trials"], self.options):
                factor, max_iter = trial
                options = replace(self.options, step_size=None if factor == 1 else factor * derived, max_iter=max_iter)
                result = self._run(entry, options, None, silent)
                found["trials"].append(tuning.outcome(factor, result))
                self.display.line("tuning", f"{entry.label}, {factor:g} x the step: {tuning.describe(result)}")
            else:
                found["factor"] = tuning.best(found["trials"])["factor"]
                found["chosen"] = found["factor"] * derived
            self._remember()
        return None if found["factor"] == 1 else found["chosen"]

    def run_all(self) -> list[str]:
        self._certify_optimum()
        statuses = []
        for entry in self.entries:
            step = self._tuned_step(entry) if self.plan.tune else self.options.step_size
            for place, seed in self._places(entry):
                display = Display(self.job.rank, self.options.quiet)
                result = self._run(entry, replace(self.options, step_size=step, seed=seed), place, display)
                self.results.setdefault(entry.label, result)
                statuses.append(result.status)
        return statuses


def _with_equal_budgets(options: Options, default_tol: float) -> Options:
    """A method's own default budget and tolerance would favour some, so all get the same."""
    options = replace(options, tol=default_tol if options.tol is None else options.tol)
    if options.max_iter is not None:
        return options
    if any(limit is not None for limit in (options.max_seconds, options.max_rounds, options.max_passes)):
        return replace(options, max_iter=100 * MOST_ITERATIONS)
    if options.log_every == 0:
        return replace(options, max_iter=DEFAULT_ROUNDS)
    return replace(options, max_iter=100 * MOST_ITERATIONS, max_rounds=DEFAULT_ROUNDS)
