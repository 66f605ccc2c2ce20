"""Long work pauses now and then, so that the driver can show progress and stop it."""

import contextlib
import math
from collections.abc import Callable, Iterator

STRETCH = 60_000_000  # modelled nanoseconds between pauses


class Stopped(Exception):
    """Raised on all nodes in the same pause. A method's state is then that of its last whole iteration."""

    def __init__(self, status: str) -> None:
        self.status, self.iterations = status, 0  # those that the broken call had done


class Pace:
    """Every call is collective, so a cost must be one that the nodes have agreed."""

    def __init__(self) -> None:
        self.pause: Callable[[], None] | None = None
        self.unwatched = 0.0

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
