"""What methods and the driver need from any problem."""

import contextlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from ..common import costs
from ..common.state import Array
from ..errors import InputError
from ..network.stopping import Pace
from .penalties.base import Penalty


class Floods(Protocol):
    size: int

    def flood(self, values: Any, combine: Any, dtype: type = float) -> Array: ...
    def sum(self, values: Any) -> Array: ...
    def max(self, values: Any) -> Array: ...
    def sum_and_max(self, added: Any, compared: Any) -> tuple[Array, Array]: ...


@dataclass(eq=False)
class Snapshot:
    """A full pass that a method has just made at its own point."""

    point: Array
    predictors: Array
    loss_gradient: Array
    loss: float | None = None  # once `Problem.loss_of` has summed it


class Figures(NamedTuple):
    """What a method that sums exactly knows of its own point, so that watching it needs no message."""

    objective: float
    gap_bound: float  # or infinity
    guess: float  # of the gap
    evaluations: float  # on all nodes
    consensus_error: float = 0.0


Stores = Literal["nothing", "a snapshot", "each row"]


class Sampler(Protocol):
    """Draws batches of a node's terms, and corrects them by a table of what earlier draws gave."""

    batch: int
    take: float  # the chance that a call draws at all

    def estimate(self, x: Array) -> Array: ...
    def saga(self, x: Array, independent: bool) -> Array: ...
    def weigh(self, chances: Array | None) -> None: ...


class Problem:
    """F = the mean over nodes of a smooth f_i, l2 included, plus a penalty. A subclass is one kind of f_i.

    All attributes but `own_rows`, `row_norms`, `own_penalty` and `evaluations` are the same on every node.
    """

    features: int
    nodes: int
    own_rows: int
    total_rows: int
    most_rows: int
    scale: float  # what the tolerance is relative to
    at_start: float  # F where the nodes begin, or F(0) if that is higher
    shift = 0.0  # a constant of F that the loss leaves out
    smoothness_is_a_guess = False
    is_coupled = False  # each node has variables of its own
    has_gradient = True  # everywhere, and exactly
    warm = False  # the start is an earlier model
    dual_start = np.zeros(0)  # that run's `Solver.dual_variables`, if it had any
    l2 = 0.0
    convexity = 0.0  # of the mean of the f_i, beside l2
    penalty = Penalty()
    own_penalty: Penalty | None = None  # that within this node's own set, if any node has one
    evaluations: int  # of rows' gradients, on this node
    row_norms: Array  # in proportion to each own row's smoothness
    call_cost = 0.0  # of a batch, beside its rows
    trace: float  # a bound on L that costs nothing
    row_cost: float
    pass_cost: float
    measure_cost: float

    @property
    def gathered_pass_cost(self) -> float:
        """Of a pass whose sum goes to the tree's root, with the root's work and its answer."""
        return self.pass_cost + costs.quasi_newton(self.features)

    def agree_on_bounds(self, careful: bool = True) -> None:
        """Find the three Euclidean constants below. It may take a flood, which a learned metric does without."""

    @property
    def smoothness(self) -> float:
        """L, the largest smoothness of an f_i."""
        raise NotImplementedError

    @property
    def mean_smoothness(self) -> float:
        """L-bar, the largest mean smoothness of a node's rows."""
        raise NotImplementedError

    @property
    def max_smoothness(self) -> float:
        """Lmax, the largest smoothness of one row."""
        raise NotImplementedError

    @property
    def lipschitz(self) -> float:
        """Of a node's loss term, where that is not smooth."""
        raise NotImplementedError

    @property
    def gradient_bound(self) -> float:
        """On the mean of |grad f_i(x*)|^2. For losses that are not negative, 2 L F(0) is one."""
        return 2 * self.smoothness * (self.scale or 1)

    def variance(self, x: Array) -> float:
        """Of one uniform draw's gradient on this node."""
        raise NotImplementedError

    def variance_bound(self, x: Array) -> float:
        """The same anywhere, for a loss with bounded slopes."""
        return self.variance(x)

    def subgradient(self, sampler: Sampler | None, point: Array, weight: float, sums: Array, weights: Array) -> Array:
        """Of the loss term, drawn or exact. It adds its share of a dual point to the two arrays, which are
        `dual_size` long.
        """
        raise NotImplementedError

    @property
    def dual_size(self) -> int:
        return self.own_rows

    @cached_property
    def pace(self) -> Pace:
        return Pace()

    @cached_property
    def start(self) -> Array:
        """Where every node begins."""
        return self.penalty.project(np.zeros(self.features))

    def start_from(self, x: Array, duals: Array) -> None:
        """Collective. Methods that are built from now on begin where an earlier run had got to."""
        self.start = self.penalty.project(x)
        self.dual_start = duals

    @property
    def ridge(self) -> Array | float:
        """l2, for each coordinate if they differ."""
        return self.l2

    @property
    def l1(self) -> float:
        return self.penalty.l1

    @property
    def mean_rows(self) -> float:
        return self.total_rows / self.nodes

    def batch_or_exact(self, batch: float) -> int:
        """For an estimator that pays twice for each row it draws: from half the shard up, all rows cost less."""
        return self.most_rows if 2 * batch >= self.most_rows else math.ceil(batch)

    @property
    def terms(self) -> int:
        """This node's rows, or the terms of its function."""
        return self.own_rows

    def gradient(self, x: Array, indices: Any = None) -> Array:
        """The gradient of f_i, or its estimate from those terms, which is unbiased if they are drawn uniformly."""
        raise NotImplementedError

    def _drawn(self, indices: Any) -> Array:
        """A script's indices, checked and counted."""
        pick = np.atleast_1d(np.asarray(indices))
        if not (pick.size or self.terms):  # a node with no rows has none to draw
            return np.zeros(0, np.int64)
        if not (
            pick.ndim == 1 and pick.size and pick.dtype.kind in "iu" and 0 <= pick.min() <= pick.max() < self.terms
        ):
            raise InputError(f"problem.gradient takes some whole numbers below problem.terms, not {indices!r:.60}")
        self.evaluations += len(pick)
        return pick.astype(np.int64)

    def widened(self, x: Array) -> Array:
        """x as a point of the problem that this one is a part of."""
        return x

    def narrowed(self, x: Array) -> Array:
        """The inverse of `widened`."""
        return x

    @property
    def may_start_outside(self) -> bool:
        """Whether the model is feasible only in the limit, so that F may have to rise."""
        return self.is_coupled or self.own_penalty is not None

    @property
    def penalty_with_rows(self) -> Any:
        """The `Polyhedron` whose prox this node takes, if it is one."""
        penalty = self.penalty if self.own_penalty is None else self.own_penalty
        return penalty if penalty.has_rows else None

    def prox(self, x: Array, step: float) -> Array:
        return self.penalty.prox(x, step)

    def regulariser(self, x: Array) -> float:
        """All of F but the loss."""
        ridge = self.ridge
        return (
            ridge / 2 * float(x @ x) if isinstance(ridge, float | int) else float(x @ (ridge * x)) / 2
        ) + self.penalty.value(x)

    def loss_of(self, snapshot: Snapshot) -> float:
        if snapshot.loss is None:
            snapshot.loss = self.loss_at(snapshot.predictors)
        return snapshot.loss

    def loss_at(self, predictors: Array) -> float:
        """This node's term without l2, from a snapshot's predictors."""
        raise NotImplementedError

    def tolerating(self, nan: bool) -> contextlib.AbstractContextManager[Any]:
        """A block in which a value that is not finite may only mean too long a step."""
        return contextlib.nullcontext()

    def table(self, stores: Stores) -> Array:
        """What a sampler keeps between calls."""
        return np.zeros(self.own_rows)

    def snapshot(self, point: Array, table: Array | None = None, counted: bool = True) -> Snapshot:
        """A full pass, which also fills a sampler's table."""
        raise NotImplementedError

    def fill(self, table: Array, snapshot: Snapshot) -> None:
        """As `snapshot` would have, had it been given the table."""
        raise NotImplementedError

    def sampler(self, stream: Array, table: Array, mean: Array, batch: int, take: float) -> Sampler:
        raise NotImplementedError

    def fingerprint(self) -> list[float]:
        """Numbers whose sums over the nodes tell data sets apart, however the rows are shared."""
        raise NotImplementedError
