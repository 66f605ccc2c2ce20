"""Long work pauses now and then, so that the driver can show progress and stop it."""

import contextlib
import contextvars
import math
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

STRETCH = 60_000_000  # modelled nanoseconds between pauses
SLOW = 300_000_000  # quicker work is not worth a flood, or a thread, which takes memory of its own
LONGEST_WAIT = 0.2  # seconds
Found = TypeVar("Found")


class Stopped(Exception):
    """Raised on all nodes in the same pause. A method's state is then that of its last whole iteration."""

    def __init__(self, status: str) -> None:
        self.status, self.iterations = status, 0  # those that the broken call had done


class Pace:
    """Every call is collective, so a cost must be one that the nodes have agreed."""

    def __init__(self) -> None:
        self.pause: Callable[[], None] | None = None
        # A method calls this when its work so far has gone into its state. A stop takes later work off the counts.
        self.commit: Callable[[], None] = lambda: None
        self.unwatched, self.meetings = 0.0, 0

    def spend(self, cost: float) -> None:
        self.unwatched += cost
        if self.unwatched >= STRETCH and self.pause:
            self.unwatched = 0.0
            self.pause()

    def stretches(self, count: int, cost: float) -> Iterator[tuple[int, int]]:
        """Divides this node's `count` items, which cost the slowest node so much, with pauses between the parts."""
        parts = max(1, math.ceil(cost / STRETCH))
        for part in range(parts):
            yield count * part // parts, count * (part + 1) // parts
            self.spend(cost / parts)

    @contextlib.contextmanager
    def unevenly(self, cost: float, any_node: Callable[[bool], bool]) -> Iterator["Pulse"]:
        """For work whose length differs between the nodes. Those that are done pause along with the others."""

        def meet(busy: bool) -> bool:
            if waits := any_node(busy):
                self.meetings += 1
                self.spend(STRETCH)
            return waits

        if cost < SLOW:
            yield STILL
            return
        yield Pulse(meet)
        while meet(False):
            pass


class Pulse:
    """Lets one node's long work pause with the other nodes, by the clock. Without `meet` it never does."""

    def __init__(self, meet: Callable[[bool], bool] | None) -> None:
        self._meet, self._due = meet, time.monotonic() + LONGEST_WAIT

    def beat(self) -> None:
        if self._meet and time.monotonic() >= self._due:
            self._meet(True)
            self._due = time.monotonic() + LONGEST_WAIT

    def during(self, work: Callable[[], Found]) -> Found:
        """Beats while a thread does the work. LAPACK's calls can take many seconds.

        After a stop that thread finishes unheeded, so the work must neither communicate nor change any state.
        """
        if not self._meet:
            return work()
        from concurrent.futures import ThreadPoolExecutor, wait

        pool = ThreadPoolExecutor(1)
        future = pool.submit(contextvars.copy_context().run, work)
        pool.shutdown(wait=False)
        while wait([future], max(0.0, self._due - time.monotonic())).not_done:
            self.beat()
        return future.result()


STILL = Pulse(None)


@contextlib.contextmanager
def counting_from(done: Callable[[], int]) -> Iterator[None]:
    """Tells a stop how many iterations the block had done."""
    try:
        yield
    except Stopped as stopped:
        stopped.iterations += done()
        raise


@contextlib.contextmanager
def undone_if_stopped(*holders: object) -> Iterator[None]:
    """For a block that rebinds their attributes, and changes no array in place."""
    before = [vars(holder).copy() for holder in holders]
    try:
        yield
    except Stopped:
        for holder, attributes in zip(holders, before, strict=True):
            vars(holder).clear()
            vars(holder).update(attributes)
        raise
