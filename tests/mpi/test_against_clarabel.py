"""A sample of `tests/differential.py`, and the kinds of false verdict that it is there to find."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog

import differential
import mpidec
from in_process import WORLD, own


@pytest.mark.every_case
@pytest.mark.parametrize("kind", differential.KINDS)
@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 16), marks=pytest.mark.thorough)], ids=str)
def test_no_bound_and_no_status_is_false(kind, seeds):
    assert [fault for seed in seeds for fault in differential.check(kind, seed)[2]] == []


@pytest.mark.parametrize("l2", [1e-9, 1e-5])
@pytest.mark.parametrize("cost", [1e3, 1e7])
@pytest.mark.parametrize("with_rows", [True, False])
def test_a_weak_ridge_beside_large_costs_gives_no_false_bound(with_rows, cost, l2):
    random = np.random.default_rng(12)
    slope, matrix = -cost * random.random(6), random.random((3, 6))
    limits = [Bounds(0, 1), LinearConstraint(matrix, ub=1)] if with_rows else "simplex"
    best = linprog(slope, matrix, np.ones(3), bounds=(0, 1)).x if with_rows else np.eye(6)[slope.argmin()]
    for steps in (0, 3, 60):
        result = mpidec.minimize(lambda x: (slope @ x, slope), np.zeros(6), l2=l2, constraint=limits, max_iter=steps)
        assert result.objective - (slope @ best + l2 / 2 * best @ best) <= result.gap_bound + 1e-9 * cost


@pytest.mark.parametrize("l1", [1e-8, 1e-12])
def test_a_weak_lasso_on_separable_rows_gives_no_false_bound(l1):
    random = np.random.default_rng(4)
    rows, labels = random.standard_normal((15, 25)), np.resize([1.0, -1.0], 15)
    signed = labels[:, None] * rows
    least = linprog(np.ones(50), np.hstack([-signed, signed]), -np.ones(15)).fun  # |z|_1 with all margins from 1 up
    result = mpidec.solve(*own(rows, labels), loss="squared-hinge", l2=0, l1=l1, max_iter=600)
    assert result.gap_bound is None or result.objective - l1 * least <= 1.001 * result.gap_bound


@pytest.mark.parametrize("row", [[2.0, 7.0, 0.0], [1e-3, 1.0, 5.0], [-4e3, 3e3, 1e3]])
@pytest.mark.parametrize("kind", ["constraint", "local_constraint", "coupling"])
def test_rows_that_contradict_each_other_are_infeasible(kind, row):
    def fun(x):
        return (x - 1) @ (x - 1), 2 * (x - 1)

    rows = LinearConstraint([row, row], [-np.inf, 3], [2, np.inf])
    if kind == "coupling":
        result = mpidec.minimize_coupled(fun, np.zeros(3), rows)
    elif kind == "local_constraint" and WORLD.size > 1:
        half = LinearConstraint([row], rows.lb[WORLD.rank % 2], rows.ub[WORLD.rank % 2])
        result = mpidec.minimize(fun, np.zeros(3), convexity=2, local_constraint=half)
    else:
        result = mpidec.minimize(fun, np.zeros(3), convexity=2, **{kind: rows})
    assert result.status == "infeasible" and result.gap_bound is None


def test_rows_that_meet_only_far_away_are_not_infeasible():
    rows = LinearConstraint([[1, 1], [1, 1 + 1e-8]], [-np.inf, 2], [1, np.inf])
    assert mpidec.minimize(lambda x: (x @ x, 2 * x), np.zeros(2), constraint=rows, max_iter=5).status != "infeasible"


@pytest.mark.parametrize("seed", range(6))
def test_own_equalities_with_a_common_point_are_not_infeasible(seed):
    point = np.random.default_rng(seed).uniform(-0.5, 0.5, 3)
    random = np.random.default_rng([seed, WORLD.rank])
    matrix, centre = random.standard_normal((3, 3)), 3 * random.standard_normal(3)
    result = mpidec.minimize(
        lambda x: (1e7 * (x - centre) @ (x - centre), 2e7 * (x - centre)),
        np.zeros(3),
        constraint=Bounds(-1, 1),
        local_constraint=LinearConstraint(matrix, matrix @ point, matrix @ point),
        max_iter=100,
    )
    assert result.status != "infeasible" and result.coef == pytest.approx(point, abs=1e-3)


def test_a_function_that_is_not_convex_gets_no_bound_from_its_tangents():
    result = mpidec.minimize(
        lambda x: (-np.abs(x - 0.3).sum(), np.sign(0.3 - x) + 5), np.zeros(2), smooth=False, l2=1, max_iter=20
    )
    assert result.status != "converged" and result.gap_bound != 0


def test_an_empty_set_under_a_loss_with_a_kink():
    rows = np.random.default_rng(WORLD.rank).standard_normal((20, 2))
    empty = [Bounds(0, 1), LinearConstraint([1, 1], 3, 4)]
    assert mpidec.solve(rows, rows[:, 0], loss="absolute", constraint=empty).status == "infeasible"


@pytest.mark.parametrize("resumed", [False, True])
def test_a_run_that_ends_on_its_budget_returns_its_best_point(resumed, folder):
    rows = np.random.default_rng(0).standard_normal((40, 3)) * [1, 1, 3]
    targets = rows @ [5, 5, 1e-3]
    too_long = 2.3 / np.linalg.eigvalsh(rows.T @ rows / 40).max()  # so that one direction grows while the others fall
    options = {"loss": "squared", "l2": 0, "algorithm": "nids", "step_size": too_long, "log_every": 1, "out": folder}
    for iterations in (20, 25) if resumed else (25,):
        result = mpidec.solve(rows, targets, max_iter=iterations, resume=True, **options)
    objectives = result.trace["objective"]
    assert result.status == "budget" and 0 < result.summary["model_iteration"] == objectives.argmin() < 20
    assert result.objective == pytest.approx(objectives.min()) == np.mean((rows @ result.coef - targets) ** 2) / 2


def test_a_direction_without_curvature_hides_no_gain():
    """Softmax does not curve where all classes move alike, but the bounds make that way matter."""
    assert differential.check("solve", 485)[2] == []


@pytest.mark.parametrize("l1", [0, 0.3])
@pytest.mark.parametrize("seeds", [range(6), pytest.param(range(6, 60), marks=pytest.mark.thorough)], ids=str)
def test_a_function_that_curves_in_one_direction_alone_takes_few_steps(seeds, l1):
    """Its least point without the constraints is far beyond them, which costs a projection its digits."""
    for seed in seeds:
        random = np.random.default_rng(seed)
        (slope, root), matrix = random.standard_normal((2, 5)), random.standard_normal((3, 5))
        values = matrix @ random.uniform(-0.5, 0.5, 5)
        limits = [Bounds(-1, 1), LinearConstraint(matrix, values - [0, 0.1, np.inf], values + [0, 0.1, 0.1])]

        def fun(x, slope=slope, root=root):
            return slope @ x + (root @ x) ** 2 / 2, slope + root @ x * root

        result = mpidec.minimize(fun, np.zeros(5), l1=l1, constraint=limits, max_iter=12)
        assert result.status == "converged" and result.gap_bound < 1e-7 and result.violation < 1e-12, seed


@pytest.mark.parametrize("l2", [0, 1])
def test_a_set_of_one_point_needs_no_step(l2):
    """The tolerance is relative to what F gains from the start, which is nothing here."""
    slope, matrix = np.array([0.3, -1.7]), np.array([[1.1, 0.7], [-0.3, 1.9]])
    rows = LinearConstraint(matrix, [0.4, 0.6], [0.4, 0.6])
    result = mpidec.minimize(lambda x: (slope @ x, slope), np.zeros(2), l2=l2, constraint=rows, max_iter=5)
    assert result.status == "converged" and result.coef == pytest.approx(np.linalg.solve(matrix, rows.lb), abs=1e-14)
