"""A stopwatch that a checkpoint can hold."""

import time
from typing import Any

from ...common.state import Stateful


class Clock(Stateful):
    """Counts the seconds inside its `with` blocks."""

    def __init__(self) -> None:
        self.before = 0.0  # the seconds of the blocks that have ended
        self._since: float | None = None

    def __enter__(self) -> None:
        self._since = time.perf_counter()

    def __exit__(self, *_: Any) -> None:
        self.before = self.seconds
        self._since = None

    @property
    def seconds(self) -> float:
        return self.before if self._since is None else self.before + time.perf_counter() - self._since
