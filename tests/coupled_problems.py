"""Seeded problems in coupled variables, each also written for cvxpy, whose Clarabel gives the reference."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy import sparse, special
from scipy.optimize import Bounds, LinearConstraint

import mpidec

WORLD = MPI.COMM_WORLD


@dataclass
class Node:
    fun: Callable
    cost: Callable  # of cvxpy and a variable
    matrix: np.ndarray
    constraint: object = None
    convexity: float = 0.0
    x0: np.ndarray | None = None
    limits: Callable | None = None  # the constraint for cvxpy, unless it is made of SciPy's


class Best(NamedTuple):
    objective: float
    variables: list
    prices: np.ndarray


@dataclass
class Problem:
    nodes: list
    low: np.ndarray
    high: np.ndarray
    options: dict = field(default_factory=dict)

    def solve(self, **options):
        node = self.nodes[WORLD.rank]
        x0 = np.zeros(node.matrix.shape[1]) if node.x0 is None else node.x0
        own = {"constraint": node.constraint, "convexity": node.convexity}
        coupling = LinearConstraint(node.matrix, self.low, self.high)
        return mpidec.minimize_coupled(node.fun, x0, coupling, **own | self.options | options)

    def best(self):
        return WORLD.bcast(self._by_clarabel() if WORLD.rank == 0 else None)

    def _by_clarabel(self):
        import cvxpy

        nodes = [node for node in self.nodes if node.matrix.shape[1]]
        variables = [cvxpy.Variable(node.matrix.shape[1]) for node in nodes]
        sizes = np.sqrt(sum((node.matrix * node.matrix).sum(axis=1) for node in nodes))
        sizes[sizes == 0] = 1
        rows = sum(sparse.diags_array(1 / sizes) @ node.matrix @ x for node, x in zip(nodes, variables, strict=True))
        below, above = within(rows, self.low / sizes, self.high / sizes)
        limits = [limit for node, x in zip(nodes, variables, strict=True) for limit in limits_of(node, cvxpy, x)]
        total = sum(node.cost(cvxpy, x) for node, x in zip(nodes, variables, strict=True))
        total += sum(self.options.get("l1", 0) * cvxpy.norm1(x) for x in variables)
        value = clarabel(cvxpy, total, [below, above, *limits])
        prices = np.zeros(len(sizes))
        for limit, end, sign in ((above, self.high, 1), (below, self.low, -1)):
            prices[np.isfinite(end)] += sign * limit.dual_value if limit.size else 0
        found = iter(x.value for x in variables)
        answers = [next(found) if node.matrix.shape[1] else np.zeros(0) for node in self.nodes]
        return Best(value / len(self.nodes), answers, prices / sizes)


def clarabel(cvxpy, cost, limits):
    problem = cvxpy.Problem(cvxpy.Minimize(cost), [limit for limit in limits if limit.size])
    problem.solve(cvxpy.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    assert problem.status.startswith("optimal")
    return problem.value


def within(values, low, high):
    low, high = (np.broadcast_to(end, values.shape) for end in (low, high))
    below, above = np.flatnonzero(np.isfinite(low)), np.flatnonzero(np.isfinite(high))
    return [values[below] >= low[below], values[above] <= high[above]]


def limits_from(constraint, x):
    parts = constraint if isinstance(constraint, list) else [constraint] * (constraint is not None)
    return [limit for part in parts for limit in within(part.A @ x if hasattr(part, "A") else x, part.lb, part.ub)]


def limits_of(node, cvxpy, x):
    return node.limits(cvxpy, x) if node.limits else limits_from(node.constraint, x)


def quadratic(hessian, slope, matrix, constraint=None, **more):
    """`hessian` is a matrix, or its diagonal."""
    times = hessian.__mul__ if np.ndim(hessian) == 1 else hessian.dot

    def cost(cvxpy, x):
        square = hessian @ cvxpy.square(x) if np.ndim(hessian) == 1 else cvxpy.quad_form(x, cvxpy.psd_wrap(hessian))
        return square / 2 + slope @ x

    least = (hessian if np.ndim(hessian) == 1 else np.linalg.eigvalsh(hessian)).min(initial=np.inf)
    node = Node(lambda x: (x @ times(x) / 2 + slope @ x, times(x) + slope), cost, matrix, constraint, **more)
    return replace(node, convexity=0.99 * least if 1e-12 < least < np.inf else 0)


def dispatch(random, nodes, count=3):
    def node():
        limits = Bounds(random.uniform(5, 20, count), random.uniform(60, 150, count))
        return quadratic(random.uniform(0.02, 0.2, count), random.uniform(15, 40, count), np.ones((1, count)), limits)

    demand = np.array([50.0 * count * nodes])
    return Problem([node() for _ in range(nodes)], demand, demand)


def charging(random, nodes, hours=12):
    tariff = 1 + np.cos(np.arange(hours) * 2 * np.pi / hours)

    def node():
        limits = [Bounds(0, random.uniform(3, 7)), LinearConstraint(np.ones(hours), *[random.uniform(10, 25)] * 2)]
        return quadratic(random.uniform(0.1, 0.5, hours), tariff * random.uniform(0.5, 1.5), np.eye(hours), limits)

    return Problem([node() for _ in range(nodes)], np.full(hours, -np.inf), np.full(hours, 2.0 * nodes))


def coupled_hessian(random, size, condition=30):
    basis = np.linalg.qr(random.normal(size=(size, size)))[0]
    matrix = basis * np.geomspace(1, 1 / condition, size) @ basis.T
    return (matrix + matrix.T) / 2


def null_space(random, nodes, size=5, rows=8, condition=30):
    scales = np.geomspace(0.01, 100, rows)[:, None]
    parts = [
        quadratic(
            coupled_hessian(random, size, condition),
            random.normal(size=size),
            scales * random.normal(size=(rows, size)),
        )
        for _ in range(nodes)
    ]
    return Problem(parts, np.zeros(rows), np.zeros(rows))


def programme(random, nodes, size=6, rows=4, most=1.0):
    parts = [
        quadratic(np.zeros(size), -random.uniform(0.5, 2, size), random.random((rows, size)), Bounds(0, most))
        for _ in range(nodes)
    ]
    return Problem(parts, np.full(rows, -np.inf), np.full(rows, 0.15 * size * nodes))


def market(random, nodes, most=100.0):
    """Two offers, two bids and a backstop that can sell up to `most`, in balance."""

    def node():
        prices = random.uniform([10, 10, -50, -50, 31], [30, 30, -35, -35, 34])
        limits = Bounds(0, np.append(random.uniform([10, 10, 30, 30], [20, 20, 60, 60]), most))
        return quadratic(np.zeros(5), prices, np.array([[1.0, 1, -1, -1, 1]]), limits)

    return Problem([node() for _ in range(nodes)], np.zeros(1), np.zeros(1))


def power_flow(random, nodes, buses=3, curvature=0.05):
    """A balance, and more line limits than there are generators."""
    load, shares = (
        random.uniform(20, 80, buses * nodes),
        0.3 * random.normal(size=(4 * buses * nodes // 3, buses * nodes)),
    )
    matrix, room = np.vstack([np.ones(len(load)), shares]), np.append(0, random.uniform(5, 60, len(shares)))

    def node(columns):
        limits = Bounds(0, random.uniform(100, 200, buses))
        return quadratic(curvature * random.uniform(0.02, 1, buses), random.uniform(10, 60, buses), columns, limits)

    return Problem([*map(node, np.hsplit(matrix, nodes))], matrix @ load - room, matrix @ load + room)


def routes(random, nodes, places=20, roads=12):
    """The cheapest flow through a graph, of whose roads each node owns some."""

    def node():
        ends = np.array([random.choice(places, 2, replace=False) for _ in range(roads)]).T
        matrix = np.eye(places)[:, ends[0]] - np.eye(places)[:, ends[1]]
        return quadratic(np.zeros(roads), random.uniform(1, 5, roads), matrix, Bounds(0, random.uniform(1, 10, roads)))

    parts = [node() for _ in range(nodes)]
    supply = sum(part.matrix @ (part.constraint.ub * random.random(roads)) for part in parts)
    return Problem(parts, supply, supply)


def agreement(random, nodes, size=4):
    """Least squares with too few rows on each node, whose variables must equal the next node's."""

    def node(rank):
        rows, ring = random.normal(size=(size - 1, size)), np.eye(nodes)[rank] - np.eye(nodes)[rank - 1]
        return quadratic(rows.T @ rows, rows.T @ random.normal(size=size - 1), np.kron(ring[:, None], np.eye(size)))

    return Problem([*map(node, range(nodes))], np.zeros(nodes * size), np.zeros(nodes * size))


def mixed(random, nodes, rows=7, flat=0.0):
    """Equalities, caps and two-sided rows of very different scales, some repeated, and a node with no variables."""
    scales, parts, values = 10 ** random.uniform(-4, 4, (rows, 1)), [], np.zeros(rows)
    for size in random.permutation([0, *random.integers(3, 12, nodes - 1)]) if nodes > 1 else [12]:
        matrix = random.normal(size=(rows, size)) * (random.random((rows, size)) < 0.7)
        matrix[1], matrix[2] = matrix[0], matrix[0] + matrix[3]
        hessian = coupled_hessian(random, size) if random.random() < 0.5 else random.uniform(0.1, 3, size)
        is_flat, inside = random.random() < flat, random.uniform(-1, 1, size)
        limits = Bounds(*(np.where(random.random(size) < 0.6 + is_flat, end, end * np.inf) for end in (-1, 1)))
        parts.append(quadratic(hessian * (not is_flat), 2 * random.normal(size=size), scales * matrix, limits))
        values += parts[-1].matrix @ inside
    kinds, room = np.append([0] * 4, random.integers(1, 4, rows - 4)), scales[:, 0] * 10 ** random.uniform(-1, 2, rows)
    low = np.where(kinds == 1, -np.inf, values - room * (kinds > 0))
    return Problem(parts, low, np.where(kinds == 2, np.inf, values + room * (kinds > 0)))


def utilities(random, nodes, size=3, rows=4):
    """Flows whose logarithms share links. The function is infinite at its lower bound."""

    def node(weights):
        def fun(x):
            return -weights @ np.log(x), -weights / x

        routes = (random.random((rows, size)) < 0.4) | (np.arange(rows)[:, None] == random.integers(rows, size=size))
        return Node(fun, lambda cvxpy, x: -weights @ cvxpy.log(x), 1.0 * routes, Bounds(0, np.inf), x0=np.ones(size))

    parts = [node(10 ** random.uniform(-2, 1, size)) for _ in range(nodes)]
    return Problem(parts, np.full(rows, -np.inf), random.uniform(1, 10, rows))


def entropies(random, nodes, size=8):
    """Each node shares out one unit, and the slope is infinite where a share is 0."""

    def node(costs):
        def fun(x):
            return costs @ x + x @ np.log(x), costs + 1 + np.log(x)

        def cost(cvxpy, x):
            return costs @ x - cvxpy.sum(cvxpy.entr(x))

        start = np.full(size, 1 / size)
        return Node(fun, cost, np.eye(size), "simplex", x0=start, limits=lambda cvxpy, x: [x >= 0, cvxpy.sum(x) == 1])

    even = np.full(size, nodes / size)
    return Problem([node(4 * random.normal(size=size)) for _ in range(nodes)], even, even)


def balls(random, nodes, by_function=False):
    def project(x):
        return x / max(1, np.linalg.norm(x) / 2)

    problem, own = null_space(random, nodes, rows=3), project if by_function else "ball:2"
    for node in problem.nodes:
        node.constraint, node.limits = own, lambda cvxpy, x: [cvxpy.norm(x) <= 2]
    return problem


def ramps(random, nodes, hours=240):
    """Many sparse rows, and a cost of changing the output, so that the Hessian is too large to be held dense."""

    def node():
        change = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(hours - 1, hours))
        hessian = np.diag(random.uniform(0.05, 0.2, hours)) + random.uniform(0.1, 1) * (change.T @ change).toarray()
        return quadratic(
            hessian, np.full(hours, random.uniform(15, 30)), sparse.eye_array(hours, format="csr"), Bounds(0, 90)
        )

    demand = nodes * (50 + 25 * np.sin(np.arange(hours) / 4))
    return Problem([node() for _ in range(nodes)], demand, demand)


CURVES = {  # each gives its values and derivatives, and is then written for cvxpy
    "exp": (lambda t: (np.exp(t), np.exp(t)), lambda cvxpy, t: cvxpy.exp(t)),
    "softplus": (lambda t: (np.logaddexp(0, t), special.expit(t)), lambda cvxpy, t: cvxpy.logistic(t)),
    "quartic": (lambda t: (t**4, 4 * t**3), lambda cvxpy, t: cvxpy.power(t, 4)),
    "huber": (lambda t: (2 * special.huber(1, t), 2 * t.clip(-1, 1)), lambda cvxpy, t: cvxpy.huber(t)),
    "hyperbola": (
        lambda t: (np.hypot(1, t), t / np.hypot(1, t)),
        lambda cvxpy, t: cvxpy.norm(cvxpy.vstack([np.ones(t.size), t]), axis=0),
    ),
}


def curved(random, nodes, curve, size=8, is_separable=False, distance=3.0):
    """A sum of such a curve, with half of the variables free, under rows that the start is far from meeting."""
    of_numbers, of_cvxpy = CURVES[curve]

    def node(matrix, inside):
        mixing = np.eye(size) if is_separable else random.normal(size=(2 * size, size)) / size**0.5
        mixing = np.vstack([mixing, -mixing])
        centre = np.zeros(len(mixing)) if is_separable else random.normal(size=len(mixing))

        def fun(x):
            values, slopes = of_numbers(mixing @ x - centre)
            return values.sum(), slopes @ mixing

        room = np.where(np.arange(size) % 2, 1.0, np.inf)
        limits = [Bounds(inside - room, inside + 9 * room), LinearConstraint(np.ones(size), ub=inside.sum() + 1)]
        return Node(fun, lambda cvxpy, x: cvxpy.sum(of_cvxpy(cvxpy, mixing @ x - centre)), matrix, limits)

    matrices, points = random.normal(size=(nodes, 4, size)), distance * random.normal(size=(nodes, size))
    values = np.einsum("nrk,nk->r", matrices, points)
    return Problem([*map(node, matrices, points)], values, values + [0, 0, 1, np.inf])


def in_other_units(problem, random, decades):
    """The same quadratic problem, with each variable in a unit of its own."""

    def converted(node):
        units = 10 ** random.uniform(-decades, decades, node.matrix.shape[1])

        def fun(x):
            value, gradient = node.fun(units * x)
            return value, units * gradient

        limits = node.constraint and Bounds(node.constraint.lb / units, node.constraint.ub / units)
        return Node(fun, None, node.matrix * units, limits), units

    nodes, units = zip(*map(converted, problem.nodes), strict=True)
    return replace(problem, nodes=list(nodes)), units


def undeclared(problem):
    return replace(problem, nodes=[replace(node, convexity=0) for node in problem.nodes])


KINDS = {
    "dispatch": dispatch,
    "charging": charging,
    "null space": null_space,
    "stiff": lambda random, nodes: null_space(random, nodes, size=12, condition=1e5),
    "mixed": mixed,
    "partly flat": lambda random, nodes: mixed(random, nodes, flat=0.5),
    "flat": lambda random, nodes: mixed(random, nodes, flat=1),
    "programme": programme,
    "open programme": lambda random, nodes: programme(random, nodes, most=np.inf),
    "undeclared": lambda random, nodes: undeclared(mixed(random, nodes)),
    "l1": lambda random, nodes: replace(mixed(random, nodes), options={"l1": 0.7}),
    "utilities": utilities,
    "entropies": entropies,
    "balls": balls,
    "projections": lambda random, nodes: balls(random, nodes, by_function=True),
    "ramps": ramps,
}


def make(kind, seed=0):
    return KINDS[kind](np.random.default_rng(seed), WORLD.size)
