"""One run from start to finish: read, choose the penalty, open the folder, iterate, and write the results."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import listed
from ..options import Options
from ..problems.pace import Stopped
from ..state import Array
from .files.checkpoint import Checkpoints
from .files.folder import NO_MODEL, Ended, Folder
from .files.results import Outcome, reported, write_results
from .files.summary import Setup
from .outcome import NO_PRELUDE, Prelude, conclude, setup_of
from .progress import advice
from .progress.display import Display
from .progress.loop import Loop
from .ranks import signals
from .ranks.job import Job
from .result import Result
from .session import Session, open_session
from .solving import Run
from .subjects.base import Reader

if TYPE_CHECKING:
    from ..terms import TermTable
    from .survival import Handover


class Destination(NamedTuple):
    """Where a run is kept. Only rank 0 has the folder, but every rank knows whether there is one."""

    saved: bool
    folder: Folder | None


def run(job: Job, options: Options, reader: Reader, keep: bool = False) -> Result:
    """`keep` writes a run folder even without `options.out`."""
    attempt = partial(_attempt, job, reader, keep)
    if not job.fault_tolerant:
        return attempt(options, None)
    from .survival import survive

    return survive(job, options, attempt)


def _attempt(job: Job, reader: Reader, keep: bool, options: Options, handover: "Handover | None") -> Result:
    display, carried = Display(job, options.quiet), handover.carried if handover else None
    if job.lost:
        display.warn(f"lost rank {listed(job.lost)}; {job.size} of {job.first_size} go on")
    with destination_for(job, options, "run.json", keep or bool(options.out)) as destination:
        folder = destination.folder
        if options.resume and (
            left := job.scatter(lambda: [folder.left_by_survivors() if folder else None] * job.size)
        ):
            carried, options = left, replace(options, resume=False)
        begun = folder.begun() if folder else None
        with (
            open_session(job, options, [options.algorithm], reader, begun, carried) as session,
            signals.listening() if destination.saved else contextlib.nullcontext(),
        ):
            prelude, display = NO_PRELUDE, Display(job, options.quiet)  # whose clock leaves out the reading
            if options.cv and not session.subject.verdict:
                try:
                    session, prelude = _cross_validate(session, options, destination, display, handover)
                except Stopped as stopped:  # with no penalty chosen, there is no result to write
                    if folder:
                        display.line("folder", str(folder.path))
                    unstarted = Run(session, session.entries[0], options, stopped=stopped.status)
                    return execute(unstarted, Destination(False, None), display, introduce=False)
            started = Run(session, session.entries[0], options, display=display)
            return execute(started, destination, display, prelude=prelude, handover=handover)


def _cross_validate(
    session: Session, options: Options, destination: Destination, display: Display, handover: "Handover | None"
) -> tuple[Session, Prelude]:
    from .validation import Keeper, cross_validate, find_folds

    folds = find_folds(session, options)  # first, since bad input must leave the folder as it is
    keeper = Keeper(session, options, destination.folder) if destination.saved else None
    if handover and keeper:
        handover.folder = session.job.broadcast(destination.folder and destination.folder.path)
    return cross_validate(session, options, folds, display, keeper)


@contextlib.contextmanager
def destination_for(job: Job, options: Options, record: str, saved: bool = True) -> Iterator[Destination]:
    """Refuses an unusable folder, and changes nothing yet. `record` is the file to resume from."""
    with job.agree() if saved else contextlib.nullcontext():
        folder = Folder(options, record) if saved and job.rank == 0 else None
    try:
        yield Destination(saved, folder)
    finally:
        if folder:
            folder.close()


def execute(
    run: Run,
    destination: Destination,
    display: Display,
    *,
    introduce: bool = True,
    dense: bool = False,
    prelude: Prelude = NO_PRELUDE,
    handover: "Handover | None" = None,
) -> Result:
    """`introduce` prints the data and the graph first, and `dense` measures often enough for smooth curves."""
    (saved, folder), setup = destination, setup_of(run)
    checkpoints, state, ended = _open(run, folder, setup, display) if saved else (None, None, None)
    loop = run.new_loop(checkpoints, dense)
    _announce(run, setup, display, introduce)
    if state:
        loop.resume(state, ended)
        display.line("resumed", f"from iteration {loop.iteration}")
    run.watch.may_stop = True
    if handover:
        handover.follow(run, loop, checkpoints.run_folder if checkpoints else None)
    # Divergence overflows, and the monitor reports it.
    with signals.listening() if saved else contextlib.nullcontext(), np.errstate(all="ignore"):
        callback = _callback_of(run, loop)
        status = _iterate(run, loop, folder, display, callback)
        outcome = conclude(run, loop, status, setup, prelude, saved)
        for row in outcome.rows[-1:]:  # which may lie between two scheduled measurements
            callback(row)
        sound = outcome.summary["status"] not in NO_MODEL
        terms = run.subject.terms(outcome.model, outcome.refined) if folder and sound else None
        if saved:
            _write(run, outcome, folder, terms)
    if outcome.summary["status"] == "interrupted":
        signals.requested.clear()
    display.result(outcome.summary, folder.path if folder else None)
    if terms:
        display.terms(terms, outcome.summary)
    # A long table would push the first warnings out of sight.
    for warning in (*(run.subject.warnings if terms and not run.options.quiet else ()), *outcome.warnings):
        display.warn(warning)
    # Only rank 0 kept a resumed run's earlier rows.
    return outcome.result(run.job.broadcast(outcome.rows) if state else outcome.rows)


def _open(
    run: Run, folder: Folder | None, setup: Setup, display: Display
) -> tuple[Checkpoints, dict[str, Array] | None, Ended | None]:
    """Claim the folder, and find the state to resume from, if any."""
    job, network = run.job, run.session.network
    identity = run.session.agree_on_identity(run.options, run.entry)
    fingerprint = network.control.sum(run.whole.fingerprint())
    with job.agree():
        if folder:
            folder.claim_for(identity, keep_survivors=run.subject.context.carried is not None)
        place = (folder.path, folder.ended()) if folder else None
    path, ended = job.broadcast(place)
    checkpoints, state = Checkpoints(job, network, path, identity), None
    if job.lost:
        from .survival import SurvivorCheckpoints

        checkpoints = SurvivorCheckpoints(run, path, identity)
    if run.options.resume:
        state, warnings = checkpoints.load(required=ended is not None and ended.iterations > 0)
        for warning in warnings:
            display.warn(warning)
    else:
        with job.agree():
            checkpoints.start_afresh()
    if folder:
        folder.write_record({**setup, "identity": identity, "fingerprint": fingerprint, "links": run.session.links})
    return checkpoints, state, ended


def _announce(run: Run, setup: Setup, display: Display, introduce: bool) -> None:
    if introduce:
        display.setting(setup, run.subject.schema, run.session.notes)
        display.links(run.session.graph)
        display.faults(setup["faults"])
        for warning in run.subject.warnings:
            display.warn(warning)
    display.method(setup)
    if run.entry.reason:
        display.line("why", run.entry.reason)
    if introduce and run.options.algorithm == "auto" and (hint := advice.faster_method(run.method, run.entry)):
        display.line("hint", hint)
    for warning in advice.before(run.method, run.entry, run.options) if run.has_started else []:
        display.warn(warning)


def _callback_of(run: Run, loop: Loop) -> Callable[[list[Any]], bool]:
    if not run.options.callback:
        return lambda row: False
    from .progress.callback import Callback

    network = run.session.network
    return Callback(run.options.callback, lambda: run.own_model().coef, network.control, loop.monitor.clock)


def _iterate(run: Run, loop: Loop, folder: Folder | None, display: Display, callback: Callable[[list], bool]) -> str:
    def record(row: list[Any]) -> bool:
        row = reported(row, run.problem.shift)
        if folder:
            folder.append_trace(row)
        return callback(row)

    if folder and not loop.has_ended:
        folder.write_trace(run.columns, [reported(row, run.problem.shift) for row in loop.monitor.rows])
    with run.clock:
        status = loop.run(record, lambda: display.progress(loop.iteration, loop.budget, loop.monitor.latest))
    if status != "diverged":
        loop.save()
    return status


def _write(run: Run, outcome: Outcome, folder: Folder | None, terms: "TermTable | None") -> None:
    nodes = run.job.gather((outcome.node.coef, outcome.node.intercept)) if run.options.save_nodes else []
    if folder:
        files = {"coefficients.csv": terms.as_csv()} if terms else {}
        write_results(folder, outcome, files, nodes, run.subject.layout.intercept)
