"""One method on one problem, with its clock. It knows nothing of files or of printing."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.state import Array
from ..methods.base import Forecast, Report, Solver
from ..methods.catalogue import REGISTERED, Entry
from ..methods.settings import Settings
from ..methods.tolerances import default_tol
from ..model import Model
from ..network.exchange import Conditions
from ..network.faults import Faults
from ..network.stopping import Stopped
from ..options import Options
from ..preconditioners.geometry import ExactGeometry
from ..problems.base import Problem
from .files.folder import CONSTRAINED_COLUMNS, TRACE_COLUMNS
from .progress.clock import Clock
from .progress.display import Display
from .progress.loop import Loop
from .progress.monitor import Monitor
from .progress.watch import Watch
from .session import Session


class StandIn(Solver):
    """For a method that was stopped while it was being set up, or whose run had converged. It takes no step."""

    sums_exactly = True
    forecast = Forecast(time_constant=1.0, iteration_cost=1.0)

    def prepare(self) -> None:
        self.x = self.problem.start
        self.geometry = ExactGeometry(self.problem)

    def report(self) -> Report:
        return Report(self.x, self.problem.zero_duals())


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
        self.session = session
        self.job = session.job
        self.subject = session.subject
        self.entry = entry
        self.options = options
        self.tol = default_tol(session.task, entry) if options.tol is None else options.tol
        self.origin: tuple[Array, Array] | None = None  # of a warm start
        self.clock = Clock()
        self._settings = Settings(options, self.tol, entry.preconditioned)
        faults = Faults(options.link_failure, options.message_loss, options.sleep, options.seed)
        self._conditions = Conditions(faults, options.compress)
        session.network.begin(self._conditions)
        self.watch = Watch(session.network.control, self.clock, options.max_seconds)
        self.watch.may_stop = not options.resume  # such a run has a result, which an unstarted one would replace
        if display:
            self.watch.show = display.setting_up
        self._ends_unstarted = self.subject.verdict.status if self.subject.verdict else stopped  # with that status
        with self.clock, np.errstate(over="ignore"):
            self._set_up_problem(problem)
            self.method = self._set_up_method()

    def _set_up_problem(self, given: Problem | None) -> None:
        with self.job.same_everywhere():
            self.whole = given or self.subject.build_problem()
        self.session.network.control.settle()  # since a method's set-up may gossip, which hears no alarm
        self.whole.stopping.pause = self.watch.pause
        # A script's own method may count on every column.
        self.problem = self.whole if self.entry.paper == REGISTERED else self.subject.without_unused(self.whole)

    def _set_up_method(self) -> Solver:
        if not self._ends_unstarted:
            try:
                return self.entry.build(self.problem, self.session.network, self._settings)
            except Stopped as stop:
                self._ends_unstarted = stop.status
        return StandIn(self.problem, self.session.network, self._settings)

    def start_from(self, x: Array, duals: Array) -> None:
        """Collective. Build the method again, with a warm start. The counts are then those of that set-up."""
        self.session.network.begin(self._conditions)
        self.problem.evaluations = 0
        self.origin = x, duals
        with self.clock, np.errstate(over="ignore"):
            self.problem.start_from(x, duals)
            self.method = self._set_up_method()

    def stand_in(self, x: Array, parameters: dict[str, Any]) -> None:
        """For a run that had converged there."""
        self._ends_unstarted = "converged"
        self.method = self._set_up_method()
        self.method.x = x
        self.method.parameters = parameters

    @property
    def columns(self) -> tuple[str, ...]:
        """Of its trace."""
        return CONSTRAINED_COLUMNS if self.session.task.is_constrained else TRACE_COLUMNS

    @property
    def parameters(self) -> dict[str, Any]:
        """The method's, as they are now."""
        return self.method.parameters | self.method.geometry.reported_constants()

    @property
    def has_started(self) -> bool:
        """Or else a stand-in has the place of its method."""
        return not self._ends_unstarted

    def new_loop(self, save: Callable[[Loop], None] | None, dense: bool, options: Options | None = None) -> Loop:
        """Collective. `options` stand in for the run's in the monitor."""
        with self.watch.without_stops():
            certificate = self.subject.certificate(self.method)
        monitor = Monitor(
            self.job,
            self.method,
            certificate,
            options or self.options,
            run_clock=self.clock,
            columns=self.columns,
            dense=dense,
        )
        loop = Loop(self.method, monitor, self.clock, self.watch, self.options, save)
        if self._ends_unstarted:
            loop.end_at_once(self._ends_unstarted)
        return loop

    def own_point(self) -> Array:
        return self.problem.widened(np.atleast_2d(self.method.report().x).mean(axis=0))

    def own_model(self) -> Model:
        return self.subject.model(self.own_point(), feasible=False)

    def minimise(self) -> tuple[str, Array]:
        """Only the status and the model, with no trace to show."""
        loop = self.new_loop(None, dense=False, options=replace(self.options, log_every=None))
        loop.monitor.schedule.due = self.method.timetable(0).check or 0  # nobody reads a row for the start
        with np.errstate(all="ignore"), self.clock:
            status = loop.run(lambda row: False, self.watch.show)
            end = loop.monitor.conclude(loop.iteration, status)
        return end.status, self.problem.widened(end.measured.model)
