"""What the driver needs from any problem."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from ..state import Array


class Floods(Protocol):
    size: int
    rank: int

    def flood_sum(self, values: Any) -> Array: ...
    def flood_max(self, values: Any) -> Array: ...
    def flood_merge(self, record: Any, merge: Callable[[Any, Any], Any]) -> Any: ...


class Snapshot(NamedTuple):
    """A full pass that a method has just made at its own point."""

    point: Array
    margins: Array
    loss_gradient: Array
