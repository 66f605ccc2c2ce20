"""What the driver needs from any problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from ..state import Array

Total = Callable[[Array], Array]  # sums an array over all nodes


class Floods(Protocol):
    size: int
    rank: int

    def flood_sum(self, values: Any) -> Array: ...
    def flood_max(self, values: Any) -> Array: ...
    def flood_merge(self, record: Any, merge: Callable[[Any, Any], Any]) -> Any: ...


@dataclass(frozen=True)
class Measurement:
    model: Array
    objective: float
    gap_bound: float | None
    consensus_error: float
    error: float  # what the stop compares with tol F(0)
