"""What a measurement of the nodes' iterates yields."""

from collections.abc import Callable
from dataclasses import dataclass

from ..state import Array

Total = Callable[[Array], Array]  # sums an array over all nodes


@dataclass(frozen=True)
class Measurement:
    model: Array
    objective: float
    gap_bound: float | None
    consensus_error: float
    error: float  # what the stop compares with tol F(0)
