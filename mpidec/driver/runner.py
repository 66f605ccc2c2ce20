"""One run from start to finish: read, choose the penalty, open the folder, iterate, and write the results."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError, listed
from ..network.reduction import Merge, Sum
from ..network.stopping import Stopped
from ..options import Options
from .files import migrate
from .files.checkpoint import Checkpoints, Kind
from .files.folder import NO_MODEL, Ended, Folder
from .files.results import Outcome, reported, write_results
from .files.summary import Setup
from .load.base import Request
from .mpi import signals
from .mpi.job import Job
from .outcome import NO_PRELUDE, Prelude, conclude, setup_of
from .progress import advice
from .progress.display import Display
from .progress.loop import Loop
from .result import Result
from .session import Session, open_session
from .solving import Run

if TYPE_CHECKING:
    from ..common.terms import TermTable
    from .saving import Saver
    from .survival import Carryover


class Destination(NamedTuple):
    """Where a run is kept. Only a rank that reports has a folder, but every rank knows whether there is one."""

    saved: bool
    folder: Folder | None
    refusal: InputError | None = None  # of this rank's folder, which the others have yet to hear of


class Opened(NamedTuple):
    loop: Loop
    saver: "Saver | None" = None
    record: dict[str, Any] = {}  # for run.json
    resumed: str = ""  # from where, in words


def run(job: Job, options: Options, request: Request, keep: bool = False) -> Result:
    """`keep` writes a run folder even without `options.out`."""
    attempt = partial(_attempt, job, request, keep)
    if not job.fault_tolerant:
        return attempt(options, None)
    from .survival import survive

    return survive(job, options, attempt)


def _attempt(job: Job, request: Request, keep: bool, options: Options, carryover: "Carryover | None") -> Result:
    display = Display(job, options.quiet)
    carried = carryover.carried if carryover else None
    if job.lost:
        display.warn(f"lost rank {listed(job.lost)}; {job.size} of {job.first_size} go on")
    saved = keep or bool(options.out)
    with (
        signals.listening() if saved else contextlib.nullcontext(),
        destination_for(job, options, "run.json", saved, at_once=options.resume) as destination,
    ):
        folder = destination.folder
        earlier = carryover.earlier if carryover else None
        if options.resume:
            from . import resuming

            options, earlier = resuming.inherit(job, options, request, folder)
            if left := job.scatter(lambda: [folder.left_by_survivors() if folder else None] * job.size):
                carried = left
                options = replace(options, resume=False)
        elif earlier:
            options = options.inheriting(earlier["options"])
        if carryover:
            carryover.earlier = earlier
        begun = folder.begun() if folder else None
        algorithms = [options.algorithm]
        with open_session(job, options, algorithms, request, begun, carried, earlier, destination.refusal) as session:
            if options.resume and earlier:
                resuming.require_its_rows(session, options, folder)
                entry = resuming.recorded_method(session, session.entries[0], options, folder)
                session = session._replace(entries=[entry])
            prelude, display = NO_PRELUDE, Display(job, options.quiet)  # whose clock leaves out the reading
            if options.cv and not session.subject.verdict:
                try:
                    session, prelude = _cross_validate(session, options, destination, display, carryover)
                except Stopped as stopped:  # with no penalty chosen, there is no result to write
                    if folder:
                        display.line("folder", str(folder.path))
                    unstarted = Run(session, session.entries[0], options, stopped=stopped.status)
                    return execute(unstarted, Destination(False, None), display, introduce=False)
            started = Run(session, session.entries[0], options, display=display)
            return execute(started, destination, display, prelude=prelude, carryover=carryover)


def _cross_validate(
    session: Session, options: Options, destination: Destination, display: Display, carryover: "Carryover | None"
) -> tuple[Session, Prelude]:
    from .cross_validation import Keeper, cross_validate, find_folds

    folds = find_folds(session, options)  # first, since bad input must leave the folder as it is
    keeper = Keeper(session, options, destination.folder) if destination.saved else None
    if carryover and keeper:
        carryover.folder = session.job.broadcast(destination.folder and destination.folder.path)
    return cross_validate(session, options, folds, display, keeper)


@contextlib.contextmanager
def destination_for(
    job: Job, options: Options, record: str, saved: bool = True, at_once: bool = True
) -> Iterator[Destination]:
    """Refuses an unusable folder, and changes nothing yet. `record` is the file to resume from.

    Unless it must be raised `at_once`, the refusal waits for the session, where it costs no message.
    """
    folder = refusal = None
    try:
        folder = Folder(options, record) if saved and job.reports else None
    except InputError as error:
        refusal = error
    if saved and at_once:
        with job.agree():
            if refusal:
                raise refusal
    try:
        yield Destination(saved, folder, refusal)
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
    carryover: "Carryover | None" = None,
) -> Result:
    """`introduce` prints the data and the graph first, and `dense` measures often enough for smooth curves."""
    saved, folder, _ = destination
    opened = _open(run, folder, display, dense) if saved else Opened(run.new_loop(None, dense))
    loop, saver = opened.loop, opened.saver
    if not run.method.sums_exactly:  # gossip hears no alarm
        run.session.network.control.settle()
    setup = setup_of(run)
    if folder:
        folder.write_record({**setup, **opened.record, "links": run.session.links})
    _announce(run, setup, display, introduce)
    if opened.resumed:
        display.line("resumed", opened.resumed)
    run.watch.may_stop = True
    if carryover:
        carryover.follow(run, loop, saver.checkpoints.run_folder if saver else None)
    # Divergence overflows, and the monitor reports it.
    with np.errstate(all="ignore"):
        callback = _callback_of(run, loop)
        status = _iterate(run, loop, folder, display, callback)
        with run.clock:
            end = loop.monitor.conclude(loop.iteration, status)
        if saver and end.status == "converged" and run.has_started:
            saver.save_result(loop, end)
        outcome = conclude(run, loop, end, setup, prelude, saved)
        for row in outcome.rows[-1:]:  # which may lie between two scheduled measurements
            callback(row)
        sound = outcome.summary["status"] not in NO_MODEL
        terms = run.session.analysis.terms(outcome.model, outcome.refined) if folder and sound else None
        if saved:
            _write(run, outcome, folder, terms)
    run.watch.show = lambda: None  # it held the loop, in a cycle that would keep the rows until Python next collects
    if outcome.summary["status"] == "interrupted":
        signals.requested.clear()
    display.result(outcome.summary, folder.path if folder else None)
    if terms:
        display.terms(terms, outcome.summary)
    for warning in (*(run.subject.warnings if run.session.analysis.prints_terms else ()), *outcome.warnings):
        display.warn(warning)
    # Only rank 0 kept a resumed run's earlier rows.
    return outcome.result(run.job.broadcast(outcome.rows) if opened.resumed else outcome.rows)


def _open(run: Run, folder: Folder | None, display: Display, dense: bool) -> Opened:
    """Claim the folder, and go on from its checkpoint, if there is one to resume."""
    from . import saving

    job, network = run.job, run.session.network
    identity = run.session.agree_on_identity(run.options, run.entry)
    record: dict[str, Any] = {"identity": identity}
    network.control.settle()  # since a folder is overwritten only once all input is known to be good
    network.control.later(Sum(run.whole.fingerprint()), lambda total: record.update(fingerprint=total))
    run.watch.ask_for_signals_with_next_sum()
    if run.options.resume:
        network.control.settle()
    place = None
    with job.agree():
        if folder:
            folder.claim_for(identity, keep_survivors=run.subject.context.carried is not None)
            begun = folder.begun() or {}
            same_rows = "fingerprint" not in begun or migrate.has_same_rows(begun, identity, record["fingerprint"])
            place = [str(folder.path), folder.ended(), begun.get("identity"), same_rows]
    first = Merge(None if job.rank else place, lambda ours, theirs: ours or theirs, public=True)
    path, ended, begun_as, same_rows = network.control.all_reduce(first)[0]
    ended = ended and Ended(*ended)
    saver = saving.Saver(run, Checkpoints(job, network, folder.path if folder else Path(path), identity, begun_as))
    checkpoint = None
    if job.lost:
        from .survival import SurvivorSaver

        saver = SurvivorSaver(run, saver.checkpoints)
    if run.options.resume:
        checkpoint, warnings = saver.checkpoints.load(required=ended is not None and ended.iterations > 0)
        for warning in warnings:
            display.warn(warning)
    else:
        with job.agree():
            saver.checkpoints.start_afresh()
    loop = None
    if checkpoint and same_rows:
        from .resuming import earlier_best

        best = earlier_best(run, folder) if checkpoint.kind is Kind.STABLE else None
        loop = saving.resume(saver, run, checkpoint, ended, dense, best)
    elif checkpoint:
        from .resuming import go_on_from_other_rows

        loop = go_on_from_other_rows(saver, run, checkpoint, folder, ended, display, dense)
    if not (loop and checkpoint):
        return Opened(run.new_loop(saver.save, dense), saver, record)
    resumed = f"from iteration {loop.iteration}"
    if checkpoint.kind is Kind.STABLE:
        resumed += ", with a warm start: the method's own state is that of another release"
    elif checkpoint.kind is Kind.CONVERGED and run.has_started:
        resumed += ", with a warm start: a run that has converged keeps only its model"
    return Opened(loop, saver, record, resumed)


def _announce(run: Run, setup: Setup, display: Display, introduce: bool) -> None:
    if introduce:
        display.setting(setup, run.subject.schema, run.session.notes)
        display.links(run.session.graph)
        display.faults(setup["faults"])
        if run.session.network.control.is_masked:
            display.masks(run.options.fewest_rows)
            if not run.job.reports:
                display.own_notes(run.session.notes, run.options)
        for warning in () if run.session.analysis.prints_terms else run.subject.warnings:
            display.warn(warning)
    display.method(setup)
    if run.entry.reason:
        display.line("why", run.entry.reason)
    if introduce and run.options.algorithm == "auto" and (hint := run.subject.hint(run.method, run.entry)):
        display.line("hint", hint)
    if run.has_started:
        of_the_options = advice.before(run.method, run.entry, run.options)
        for warning in (*of_the_options, *run.subject.warnings_about(run.method, run.entry)):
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
    if status not in ("diverged", "converged"):
        loop.save()
    return status


def _write(run: Run, outcome: Outcome, folder: Folder | None, terms: "TermTable | None") -> None:
    nodes = run.job.gather((outcome.node.coef, outcome.node.intercept)) if run.options.save_nodes else []
    if run.options.save_nodes and run.job.joined:
        nodes = run.job.broadcast(nodes)
    if folder:
        files = {"coefficients.csv": terms.as_csv()} if terms else {}
        write_results(folder, outcome, files, nodes, run.subject.layout.intercept)
