"""One method on one problem, with its clock. It knows nothing of files or of printing."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..common.state import Array
from ..methods.base import Settings, Solver
from ..methods.catalogue import REGISTERED, Entry
from ..methods.traits import Trait
from ..model import Model
from ..network.exchange import Conditions, Network
from ..network.faults import Faults
from ..network.stopping import Stopped
from ..options import Options
from ..problems.base import Problem
from .files.folder import CONSTRAINED_COLUMNS, TRACE_COLUMNS
from .progress.display import Display
from .progress.loop import Loop
from .progress.monitor import Clock, Monitor
from .progress.watch import Watch
from .session import Session


def _build(entry: Entry, problem: Problem, network: Network, settings: Settings) -> Solver:
    if entry.hands_over:
        from ..methods.staged.handover import Handover

        return Handover(problem, network, settings, build=partial(_build, entry._replace(hands_over=False)))
    if problem.smoothness_is_a_guess and not (settings.step_size or entry.has(Trait.LINE_SEARCH)):
        from ..methods.staged.restarts import Restarting

        return Restarting(problem, network, settings, build=entry.build)
    return entry.build(problem, network, settings)


class StandIn(Solver):
    """For a method that was stopped while it was being set up, or whose run had converged."""

    sums_exactly = True

    def prepare(self) -> None:
        from ..methods.tree.line_search import ExactGeometry

        self.x, self._geometry = self.problem.start, ExactGeometry(self.problem)
        if not self.problem.has_gradient:  # whose certificate needs a bound on the slopes, and the run is ending anyway
            pace = self.problem.pace
            pause, pace.pause = pace.pause, None
            self.problem.agree_on_bounds(careful=False)
            pace.pause = pause

    def duals(self) -> list[Array]:
        return [np.zeros(self.problem.dual_size)]


class Run:
    def __init__(
        self,
        session: Session,
        entry: Entry,
        options: Options,
        problem: Problem | None = None,
        display: Display | None = None,
        stopped: str = "",
    ) -> None:
        """Collective: it derives the method's parameters. `problem` stands in for the subject's.

        A run that has been `stopped` beforehand only ends, with that status.
        """
        self.session, self.entry, self.options = session, entry, options
        self.job, self.subject, self.clock = session.job, session.subject, Clock()
        self.tol = session.default_tol(entry) if options.tol is None else options.tol
        faults = Faults(options.link_failure, options.message_loss, options.sleep, options.seed)
        self._conditions = Conditions(faults, options.compress)
        self.origin: tuple[Array, Array] | None = None  # of a warm start
        session.network.begin(self._conditions)
        self.watch = Watch(session.network.control, self.clock, options.max_seconds)
        if display:
            self.watch.show = display.setting_up
        # A run to resume has a result, which one that stopped unstarted would replace.
        self.watch.may_stop, self._unstarted = not options.resume, ""
        self._settings = settings = Settings(options, self.tol, entry.preconditioned)
        with self.clock, np.errstate(over="ignore"):
            with self.job.same_everywhere():
                self.whole = problem or self.subject.build_problem()
            self.whole.pace.pause = self.watch.pause
            # A script's own method may count on every column.
            self.problem = self.whole if entry.paper == REGISTERED else self.subject.without_unused(self.whole)
            try:
                if verdict := self.subject.verdict:
                    raise Stopped(verdict.status)
                if stopped:
                    raise Stopped(stopped)
                self.method = _build(entry, self.problem, session.network, settings)
            except Stopped as stop:
                self.method, self._unstarted = StandIn(self.problem, session.network, settings), stop.status

    def start_from(self, x: Array, duals: Array) -> None:
        """Collective. Build the method again, with a warm start. The counts are then those of that set-up."""
        self.session.network.begin(self._conditions)
        self.problem.evaluations = 0
        self.origin = x, duals
        with self.clock, np.errstate(over="ignore"):
            self.problem.start_from(x, duals)
            self.method = _build(self.entry, self.problem, self.session.network, self._settings)

    def stand_in(self, x: Array, parameters: dict[str, Any]) -> None:
        """For a run that had converged there."""
        self.method = StandIn(self.problem, self.session.network, self._settings)
        self.method.x, self.method.parameters = x, parameters
        self._unstarted = "converged"

    @property
    def columns(self) -> tuple[str, ...]:
        """Of its trace."""
        return CONSTRAINED_COLUMNS if self.session.task.is_constrained else TRACE_COLUMNS

    @property
    def parameters(self) -> dict[str, Any]:
        """The method's, as they are now."""
        return self.method.parameters | (self.method.geometry.constants() if self.session.task.smooth else {})

    @property
    def has_started(self) -> bool:
        """Or else a stand-in has the place of its method."""
        return not self._unstarted

    def new_loop(self, save: Callable[[Loop], None] | None, dense: bool, options: Options | None = None) -> Loop:
        monitor = Monitor(self.job, self.method, options or self.options, self.clock, dense, self.columns)
        loop = Loop(self.method, monitor, self.clock, self.watch, self.options, save)
        if self._unstarted:
            loop.end_at_once(self._unstarted)
        return loop

    def own_point(self) -> Array:
        return self.problem.widened(np.atleast_2d(self.method.output()).mean(axis=0))

    def own_model(self) -> Model:
        return self.subject.model(self.own_point(), feasible=False)

    def minimise(self) -> tuple[str, Array]:
        """Only the status and the model, with no trace to show."""
        loop = self.new_loop(None, dense=False, options=replace(self.options, log_every=None))
        loop.monitor.due = self.method.steps_to_review() or 0  # nobody reads a row for the start
        with np.errstate(all="ignore"), self.clock:
            status = loop.run(lambda row: False, self.watch.show)
            end = loop.monitor.conclude(loop.iteration, status)
        return end.status, self.problem.widened(end.measured.model)
