"""Intercepts, weights, offsets, the newer losses, warm starts and cross-validation, beside scikit-learn on all rows."""

import numpy as np
import pytest
from scipy import sparse
from sklearn import datasets
from sklearn import linear_model as sk

import mpidec
import support
from in_process import WORLD, own, run_files
from mpidec import linear_model

RANDOM = np.random.default_rng(0)
ROWS = RANDOM.standard_normal((240, 5)) * [1, 10, 0.1, 1, 3] + [0, 50, 0, 2, 0]
SIGNAL = (ROWS - ROWS.mean(axis=0)) @ [0.8, 0.05, -4, 0, 0.1] + 0.7 * RANDOM.standard_normal(240)
ROWS, SIGNAL = ROWS[np.argsort(SIGNAL)], np.sort(SIGNAL)  # so that ranks lack classes
WEIGHTS = RANDOM.integers(0, 4, 240)
TARGETS = {
    "two": np.where(SIGNAL > 0.5, "yes", "no"),
    "many": np.digitize(SIGNAL, [-1, 0, 1]),
    "counts": RANDOM.poisson(np.exp(1 + SIGNAL / 2)).astype(float),
    "real": 1000 + SIGNAL,
    "pair": np.column_stack([SIGNAL, SIGNAL**2]),
}
LOSSES = {"logistic": "two", "softmax": "many", "poisson": "counts", "squared": "real", "quantile": "real"}
EXACT = {"solver": "newton-cholesky", "tol": 1e-12}


def mine(values):
    return own(values, values)[0]


def solved(loss, rows=ROWS, **options):
    result = mpidec.solve(mine(rows), mine(TARGETS[LOSSES[loss]]), loss=loss, **{"free_intercept": True} | options)
    assert result.status == "converged"
    return result


@pytest.mark.parametrize(
    ("name", "target", "parameters"),
    [
        ("LogisticRegression", "two", EXACT),
        ("LogisticRegression", "two", {"C": np.inf, **EXACT}),
        ("LogisticRegression", "two", {"class_weight": {"yes": 3}, "fit_intercept": False, **EXACT}),
        ("LogisticRegression", "two", {"solver": "liblinear", "tol": 1e-12}),
        ("LogisticRegression", "many", {"C": 0.3, "class_weight": "balanced", **EXACT}),
        ("LinearRegression", "real", {}),
        ("LinearRegression", "pair", {"positive": True}),
        ("Ridge", "real", {"alpha": 30}),
        ("Ridge", "pair", {"alpha": np.array([1.0, 50])}),
        ("Lasso", "real", {"alpha": 0.05, "tol": 1e-12}),
        ("ElasticNet", "real", {"alpha": 0.05, "tol": 1e-12}),
        ("PoissonRegressor", "counts", {"alpha": 0.1, **EXACT}),
        ("QuantileRegressor", "real", {"alpha": 0.01, "quantile": 0.8}),
    ],
)
def test_each_estimator_equals_scikit_learns_on_pooled_rows(name, target, parameters):
    ours = getattr(linear_model, name)(**parameters, topology="path").fit(
        mine(ROWS), mine(TARGETS[target]), mine(WEIGHTS)
    )
    theirs = getattr(sk, name)(**parameters).fit(ROWS, TARGETS[target], WEIGHTS)
    assert ours.coef_.shape == theirs.coef_.shape and np.shape(ours.intercept_) == np.shape(theirs.intercept_)
    assert ours.coef_ == pytest.approx(theirs.coef_, abs=5e-5) and ours.intercept_ == pytest.approx(
        theirs.intercept_, abs=2e-4
    )
    assert ours.score(ROWS, TARGETS[target]) == pytest.approx(theirs.score(ROWS, TARGETS[target]), abs=1e-5)
    assert {key for key in vars(theirs) if key.endswith("_")} <= set(dir(ours))


def test_least_squares_gives_the_shortest_of_equal_fits():
    rows = np.column_stack([ROWS, ROWS[:, 0] + 2 * ROWS[:, 3], np.ones(240)])
    ours, theirs = (
        linear_model.LinearRegression().fit(mine(rows), mine(SIGNAL)),
        sk.LinearRegression().fit(rows, SIGNAL),
    )
    assert ours.coef_ == pytest.approx(theirs.coef_, abs=1e-7) and ours.rank_ == theirs.rank_ == 5


def test_the_default_regressor_leaves_the_mean_alone():
    model = mpidec.DecentralizedRegressor(scale="standard").fit(mine(ROWS), mine(TARGETS["real"]))
    assert model.predict(ROWS).mean() == pytest.approx(TARGETS["real"].mean(), abs=1e-3)


def test_bad_rows_on_one_rank_are_refused_on_all():
    with pytest.raises(ValueError, match="NaN"):
        linear_model.Ridge().fit(mine(ROWS) * (np.nan if WORLD.rank == WORLD.size - 1 else 1), mine(SIGNAL))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("more", [{"scale": "standard"}, {"l1": 0.01}])
def test_whole_weights_equal_repeated_rows(loss, more):
    rows, targets = (np.repeat(mine(values), mine(WEIGHTS), axis=0) for values in (ROWS, TARGETS[LOSSES[loss]]))
    repeated = mpidec.solve(sparse.csr_matrix(rows), targets, loss=loss, free_intercept=True, **more)
    weighed = solved(loss, sample_weight=mine(WEIGHTS), **more)
    assert weighed.objective == pytest.approx(repeated.objective, rel=2e-6)
    assert weighed.coef == pytest.approx(repeated.coef, abs=0.01)


@pytest.mark.parametrize("loss", ["logistic", "softmax", "poisson"])
@pytest.mark.parametrize(
    "name", ["newton", "lbfgs", "stm", "gt-saga+precondition", "acc-vr-extra", "pmgt-lsvrg", "apapc"]
)
def test_the_parts_compose_with_the_methods(loss, name):
    rows = (ROWS - ROWS.mean(axis=0)) / ROWS.std(axis=0)
    options = {
        "l2": 0.05,
        "sample_weight": mine(WEIGHTS),
        "offset": None if loss == "softmax" else mine(ROWS[:, 0] / 5),
    }
    result, best = solved(loss, rows, algorithm=name, **options), solved(loss, rows, tol=1e-13, **options)
    assert -1e-12 <= result.objective - best.objective <= result.gap_bound + 1e-12


@pytest.mark.parametrize("name", ["dvr", "adfs", "ssda", "dual-stm"])
def test_dual_methods_take_weights_and_offsets_but_no_free_intercept(name):
    options = {
        "l2": 0.1,
        "scale": "standard",
        "sample_weight": mine(WEIGHTS),
        "offset": mine(ROWS[:, 0]),
        "free_intercept": False,
    }
    assert solved("logistic", algorithm=name, **options).objective == pytest.approx(
        solved("logistic", **options).objective, abs=1e-8
    )
    with pytest.raises(mpidec.InputError, match="cannot take free_intercept"):
        solved("logistic", algorithm=name)


def test_the_poisson_objective_is_as_defined():
    result, offset = solved("poisson", offset=mine(ROWS[:, 2]), l2=0), ROWS[:, 2]
    margins = ROWS @ result.coef + result.intercept + offset
    assert result.objective == pytest.approx(np.mean(np.exp(margins) - TARGETS["counts"] * margins), rel=1e-12)
    assert result.trace["objective"][-1] == result.objective


@pytest.mark.parametrize(
    ("load", "best"), [(datasets.load_iris, 0.192575444027), (datasets.load_digits, 0.009478214904)]
)
def test_softmax_reaches_known_optima(load, best):
    rows, labels = load(return_X_y=True)
    order = np.argsort(labels, kind="stable")
    result = mpidec.solve(*own(rows[order], labels[order]), loss="softmax", free_intercept=True)
    assert result.status == "converged" and -1e-11 <= result.objective - best <= result.gap_bound + 1e-11
    assert result.coef.shape == (labels.max() + 1, rows.shape[1])


def test_softmax_on_dna():
    result = run_files(
        data=str(support.outside_data("multiclass/dna.scale")), loss="softmax", free_intercept=True, split="by-label"
    )
    assert result.status == "converged" and result.objective == pytest.approx(0.079615222831, abs=1.1e-8)


@pytest.mark.parametrize("loss", ["logistic", "softmax", "poisson"])
def test_a_warm_start(loss, folder):
    first = solved(loss, tol=1e-12, out=folder / "first", scale="standard", l2=0)
    for init in (folder / "first", first, np.column_stack([np.atleast_2d(first.coef), np.atleast_1d(first.intercept)])):
        again = solved(loss, init=init, l2=0)
        assert again.iterations == 0 and again.objective == pytest.approx(first.objective, abs=1e-9)
    with pytest.raises(mpidec.InputError, match="^init has"):
        solved(loss, ROWS[:, :2], init=first)


def test_cross_validation_picks_what_a_pooled_one_picks():
    grid, labels = [3, 0.3, 0.03, 0.003, 3e-4], TARGETS["two"] == "yes"
    turns = np.argsort(labels != labels[0], kind="stable").argsort()  # class after class, in the rows' order
    folds = [turns % 4 == fold for fold in range(4)]
    result = solved("logistic", cv=4, l2=grid)

    def held_out(l2, test):
        model = sk.LogisticRegression(C=1 / (l2 * np.sum(~test)), **EXACT).fit(ROWS[~test], labels[~test])
        return -model.predict_log_proba(ROWS[test])[np.arange(test.sum()), labels[test] * 1].mean()

    scores = [np.mean([held_out(l2, fold) for fold in folds]) for l2 in grid]
    assert result.summary["cv"]["scores"] == pytest.approx(scores, abs=3e-4)  # a gap of 1e-7 leaves that
    assert result.summary["cv"]["choice"]["l2"] == result.summary["problem"]["l2"] == grid[np.argmin(scores)]
    plain = solved("logistic", l2=grid[np.argmin(scores)])
    assert (
        result.objective == pytest.approx(plain.objective, abs=1e-8)
        and result.summary["rounds"] > 3 * plain.summary["rounds"]
    )


def test_a_lasso_path_begins_where_all_coefficients_are_zero():
    top = solved("squared", cv=3, l2=0).summary["cv"]["grid"][0]["l1"]
    assert top == pytest.approx(np.abs(ROWS.T @ (SIGNAL - SIGNAL.mean())).max() / 240, rel=1e-2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_weight": -1}, "weight is -1"),
        ({"sample_weight": 0}, "all zero"),
        ({"offset": np.nan}, "offset is nan"),
        ({"l2": [1, 2]}, "with cv a list"),
        ({"cv": 1000}, "without rows"),
        ({"quantile": 0.3}, 'needs loss="quantile"'),
        ({"class_weight": "balanced"}, "for regression"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(mpidec.InputError, match=message):
        solved("poisson", **options)
