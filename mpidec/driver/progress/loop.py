"""The one loop that drives every method."""

import math
import time
from collections.abc import Callable

from ...common.state import Array, Stateful, part_of, restore
from ...methods.base import Solver
from ...network.stopping import STRETCH, Stopped
from ...options import Options
from ..files.folder import Ended
from .monitor import NEVER, Clock, Monitor
from .watch import Watch

CHECKPOINT_SECONDS = 180.0
POLL_SECONDS = 0.1
MOST_ITERATIONS = 10_000_000


def default_budget(method: Solver) -> int:
    """Ten times the method's own bound."""
    e_folds = 5 - math.log(max(method.settings.tol, 1e-16))
    return math.ceil(min(1000 + 10 * method.time_constant * max(e_folds, 5), MOST_ITERATIONS))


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
        self.method, self.monitor, self.clock, self.iteration = method, monitor, clock, 0
        self.links = method.network.links if method.network.has_state else None
        self.head_start = 0  # the iterations before the method began
        self._watch, self._options, self._save = watch, options, save
        self._at_least = 0
        self._status: str | None = None
        # Until a poll has timed them, the cost model says how many iterations fit between polls.
        self._stride = max(1, int(2e6 / method.iteration_cost), 2 * (method.steps_to_review() or 0))
        if method.sums_exactly:  # a poll costs as much as an iteration
            self._stride = 16
        self._stride = max(1, min(self._stride, int(2 * STRETCH / method.iteration_cost)))
        self._polled = self._saved = 0.0

    @property
    def budget(self) -> int:
        """It grows if the method finds the problem harder than it had thought."""
        given = self._options.max_iter
        return max(self.head_start + default_budget(self.method) if given is None else given, self._at_least)

    def count_from(self, iteration: int) -> None:
        """For a method that begins afresh within a run."""
        self.iteration = self.head_start = self.monitor.lowest_at = iteration
        self.monitor.due = iteration if self.monitor.due == 0 else self.monitor.due

    def run(self, on_row: Callable[[list], bool], on_progress: Callable[[], None]) -> str:
        """Iterate until something ends the run, and return its status. `on_row` may end it, on all nodes together."""
        self._watch.show = on_progress
        self.method.problem.pace.commit = self._commit
        try:
            return self._run(on_row, on_progress)
        except Stopped as stopped:
            self.iteration += stopped.iterations
            self.counts = self._committed  # a resumed run does the dropped work again
            return stopped.status

    @property
    def counts(self) -> tuple[int, int, int]:
        """This node's rounds, bytes and evaluations."""
        traffic = self.method.network.traffic
        return traffic.rounds, traffic.bytes_sent, self.method.problem.evaluations

    @counts.setter
    def counts(self, counts: tuple[int, int, int]) -> None:
        traffic = self.method.network.traffic
        traffic.rounds, traffic.bytes_sent, self.method.problem.evaluations = counts

    def _commit(self) -> None:
        self._committed = self.counts

    def _run(self, on_row: Callable[[list], bool], on_progress: Callable[[], None]) -> str:
        monitor, every, status = self.monitor, self._options.checkpoint_every, self._status
        self._polled = self._saved = time.monotonic()
        poll_at = self.iteration + self._stride
        is_tried = not self._save  # whether a first step has shown that checkpoints can hold the method's state
        if status is None and self._save and self.method.network.control.max(self._watch.own_news())[0]:
            status = "interrupted"  # during the set-up
        while status is None:
            save_at = (self.iteration // every + 1) * every if every and self._save else NEVER
            stop = min(monitor.due, save_at, poll_at, max(self.budget, self.iteration))
            self._commit()
            self.method.advance(stop - self.iteration)
            self._commit()
            if not is_tried and stop > self.iteration:
                self.method.require_whole_state()
                is_tried = True
            self.iteration, save = stop, stop == save_at
            if stop == monitor.due:
                status = monitor.check(stop)
                if on_row(monitor.rows[-1]):
                    status = status or "stopped"
            if status is None and stop >= self.budget:
                status = "budget"
            if status is None and stop == poll_at:
                status, overdue = self._poll()
                poll_at, save = stop + self._stride, save or overdue
            if status in ("converged", "budget") and stop < self._at_least:
                status = None
            if status is None and save:
                self.save()
            on_progress()
        return status

    def _poll(self) -> tuple[str | None, bool]:
        """Pass each node's news between neighbours, so that all act on it at the same iteration.

        Timings set how often this happens, which changes no iterate.
        """
        options, now = self._options, time.monotonic()
        news = [
            *self._watch.own_news(),
            not self.method.is_sound(),
            options.checkpoint_every is None and now - self._saved >= CHECKPOINT_SECONDS,
            now - self._polled,
        ]
        signalled, late, broken, overdue, elapsed = self.method.network.control.max(news).tolist()
        self._polled, self.method.problem.pace.unwatched = time.monotonic(), 0.0
        # A flood costs about as many iterations as it has rounds. Keep that to 1%, if a signal can wait so long.
        rounds, iteration_seconds = self.method.network.tree_rounds, max(elapsed, 1e-9) / self._stride
        longest = min(0.3 + rounds / 500, (options.max_seconds or math.inf) / 20)
        aim = min(max(POLL_SECONDS, 100 * rounds * iteration_seconds), longest)
        self._stride = max(1, int(min(8 * self._stride, aim / iteration_seconds)))
        return "diverged" if broken else "interrupted" if signalled else "budget" if late else None, bool(overdue)

    def save(self) -> None:
        if self._save:
            self.method.require_whole_state()
            self._save(self)
            self._saved = time.monotonic()

    def restore(self, state: dict[str, Array]) -> None:
        self.method.before_restore(part_of(state, "method"))
        restore(self, state)

    def resume(self, rows: list[list], ended: Ended | None) -> None:
        """A run that had `ended` gets at least as far again, and goes no further unless it is asked for more."""
        self._at_least = ended.iterations if ended else 0
        there = self.iteration >= self._at_least
        status = self.monitor.resume(self.iteration, rows, there and ended is not None and ended.status == "converged")
        late = self._options.max_seconds is not None and self.clock.seconds >= self._options.max_seconds
        if self.method.network.control.max(late)[0] or self.iteration >= self.budget:
            status = status or "budget"
        self._status = status if there else None

    def end_at_once(self, status: str) -> None:
        """With a stand-in for the method, which has no state to save."""
        self._status, self._save = status, None

    @property
    def has_ended(self) -> bool:
        return self._status is not None
