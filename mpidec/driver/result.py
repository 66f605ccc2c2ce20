"""What a run returns."""

from dataclasses import dataclass, field
from typing import Any

from ..model import Model
from ..state import Array


@dataclass(frozen=True)
class Result:
    """The same on every rank, but for `node_coef` and timings."""

    coef: Array  # for raw rows; for a barycenter, the barycenter
    intercept: Any  # a number, or for softmax one for each class
    classes: Array  # the negative and the positive label, or all for softmax; empty for regression
    status: str  # converged, budget, diverged or interrupted
    objective: float
    gap_bound: float | None
    iterations: int
    node_coef: Array = field(repr=False)  # this rank's own iterate
    trace: dict[str, Array] = field(repr=False)  # the columns of trace.csv
    summary: dict[str, Any] = field(repr=False)  # the content of summary.json
    _model: Model = field(repr=False)
