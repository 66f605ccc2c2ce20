"""What happens when long work pauses: progress shows, and a signal or the end of the time stops it."""

from collections.abc import Callable

from ...network.stopping import Stopped
from ...network.tree import Tree
from ..mpi import signals
from .monitor import Clock


class Watch:
    def __init__(self, tree: Tree, clock: Clock, max_seconds: float | None) -> None:
        self._tree, self._clock, self._max_seconds = tree, clock, max_seconds
        self.show: Callable[[], None] = lambda: None
        self.may_stop = True

    def own_news(self) -> list[bool]:
        """Whether this node has had a signal, and whether its time is up."""
        return [signals.requested.is_set(), self._max_seconds is not None and self._clock.seconds >= self._max_seconds]

    def pause(self) -> None:
        """Collective. Timings decide only whether the run ends here, which changes no iterate."""
        self.show()
        if self.may_stop:
            signalled, late = self._tree.max(self.own_news())
            if signalled or late:
                raise Stopped("interrupted" if signalled else "budget")
