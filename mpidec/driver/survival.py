"""Going on after ranks are lost: the survivors set the run up anew, and start from the mean of their iterates."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import AgreedError, Disconnected, RankLost, listed
from ..model import Model
from ..options import Options
from .files.checkpoint import save_for_survivors
from .ranks.fault_tolerant import FaultTolerantJob, noticing_deaths
from .result import Result
from .subjects.base import Subject


@dataclass
class Progress:
    """How far a node has got."""

    model: Model
    iteration: int
    rounds: int
    seconds: float
    evaluations: int
    bytes_sent: int
    rows: list[list[Any]] = field(default_factory=list)  # of the trace


@dataclass
class Handover:
    """What one attempt leaves for the next. `look` needs no message, so it works at any moment."""

    folder: Path | None = None  # once this run owns it
    look: Callable[[], Progress] | None = None
    earlier: Progress | None = None


def survive(
    job: FaultTolerantJob, options: Options, subject: Subject, attempt: Callable[[Options, Handover], Result]
) -> Result:
    handover, again = Handover(), False
    while True:
        outcome: Result | AgreedError | None = None
        try:
            with noticing_deaths():
                try:
                    if again:
                        options = _take_over(job, options, subject, handover)
                    outcome = attempt(options, handover)
                except AgreedError as error:
                    outcome = error
                job.barrier()  # nobody has finished until rank 0 has written the result
        except RankLost:
            outcome = None
        lost = job.lost
        if job.regroup(outcome is not None):
            break
        again = True
    if isinstance(outcome, Disconnected):
        kept = (
            f"The survivors' model is saved in {handover.folder}; go on with --resume"
            if handover.folder and subject.carried
            else "Start again"
        )
        raise Disconnected(f"rank {listed(lost)} was lost, and {outcome}. {kept} on a connected graph")
    if isinstance(outcome, AgreedError):
        raise outcome
    assert outcome
    return outcome


def _take_over(job: FaultTolerantJob, options: Options, subject: Subject, handover: Handover) -> Options:
    everyone = job.gather((handover.folder, handover.look() if handover.look else handover.earlier))
    folder = next((folder for folder, _ in everyone if folder), None)
    folder, earlier = job.broadcast((folder, _combined([progress for _, progress in everyone if progress])))
    handover.folder, handover.look, handover.earlier = folder, None, earlier
    if earlier and np.isfinite(earlier.model.coef).all():
        subject.carried = earlier.model
        if folder and job.rank == 0:
            save_for_survivors(folder, earlier.model)
    return replace(options, out=str(folder), overwrite=True, resume=False) if folder else options


def _combined(found: list[Progress]) -> Progress | None:
    """A second death can leave some nodes with the columns of the attempt before."""
    if not found:
        return None
    latest = max(found, key=lambda progress: (progress.iteration, len(progress.rows)))
    models = [progress.model for progress in found if progress.model.schema == latest.model.schema]
    coef, intercept = (np.mean([getattr(model, name) for model in models], axis=0) for name in ("coef", "intercept"))
    return replace(latest, model=replace(latest.model, coef=coef, intercept=intercept))
