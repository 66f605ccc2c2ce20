"""What a run returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..common.state import Array
from ..model import Model


@dataclass(frozen=True)
class Result:
    """The same on every rank, but for `node_coef`, timings, and the `coef` of coupled variables."""

    coef: Array  # for raw rows; for a barycenter, the barycenter
    intercept: Any  # a number, or for softmax one for each class
    classes: Array  # the negative and the positive label, or all for softmax; empty for regression
    status: str  # converged, budget, diverged, interrupted, stopped, infeasible or unbounded
    objective: float
    gap_bound: float | None
    iterations: int
    node_coef: Array = field(repr=False)  # this rank's own iterate
    trace: dict[str, Array] = field(repr=False)  # the columns of trace.csv
    summary: dict[str, Any] = field(repr=False)  # the content of summary.json
    _model: Model = field(repr=False)
    prices: Array = field(default_factory=lambda: np.zeros(0), repr=False)  # of the linear constraints
    violation: float = 0.0
