"""The door for a run that another release began. Behind it, the run is one of this release.

`files/migrate.py` knows the earlier formats. This is what the ranks do together about them.
"""

import contextlib
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..common.state import Array
from ..errors import InputError
from ..methods.catalogue import Entry
from ..methods.choice import choose
from ..model import Model
from ..options import Options
from . import saving
from .files import migrate
from .files.checkpoint import Saved, refusal
from .files.folder import TRACE_COLUMNS, Ended, Folder
from .load.base import Request
from .mpi.job import Job
from .progress.display import Display
from .progress.loop import Loop
from .session import Session
from .solving import Run

KEPT_FILES = "earlier"  # the folder for a run's files as they were, if its table is now read differently
_READ_DIFFERENTLY = (
    "this release reads {name} differently from the one that began the run, whose files are kept in {kept}"
)


def inherit(
    job: Job, options: Options, request: Request, folder: Folder | None
) -> tuple[Options, dict[str, Any] | None]:
    """Collective. The options with the defaults that the run began under, and its `migrate.inheritance`."""

    def look() -> dict[str, Any] | None:
        if not (folder and (record := folder.begun())):
            return None
        model = None if migrate.is_current(record["identity"]) else folder.model()
        left = migrate.Left(record, model.schema if model else None, folder.summary())
        return migrate.inheritance(left, options, request.is_fit)

    earlier = job.scatter(lambda: [look()] * job.size) if options.resume else None
    with job.same_everywhere():
        return options.inheriting(earlier["options"]) if earlier else options, earlier


def require_its_rows(session: Session, options: Options, folder: Folder | None) -> None:
    """Collective, and before any file changes. Rows that differ must be explained by a change in reading them."""
    job, subject = session.job, session.subject
    record = folder.begun() if folder else None
    if not job.broadcast(bool(record and "fingerprint" in record and not migrate.is_current(record["identity"]))):
        return
    identity = session.agree_on_identity(options, None)
    with job.same_everywhere():
        problem = subject.build_problem()
    fingerprint = session.network.control.sum(problem.fingerprint())
    with job.agree():
        if folder and record and not migrate.has_same_rows(record, identity, fingerprint):
            model = folder.model()
            schema = model.schema if model else None
            if not migrate.may_read_differently(record, schema, subject.name, subject.schema, subject.total_rows):
                name = "rows" if record["rows"] != subject.total_rows else "data"
                raise refusal(folder.path, name, record["rows"], subject.total_rows)


def recorded_method(session: Session, entry: Entry, options: Options, folder: Folder | None) -> Entry:
    """Collective. Where the user left the choice to mpidec, the run keeps the choice of the release that began it."""
    if session.subject.context.earlier is None:
        return entry
    record = folder.begun() if folder else None
    settings = session.job.broadcast(migrate.settings_of(record["identity"]) if record else {})
    name = entry.name if entry.named else settings.get("algorithm")
    precondition = settings.get("precondition") if options.precondition == "auto" else options.precondition
    if not (name and precondition) or (name, precondition == "on") == (entry.name, entry.preconditioned):
        return entry
    with contextlib.suppress(InputError):  # the check of the identity then names the difference
        return choose(name, session.task, replace(options, precondition=precondition))
    return entry


def go_on_from_other_rows(
    saver: saving.Saver,
    run: Run,
    saved: Saved,
    folder: Folder | None,
    ended: Ended | None,
    display: Display,
    dense: bool,
) -> Loop | None:
    """Collective. Start warm from the model's coefficients by their names. None if no names are on the disk."""
    job = run.job
    kept = saver.checkpoints.run_folder / KEPT_FILES
    with job.agree(), _as_bad_input(kept):
        saver.checkpoints.copy_to(kept)
        for path in folder.results() if folder else ():
            shutil.copy(path, kept)
    warning = _READ_DIFFERENTLY.format(name=run.subject.name, kept=kept)
    model = job.broadcast(_named_model(run, saved, folder) if folder else None)
    x = _point_by_name(run, model) if model else None
    if x is None:
        display.warn(f"{warning}; its columns cannot be matched, so the run starts again")
        with job.agree():
            saver.checkpoints.start_afresh()
        return None
    display.warn(f"{warning}; it goes on from the coefficients of the same names")
    record = folder.begun() if folder else None
    names = [sorted(schema.feature_names()) for schema in (model.schema, run.subject.schema)]
    if record and (record["rows"] != run.subject.total_rows or names[0] != names[1]):
        # Those values were of another objective.
        trace = saved.arrays["stable.trace"].reshape(-1, len(run.columns))
        trace[:, [TRACE_COLUMNS.index("objective"), TRACE_COLUMNS.index("gap_bound")]] = np.nan
    if folder:
        folder.forget_result()
    return saving.start_warm(saver, run, saved, x, np.zeros(0), ended=ended, dense=dense)


def earlier_best(run: Run, folder: Folder | None) -> Array | None:
    """Collective. A run that ends on its budget may return an earlier point than the one in its checkpoint."""
    is_earlier = folder is not None and "model_iteration" in folder.summary() and run.subject.has_one_model
    model = run.job.broadcast(folder.model() if folder and is_earlier else None)
    return _point_by_name(run, model) if model else None


def _named_model(run: Run, saved: Saved, folder: Folder) -> Model | None:
    schema = saving.schema_in(saved)
    return replace(saving.model_in(run, saved.arrays), schema=schema) if schema else folder.model()


def _point_by_name(run: Run, model: Model) -> Array | None:
    if model.schema.classes != run.subject.schema.classes:
        return None
    try:
        return run.problem.narrowed(run.subject.point_of(model))
    except InputError:
        return None


@contextlib.contextmanager
def _as_bad_input(kept: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot keep the earlier files in {kept}: {error.strerror}") from None
