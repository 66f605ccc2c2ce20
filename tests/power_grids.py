"""Linear and quadratic programmes whose variables lie in areas: DC power flows, and those of Maros and Mészáros.

HiGHS and Clarabel solve the pooled problems, for reference.
"""

import re
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy import io, sparse
from scipy.optimize import Bounds, LinearConstraint, linprog

import mpidec

WORLD = MPI.COMM_WORLD
# Each hour's load as a share of the peak: 6 July 2020 of RTS-GMLC, from the IEEE PES Power Grid Library (CC BY 4.0).
DAY = (
    np.array([68, 65, 63, 62, 62, 63, 67, 73, 79, 85, 90, 95, 98, 100, 100, 100, 99, 95, 91, 90, 88, 82, 76, 70]) / 100
)
RAMP, EFFICIENCY = 0.15, 0.95


class Grid(NamedTuple):
    """In per unit."""

    loads: np.ndarray
    is_reference: np.ndarray
    sites: np.ndarray  # each generator's bus
    limits: np.ndarray  # its least and most output, in two rows
    costs: np.ndarray  # its curvature, slope and constant, in three
    ends: np.ndarray  # each line's two buses
    susceptances: np.ndarray
    ratings: np.ndarray


class Pooled(NamedTuple):
    cost: float
    prices: np.ndarray
    seconds: float
    x: np.ndarray


@dataclass
class Programme:
    """The least of  x'Hx / 2 + slope . x + constant.  `owners` has each variable's rank."""

    hessian: sparse.csr_array
    slope: np.ndarray
    constant: float
    rows: LinearConstraint
    bounds: Bounds
    owners: np.ndarray

    @property
    def terms(self):
        """For each row and rank, whether it has one."""
        return abs(self.rows.A) @ np.eye(self.owners.max() + 1)[self.owners] > 0

    @property
    def is_shared(self):
        return self.terms.sum(axis=1) > 1

    @property
    def links(self):
        """A graph of the ranks that share a row."""
        import networkx as nx

        graph = nx.from_numpy_array(self.terms.T @ self.terms)
        graph.remove_edges_from(list(nx.selfloop_edges(graph)))
        return nx.Graph(graph.edges)

    def function(self, own=slice(None), share=1.0):
        hessian, slope = self.hessian[own][:, own], self.slope[own]

        def fun(x):
            bend = hessian @ x
            return x @ (bend / 2 + slope) + share * self.constant, bend + slope

        return fun

    def for_this_rank(self, secret=False):
        """The arguments of `minimize_coupled`. With `secret`, a rank lacks the bounds of others' rows."""
        own, has_term, rows = self.owners == WORLD.rank, self.terms[:, WORLD.rank], self.rows
        is_local = has_term & ~self.is_shared
        is_given = self.is_shared | ~self.terms.any(axis=1)
        columns, (low, high) = rows.A[:, own], np.where(has_term | (not secret), [rows.lb, rows.ub], np.nan)
        bounds = Bounds(self.bounds.lb[own], self.bounds.ub[own])
        local = [LinearConstraint(columns[is_local], low[is_local], high[is_local])] if is_local.any() else []
        return {
            "fun": self.function(own, 1 / WORLD.size),
            "x0": np.clip(0.0, bounds.lb, bounds.ub),
            "coupling": LinearConstraint(columns[is_given], low[is_given], high[is_given]),
            "constraint": [bounds, *local],
        }

    def solve(self, secret=False, **options):
        return mpidec.minimize_coupled(**self.for_this_rank(secret), **options)

    def as_one_model(self, **options):
        return mpidec.minimize(self.function(), 0 * self.slope, constraint=[self.bounds, self.rows], **options)

    def _conic(self):
        """As equalities and then upper bounds, with the matrix that takes their multipliers to the rows' prices."""
        matrix = sparse.vstack([self.rows.A, sparse.eye_array(len(self.slope))], format="csr")
        low, high = np.append(self.rows.lb, self.bounds.lb), np.append(self.rows.ub, self.bounds.ub)
        kinds = low == high, (low < high) & np.isfinite(high), (low < high) & np.isfinite(low)
        places = np.concatenate([np.flatnonzero(kind) for kind in kinds])
        signs = np.repeat([1.0, 1.0, -1.0], [kind.sum() for kind in kinds])
        picked = sparse.csr_array((signs, (np.arange(len(places)), places)), (len(places), len(low)))
        ends = signs * np.where(signs > 0, high[places], low[places])
        return picked @ matrix, ends, int(kinds[0].sum()), picked.T.tocsr()[: len(self.rows.lb)]

    def by_highs(self):
        matrix, ends, equal, to_prices = self._conic()
        began = time.perf_counter()
        found = linprog(self.slope, matrix[equal:], ends[equal:], matrix[:equal], ends[:equal], bounds=(None, None))
        seconds = time.perf_counter() - began
        assert found.status == 0
        duals = np.append(found.eqlin.marginals, found.ineqlin.marginals)
        return Pooled(found.fun + self.constant, -(to_prices @ duals), seconds, found.x)

    def by_clarabel(self, tol=1e-8):
        import clarabel

        matrix, ends, equal, to_prices = self._conic()
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
        cones = [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(len(ends) - equal)]
        given = sparse.triu(self.hessian, format="csc"), self.slope, matrix.tocsc(), ends, cones, settings
        began = time.perf_counter()
        found = clarabel.DefaultSolver(*given).solve()
        seconds = time.perf_counter() - began
        assert "Solved" in str(found.status)
        return Pooled(found.obj_val + self.constant, to_prices @ np.array(found.z), seconds, np.array(found.x))

    def pooled(self):
        """By the faster of the two."""
        return self.by_clarabel() if self.hessian.count_nonzero() else self.by_highs()

    def reference(self):
        """The least cost, and the shared rows' prices, or NaN for one that is not unique.

        That shows where an interior point differs from a vertex of the programme with its gradient as the cost.
        """
        inner = self.by_clarabel(1e-11)
        vertex = replace(self, slope=self.slope + self.hessian @ inner.x).by_highs()
        is_unique = np.abs(inner.prices - vertex.prices) <= 1e-6 * np.abs(inner.prices).max()
        return inner.cost if self.hessian.count_nonzero() else vertex.cost, np.where(is_unique, inner.prices, np.nan)[
            self.is_shared
        ]


def read_case(path):
    """A MATPOWER case with polynomial costs. What is out of service is left out."""
    text = "\n".join(line.partition("%")[0] for line in Path(path).read_text().splitlines())
    tables = {
        name: np.loadtxt(body.replace(";", "").splitlines(), ndmin=2)
        for name, body in re.findall(r"mpc\.(bus|gen|gencost|branch) = \[(.*?)\]", text, re.DOTALL)
    }
    base = float(re.search(r"baseMVA = ([\d.]+)", text)[1])
    buses, lines = tables["bus"], tables["branch"][tables["branch"][:, 10] != 0]
    runs = np.flatnonzero(tables["gen"][:, 7] > 0)
    generators, order = tables["gen"][runs], np.argsort(buses[:, 0])

    def numbered(labels):
        return order[np.searchsorted(buses[order, 0], labels)]

    return Grid(
        loads=(buses[:, 2] + buses[:, 4]) / base,
        is_reference=buses[:, 1] == 3,
        sites=numbered(generators[:, 0]),
        limits=generators[:, [9, 8]].T / base,
        costs=tables["gencost"][runs, 4:7].T * [[2 * base**2], [base], [1]],
        ends=numbered(lines[:, :2]),
        susceptances=lines[:, 3] / np.hypot(lines[:, 2], lines[:, 3]) ** 2,
        ratings=np.where(lines[:, 5] > 0, lines[:, 5] / base, np.inf),
    )


def random_grid(random, areas, buses, ties=2, curvature=0.0):
    """A chain of areas, each a tree of near buses with some loops. Also gives each bus's area."""
    count, area = areas * buses, np.repeat(np.arange(areas), buses)
    place = np.arange(count) % buses
    later = np.flatnonzero(place)
    branches = np.column_stack([later, later - 1 - random.integers(np.minimum(place[later], 5))])
    loops = np.column_stack([looped := np.flatnonzero((place >= 7) & (place % 3 == 0)), looped - 7])
    between = [[k * buses - 1 - tie, k * buses + tie] for k in range(1, areas) for tie in range(ties)]
    ends, sites = np.vstack([branches, loops, np.reshape(between, (-1, 2))]).astype(int), np.arange(0, count, 4)
    loads, susceptances = random.uniform(0, 1, count), 10 ** random.uniform(0.5, 3, len(ends))
    costs = [curvature * random.random(len(sites)), random.uniform(1000, 5000, len(sites)), 0 * sites]
    limits = [0 * sites, random.uniform(6, 9, len(sites))]
    return Grid(
        loads, np.arange(count) == 0, sites, np.array(limits), np.array(costs), ends, susceptances, 4 + 0 * susceptances
    ), area


def areas_of(grid, count):
    """Each bus's. Again and again, the smallest area joins the neighbour that has the most lines to it for its size."""
    area = np.arange(len(grid.loads))
    sizes = np.ones(len(area))
    for _ in range(len(area) - count):
        smallest = sizes.argmin()
        ends = area[grid.ends]
        lines = np.bincount(ends[:, ::-1][ends == smallest], minlength=len(area))
        lines[smallest] = 0
        host = (lines / sizes).argmax()
        area[area == smallest] = host
        sizes[host], sizes[smallest] = sizes[host] + sizes[smallest], np.inf
    firsts = np.unique(area, return_index=True, return_inverse=True)
    return firsts[1].argsort().argsort()[firsts[2]]


def _at(buses, count):
    """The matrix that adds what lies at these buses to their balances."""
    return sparse.csr_array((np.ones(len(buses)), (buses, np.arange(len(buses)))), (count, len(buses)))


def hour(grid, area, share=1.0):
    """The generators' outputs and the buses' angles, under each bus's balance and each line's rating."""
    count = len(grid.loads)
    across = (_at(grid.ends[:, 0], count) - _at(grid.ends[:, 1], count)).T
    flows = sparse.diags_array(grid.susceptances) @ across
    matrix = sparse.block_array([[_at(grid.sites, count), -across.T @ flows], [None, flows]], format="csr")
    rows = LinearConstraint(matrix, *(np.append(share * grid.loads, side * grid.ratings) for side in (-1, 1)))
    swing = np.where(grid.is_reference, 0, np.inf)
    curvature, slope = np.pad(grid.costs[:2], [(0, 0), (0, count)])
    bounds = Bounds(np.append(grid.limits[0], -swing), np.append(grid.limits[1], swing))
    owners = np.append(area[grid.sites], area)
    return Programme(sparse.diags_array(curvature, format="csr"), slope, grid.costs[2].sum(), rows, bounds, owners)


def day(grid, area, shares=DAY):
    """Hours that are tied by the generators' ramps, and by a battery at each area's largest load.

    The batteries' variables come last: all their charging, then their discharging, and then their energy.
    """
    hours, areas, each = [hour(grid, area, share) for share in shares], area.max() + 1, sparse.eye_array(len(shares))
    sites = np.array([np.where(area == k, grid.loads, -np.inf).argmax() for k in range(areas)])
    feeds = sparse.kron(each, _at(sites, hours[0].rows.A.shape[0]))
    can_ramp = np.flatnonzero(grid.limits[0] < grid.limits[1])
    changes = sparse.kron(np.diff(np.eye(len(shares)), axis=0), _at(can_ramp, len(hours[0].slope)).T)
    one = sparse.eye_array(len(shares) * areas)
    gain = one - sparse.kron(np.roll(np.eye(len(shares)), 1, axis=0), sparse.eye_array(areas))  # the day is a cycle
    blocks = [
        [sparse.block_diag([one_hour.rows.A for one_hour in hours]), -feeds, feeds, None],
        [changes, None, None, None],
        [None, -EFFICIENCY * one, one / EFFICIENCY, gain],
    ]
    matrix = sparse.block_array(blocks, format="csr")
    matrix.eliminate_zeros()
    ramps, none = np.tile(RAMP * grid.limits[1, can_ramp], len(shares) - 1), np.zeros(one.shape[0])
    power = none + 0.05 * grid.loads.sum() / areas

    def joined(of_hour, *rest):
        return np.concatenate([*map(of_hour, hours), *rest])

    return Programme(
        sparse.diags_array(joined(lambda h: h.hessian.diagonal(), none, none, none), format="csr"),
        joined(lambda h: h.slope, none, none, none),
        len(shares) * hours[0].constant,
        LinearConstraint(matrix, joined(lambda h: h.rows.lb, -ramps, none), joined(lambda h: h.rows.ub, ramps, none)),
        Bounds(joined(lambda h: h.bounds.lb, none, none, none), joined(lambda h: h.bounds.ub, power, power, 4 * power)),
        joined(lambda h: h.owners, np.tile(np.arange(areas), 3 * len(shares))),
    )


def under_one_cap(programme, cap):
    """With one more row, on the sum of all variables that have a price."""
    rows = programme.rows
    matrix = sparse.vstack([rows.A, sparse.csr_array(1.0 * (programme.slope[None] > 3000))], format="csr")
    return replace(programme, rows=LinearConstraint(matrix, np.append(rows.lb, -np.inf), np.append(rows.ub, cap)))


def read_quadratic(path, ranks):
    """A problem of Maros and Mészáros. Variables that its Hessian ties together go to one rank."""
    stored = io.loadmat(path)
    hessian, matrix = (sparse.csr_array(stored[name], dtype=float) for name in "PA")
    low, high = (
        np.where(abs(end) < 1e19, end, np.copysign(np.inf, end)) for end in (1.0 * stored[k].ravel() for k in "lu")
    )
    size = hessian.shape[0]
    groups, labels = sparse.csgraph.connected_components(hessian)
    rows, bounds = LinearConstraint(matrix[:-size], low[:-size], high[:-size]), Bounds(low[-size:], high[-size:])
    return Programme(
        hessian, 1.0 * stored["q"].ravel(), float(stored["r"].item()), rows, bounds, labels * ranks // groups
    )
