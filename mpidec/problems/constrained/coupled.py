"""Variables of each node's own, tied by linear rows.

    minimise  the mean of f_i(x_i)   with x_i in Q_i   and   low <= sum_i A_i x_i <= high

Methods seek the rows' prices. They see the rows divided by units in which a price of 1 moves each by about 1 a node.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common import costs
from ...common.state import Array
from ...network.exchange import Network
from ...network.tree import Tree
from ..base import Problem
from ..dual import DualOracle
from ..function.objective import Objective
from ..kernels._rows import noise
from .local import Local, Terms
from .polyhedron import Polyhedron
from .sizes import MEDIUM, order_of
from .spans import spans_within
from .system import System, scaled

LEAST_WORK = 0.1  # of the mean. A variable that costs next to nothing would otherwise set its rows' units alone


class Own(NamedTuple):
    """What only this node knows."""

    objective: Objective
    l2: float
    region: Polyhedron
    coupling: System

    def evaluate(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.objective(x)
        return (value + self.l2 / 2 * float(x @ x), gradient + self.l2 * x) if self.l2 else (value, gradient)


class Survey(NamedTuple):
    """What the nodes agree at the start. Only `mobility` is a node's own."""

    units: Array  # of the rows
    least_scales: Array  # of the rows, once divided by their units
    mobility: Array  # how far a force of 1 moves each variable
    energy: float  # a typical force times a length
    at_start: float
    size: float  # of F's variation at the start
    variables: int
    most_work: float
    flat: float  # the share that has no curvature, of the variables in some row
    weak: int  # nodes with variables and no known convexity
    marks: list[float]


class Masked(NamedTuple):
    """The network's two trees under masks, for every sum of the nodes' own parts."""

    tree: Tree
    control: Tree


def survey(own: Own, local: Local, tree: Tree) -> Survey:
    """Collective, on a masked tree. It also tells `local` how far its variables may move."""
    x, box, matrix, curvature = local.x, own.region.box, own.coupling.matrix, local.curvature.diagonal
    widths = np.full(len(x), np.inf) if box is None else box.high - box.low
    is_free, forces = widths > 0, local.forces()
    moves = np.divide(forces, curvature, out=np.full(len(x), np.inf), where=forces * curvature > 0)
    local.expect_moves(spans_within(widths, moves, x, own.region.system, own.coupling, tree.sum))
    lengths = local.lengths
    is_flat = is_free & (curvature * lengths <= 1e-7 * forces)
    # An unbounded variable that curves is as long as its force would move it.
    reach = np.divide(forces, curvature, out=lengths.copy(), where=~is_flat & is_free)
    works = (forces * np.minimum(lengths, reach) + curvature * np.minimum(widths, np.abs(x)) ** 2)[is_free]
    size = float(np.abs(local.gradient) @ np.abs(x) + x @ local.curvature.times(x) / 2 + works.sum())
    is_used, value = abs(matrix).T @ np.ones(matrix.shape[0]) > 0, local.value + own.region.value(x)
    is_weak = len(x) and not own.objective.convexity + own.l2
    counts = len(works), len(x), (is_flat & is_used).sum(), is_used.sum(), is_weak
    numbers = [value, *order_of([size, works.sum()], MEDIUM), *counts, *_marks(own, local)]
    value, size, work, free, variables, flat, used, weak, *marks = tree.sum(numbers).tolist()
    energy = work / free if work else 1.0
    stiffness = np.maximum(forces * lengths, LEAST_WORK * energy) / lengths**2
    mobility = 1 / np.where(is_flat | np.isfinite(widths), np.maximum(curvature, stiffness), curvature)
    sizes = np.minimum(1.0, np.maximum(np.abs(x), np.minimum(reach, widths)))
    responses = own.coupling.squared_terms(np.sqrt(mobility) * is_free)  # of each constraint to its own price
    units, least = np.sqrt(tree.sum([responses, order_of(own.coupling.squared_terms(sizes))]))
    units = np.where(units > 0, units / math.sqrt(tree.size), 1.0)
    return Survey(
        units=units,
        least_scales=1e-6 * least / units,
        mobility=mobility,
        energy=energy,
        at_start=value / tree.size,
        size=size / tree.size,
        variables=int(variables),
        most_work=tree.max(2 ** math.ceil(math.log2(1 + len(x))), levels=2.0 ** np.arange(40)),
        flat=flat / max(1, used),
        weak=int(weak),
        marks=marks,
    )


def _marks(own: Own, local: Local) -> list[float]:
    """Numbers whose sums over the nodes tell one problem from another."""
    x, region, rows = local.x, own.region, own.coupling
    weights, factor = 2 + noise(len(x), 9), 1 + own.objective.rank / 7
    elsewhere = region.project(x + np.maximum(1.0, np.abs(x)) * weights / 7)
    answers = [(value, weights @ gradient) for value, gradient in (own.evaluate(x), own.evaluate((x + elsewhere) / 2))]
    ends = [*(region.box or ())[1:], region.system.low, region.system.high, rows.low, rows.high]
    limits = sum(
        float((3 + k / 9 + noise(len(end), k)) @ np.nan_to_num(end, posinf=0, neginf=0)) for k, end in enumerate(ends)
    )
    matrices = sum(float((2 + noise(part.rows, 7)) @ (part.matrix @ weights)) for part in (rows, region.system))
    return [factor * mark for mark in (np.nansum(np.abs(answers)[np.isfinite(answers)]), limits, matrices, weights @ x)]


class CoupledProblem(Problem):
    """`features` counts the rows, which is what a message holds. `start` is this node's variables."""

    may_start_outside = True
    tree: Tree

    def __init__(self, own: Own, first: Local, found: Survey, masked: Masked, tree: Tree) -> None:
        super().__init__(tree)
        self.own, self.survey, self.masked, self._first = own, found, masked, first
        units, coupling = found.units, own.coupling
        self.rows = System(scaled(coupling.matrix, rows=1 / units), coupling.low / units, coupling.high / units)
        self.touched = np.flatnonzero(abs(coupling.matrix) @ np.ones(len(first.x)))
        self.features, self.dual_size, self.start = coupling.rows, coupling.rows, first.x
        self.most_rows, self.total_rows, self.evaluations = 1, tree.size, 0
        self.scale, self.at_start, self.convexity = found.size, found.at_start, own.objective.convexity + own.l2
        self.unit = math.sqrt(found.energy)  # of a row's value and of its price
        solve = costs.local_solve(found.most_work, self.features)
        self.costs = costs.Costs(per_pass=solve, per_measurement=3 * solve, per_row=solve)

    def dual_oracle(self, network: Network, accuracy: float, seed: int) -> DualOracle:
        from .oracle import CoupledOracle

        return CoupledOracle(self)

    def common_point(self, x: Array) -> Array:
        """A node's variables are its own."""
        return x

    def start_from(self, x: Array, duals: Array) -> None:
        self._first = self.new_local()
        self._first.move_to(x)
        self.start = x
        self.dual_start = self.rows.signed(self.tree.mean(duals))

    def new_local(self, with_rows: bool = False) -> Local:
        """`with_rows` makes soft rows of those that this node has a part in."""
        return self._first.fork(self.rows.matrix[self.touched] if with_rows else None, self.survey.energy)

    def minimise(self, local: Local, terms: Terms | None, tolerance: float) -> None:
        """Collective. A local solve, which takes longer on some nodes than on others. Without `terms` it is skipped."""

        def solve() -> None:
            if terms is not None:
                self.evaluations += local.minimise(terms, tolerance, check=self.stopping.check)

        self.stopping.run_blocking(self.costs.per_pass, solve, checks=True)

    def fingerprint(self) -> list[float]:
        """Of all nodes already, since a plain sum would show this one's."""
        return [mark / self.nodes for mark in self.survey.marks]
