"""One run from start to finish: set up, resume, loop, and write the results."""

import contextlib
import platform
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..errors import listed
from ..files import read_json, write_json
from ..methods.base import Settings
from ..methods.catalogue import Entry
from ..methods.contract import Driven
from ..methods.traits import Trait
from ..model import Model
from ..network.exchange import Conditions
from ..network.faults import Faults
from ..options import Options
from ..problems.base import Problem
from ..state import Array
from .files.checkpoint import Checkpoints, SurvivorCheckpoints, require_same_run
from .files.folder import RUN_FORMAT, Ended, Folder
from .files.results import Outcome, write_results
from .progress import advice
from .progress.display import Display
from .progress.loop import Loop
from .progress.monitor import Clock, Monitor
from .ranks import signals
from .ranks.fault_tolerant import FaultTolerantJob
from .ranks.job import Job
from .result import Result
from .session import Session
from .subjects.base import Subject
from .subjects.rows import RowsSubject
from .survival import Handover, Progress, survive
from .validation import FOLD_TOL, Choice, cross_validate


def run(job: Job, options: Options, keep: bool = False, subject: Subject | None = None) -> Result:
    """`keep` writes a run folder even without `options.out`. The subject is by default the options' file."""
    subject = subject or RowsSubject()
    if isinstance(job, FaultTolerantJob):
        return survive(job, options, subject, lambda options, handover: _attempt(job, options, keep, subject, handover))
    return _attempt(job, options, keep, subject, Handover())


def _attempt(job: Job, options: Options, keep: bool, subject: Subject, handover: Handover) -> Result:
    saved, display = keep or bool(options.out), Display(job, options.quiet)
    if job.lost:
        display.warn(f"lost rank {listed(job.lost)}; {job.size} of {job.first_size} go on")
    with folder_for(job, options, "run.json", saved) as folder:
        if options.resume and (left := job.scatter(lambda: [folder and folder.left_by_survivors()] * job.size)):
            subject.carried, options = left, replace(options, resume=False)
        with Session(job, options, [options.algorithm], subject, folder.begun() if folder else None) as session:
            entry, choice = session.entries[0], None
            if options.cv:
                trial = replace(options, tol=options.tol or max(FOLD_TOL, session.default_tol(entry)))
                choice = cross_validate(
                    session, display, lambda problem: Run(session, entry, trial, display, problem).minimise()
                )
            return Run(session, entry, options, display, earlier=choice).execute(folder, saved, handover=handover)


@contextlib.contextmanager
def folder_for(job: Job, options: Options, record: str, wanted: bool = True) -> Iterator[Folder | None]:
    """The checked run folder on rank 0, and None elsewhere."""
    with job.agree() if wanted else contextlib.nullcontext():
        folder = Folder(options, record) if wanted and job.rank == 0 else None
    try:
        yield folder
    finally:
        if folder:
            folder.close()


class Run:
    def __init__(
        self,
        session: Session,
        entry: Entry,
        options: Options,
        display: Display,
        problem: Problem | None = None,
        earlier: Choice | None = None,
    ) -> None:
        """`problem` stands in for the subject's. The work of an `earlier` cross-validation counts as this run's."""
        self._earlier = earlier
        self.session, self.entry, self.options, self.display = session, entry, options, display
        self.job, self.clock = session.job, Clock()
        self.tol = session.default_tol(entry) if options.tol is None else options.tol
        settings = Settings(options, self.tol, entry.preconditioned, session.rules)
        faults = Faults(options.link_failure, options.message_loss, options.sleep, options.seed)
        session.network.begin(Conditions(faults, options.compress))
        self._operations_before, session.operations_before = session.operations_before, -1
        if self._operations_before < 0:  # a later run on the same session
            self._operations_before = self.job.operations
        with self.clock, np.errstate(over="ignore"):
            with self.job.same_everywhere():
                problem = problem or session.subject.problem()
            self.method = Driven(entry.build, problem, session.network, settings)

    def execute(
        self,
        folder: Folder | None,
        saved: bool,
        introduce: bool = True,
        dense: bool = False,
        handover: Handover | None = None,
    ) -> Result:
        """`folder` is rank 0's; `saved` tells every rank whether there is one."""
        record = self._record()
        checkpoints, state, ended = self._open(folder, record) if saved else (None, None, None)
        monitor = Monitor(self.job, self.method, self.options, self.clock, dense)
        loop = Loop(self.method, monitor, self.clock, self.options, checkpoints)
        self._announce(record, introduce)
        if state:
            loop.resume(state, ended)
            self.display.line("resumed", f"from iteration {loop.iteration}")
        if handover and self.job.fault_tolerant:
            self._stand_by(handover, loop, checkpoints.run_folder if checkpoints else None)
        # Divergence overflows, and the monitor reports it.
        with signals.listening() if saved else contextlib.nullcontext(), np.errstate(all="ignore"):
            status = self._iterate(loop, folder)
            outcome = self._conclude(loop, status, record, saved)
            if folder:
                subject = self.session.subject
                write_results(folder, outcome, subject.layout.intercept, subject.files(outcome.model))
        self._report(outcome, folder, saved)
        # Only rank 0 kept a resumed run's earlier rows.
        return outcome.result(self.job.broadcast(outcome.rows) if state else outcome.rows)

    def _own_point(self) -> Array:
        return np.atleast_2d(self.method.output()).mean(axis=0)

    def _mean_model(self) -> Model:
        return self.session.subject.model(self.session.network.control.sum(self._own_point()) / self.job.size, False)

    def _stand_by(self, handover: Handover, loop: Loop, folder: Path | None) -> None:
        """Count on from an earlier attempt, and be ready to hand over to a later one."""
        subject, traffic, problem = self.session.subject, self.session.network.traffic, self.method.problem
        if earlier := handover.earlier:
            loop.count_from(earlier.iteration)
            traffic.rounds, self.clock.before = traffic.rounds + earlier.rounds, self.clock.before + earlier.seconds
            # The totals are those of the last measurement, and rank 0 carries them.
            traffic.bytes_sent += earlier.bytes_sent * (self.job.rank == 0)
            problem.evaluations += earlier.evaluations * (self.job.rank == 0)
            if not subject.missing(self.job.lost):  # else those rows measured another objective
                loop.monitor.rows.extend(row for row in earlier.rows if row[0] < earlier.iteration)

        def look() -> Progress:
            model, totals = subject.model(self._own_point(), False), loop.monitor.counts
            return Progress(model, loop.iteration, traffic.rounds, self.clock.seconds, *totals, loop.monitor.rows)

        handover.folder, handover.look = folder, look

    def minimise(self) -> tuple[str, Array]:
        """Only the status and the model, with no file and no word."""
        monitor = Monitor(self.job, self.method, replace(self.options, log_every=None), self.clock, False)
        monitor.due = self.method.steps_to_review() or 0  # nobody reads a row for the start
        loop = Loop(self.method, monitor, self.clock, self.options, None)
        with np.errstate(all="ignore"), self.clock:
            status = loop.run(lambda row: None, lambda: None)
            status, measured, _, _ = monitor.conclude(loop.iteration, status)
        return status, measured.model

    def _announce(self, record: dict[str, Any], introduce: bool) -> None:
        if introduce:
            self.display.setting(record, self.session.subject.name, self.session.subject.schema, self.session.notes)
            self.display.links(self.session.graph)
            self.display.faults(record["faults"])
            for warning in self.session.subject.warnings:
                self.display.warn(warning)
        self.display.method(record)
        if hint := self.options.algorithm == "auto" and introduce and advice.faster_method(self.method, self.entry):
            self.display.line("hint", hint)
        for warning in advice.before(self.method, self.entry, self.options):
            self.display.warn(warning)

    def _shifted(self, rows: list[list[Any]]) -> list[list[Any]]:
        """With the constant of F that the loss leaves out."""
        return [[*row[:4], row[4] and row[4] + self.method.problem.shift, *row[5:]] for row in rows]

    def _iterate(self, loop: Loop, folder: Folder | None) -> str:
        def reported(row: list[Any]) -> list[Any]:
            return self._shifted([row])[0]

        def show_progress() -> None:
            self.display.progress(loop.iteration, loop.budget, loop.monitor.latest)

        if folder and not loop.has_ended:
            folder.write_trace([reported(row) for row in loop.monitor.rows])
        with self.clock:
            status = loop.run(lambda row: folder.append_trace(reported(row)) if folder else None, show_progress)
        if status != "diverged":
            loop.save()
        return status

    def _conclude(self, loop: Loop, status: str, record: dict[str, Any], saved: bool) -> Outcome:
        with self.clock:
            status, measured, rows, (evaluations, sent) = loop.monitor.conclude(loop.iteration, status)
            subject, problem = self.session.subject, self.method.problem
            before = self.session.network.traffic.bytes_sent
            x = subject.refine(problem, measured.model) if status == "converged" else measured.model
        if x is not measured.model:
            own = (
                problem.loss_at(problem.snapshot(x, counted=False).margins),
                self.session.network.traffic.bytes_sent - before,
            )
            loss, more = self.session.network.control.sum(own).tolist()
            measured, sent = (
                replace(measured, objective=loss / problem.nodes + problem.regulariser(x)),
                sent + int(more),
            )
        rows = self._shifted(rows)
        model, node = (
            subject.model(x, status != "diverged"),
            subject.model(self._own_point(), False),
        )
        summary: dict[str, Any] = {"format": RUN_FORMAT, "status": status} | record
        summary |= {
            "parameters": self._record()["parameters"],  # as corrected since the start
            "objective": measured.objective + problem.shift,
            "gap_bound": measured.gap_bound,
            "consensus_error": measured.consensus_error,
            "stop_test": measured.test,
            "stop_value": measured.error,
            "stop_goal": measured.goal,
            "iterations": loop.iteration,
            "rounds": self.session.network.traffic.rounds,
            "gradient_evaluations": evaluations,
            "bytes_sent": sent,
            "global_operations": self.job.operations - self._operations_before,
            "solve_seconds": self.clock.seconds,
            "monitor_seconds": loop.monitor.clock.seconds,
            "test": None if status == "diverged" else subject.score(model),
        }
        summary |= subject.findings(model) if status != "diverged" else {}
        if missing := subject.missing(self.job.lost):
            summary["missing_data"] = missing
            subject.remarks.append(
                f"this model leaves out {listed(missing)}, since {len(missing)} of the {self.job.first_size} ranks died"
            )
        if self._earlier:
            summary |= {name: summary[name] + spent for name, spent in self._earlier.work.items()}
            summary["cv"] = self._earlier.record
        names = self.session.subject.schema.feature_names()
        for warning in [*(loop.monitor.warnings(names) if status != "diverged" else []), *subject.remarks]:
            self.display.warn(warning)
        nodes = self.job.gather((node.coef, node.intercept)) if saved and self.options.save_nodes else []
        return Outcome(summary, model, node, rows, nodes)

    def _report(self, outcome: Outcome, folder: Folder | None, saved: bool) -> None:
        if outcome.summary["status"] == "interrupted":
            signals.requested.clear()
        self.display.result(outcome.summary, folder and folder.path)
        for warning in advice.after(outcome.summary, self.options, saved):
            self.display.warn(warning)

    def _record(self) -> dict[str, Any]:
        """What is known before the first iteration."""
        from mpi4py import MPI
        from mpi4py import __version__ as mpi4py_version

        session, subject, options, problem = self.session, self.session.subject, self.options, self.method.problem
        parameters = self.method.parameters | (self.method.geometry.constants() if session.task.smooth else {})
        vendor, version = MPI.get_vendor()
        return {
            "algorithm": self.entry.name,
            "precondition": self.entry.preconditioned,
            "ranks": self.job.size,
            "lost_ranks": self.job.lost,
            "faults": options.faults,
            "rows": subject.total_rows,
            "features": subject.layout.features,
            "data": subject.name,
            "problem": subject.describe(),
            "objective_at_zero": problem.at_start if session.task.function else problem.scale,
            "tol": self.tol,
            "seed": options.seed,
            "parameters": parameters,
            "comm_cost": None if Trait.BARYCENTER in session.task.needs else self.method.comm_cost,
            "topology": {name: value for name, value in session.graph.items() if name not in ("checksum", "sample")},
            "versions": {
                "mpidec": __version__,
                "python": platform.python_version(),
                "numpy": np.__version__,
                "mpi4py": mpi4py_version,
                "mpi": f"{vendor} {'.'.join(map(str, version))}",
            },
        }

    def _open(self, folder: Folder | None, record: dict[str, Any]) -> tuple[Checkpoints, Any, Ended | None]:
        """Claim the folder, and find the state to resume from, if any."""
        job, identity = self.job, self.session.identity(self.options, self.entry)
        fingerprint = self.session.network.control.sum(self.method.problem.fingerprint())
        with job.agree():
            if folder:
                folder.claim(identity, self.session.subject.carried)
                if (folder.path / "run.json").exists():
                    require_same_run(folder.path, read_json(folder.path / "run.json", RUN_FORMAT)["identity"], identity)
            place = (folder.path, folder.ended()) if folder else None
        path, ended = job.broadcast(place)
        kind = partial(SurvivorCheckpoints, self._mean_model) if job.lost else Checkpoints
        checkpoints, state = kind(job, self.session.network, path, identity), None
        if self.options.resume:
            state, warnings = checkpoints.load(required=ended is not None and ended.iterations > 0)
            for warning in warnings:
                self.display.warn(warning)
        else:
            with job.agree():
                checkpoints.start_afresh()
        if folder:
            more = {"identity": identity, "fingerprint": fingerprint, "links": self.session.links()}
            write_json(folder.path / "run.json", {"format": RUN_FORMAT, **record, **more})
        return checkpoints, state, ended
