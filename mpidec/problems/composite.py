"""The problems that the primal methods solve, and their gradient oracle."""

import contextlib
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..common import costs
from ..common.state import Array
from .base import Problem
from .penalties.base import Penalty
from .sampling import Sampling


@dataclass(eq=False)
class Snapshot:
    """A full pass over one node's terms at a point, without l2."""

    point: Array
    predictors: Array  # of a linear model's rows; otherwise empty
    loss_gradient: Array
    loss: float | None = None  # once `loss_of` has summed it


class Constants(NamedTuple):
    """The largest over the nodes of each."""

    smoothness: float  # L, of f_i
    mean_smoothness: float  # L-bar, the mean of that of its terms
    max_smoothness: float  # Lmax, of one term
    lipschitz: float  # of f_i without l2, where that is not smooth
    gradient_bound: float  # on the mean over the nodes of |grad f_i(x*)|^2


class CompositeProblem(Problem):
    """F = the mean over the nodes of f_i, plus a penalty that has a proximal map. Each f_i includes l2/2 |x|^2."""

    terms: int  # this node's rows, or the terms of its function
    sampling: Sampling  # of those
    l2 = 0.0
    ridge: Array | float = 0.0  # l2, for each coordinate if they differ
    convexity = 0.0  # of the mean of the f_i, beside l2
    penalty = Penalty()
    own_penalty: Penalty | None = None  # that within this node's own set, if any node has one
    constants: Constants  # once they are agreed
    trace: float  # a bound on L that needs no such agreement
    is_smooth = True
    scale_bounds_the_gap = True  # at the start; otherwise it is an estimate
    warm = False  # the start is an earlier model

    def gradient(self, x: Array, indices: Any = None) -> Array:
        """The gradient of f_i, or its estimate from those terms, which is unbiased if they are drawn uniformly."""
        raise NotImplementedError

    def snapshot(self, point: Array, table: Array | None = None, counted: bool = True) -> Snapshot:
        """A full pass, which also fills a sampler's table."""
        raise NotImplementedError

    def loss_of(self, snapshot: Snapshot) -> float:
        """This node's f_i without l2."""
        assert snapshot.loss is not None
        return snapshot.loss

    def known_objective(self, x: Array) -> float | None:
        """F(x), where the set-up has found it."""
        return None

    def tolerating(self, nan: bool) -> contextlib.AbstractContextManager[Any]:
        """A block in which a value that is not finite may only mean too long a step."""
        return contextlib.nullcontext()

    def prox(self, x: Array, step: float) -> Array:
        return self.penalty.prox(x, step)

    def regulariser(self, x: Array) -> float:
        """All of F but the loss."""
        if isinstance(self.ridge, float | int):
            return self.ridge / 2 * float(x @ x) + self.penalty.value(x)
        return float(x @ (self.ridge * x)) / 2 + self.penalty.value(x)

    def start_from(self, x: Array, duals: Array) -> None:
        super().start_from(self.penalty.project(x), duals)

    def reported_constants(self) -> dict[str, float]:
        return {"L": self.smoothness, "L_bar": self.constants.mean_smoothness} if self.is_smooth else {}

    @property
    def smoothness(self) -> float:
        return self.constants.smoothness

    @property
    def l1(self) -> float:
        return self.penalty.l1

    @property
    def mean_rows(self) -> float:
        return self.total_rows / self.nodes

    @property
    def may_start_outside(self) -> bool:  # type: ignore[override]
        return self.own_penalty is not None

    @property
    def prox_cost(self) -> float:  # type: ignore[override]
        return costs.PROJECTION if self.polyhedron else 0.0

    @property
    def polyhedron(self) -> Any:
        """The `Polyhedron` whose proximal map this node takes, if its penalty is one."""
        penalty = self.penalty if self.own_penalty is None else self.own_penalty
        return penalty if penalty.is_polyhedron else None
