"""Stopping long work on all nodes at the same point, when a signal has come or the time is up.

Long work makes two calls:

    stopping.check(cost)                  after work that all nodes have done alike
    stopping.run_blocking(cost, work)     for local work that cannot stop by itself, or whose length differs by node

Either may raise `Stopped`. The driver's loop then undoes the unfinished step, by putting back the attributes of the
method and its members. So a step must not change an array in place before its last such call.

A cost is in modelled nanoseconds, and must be the same on all nodes.
"""

import contextvars
import math
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from .reduction import Reduction

STRETCH = 60_000_000  # of work between two pauses: a stop then seems immediate, and the pauses' messages cost little
SLOW = 300_000_000  # quicker work is not worth a message, or a thread, which takes memory of its own
LONGEST_WAIT = 0.2  # seconds between two pauses of work whose length differs by node

Found = TypeVar("Found")


class Stopped(Exception):
    """Raised on all nodes in the same pause, with the status that the run is to end with."""

    def __init__(self, status: str) -> None:
        self.status = status


class Stopping:
    def __init__(self, tree: Reduction) -> None:
        self.pause: Callable[[], None] = lambda: None  # the driver's: it shows progress, and may raise `Stopped`
        self.unchecked = 0.0  # the work since the last pause
        self.waits = 0  # how often the nodes have found one of them still busy with blocking work
        self._tree = tree
        self._next_meeting: float | None = None  # by the clock, while blocking work runs

    def check(self, cost: float = 0.0) -> None:
        """A cancellation point, after work of this cost. It is collective, except inside `run_blocking`."""
        if self._next_meeting is None:
            self.unchecked += cost
            if self.unchecked >= STRETCH:
                self._pause()
        elif time.monotonic() >= self._next_meeting:
            self._meet(is_busy=True)
            self._next_meeting = time.monotonic() + LONGEST_WAIT

    def run_blocking(self, cost: float, work: Callable[[], Found], checks: bool = False) -> Found:
        """Collective. Does this node's `work`, which sends no message and may cost the slowest node so much.

        Nodes that are done keep pausing with the others. Work that `checks` calls `check` now and then. Any other,
        such as a call of LAPACK, runs on a thread that a stop leaves to finish unheeded, so it must change no state.
        Work that checks may call this in turn, on any nodes.
        """
        if self._next_meeting is not None:
            return self._run(work, checks)
        is_slow = cost >= SLOW
        self._next_meeting = time.monotonic() + LONGEST_WAIT if is_slow else math.inf
        try:
            found = self._run(work, checks)
        finally:
            self._next_meeting = None
        while is_slow and self._meet(is_busy=False):
            pass
        return found

    def _run(self, work: Callable[[], Found], checks: bool) -> Found:
        if checks or self._next_meeting == math.inf:
            return work()
        from concurrent.futures import ThreadPoolExecutor, wait

        pool = ThreadPoolExecutor(1)
        future = pool.submit(contextvars.copy_context().run, work)  # with NumPy's handling of errors as it is here
        pool.shutdown(wait=False)
        while wait([future], max(0.0, (self._next_meeting or 0.0) - time.monotonic())).not_done:
            self.check()
        return future.result()

    def _meet(self, is_busy: bool) -> bool:
        """Collective. Pauses if any node is still busy, and returns whether one is."""
        some_is_busy = self._tree.any(is_busy)
        if some_is_busy:
            self.waits += 1
            self._pause()
        return some_is_busy

    def _pause(self) -> None:
        self.unchecked = 0.0
        self.pause()


def in_stretches(stopping: Stopping, count: int, cost: float) -> Iterator[tuple[int, int]]:
    """Divides this node's `count` items, which cost the slowest node so much, into ranges with a check after each."""
    parts = max(1, math.ceil(cost / STRETCH))
    for part in range(parts):
        yield count * part // parts, count * (part + 1) // parts
        stopping.check(cost / parts)
