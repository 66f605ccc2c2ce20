"""Seeded random problems, solved by mpidec and by Clarabel. No bound and no status may be false.

The tests run a few. To run many, as on three ranks: mpirun -n 3 python tests/differential.py FIRST_SEED COUNT [KIND]

Any feasible point shows a bound false if it is better than the bound allows. So Clarabel's accuracy limits only what
is found, and never fails a true bound. All ranks make the whole problem, and rank 0 judges the result.
"""

import contextlib
import io
import sys
import warnings
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import mpidec

# isort: split
import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint

from in_process import WORLD

LOSSES = "logistic", "squared", "squared-hinge", "hinge", "absolute", "quantile", "poisson", "gamma", "softmax"
TOL = 1e-6  # of the ranks' own sets and of coupled variables, which hold only within it
SECONDS = 10  # a few cases would project for minutes. What they say when cut short must be true too


@dataclass
class Limits:
    """Bounds and rows. Unless they are `empty`, `inside` meets them."""

    low: np.ndarray
    high: np.ndarray
    matrix: np.ndarray
    least: np.ndarray
    most: np.ndarray
    empty: bool

    def rows(self, kept=slice(None)):
        return LinearConstraint(self.matrix[kept], self.least[kept], self.most[kept])

    def violation(self, x):
        """In the units of the data, which are about 1."""
        values, lengths = self.matrix @ x, np.linalg.norm(self.matrix, axis=1)
        breaches = np.abs(values - values.clip(self.least, self.most)) / lengths
        return max(breaches.max(initial=0), np.abs(x - x.clip(self.low, self.high)).max())

    def for_cvxpy(self, x):
        lengths = np.linalg.norm(self.matrix, axis=1)
        values, found = (self.matrix / lengths[:, None]) @ x, []
        for part, low, high in ((x, self.low, self.high), (values, self.least / lengths, self.most / lengths)):
            found += [part[k] == low[k] for k in np.flatnonzero(low == high)]
            found += [part[k] >= low[k] for k in np.flatnonzero(np.isfinite(low) & (low < high))]
            found += [part[k] <= high[k] for k in np.flatnonzero(np.isfinite(high) & (low < high))]
        return found


@dataclass
class Case:
    """`objective(x, cp)` is F as a cvxpy expression, and `solve` gives mpidec's result and its whole point."""

    size: int
    objective: Any
    solve: Any
    limits: Limits | None = None
    about: dict = field(default_factory=dict)
    far_out: Any = None  # for a function: its slope over the cost, and the matrix of its quadratic term


class Part(NamedTuple):
    """A rank's function."""

    fun: Any
    twin: Any  # in cvxpy
    slope: np.ndarray
    root: np.ndarray


def power(random, low, high):
    return 10.0 ** random.integers(low, high + 1)


def random_limits(random, size):
    count, inside = random.integers(1, 6), random.uniform(-0.5, 0.5, size)
    is_bounded = random.random((2, size)) < random.choice([0, 0.5, 1, 1])
    low, high = np.where(is_bounded, inside + [[-1], [1]] * random.uniform(0.1, 1, (2, size)), [[-np.inf], [np.inf]])
    matrix = random.standard_normal((count, size)) * (random.random((count, size)) < 0.8)
    matrix[:, 0] += ~matrix.any(axis=1)
    values, kinds = matrix @ inside, random.choice(["equal", "below", "above", "between"], count)
    room = random.uniform(0, 0.5, (2, count)) * (kinds != "equal")
    least, most = (
        np.where(kinds == "below", -np.inf, values - room[0]),
        np.where(kinds == "above", np.inf, values + room[1]),
    )
    if empty := random.random() < 0.2:  # a mixture of the rows, which must exceed what they allow it
        weights = random.uniform(0.5, 2, count) * np.where(np.isfinite(most), 1, -1) * (random.random(count) < 0.6)
        weights[0] = 1 if np.isfinite(most[0]) else -1
        reach = weights @ np.where(weights > 0, most, np.where(weights < 0, least, 0))
        mixture = weights @ matrix
        matrix = np.vstack([matrix, mixture])
        least, most = np.append(least, reach + np.linalg.norm(mixture) * power(random, -2, 0)), np.append(most, np.inf)
    scales = 10.0 ** random.integers(-3, 4, len(least)) if random.random() < 0.3 else np.ones(len(least))
    return Limits(low, high, matrix * scales[:, None], least * scales, most * scales, empty)


def shared_out(limits, own_sets):
    """The keywords for limits that all ranks know, or whose rows are dealt to them."""
    bounds = Bounds(limits.low, limits.high)
    if not own_sets:
        return {"constraint": [bounds, limits.rows()]}
    own = slice(WORLD.rank, None, WORLD.size)
    return {"constraint": bounds, "local_constraint": limits.rows(own) if len(limits.least[own]) else None, "tol": TOL}


def mean_loss(cp, loss, margins, targets):
    if loss == "softmax":
        return cp.sum(cp.log_sum_exp(margins, axis=1) - cp.sum(cp.multiply(margins, np.eye(3)[targets]), axis=1)) / len(
            targets
        )
    signed, residuals = cp.multiply(targets, margins), targets - margins
    terms = {
        "logistic": lambda: cp.logistic(-signed),
        "squared": lambda: cp.square(residuals) / 2,
        "squared-hinge": lambda: cp.square(cp.pos(1 - signed)),
        "hinge": lambda: cp.pos(1 - signed),
        "absolute": lambda: cp.abs(residuals),
        "quantile": lambda: cp.maximum(0.3 * residuals, -0.7 * residuals),
        "poisson": lambda: cp.exp(margins) - signed,
        "gamma": lambda: margins + cp.multiply(targets, cp.exp(-margins)),
    }
    return cp.sum(terms[loss]()) / len(targets)


def linear_model(random, own_sets=False):
    loss = random.choice(
        [name for name in LOSSES if name not in ("hinge", "absolute", "quantile")] if own_sets else LOSSES
    )
    count, width = [(60, 4), (30, 8), (12, 20)][random.integers(3)]
    classes, free = 3 if loss == "softmax" else 1, bool(random.integers(2))
    rows = random.standard_normal((count, width))
    signal = rows @ random.standard_normal(width) / width**0.5 + random.choice([0, 1]) * random.standard_normal(count)
    rows *= 10.0 ** random.integers(-2, 3, width) if random.random() < 0.3 else 1
    order = signal.argsort().argsort()
    targets = {"softmax": 3 * order // count, "poisson": np.floor(np.exp(signal)), "gamma": np.exp(signal)}.get(loss)
    if targets is None:
        targets = (
            np.where(order < count // 2, -1.0, 1.0)
            if "hinge" in loss or loss == "logistic"
            else signal * power(random, -3, 3)
        )
    l2, l1 = (random.choice([0, 1]) * power(random, *random.choice([(-13, -6), (-6, 4)])) for _ in range(2))
    options = {
        "loss": str(loss),
        "l2": l2,
        "l1": l1,
        "free_intercept": free,
        "max_iter": int(random.choice([3, 30, 400, 1500])),
    }
    options |= {"quantile": 0.3} if loss == "quantile" else {}
    if random.random() < 0.3:
        options["init"] = random.standard_normal((classes, width)) * power(random, -2, 0) / np.abs(rows).max(axis=0)
    limits = random_limits(random, classes * width) if own_sets or random.random() < 0.3 else None

    if limits and loss in ("hinge", "absolute", "quantile"):  # each of whose iterations has many projections
        options["max_iter"] = min(options["max_iter"], 10)

    def objective(x, cp):
        coef = cp.reshape(x[: classes * width], (classes, width), order="C")
        margins = rows @ coef.T + free * np.ones((count, 1)) @ cp.reshape(x[-classes:], (1, classes), order="C")
        penalty = l2 / 2 * cp.sum_squares(coef) + l1 * cp.sum(cp.abs(coef))
        return mean_loss(cp, loss, margins if classes > 1 else margins[:, 0], targets) + penalty

    def solve():
        own, sets = slice(WORLD.rank, None, WORLD.size), shared_out(limits, own_sets) if limits else {}
        result = mpidec.solve(rows[own], targets[own], **options, **sets, max_seconds=SECONDS)
        return result, np.append(result.coef, result.intercept)

    return Case(classes * (width + 1), objective, solve, limits, {k: v for k, v in options.items() if k != "init"})


def random_function(random, size, cost):
    """A linear term, and perhaps a quadratic one of low or full rank."""
    slope = cost * random.standard_normal(size)
    root = random.standard_normal((random.choice([0, 0, 1, size + 1]), size)) * (cost * power(random, -3, 1)) ** 0.5

    def fun(x):
        return slope @ x + (root @ x) @ (root @ x) / 2, slope + (root @ x) @ root

    return Part(fun, lambda x, cp: slope @ x + (cp.sum_squares(root @ x) / 2 if len(root) else 0), slope, root)


def penalties(random, cost):
    l2 = random.choice([0, 1]) * power(random, -9, 3) * random.choice([1, cost])
    return {
        "l2": l2,
        "l1": random.choice([0, 0, 1]) * cost * power(random, -4, 1),
        "max_iter": int(random.choice([3, 60, 200])),
    }


def function(random, own_sets=False):
    size, cost = random.integers(2, 9), power(random, -6, 6)
    parts, options = [random_function(random, size, cost) for _ in range(WORLD.size)], penalties(random, cost)
    limits = random_limits(random, size) if own_sets or random.random() < 0.85 else None
    start = random.standard_normal(size) * random.choice([0, 0, 1, 1e3])

    def objective(x, cp):
        penalty = options["l2"] / 2 * cp.sum_squares(x) + options["l1"] * cp.norm1(x)
        return sum(part.twin(x, cp) for part in parts) / WORLD.size + penalty

    def solve():
        result = mpidec.minimize(
            parts[WORLD.rank].fun, start, **options, **(shared_out(limits, own_sets) if limits else {})
        )
        return result, result.coef

    far_out = np.mean([part.slope for part in parts], axis=0) / cost, np.vstack([part.root for part in parts])
    return Case(size, objective, solve, limits, options | {"cost": cost}, far_out)


def coupled(random):
    ends, cost = np.cumsum([0, *random.integers(1, 5, WORLD.size)]), power(random, -6, 6)
    places = [slice(first, last) for first, last in zip(ends, ends[1:], strict=False)]
    parts, options = [random_function(random, own.stop - own.start, cost) for own in places], penalties(random, cost)
    limits, own = random_limits(random, ends[-1]), places[WORLD.rank]
    start = random.standard_normal(ends[-1]) * random.choice([0, 0, 1])

    def objective(x, cp):
        penalty = options["l2"] / 2 * cp.sum_squares(x) + options["l1"] * cp.norm1(x)
        return (sum(part.twin(x[place], cp) for part, place in zip(parts, places, strict=True)) + penalty) / WORLD.size

    def solve():
        coupling = LinearConstraint(limits.matrix[:, own], limits.least, limits.most)
        bounds = Bounds(limits.low[own], limits.high[own])
        result = mpidec.minimize_coupled(parts[WORLD.rank].fun, start[own], coupling, constraint=bounds, **options)
        return result, np.concatenate(WORLD.allgather(result.coef))

    far_out = np.concatenate([part.slope for part in parts]) / cost, block_diag(*(part.root for part in parts))
    return Case(ends[-1], objective, solve, limits, options | {"cost": cost}, far_out)


KINDS = {
    "solve": linear_model,
    "minimize": function,
    "solve-local": lambda random: linear_model(random, own_sets=True),
    "minimize-local": lambda random: function(random, own_sets=True),
    "coupled": coupled,
}


def clarabels_points(case, unit):
    """F as a function, and the points that Clarabel finds, each with a bound on what its own violation gains it."""
    import cvxpy as cp

    x, limits, points = cp.Variable(case.size), case.limits, []
    expression = case.objective(x, cp)
    constraints = limits.for_cvxpy(x[: len(limits.low)]) if limits else []

    def value(point):
        x.value = point
        return float(expression.value)

    for scale in {unit or 1.0, case.about.get("cost", 1.0)}:
        problem = cp.Problem(cp.Minimize(expression / scale), constraints)
        try:
            problem.solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
        except cp.SolverError:
            continue
        if x.value is not None and problem.status.startswith("optimal"):
            gain = scale * sum(abs(float(c.dual_value)) * float(c.violation()) for c in constraints)
            if not limits or limits.violation(x.value[: len(limits.low)]) < 1e-8:
                points.append((x.value.copy(), 10 * gain))
    return value, points


def steepest_fall(case):
    """Of F along a direction that no limit stops and that does not curve, if there is one."""
    import cvxpy as cp

    if case.far_out is None or case.about["l2"]:
        return 0.0
    (slope, root), way, limits = case.far_out, cp.Variable(case.size), case.limits
    constraints = [cp.abs(way) <= 1, *(row / np.linalg.norm(row) @ way == 0 for row in root)]
    if limits:
        low, high, least, most = (
            np.where(np.isfinite(end), 0, end) for end in (limits.low, limits.high, limits.least, limits.most)
        )
        constraints += Limits(low, high, limits.matrix, least, most, False).for_cvxpy(way)
    rise = slope @ way + case.about["l1"] / case.about["cost"] * cp.norm1(way)
    return -cp.Problem(cp.Minimize(rise), constraints).solve("CLARABEL")


def faults_of(case, result, point):
    limits, status, summary = case.limits, result.status, result.summary
    if status == "infeasible" or limits and limits.empty:
        is_false = status in ("converged", "unbounded") or status == "infeasible" and not (limits and limits.empty)
        return [f"{status}, but the set is {'' if limits and limits.empty else 'not '}empty"] * bool(is_false)
    if status == "diverged":
        return []
    fall = steepest_fall(case)
    if status == "unbounded" or fall > 1e-6:
        is_false = fall < 1e-9 if status == "unbounded" else status == "converged" or result.gap_bound is not None
        return [f"{status} with the bound {result.gap_bound}, but far out F falls by {fall:.2g}"] * bool(is_false)
    value, points = clarabels_points(case, abs(result.objective))
    faults, own = [], value(point)
    violation = limits.violation(point[: len(limits.low)]) if limits else 0.0
    if status == "converged" and violation > 100 * TOL * max(1.0, min(np.abs(point).max(), 1e6)):
        faults.append(f"converged with a violation of {violation:.2g}")
    for other, gain in points:
        rounding = 1e-11 * (abs(own) + abs(value(0 * point)) * (case.about.get("loss") in ("poisson", "gamma")))
        rounding += 1e-22 * abs(value(0 * point))  # of a fit that is exact
        rounding += 1e-13 * abs(case.about.get("cost", 0)) * np.abs(point).max()
        gap = own - value(other) - gain - rounding
        if result.gap_bound is not None and gap > result.gap_bound * (1 + 1e-6):
            faults.append(f"{status} with the bound {result.gap_bound:.3g}, but the gap is {gap:.3g}")
        elif status == "converged" and gap > summary["stop_goal"] * (1 if result.gap_bound is not None else 100):
            faults.append(f"converged for a goal of {summary['stop_goal']:.3g}, but the gap is {gap:.3g}")
    return faults[:1]


def check(kind, seed):
    """Collective. The status, whether there is a bound, and what is false."""
    case = KINDS[kind](np.random.default_rng([seed, list(KINDS).index(kind)]))
    with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            result, point = case.solve()
        except mpidec.InputError as error:
            if "no method" not in str(error) and "too large" not in str(error):  # as exp can be, within the limits
                raise
            return "refused", False, []
        faults = faults_of(case, result, point) if WORLD.rank == 0 else None
    faults = [f"{kind} {seed}: {fault}; {result.summary['algorithm']}, {case.about}" for fault in WORLD.bcast(faults)]
    return result.status, result.gap_bound is not None, faults


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:3])
    for kind in sys.argv[3:] or KINDS:
        counts = Counter()
        for seed in range(first, first + count):
            status, has_bound, faults = check(kind, seed)
            counts.update({status: 1, "with a bound": has_bound, "FALSE": len(faults)})
            if faults and WORLD.rank == 0:
                print(*faults, flush=True)
        if WORLD.rank == 0:
            print(kind, dict(sorted(counts.items())), flush=True)
