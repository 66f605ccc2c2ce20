"""The default method on columns as users have them, against optima in extended precision."""

import numpy as np
import pytest
from scipy import optimize, sparse

import mpidec
import raw_tables
import reference
from in_process import WORLD, own
from mpidec.methods.catalogue import CATALOGUE
from mpidec.methods.traits import Trait

RANDOM = np.random.default_rng(0)
COUNT = 400
NOISE, ONES = RANDOM.standard_normal((4, COUNT)), np.ones(COUNT)


def fit(rows, labels, seed=None, **options):
    mine = (
        own(rows, labels)
        if seed is None
        else (part[raw_tables.shard(seed, labels, WORLD.rank, WORLD.size)] for part in (rows, labels))
    )
    return mpidec.solve(*mine, **options)


def is_certified(result, rows, labels, loss, l2):
    value = raw_tables.objective(rows, labels, result.coef, loss, l2)
    gap, at_zero = value - raw_tables.infimum(rows, labels, loss, l2), result.summary["objective_at_zero"]
    assert result.status == "converged" and result.summary["precondition"]
    assert gap - 1e-12 * value <= result.gap_bound <= min(1e-8 * at_zero, 1e-6 * value)


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize(("loss", "l2"), [("logistic", None), ("logistic", 0), ("squared", 0), ("squared-hinge", 1e-9)])
def test_the_default_converges_and_its_bound_holds(loss, l2, seed):
    rows, labels = raw_tables.table(seed, loss)
    is_certified(fit(rows, labels, seed, loss=loss, l2=l2), rows, labels, loss, 1 / len(labels) if l2 is None else l2)


@pytest.mark.parametrize("seed", range(20, 28))
@pytest.mark.parametrize("loss", ["logistic", "squared"])
def test_the_bound_of_a_run_cut_short_holds(loss, seed):
    rows, labels = raw_tables.table(seed, loss)
    best = raw_tables.infimum(rows, labels, loss, 0)
    for options in ({"max_iter": 3}, {"max_iter": 15}, {"algorithm": "nids", "max_iter": 50}):
        result = fit(rows, labels, seed, loss=loss, l2=0, **options)
        gap = raw_tables.objective(rows, labels, result.coef, loss) - best
        assert result.gap_bound is None or result.gap_bound >= gap * (1 - 1e-9) - 1e-12 * best
        assert result.status == "budget" or gap <= 1e-6 * best


@pytest.mark.parametrize("seed", range(30, 36))
def test_with_no_penalty_a_columns_unit_changes_no_prediction(seed):
    rows, labels = raw_tables.table(seed, "squared")
    units = 10 ** np.random.default_rng(seed).uniform(-4, 4, rows.shape[1])
    first, second = (table @ fit(table, labels, seed, loss="squared", l2=0).coef for table in (rows, rows * units))
    assert np.sqrt(np.mean((first - second) ** 2)) < 3e-3 * np.std(labels)


@pytest.mark.parametrize("loss", ["logistic", "squared"])
@pytest.mark.parametrize("span", [1, 600])
@pytest.mark.parametrize("other", ["constant", "clock"])
def test_columns_that_nearly_cancel(other, span, loss):
    clock = 1.7e9 + (1e6 * NOISE[2] if other == "clock" else 0 * ONES)
    rows = np.column_stack([clock + span * NOISE[0], clock if other == "clock" else ONES])
    labels = 2 * NOISE[0] + NOISE[1] if loss == "squared" else np.sign(2 * NOISE[0] + NOISE[1])
    result = fit(rows, labels, loss=loss, l2=0)
    value = raw_tables.objective(rows, labels, result.coef, loss)
    assert result.status == "converged"
    assert value - raw_tables.infimum(rows, labels, loss, 0) <= result.gap_bound + 1e-12 <= 1e-6 * value


@pytest.mark.parametrize("shape", [(COUNT, 3), (20, 50), (40, 1500)])
def test_a_fit_that_is_exact_to_rounding(shape):
    rows = np.random.default_rng(1).standard_normal(shape) * np.geomspace(1, 30, shape[1]) + 5
    targets = rows @ np.ones(shape[1])
    result = fit(rows, targets, loss="squared", l2=0)
    assert result.status == "converged" and np.abs(rows @ result.coef - targets).max() < 1e-9 * np.abs(targets).max()


@pytest.mark.parametrize("value", [0.0, 1.0])
def test_rows_that_say_nothing(value):
    result = fit(np.full((30, 2), value), np.zeros(30), loss="squared", l2=0)
    assert result.status == "converged" and not result.coef.any()


def wide_table(levels=1500, count=6000):
    random = np.random.default_rng(2)
    level, numbers = random.integers(0, levels, count), random.standard_normal((count, 2))
    dummies = sparse.csr_array((np.ones(count), (np.arange(count), level)), shape=(count, levels))
    rows = sparse.hstack([dummies, numbers * [1e6, 30] + [5e6, 1000]], format="csr")
    return rows, numbers @ [1, -1] + np.cos(level) + random.logistic(size=count)


def test_many_raw_columns():
    rows, targets = wide_table()
    result = fit(rows, targets, loss="squared", l2=1e-4)
    scale = 1 / np.maximum(abs(rows).max(axis=0).toarray().ravel(), 1)
    scaled = rows @ sparse.diags_array(scale)
    best = scale * np.linalg.solve(
        (scaled.T @ scaled).toarray() / 6000 + 1e-4 * np.diag(scale**2), scaled.T @ targets / 6000
    )
    gap = result.objective - reference.objective(rows, targets, best, "squared", 1e-4)
    assert result.status == "converged" and gap <= result.gap_bound + 1e-13 and result.summary["rounds"] < 2000


@pytest.mark.thorough
def test_many_columns_and_no_penalty_claim_no_bound():
    rows, targets = wide_table()
    result = fit(rows, targets, loss="squared", l2=0)
    dense = rows.toarray() / np.maximum(abs(rows).max(axis=0).toarray().ravel(), 1)
    best = np.mean((dense @ np.linalg.lstsq(dense.T @ dense, dense.T @ targets)[0] - targets) ** 2) / 2
    assert result.gap_bound is None and "no bound" in result.summary["stop_test"]
    assert result.status == "converged" and result.objective - best < 1e-6 * best


@pytest.mark.parametrize("l2", [0, 1e-3])
@pytest.mark.parametrize("loss", ["logistic", "squared"])
def test_l1_on_raw_columns(loss, l2):
    rows, labels = reference.problem(loss)
    units = np.array([1e5, 1, 1e-3, 30, 0.1, 1])
    result = fit(rows * units, labels, loss=loss, l1=0.02, l2=l2)
    gradient = (rows * units).T @ reference.LOSSES[loss][1](rows * units @ result.coef, labels) / len(
        labels
    ) + l2 * result.coef
    violation = np.where(
        result.coef == 0, np.maximum(np.abs(gradient) - 0.02, 0), gradient + 0.02 * np.sign(result.coef)
    )
    assert result.status == "converged" and (result.coef == 0).any() and np.abs(violation / units).max() < 3e-4


def test_a_registered_loss_on_raw_columns():
    value, slope = (lambda t, y: np.hypot(1, t - y) - 1), (lambda t, y: (t - y) / np.hypot(1, t - y))
    mpidec.register_loss("soft", value=value, derivative=slope, curvature=1)
    plain = np.column_stack([NOISE[0], NOISE[1], ONES])
    targets = plain @ [30, -20, 5000] + NOISE[2] ** 3
    result = fit(plain * [1e6, 1e-3, 1] + [4e7, 0, 0], targets, loss="soft", l2=0)
    best = optimize.minimize(lambda x: value(plain @ x, targets).mean(), [30, -20, 5000], tol=1e-12).fun
    assert result.status == "converged" and result.objective - best <= result.gap_bound + 1e-12 <= 1e-6 * best


@pytest.mark.parametrize("name", [name for name, entry in CATALOGUE.items() if entry.has(Trait.PRECONDITIONS)])
def test_every_family_in_the_metric(name):
    rows, labels = reference.problem(count=1200)
    rows, tol = rows * np.geomspace(1e-3, 1e6, 6), 1e-3 if "sgd" in name else 1e-8
    result = fit(rows, labels, algorithm=name, precondition="on", topology="path", l2=0)
    gap = raw_tables.objective(rows, labels, result.coef, "logistic") - raw_tables.infimum(rows, labels, "logistic", 0)
    assert result.status == "converged" and gap - 1e-14 <= result.gap_bound <= tol


@pytest.mark.parametrize("loss", ["logistic", "squared-hinge"])
@pytest.mark.parametrize("kind", ["rare", "threshold", "sum", "none"])
def test_separable_classes_get_a_warning_that_names_the_columns(kind, loss, capsys):
    labels = np.sign({"threshold": NOISE[1] - 0.5, "sum": NOISE[0] + NOISE[1]}.get(kind, NOISE[0] + NOISE[3]))
    rare = (labels > 0) & (NOISE[2] > 2) if kind == "rare" else NOISE[2]
    fit(np.column_stack([NOISE[0], NOISE[1], rare]), labels, loss=loss, l2=0, intercept=True)
    named = {"rare": "by feature 2,", "threshold": "by feature 1,", "sum": "feature 0", "none": None}[kind]
    said = capsys.readouterr().err
    assert named in said and "l2=1e-4" in said if named and WORLD.rank == 0 else said == ""


@pytest.mark.parametrize("features", [20, 300])
@pytest.mark.parametrize("seed", range(12))
def test_l_is_never_too_low(seed, features):
    random = np.random.default_rng([seed, WORLD.rank])
    rows = np.eye(features)[np.minimum(random.integers(0, features + 1, 30 * features), features - 1 - seed % 2)]
    result = mpidec.solve(rows, random.standard_normal(len(rows)), loss="squared", algorithm="nids", max_iter=0)
    assert result.summary["parameters"]["L"] >= max(WORLD.allgather(rows.mean(axis=0).max()))
