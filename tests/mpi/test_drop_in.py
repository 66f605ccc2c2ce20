"""What scikit-learn's users rely on beyond the optimum: types, exact zeros, the shortest fit, and what `cv` tunes."""

import numpy as np
import pytest
from scipy import sparse
from sklearn import linear_model as sk

import mpidec
from in_process import WORLD
from mpidec import linear_model

RANDOM = np.random.default_rng(4)
ROWS = RANDOM.standard_normal((91, 7))
SIGNAL = ROWS[:, :2] @ [1.5, -1] + RANDOM.standard_normal(91)
MINE = slice(WORLD.rank, None, WORLD.size)


@pytest.mark.parametrize("name", linear_model.__all__)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_rows_in_float32_give_the_type_that_scikit_learn_gives(name, form):
    rows, targets = form(ROWS.astype(np.float32)), (SIGNAL > 0).astype(np.float32)
    ours = getattr(linear_model, name)().fit(rows[MINE], targets[MINE])
    assert ours.coef_.dtype == getattr(sk, name)().fit(rows, targets).coef_.dtype


def test_one_rank_with_float64_gives_all_ranks_float64():
    rows = ROWS[MINE].astype(np.float32 if WORLD.rank else np.float64)
    assert linear_model.Ridge().fit(rows, SIGNAL[MINE]).coef_.dtype == np.float64


@pytest.mark.parametrize(("quantile", "alpha"), [(0.5, 0.1), (0.85, 0.04), (0.3, 5)])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_quantile_regression_leaves_out_the_columns_that_a_linear_programme_does(quantile, alpha, fit_intercept):
    given, targets = {"quantile": quantile, "alpha": alpha, "fit_intercept": fit_intercept}, SIGNAL + fit_intercept * 7
    ours = linear_model.QuantileRegressor(**given).fit(ROWS[MINE], targets[MINE])
    zeros = sk.QuantileRegressor(**given).fit(ROWS, targets).coef_ == 0
    assert zeros.any() and np.array_equal(ours.coef_ == 0, zeros)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.thorough
def test_least_squares_on_more_columns_than_a_matrix_suits_gives_the_shortest_fit(fit_intercept):
    rows = np.random.default_rng(5).standard_normal((91, 1100)) * np.geomspace(1, 20, 1100) + 1
    ours = linear_model.LinearRegression(fit_intercept=fit_intercept).fit(rows[MINE], SIGNAL[MINE])
    centred = rows - fit_intercept * rows.mean(axis=0)
    assert ours.coef_ == pytest.approx(np.linalg.pinv(centred, 1e-10) @ SIGNAL, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "given", "share"),
    [
        ("Ridge", {}, 0),
        ("PoissonRegressor", {}, 0),
        ("Lasso", {}, 1),
        ("ElasticNet", {"l1_ratio": 0.25}, 0.25),
        ("LogisticRegression", {"l1_ratio": 0}, 0),
        ("LogisticRegression", {"l1_ratio": 1}, 1),
    ],
)
@pytest.mark.thorough
def test_cv_tunes_the_models_own_kind_of_penalty(name, given, share):
    model = getattr(linear_model, name)(**given, options={"cv": 3}).fit(ROWS[MINE], 1.0 * (SIGNAL[MINE] > 0))
    grid = model.result_.summary["cv"]["grid"]
    assert len({tuple(point.values()) for point in grid}) == 20
    assert [point["l1"] / (point["l1"] + point["l2"]) for point in grid] == pytest.approx([share] * 20)


def test_a_model_with_no_penalty_refuses_cv():
    with pytest.raises(ValueError, match="no penalty for cv"):
        linear_model.LinearRegression(options={"cv": 3}).fit(ROWS[MINE], SIGNAL[MINE])


def test_classes_that_differ_only_in_case_have_their_own_weights():
    labels, given = np.where(SIGNAL > 0, "B", "b"), {"class_weight": {"B": 0.2, "b": 4}}
    ours = linear_model.LogisticRegression(**given).fit(ROWS[MINE], labels[MINE])
    theirs = sk.LogisticRegression(**given, solver="newton-cholesky", tol=1e-12).fit(ROWS, labels)
    assert ours.intercept_ == pytest.approx(theirs.intercept_, abs=1e-7)


def test_liblinears_intercept_scaling_weakens_the_intercepts_penalty():
    labels, given = SIGNAL > 1, {"solver": "liblinear", "intercept_scaling": 5, "C": 0.05, "tol": 1e-12}
    ours = linear_model.LogisticRegression(**given).fit(ROWS[MINE], labels[MINE])
    theirs = sk.LogisticRegression(**given).fit(ROWS, labels)
    assert np.append(ours.coef_, ours.intercept_) == pytest.approx(np.append(theirs.coef_, theirs.intercept_), abs=1e-6)


@pytest.mark.parametrize("options", [{"max_seconds": 600}, {"quiet": True}])
def test_an_option_that_is_not_about_the_penalty_leaves_the_intercept_free(options):
    model = mpidec.DecentralizedRegressor(options=options).fit(ROWS[MINE], 5000 + SIGNAL[MINE])
    assert model.intercept_ == pytest.approx(5000 + sk.Ridge().fit(ROWS, SIGNAL).intercept_, abs=0.01)
