"""The one loop that drives every method.

It lets the method iterate until something is due: a measurement, a checkpoint, the end of the budget, or a poll. In a
poll the nodes tell each other of signals and of their clocks, so that all act on those at the same iteration. A
measurement that sends a message serves as a poll too.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common.state import Stateful, Undo
from ...methods.base import Solver
from ...network.stopping import STRETCH, Stopped
from ...options import Options
from ..files.folder import Ended
from .clock import Clock
from .monitor import Monitor, Row
from .schedule import NEVER
from .watch import Watch

CHECKPOINT_SECONDS = 180.0
POLL_SECONDS = 0.1  # so that a signal seems to act at once
MOST_ITERATIONS = 10_000_000


def default_budget(method: Solver) -> int:
    """Ten times the iterations that the method's own forecast gives for the tolerance."""
    e_folds = max(5, 5 - math.log(max(method.settings.tol, 1e-16)))
    return math.ceil(min(1000 + 10 * method.forecast.time_constant * e_folds, MOST_ITERATIONS))


class Counts(NamedTuple):
    """Of one node's work."""

    rounds: int
    bytes_sent: int
    evaluations: int


class Loop(Stateful):
    """Its state, with the method's and the monitor's, is the private part of a checkpoint."""

    def __init__(
        self,
        method: Solver,
        monitor: Monitor,
        clock: Clock,
        watch: Watch,
        options: Options,
        save: "Callable[[Loop], None] | None",
    ) -> None:
        """`save` writes a checkpoint."""
        self.method = method
        self.monitor = monitor
        self.clock = clock
        self.links = method.network.links if method.network.has_state else None
        self.iteration = 0
        self.head_start = 0  # the iterations before the method began
        self._watch = watch
        self._options = options
        self._save = save
        self._at_least = 0  # iterations, for a run that had ended once
        self._status: str | None = None  # of a run that has ended before its first step
        self._stride = _first_stride(method)  # the iterations between two polls
        self._polled_at = self._saved_at = 0.0  # by the clock

    @property
    def budget(self) -> int:
        """It grows if the method finds the problem harder than it had thought."""
        given = self._options.max_iter
        return max(self._at_least, self.head_start + default_budget(self.method) if given is None else given)

    @property
    def counts(self) -> Counts:
        traffic = self.method.network.traffic
        return Counts(traffic.rounds, traffic.bytes_sent, self.method.problem.evaluations)

    @counts.setter
    def counts(self, counts: Counts) -> None:
        traffic = self.method.network.traffic
        traffic.rounds, traffic.bytes_sent, self.method.problem.evaluations = counts

    def run(self, on_row: Callable[[Row], bool], on_progress: Callable[[], None]) -> str:
        """Iterate until something ends the run, and return its status. `on_row` may end it, on all nodes together."""
        self._watch.show = on_progress
        try:
            return self._status or self._run(on_row, on_progress)
        except Stopped as stopped:
            return stopped.status

    def _run(self, on_row: Callable[[Row], bool], on_progress: Callable[[], None]) -> str:
        if self._save and self._watch.had_signal:
            return "interrupted"
        self._polled_at = self._saved_at = time.monotonic()
        self._mark_whole_state()
        began_at = polled = self.iteration
        poll_at = self.iteration + self._stride
        status = None
        while status is None:
            save_at = self._next_checkpoint()
            stop = min(self.monitor.schedule.due, save_at, poll_at, max(self.budget, self.iteration))
            is_first_step = self.iteration == began_at < stop
            self._advance(stop - self.iteration)
            if is_first_step and self._save:  # so that a state that no checkpoint can hold shows before any long work
                self.method.require_whole_state()
            should_save = stop == save_at
            news = []
            if stop == self.monitor.schedule.due and not self.monitor.schedule.skips(stop):
                status = self.monitor.check(stop, self._own_news)
                news = self.monitor.news
                if on_row(self.monitor.rows[-1]):
                    status = status or "stopped"
            if status is None and stop >= self.budget:
                status = "budget"
            if status is None and (news or stop == poll_at):
                news = news or self.method.network.control.sum(self._own_news()).tolist()
                status, is_overdue = self._heed(news, stop - polled)
                polled, poll_at = stop, stop + self._stride
                should_save = should_save or is_overdue
            if status in ("converged", "budget") and stop < self._at_least:
                status = None
            if status is None and should_save:
                self.save()
            on_progress()
        return status

    def _advance(self, iterations: int) -> None:
        """A stop inside a step takes that step back, with its counts. A resumed run does it again, to the same bits."""
        try:
            for taken in self.method.iterate(iterations):
                self.iteration += taken
                self._mark_whole_state()
        except Stopped:
            self._undo.apply()
            self.counts = self._whole_counts
            raise

    def _mark_whole_state(self) -> None:
        self._undo = Undo(self.method) if self.links is None else Undo(self.method, self.links)
        self._whole_counts = self.counts

    def _next_checkpoint(self) -> int:
        every = self._options.checkpoint_every
        return (self.iteration // every + 1) * every if every and self._save else NEVER

    def _own_news(self) -> list[float]:
        method = self.method
        now = time.monotonic()
        return [
            not (method.recovers or np.isfinite(method.x).all()),
            self._watch.has_signal(),
            self._watch.is_late(),
            self._options.checkpoint_every is None and now - self._saved_at >= CHECKPOINT_SECONDS,
            now - self._polled_at,
        ]

    def _heed(self, news: list[float], iterations: int) -> tuple[str | None, bool]:
        """The run's status if it should end, and whether a checkpoint is overdue. `news` are sums over the nodes.

        Timings set how often this happens, which changes no iterate.
        """
        is_broken, has_signal, is_late, is_overdue, seconds = news
        self._polled_at = time.monotonic()
        self.method.problem.stopping.unchecked = 0.0
        if iterations:
            self._adapt_stride(max(seconds / self.method.network.size, 1e-9) / iterations)
        if is_broken:
            return "diverged", False
        if has_signal:
            return "interrupted", False
        return "budget" if is_late else None, bool(is_overdue)

    def _adapt_stride(self, iteration_seconds: float) -> None:
        """A poll costs about as many iterations as it has rounds. Keep that to 1%, if a signal can wait so long."""
        rounds = self.method.network.tree_rounds
        longest_wait = min(0.3 + rounds / 500, (self._options.max_seconds or math.inf) / 20)
        wait = min(max(POLL_SECONDS, 100 * rounds * iteration_seconds), longest_wait)
        self._stride = max(1, int(min(8 * self._stride, wait / iteration_seconds)))

    def save(self) -> None:
        if self._save:
            self.method.require_whole_state()
            self._save(self)
            self._saved_at = time.monotonic()

    def count_from(self, iteration: int) -> None:
        """For a method that begins afresh within a run."""
        self.iteration = self.head_start = iteration
        self.monitor.count_from(iteration)

    def resume(self, rows: list[Row], ended: Ended | None) -> None:
        """A run that had `ended` gets at least as far again, and goes no further unless it is asked for more."""
        self._at_least = ended.iterations if ended else 0
        is_there = self.iteration >= self._at_least
        had_converged = is_there and ended is not None and ended.status == "converged"
        status = self.monitor.resume(self.iteration, rows, had_converged)
        if self.method.network.control.any(self._watch.is_late()) or self.iteration >= self.budget:
            status = status or "budget"
        self._status = status if is_there else None

    def end_at_once(self, status: str) -> None:
        """With a stand-in for the method, which has no state to save."""
        self._status = status
        self._save = None

    @property
    def has_ended(self) -> bool:
        return self._status is not None


def _first_stride(method: Solver) -> int:
    """Until a poll has timed the iterations, the cost model says how many fit between two polls."""
    cost = method.forecast.iteration_cost
    if method.sums_exactly:  # a poll costs as much as an iteration
        stride = 16
    else:  # two milliseconds, but short runs should end before their first poll
        stride = max(int(2e6 / cost), 2 * (method.timetable(0).check or 0))
    return max(1, min(stride, int(2 * STRETCH / cost)))
