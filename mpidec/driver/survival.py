"""Going on after ranks are lost: the survivors set the run up anew, and start from the mean of their iterates."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..common.files import private_folder
from ..errors import AgreedError, Disconnected, RankLost, listed
from ..model import Model
from ..options import Options
from .files.checkpoint import SURVIVORS
from .mpi.fault_tolerant import FaultTolerantJob, noticing_deaths
from .mpi.job import Job
from .progress.loop import Loop
from .progress.monitor import End
from .result import Result
from .saving import Saver
from .solving import Run


class Progress(NamedTuple):
    """How far a node has got. The evaluations and bytes are all nodes' at the last measurement."""

    model: Model
    iteration: int
    rounds: int
    seconds: float
    evaluations: int
    bytes_sent: int
    rows: list[list[Any]]  # of the trace


class Carryover:
    """What one attempt leaves for the next."""

    def __init__(self) -> None:
        self.folder: Path | None = None  # once this run owns it
        self.carried: Model | None = None  # the model to go on from
        self.earlier: dict[str, Any] | None = None  # what the run keeps from the release that began it
        self._progress: Progress | None = None
        self._followed: tuple[Run, Loop] | None = None

    def follow(self, run: Run, loop: Loop, folder: Path | None) -> None:
        """Count on from an earlier attempt, and be ready to hand over to a later one."""
        self.folder, self._followed, earlier = folder, (run, loop), self._progress
        if earlier is None:
            return
        traffic = run.session.network.traffic
        loop.count_from(earlier.iteration)
        traffic.rounds += earlier.rounds
        run.clock.before += earlier.seconds
        if run.job.rank == 0:  # which carries the totals of all
            traffic.bytes_sent += earlier.bytes_sent
            run.problem.evaluations += earlier.evaluations
        if not run.subject.missing(run.job.lost):  # else those rows measured another objective
            loop.monitor.rows.extend(row for row in earlier.rows if row[0] < earlier.iteration)

    def _own_progress(self) -> Progress | None:
        """It needs no message, so it works at any moment."""
        if self._followed is None:
            return self._progress
        run, loop = self._followed
        evaluations, bytes_sent = loop.monitor.counts
        return Progress(
            model=run.own_model(),
            iteration=loop.iteration,
            rounds=run.session.network.traffic.rounds,
            seconds=run.clock.seconds,
            evaluations=evaluations,
            bytes_sent=bytes_sent,
            rows=loop.monitor.rows,
        )

    def take_over(self, job: Job, options: Options) -> Options:
        """Agree on where the survivors are. That is saved at once, since their graph may have fallen apart."""
        everyone = job.gather((self.folder, self._own_progress()))
        folder = next((folder for folder, _ in everyone if folder), None)
        folder, earlier = job.broadcast((folder, _combined([progress for _, progress in everyone if progress])))
        self.folder = folder
        self._progress = earlier
        self._followed = None
        if earlier and np.isfinite(earlier.model.coef).all():
            self.carried = earlier.model
            if folder and job.rank == 0:
                _save(earlier.model, folder)
        return replace(options, out=str(folder), overwrite=True, resume=False) if folder else options


class SurvivorSaver(Saver):
    """Once ranks are lost, a checkpoint is the mean of the nodes' models, from which any number of ranks can go on."""

    def save(self, loop: Loop, alone: bool = False) -> None:
        run = self._run
        mean = run.session.network.control.mean(run.own_point())
        if run.job.rank == 0:
            _save(run.subject.model(mean, feasible=False), self.checkpoints.run_folder)

    def save_result(self, loop: Loop, end: End) -> None:
        self.save(loop)


def survive(job: Job, options: Options, attempt: Callable[[Options, Carryover], Result]) -> Result:
    assert isinstance(job, FaultTolerantJob)
    carryover = Carryover()
    outcome = _unless_a_rank_dies(job, lambda: attempt(options, carryover))
    while not job.regroup(finished=outcome is not None):
        outcome = _unless_a_rank_dies(job, lambda: attempt(carryover.take_over(job, options), carryover))
    if isinstance(outcome, Disconnected):
        cure = "Start again"
        if carryover.folder and carryover.carried:
            cure = f"The survivors' model is saved in {carryover.folder}; go on with --resume"
        raise Disconnected(f"rank {listed(job.lost)} was lost, and {outcome}. {cure} on a connected graph")
    if isinstance(outcome, AgreedError):
        raise outcome
    assert outcome
    return outcome


def _unless_a_rank_dies(job: Job, work: Callable[[], Result]) -> Result | AgreedError | None:
    outcome: Result | AgreedError
    try:
        with noticing_deaths():
            try:
                outcome = work()
            except AgreedError as error:
                outcome = error
            job.barrier()  # nobody has finished until rank 0 has written the result
    except RankLost:
        return None
    return outcome


def _combined(found: list[Progress]) -> Progress | None:
    """A second death can leave some nodes with the columns of the attempt before."""
    if not found:
        return None
    latest = max(found, key=lambda progress: (progress.iteration, len(progress.rows)))
    models = [progress.model for progress in found if progress.model.schema == latest.model.schema]
    coef, intercept = (np.mean([getattr(model, name) for model in models], axis=0) for name in ("coef", "intercept"))
    return latest._replace(model=replace(latest.model, coef=coef, intercept=intercept))


def _save(model: Model, folder: Path) -> None:
    private_folder((folder / SURVIVORS).parent)
    model.save(folder / SURVIVORS, private=True)
