"""One method on one problem, with its clock. It knows nothing of files or of printing."""

from dataclasses import replace

import numpy as np

from ..methods.base import Settings, Solver
from ..methods.catalogue import Entry
from ..methods.traits import Trait
from ..model import Model
from ..network.exchange import Conditions, Network
from ..network.faults import Faults
from ..options import Options
from ..problems.base import Problem
from ..state import Array
from .files.checkpoint import Checkpoints
from .progress.loop import Loop
from .progress.monitor import Clock, Monitor
from .session import Session


def _build(entry: Entry, problem: Problem, network: Network, settings: Settings) -> Solver:
    if problem.smoothness_is_a_guess and not (settings.step_size or entry.has(Trait.LINE_SEARCH)):
        from ..methods.restarts import Restarting

        return Restarting(problem, network, settings, build=entry.build)
    return entry.build(problem, network, settings)


class Run:
    def __init__(self, session: Session, entry: Entry, options: Options, problem: Problem | None = None) -> None:
        """Collective: it derives the method's parameters. `problem` stands in for the subject's."""
        self.session, self.entry, self.options = session, entry, options
        self.job, self.subject, self.clock = session.job, session.subject, Clock()
        self.tol = session.default_tol(entry) if options.tol is None else options.tol
        faults = Faults(options.link_failure, options.message_loss, options.sleep, options.seed)
        session.network.begin(Conditions(faults, options.compress))
        settings = Settings(options, self.tol, entry.preconditioned, session.rules)
        with self.clock, np.errstate(over="ignore"):
            with self.job.same_everywhere():
                self.problem = problem or self.subject.build_problem()
            self.method = _build(entry, self.problem, session.network, settings)

    def new_loop(self, checkpoints: Checkpoints | None, dense: bool) -> Loop:
        monitor = Monitor(self.job, self.method, self.options, self.clock, dense)
        return Loop(self.method, monitor, self.clock, self.options, checkpoints)

    def own_point(self) -> Array:
        return np.atleast_2d(self.method.output()).mean(axis=0)

    def own_model(self) -> Model:
        return self.subject.model(self.own_point(), feasible=False)

    def minimise(self) -> tuple[str, Array]:
        """Only the status and the model, with no trace to show."""
        monitor = Monitor(self.job, self.method, replace(self.options, log_every=None), self.clock, dense=False)
        monitor.due = self.method.steps_to_review() or 0  # nobody reads a row for the start
        loop = Loop(self.method, monitor, self.clock, self.options, None)
        with np.errstate(all="ignore"), self.clock:
            status = loop.run(lambda row: None, lambda: None)
            end = monitor.conclude(loop.iteration, status)
        return end.status, end.measured.model
