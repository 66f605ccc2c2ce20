"""The projection onto linear rows, by its conditions of optimality, and its compiled shortcut beside the search."""

import numpy as np
import pytest
from mpidec.problems.constrained._plain import attempt
from scipy import sparse
from scipy.optimize import linprog

from mpidec.problems.constrained.ascent import Limits
from mpidec.problems.constrained.enclosure import enclosure
from mpidec.problems.constrained.gram import solve_gram
from mpidec.problems.constrained.interior import interior_multipliers
from mpidec.problems.constrained.projection import DiagonalProjector, FullProjector, Projector
from mpidec.problems.constrained.system import System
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


@pytest.mark.parametrize("metric", ["diagonal", "nearly linear", "full"])
def test_the_conditions_of_optimality_hold(metric):
    for seed in range(25):
        random, matrix, pieces, limits = instance(seed)
        start, slope = random.normal(size=(2, size := matrix.shape[1]))
        if metric == "full":
            basis = np.linalg.qr(random.normal(size=(size, size)))[0]
            stiffness = basis * 10 ** random.uniform(-4, 1, size) @ basis.T
            projector = FullProjector(matrix, pieces, np.linalg.inv(stiffness).dot)
        else:
            mobility = 10 ** random.uniform(-2, 2, size) if metric == "diagonal" else np.full(size, 1e4)
            projector = DiagonalProjector(matrix, Separable(0, pieces)).with_mobility(mobility)
            stiffness = np.diag(1 / mobility)
        found = projector.project(start, slope, limits, np.zeros(len(matrix)))
        assert_optimal(found, matrix, pieces, limits, slope + stiffness @ (found.x - start))


@pytest.mark.parametrize(("size", "count", "is_soft"), [(900, 700, False), (4, 300, True)])
def test_many_rows(size, count, is_soft):
    random, matrix, pieces, limits = instance(5, size, count)
    limits = limits._replace(softness=(matrix**2).sum(axis=1)) if is_soft else limits
    start, given = 3 * random.normal(size=size), matrix if is_soft else sparse.csr_array(matrix)
    found = DiagonalProjector(given, Separable(0, pieces)).project(start, 0.0, limits, np.zeros(count))
    assert_optimal(found, matrix, pieces, limits, found.x - start)


def test_a_linear_programme_takes_few_solves(monkeypatch):
    solves = []
    for module in ("projection", "interior"):
        name = f"mpidec.problems.constrained.{module}.solve_gram"
        monkeypatch.setattr(name, lambda *arguments: solves.append(1) or solve_gram(*arguments))
    random = np.random.default_rng(0)
    matrix, slope, room = random.normal(size=(150, 80)), random.normal(size=80), random.random(150)
    pieces, limits = Pieces(np.zeros(80), -np.ones(80), np.ones(80)), Limits(np.full(150, -np.inf), room)
    projector = DiagonalProjector(matrix, Separable(0, pieces)).with_mobility(np.full(80, 1e6))
    found = projector.project(np.zeros(80), slope, limits, np.zeros(150))
    np.testing.assert_allclose(found.x, linprog(slope, matrix, room, bounds=(-1, 1)).x, atol=1e-8)
    assert len(solves) <= 100


def test_interior_multipliers_are_nearly_those_of_the_optimum():
    for seed in range(2, 40, 2):  # the odd ones repeat rows
        random, matrix, pieces, limits = instance(seed, size=20, count=12)
        pieces, (start, slope) = pieces._replace(weights=np.zeros(20)), random.normal(size=(2, 20))
        mobility = 10 ** random.uniform(-2, 4, 20)
        projector = DiagonalProjector(matrix, Separable(0, pieces)).with_mobility(mobility)
        exact = Projector.project(projector, start, slope, limits, np.zeros(12)).multipliers
        near = interior_multipliers(matrix, mobility, pieces, start, slope, limits)
        np.testing.assert_allclose(near @ matrix, exact @ matrix, atol=1e-4)


def test_the_compiled_steps_end_where_the_search_does():
    answers = 0
    for seed in range(60):
        random, matrix, pieces, limits = instance(seed)
        start, slope = random.normal(size=(2, matrix.shape[1]))
        projector = DiagonalProjector(matrix, Separable(0, pieces)).with_mobility(0.1 + random.random(len(start)))
        warm = Projector.project(projector, start, 1.1 * slope, limits, np.zeros(len(matrix))).multipliers
        if quick := attempt(matrix, projector.mobility, pieces, start, slope, *limits[:3], warm):
            np.testing.assert_allclose(quick[0], Projector.project(projector, start, slope, limits, warm).x, atol=1e-11)
            answers += 1
    assert answers > 40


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
