"""Variables of each node's own, tied by linear constraints.

    minimise  the mean of f_i(x_i)   with x_i in Q_i   and   low <= sum_i A_i x_i <= high

A constraint's *members* are the nodes that have a term in it. Only they know its total and its price. An array over
the constraints has 0 for all others, and their bounds count as infinite.

Methods seek the prices. They see the constraints in units in which a price of 1 moves each by about 1 a member.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...common import costs
from ...common.state import Array
from ...network.encodings import WHOLE
from ...network.exchange import Network
from ...network.reduction import Max, Sum
from ...network.routed import RoutedSums
from ...network.tree import Tree
from ..base import Problem
from ..dual import DualOracle
from ..function.objective import Objective
from .local import Local, Terms
from .polyhedron import Polyhedron
from .sizes import MEDIUM, order_of
from .spans import spans_within
from .system import Products, System, scaled

if TYPE_CHECKING:
    from .open_problem import OpenProblem

LEAST_WORK = 0.1  # of the mean. A variable that costs next to nothing would otherwise set its constraints' units alone
RUNAWAY = 1e6  # times a variable's size at the start
FEW_ROWS = 8  # of a node's own, which a local solve handles about as quickly as bounds


class Own(NamedTuple):
    """What only this node knows."""

    objective: Objective
    l2: float
    region: Polyhedron
    coupling: System

    def evaluate(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.objective(x)
        return (value + self.l2 / 2 * float(x @ x), gradient + self.l2 * x) if self.l2 else (value, gradient)

    def hessian(self, x: Array) -> Any:
        return self.objective.hessian(x, self.l2)


class Survey(NamedTuple):
    """What is found out at the start. The arrays are a node's own, and the numbers alike on all."""

    units: Array  # of the constraints
    least_scales: Array  # of the constraints, once divided by their units
    mobility: Array  # how far a force of 1 moves each variable
    lengths: Array
    forces: Array
    curvatures: Array
    energy: float  # a typical force times a length
    at_start: float
    size: float  # of F's variation at the start
    variables: int
    most_work: float  # a bound on any node's count of variables and rows
    is_strongly_convex: bool
    has_flat_variables: bool  # with no curvature, and in some coupling constraint
    suits_gossip: bool  # all variables curve, and each node's local solve is quick
    needs_gossip: bool  # some node's Hessian is too large to be found and factorised


class Masked(NamedTuple):
    """The network's two trees under masks, for every sum over all nodes of their own parts."""

    tree: Tree
    control: Tree


def survey(own: Own, local: Local, tree: Tree, sums: RoutedSums) -> Survey:
    """Collective, on a masked tree. It also tells `local` how far its variables may move."""
    x, region, curvature = local.x, own.region, local.curvature.diagonal
    by_constraint = partial(sums.sum, form=WHOLE)  # the constraints have no units yet
    widths = np.full(len(x), np.inf) if region.box is None else region.box.high - region.box.low
    is_free, forces = widths > 0, local.forces()
    moves = np.divide(forces, curvature, out=np.full(len(x), np.inf), where=forces * curvature > 0)
    local.expect_moves(spans_within(widths, moves, x, region.system, own.coupling, by_constraint))
    lengths = local.lengths
    is_flat = is_free & (curvature * lengths <= 1e-7 * forces)
    # An unbounded variable that curves is as long as its force would move it.
    reach = np.divide(forces, curvature, out=lengths.copy(), where=~is_flat & is_free)
    works = (forces * np.minimum(lengths, reach) + curvature * np.minimum(widths, np.abs(x)) ** 2)[is_free]
    size = float(np.abs(local.gradient) @ np.abs(x) + x @ local.curvature.times(x) / 2 + works.sum())
    objections = (
        len(x) and not own.objective.convexity + own.l2,
        is_flat.any() or region.given > FEW_ROWS or region.box is not None and local.curvature.is_rough,
        not _has_a_hessian(own, local),
        (abs(own.coupling.matrix) @ (1.0 * is_flat)).any(),
    )
    numbers = [local.value + region.value(x), *order_of([size, works.sum()], MEDIUM), len(works), len(x)]
    totals, objected, most_work = tree.all_reduce(
        Sum(numbers),
        Sum(np.array(objections, bool)),
        Max(2 ** math.ceil(math.log2(1 + len(x) + region.system.rows)), levels=2.0 ** np.arange(40)),
    )
    value, size, work, free, variables = totals.tolist()
    energy = work / free if work else 1.0
    stiffness = np.maximum(forces * lengths, LEAST_WORK * energy) / lengths**2
    mobility = 1 / np.where(is_flat | np.isfinite(widths), np.maximum(curvature, stiffness), curvature)
    sizes = np.minimum(1.0, np.maximum(np.abs(x), np.minimum(reach, widths)))
    responses = own.coupling.squared_terms(np.sqrt(mobility) * is_free)  # of each constraint to its own price
    units, least = np.sqrt(by_constraint([responses, order_of(own.coupling.squared_terms(sizes))]))
    units = np.where(units > 0, units / np.sqrt(sums.routes.counts), 1.0)
    return Survey(
        units=units,
        least_scales=1e-6 * least / units,
        mobility=mobility,
        lengths=lengths,
        forces=forces,
        curvatures=curvature,
        energy=energy,
        at_start=value / tree.size,
        size=size / tree.size,
        variables=int(variables),
        most_work=most_work,
        is_strongly_convex=not objected[0],
        has_flat_variables=bool(objected[3]),
        suits_gossip=not objected[1],
        needs_gossip=bool(objected[2]),
    )


def _has_a_hessian(own: Own, local: Local) -> bool:
    """A set that is no polyhedron makes it dense."""
    if own.region.box is None:
        return len(local.x) <= costs.MOST_DIFFERENCES
    return bool(own.objective.hess) or not local.curvature.is_rough or local.differences().are_affordable()


class CoupledProblem(Problem):
    """`features` counts the constraints. `start` is this node's variables."""

    may_start_outside = True
    tree: Tree

    def __init__(
        self,
        own: Own,
        first: Local,
        found: Survey,
        masked: Masked,
        sums: RoutedSums,
        tree: Tree,
        marks: Callable[[], list[float]],
    ) -> None:
        """`marks` is collective, and gives numbers that tell this problem from others."""
        super().__init__(tree)
        self.own, self.survey, self.masked, self.sums = own, found, masked, sums
        self._first, self._marks = first, marks
        units, coupling = found.units, own.coupling
        low, high = np.where(sums.is_member, [coupling.low, coupling.high], [[-np.inf], [np.inf]]) / units
        self.rows = System(scaled(coupling.matrix, rows=1 / units), low, high)
        self.products = Products(self.rows.matrix)
        self.features, self.start = coupling.rows, first.x
        self.most_rows, self.total_rows, self.evaluations = 1, tree.size, 0
        self.scale, self.at_start, self.convexity = found.size, found.at_start, own.objective.convexity + own.l2
        self.unit = math.sqrt(found.energy)  # of a constraint's value and of its price
        solve = costs.local_solve(found.most_work, self.features)
        self.costs = costs.Costs(per_pass=solve, per_measurement=3 * solve, per_row=solve)

    def zero_duals(self) -> list[Array]:
        """With the multipliers of the node's own rows, which the certificate would take a local solve to find."""
        return [np.zeros(self.features), np.zeros(self.own.region.system.rows)]

    def dual_oracle(self, network: Network, accuracy: float, seed: int) -> DualOracle:
        from .oracle import CoupledOracle

        return CoupledOracle(self, network.traffic)

    def for_own_method(self) -> "OpenProblem":
        from .open_problem import OpenProblem

        return OpenProblem(self)

    def common_point(self, x: Array) -> Array:
        """A node's variables are its own."""
        return x

    def start_from(self, x: Array, duals: Array) -> None:
        self._first = self.new_local()
        self._first.move_to(x)
        self.start = x
        self.dual_start = self.rows.signed(self.sums.sum(duals) / self.sums.routes.counts) if duals.size else duals

    def runaways(self, x: Array) -> Array:
        """A mask of the variables that have gone far out on a side with no bound."""
        box = self.own.region.box
        is_open = np.isinf(np.where(x > 0, box.high, box.low)) if box else True
        return is_open & (np.abs(x) > RUNAWAY * np.maximum(1.0, np.abs(self.start)))

    def new_local(self, with_rows: bool = False) -> Local:
        """`with_rows` makes soft rows of the constraints that this node is a member of."""
        return self._first.fork(self.rows.matrix[self.sums.is_member] if with_rows else None, self.survey.energy)

    def minimise(self, local: Local, terms: Terms | None, tolerance: float) -> None:
        """Collective. A local solve, which takes longer on some nodes than on others. Without `terms` it is skipped."""

        def solve() -> None:
            if terms is not None:
                self.evaluations += local.minimise(terms, tolerance, check=self.stopping.check)

        self.stopping.run_blocking(self.costs.per_pass, solve, checks=True)

    def fingerprint(self) -> list[float]:
        """Collective. Of all nodes already, since a plain sum would show this one's."""
        return [mark / self.nodes for mark in self._marks()]
