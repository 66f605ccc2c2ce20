"""Each solver of the projection onto linear rows, by its conditions of optimality."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from mpidec.problems.constrained.active_set import ActiveSet
from mpidec.problems.constrained.dual_search import DualSearch
from mpidec.problems.constrained.enclosure import enclosure
from mpidec.problems.constrained.projection import diagonal_projector
from mpidec.problems.constrained.quadratic import SparseProjector
from mpidec.problems.constrained.system import Limits, System
from mpidec.problems.penalties.base import Pieces, Separable


def instance(seed, size=None, count=None):
    """Rows of all kinds and scales around a point, some repeated and some soft."""
    random = np.random.default_rng(seed)
    size, count = size or random.integers(2, 25), count or random.integers(1, 16)
    matrix = random.normal(size=(count, size)) * (random.random((count, size)) < min(0.7, 10 / size))
    matrix[np.arange(count), np.arange(count) % size] = 1
    if count > 3 and seed % 2:
        matrix[1], matrix[2] = 3 * matrix[0], matrix[0] + 2 * matrix[3]
    matrix *= 10 ** random.uniform(-3, 3, (count, 1))
    ends = (np.where(random.random(size) < 0.7, sign * random.random(size), sign * np.inf) for sign in (-1, 1))
    pieces = Pieces(random.random(size) * (seed % 3 == 0), *ends)
    values, lengths = matrix @ random.normal(size=size).clip(*pieces[1:]), np.linalg.norm(matrix, axis=1)
    kinds, room = random.integers(4, size=count), lengths * random.random(count)
    low = np.where(kinds == 1, -np.inf, values - room * (kinds > 0))
    high = np.where(kinds == 2, np.inf, values + room * (kinds > 0))
    softness = lengths**2 * (random.random(count) < (0.7 if seed % 5 else 0))
    return random, matrix, pieces, Limits(low, high, softness)


def assert_optimal(found, matrix, pieces, limits, slope):
    x, y = found.x, found.multipliers[: matrix.shape[0]]
    values, lengths = matrix @ x - limits.softness * y, np.linalg.norm(matrix, axis=1)
    pressed = np.where(y > 0, limits.high, np.where(y < 0, limits.low, values.clip(limits.low, limits.high)))
    assert found.is_solved and (np.abs(values - pressed) <= 1e-9 * lengths * (1 + np.abs(x).max())).all()
    np.testing.assert_allclose(Separable(0, pieces).prox(x - slope - y @ matrix, 1), x, atol=1e-6)


SOLVERS = {
    "daqp": ActiveSet,
    "search": lambda matrix, pieces, stiffness: DualSearch(matrix, Separable(0, pieces), 1 / stiffness),
    "interior point": SparseProjector,
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("metric", ["diagonal", "nearly linear"])
def test_the_conditions_of_optimality_hold(solver, metric):
    for seed in range(25):
        random, matrix, pieces, limits = instance(seed)
        start, slope = random.normal(size=(2, size := matrix.shape[1]))
        stiffness = 10 ** random.uniform(-2, 2, size) if metric == "diagonal" else np.full(size, 1e-4)
        projector, y, near = SOLVERS[solver](matrix, pieces, 3 * stiffness), np.zeros(len(matrix)), None
        for tilt in (slope, 1.1 * slope):  # the second starts warm
            found = projector.project(start, tilt, limits, y, 3.0, near)
            assert_optimal(found, matrix, pieces, limits, tilt + stiffness * (found.x - start))
            near, y, _ = found


@pytest.mark.parametrize("size", [None, 100])
def test_a_full_metric(size):
    for seed in range(25):
        random, matrix, pieces, limits = instance(seed, size)
        start, slope = random.normal(size=(2, matrix.shape[1]))
        basis = np.linalg.qr(random.normal(size=(len(start),) * 2))[0]
        stiffness = basis * 10 ** random.uniform(-4, 1, len(start)) @ basis.T
        projector, y, near = ActiveSet(matrix, pieces, stiffness), np.zeros(len(matrix)), None
        for tilt in (slope, 1.1 * slope):
            found = projector.project(start, tilt, limits, y, 1.0, near)
            assert_optimal(found, matrix, pieces, limits, tilt + stiffness @ (found.x - start))
            near, y, _ = found
        none = Pieces(0 * start, start - np.inf, start + np.inf)
        found = DualSearch(matrix, Separable(0, none), np.linalg.inv(stiffness).dot).project(
            start, slope, limits, 0 * y
        )
        assert_optimal(found, matrix, none, limits, slope + stiffness @ (found.x - start))


@pytest.mark.parametrize(
    ("size", "count", "is_soft", "solver"),
    [(900, 700, False, SparseProjector), (4, 300, True, ActiveSet), (20_000, 3, False, DualSearch)],
)
def test_each_size_gets_its_solver(size, count, is_soft, solver):
    random, matrix, pieces, limits = instance(5, size, count)
    limits = limits._replace(softness=(matrix**2).sum(axis=1)) if is_soft else limits
    start, given = 3 * random.normal(size=size), matrix if is_soft else sparse.csr_array(matrix)
    projector = diagonal_projector(given, Separable(0, pieces), np.ones(size))
    found = projector.project(start, 0.0, limits, np.zeros(count))
    assert_optimal(found, matrix, pieces, limits, found.x - start)
    assert type(projector) is solver


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_long_step_solves_a_linear_programme(solver):
    random = np.random.default_rng(0)
    matrix, slope, room = random.normal(size=(150, 80)), random.normal(size=80), random.random(150)
    pieces, limits = Pieces(np.zeros(80), -np.ones(80), np.ones(80)), Limits(np.full(150, -np.inf), room)
    found = SOLVERS[solver](matrix, pieces, np.ones(80)).project(np.zeros(80), slope, limits, np.zeros(150), 1e4)
    np.testing.assert_allclose(found.x, linprog(slope, matrix, room, bounds=(-1, 1)).x, atol=1e-8)


def test_implied_bounds_hold_all_of_the_set():
    finite = 0
    for seed in range(12):
        _, matrix, pieces, limits = instance(seed, size=4, count=9)
        low, high = enclosure(System(matrix, *limits[:2]), pieces.low, pieces.high)
        rows, ends = np.vstack([matrix, -matrix]), np.append(limits.high, -limits.low)
        for sign, found in ((1, low), (-1, high)):
            for way, bound in zip(sign * np.eye(4), found, strict=True):
                best = linprog(way, rows[np.isfinite(ends)], ends[np.isfinite(ends)], bounds=np.transpose(pieces[1:]))
                assert sign * bound <= (best.fun + 1e-9 if best.status == 0 else -np.inf)
        finite += np.isfinite([low, high]).all()
    assert finite >= 10
