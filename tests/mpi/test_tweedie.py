"""The Tweedie loss, beside statsmodels and scikit-learn on the pooled rows."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import TweedieRegressor
from sklearn.metrics import mean_tweedie_deviance
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

import mpidec
from in_process import own

RANDOM = np.random.default_rng(5)
ROWS = RANDOM.standard_normal((400, 3)) * [1, 100, 1] + [0, 500, 0]
DESIGN = np.column_stack([np.ones(400), ROWS])
CLAIMS = RANDOM.poisson(np.exp((ROWS - [0, 500, 0]) @ [0.5, -0.004, 0] - 0.5))
TARGETS = RANDOM.gamma(2.0 * CLAIMS, 1.0)  # over half of them are 0


def pooled(targets, power, **more):
    return GLM(targets, DESIGN, families.Tweedie(var_power=power), **more)


@pytest.mark.parametrize(
    ("power", "flags"),
    [
        (1.5, []),
        (1.05, ["--sample-weight", "w", "--weight-kind", "frequency", "--offset", "off", "--loss", "tweedie"]),
        (1.95, ["--errors", "robust"]),
    ],
    ids=["plain", "weighted", "robust"],
)
def test_fit_equals_statsmodels(power, flags, fits):
    frame, more = pd.DataFrame(ROWS, columns=["a", "b", "c"]), {}
    if "--offset" in flags:
        frame = frame.assign(w=1 + np.arange(400) % 3, off=np.cos(np.arange(400)))
        more = {"freq_weights": frame.w, "offset": frame.off}
    frame = frame.assign(cost=2500 * TARGETS)
    fits.said(frame, "--power", power, *flags)
    kind = "HC0" if "robust" in flags else "nonrobust"
    theirs = pooled(frame.cost, power, **more).fit(tol=1e-14, maxiter=500, cov_type=kind)
    expected = np.column_stack([theirs.params, theirs.bse, theirs.tvalues, theirs.pvalues, theirs.conf_int()])
    found = pd.read_csv(fits.folder / "run/coefficients.csv", index_col="term").to_numpy()
    summary = fits.summary()
    assert (summary["status"], summary["problem"]["loss"], summary["problem"]["power"]) == (
        "converged",
        "tweedie",
        power,
    )
    assert found[:, [0, 1, 2, 4, 5]] == pytest.approx(expected[:, [0, 1, 2, 4, 5]], rel=1e-6)
    assert found[:, 3] == pytest.approx(expected[:, 3], abs=1e-7)
    assert fits.predictions(frame) == pytest.approx(theirs.fittedvalues.to_numpy(), rel=1e-6)


def test_a_penalty_equals_scikit_learns():
    theirs = TweedieRegressor(power=1.3, alpha=0.1, solver="newton-cholesky", tol=1e-12).fit(ROWS, TARGETS)
    ours = mpidec.solve(*own(ROWS, TARGETS), loss="tweedie", power=1.3, l2=0.1, free_intercept=True, tol=1e-13)
    assert np.append(ours.coef, ours.intercept) == pytest.approx(np.append(theirs.coef_, theirs.intercept_), abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "newton", "lbfgs"])
@pytest.mark.parametrize(("unit", "power"), [(1e-9, 1.5), (1e10, 1.5), (1, 1.01), (1e4, 1.99)])
def test_the_bound_holds_in_any_unit(method, unit, power):
    targets = unit * TARGETS
    keywords = {"loss": "tweedie", "power": power, "l2": 0, "free_intercept": True, "algorithm": method}
    result = mpidec.solve(*own(ROWS, targets), **keywords)
    best = unit * pooled(TARGETS, power).fit(tol=1e-14, maxiter=500).fittedvalues
    ours = np.exp(ROWS @ result.coef + result.intercept)
    objective, least = (mean_tweedie_deviance(targets, means, power=power) / 2 for means in (ours, best))
    assert result.status == "converged" and result.objective == pytest.approx(objective, rel=1e-10)
    assert objective - least <= result.gap_bound + 1e-13 * objective < 1e-6 * objective


@pytest.mark.every_case
@pytest.mark.parametrize(
    ("keywords", "first", "message"),
    [
        ({"loss": "tweedie"}, -2.5, "row 0: the target is -2.5, but the tweedie loss needs targets from 0 up"),
        ({"loss": "tweedie", "power": 1}, 1, 'between 1 and 2, not 1; a power of 1 is loss="poisson"'),
        ({"loss": "tweedie", "power": 0}, 1, "between 1 and 2, not 0"),
        ({"loss": "poisson", "power": 1.5}, 1, 'power needs loss="tweedie"'),
        ({"loss": "tweedie", "quantile": 0.5}, 1, 'quantile needs loss="quantile"'),
    ],
)
def test_bad_input_is_named(keywords, first, message):
    with pytest.raises(mpidec.InputError, match=message):
        mpidec.solve(*own(ROWS, np.append(first, TARGETS[1:])), **keywords)


def test_a_level_with_no_claims_is_named(fits):
    frame = pd.DataFrame({"a": ROWS[:, 0], "region": np.where(np.arange(400) % 7, "town", "isle")})
    said = fits.said(frame.assign(cost=np.where(frame.region == "isle", 0, TARGETS)), "--power", 1.5)
    assert "no finite model is best: the rows with 'region=isle'" in said
