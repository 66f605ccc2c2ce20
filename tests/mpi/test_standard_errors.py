"""`fit`'s robust errors beside statsmodels on the pooled rows, and its warnings where no finite model is best."""

import numpy as np
import pandas as pd
import pytest

from fitting import fitted, saved, table
from in_process import WORLD
from mpidec import fit

COLUMNS = ["age", "site", "dose"]


def design(frame):
    parts = pd.get_dummies(frame[COLUMNS], prefix_sep="=", drop_first=True, dtype=float)
    return parts.assign(**{"(intercept)": 1.0})


def pooled(frame, loss, rows=None, weights=None, **covariance):
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import WLS

    rows = design(frame) if rows is None else rows
    if loss == "squared":
        return WLS(frame[loss], rows, weights=1.0 if weights is None else weights).fit(use_t=True, **covariance)
    family = {
        "logistic": families.Binomial(),
        "poisson": families.Poisson(),
        "gamma": families.Gamma(families.links.Log()),
    }
    return GLM(frame[loss], rows, family[loss], var_weights=weights).fit(tol=1e-13, **covariance)


def sample():
    frame = table()
    return frame.assign(
        off=frame.off + 0.05, gamma=frame.poisson + frame.off + 0.1, home=[f"h{k}" for k in np.arange(300) * 7 % 41]
    )


def assert_equal(found, right):
    for name, values in {"coef": right.params, "std_error": right.bse, "ci_low": right.conf_int()[0]}.items():
        assert found[name][values.index].to_numpy() == pytest.approx(values.to_numpy(), rel=1e-6)
    assert len(found) == len(right.params)


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson", "gamma"])
def test_robust_errors_equal_statsmodels(loss, clustered, weighted, folder):
    frame = sample()
    path = saved(frame[[*COLUMNS, *["home"] * clustered, *["off"] * weighted, loss]], folder / "t.csv")
    flags = ["--cluster", "home"] if clustered else ["--l2", "0"] if weighted else ["--errors", "robust"]
    summary, found = fitted(path, folder, "--loss", loss, *flags, *["--sample-weight", "off"] * weighted)
    covariance = {"cov_type": "HC1" if loss == "squared" else "HC0"}
    if clustered:
        covariance = {"cov_type": "cluster", "cov_kwds": {"groups": frame.home.factorize()[0]}}
    assert_equal(found, pooled(frame, loss, weights=frame.off if weighted else None, **covariance))
    assert summary["errors"] == {"kind": "robust"} | ({"cluster": "home", "clusters": 41} if clustered else {})


def test_a_clusters_name_holds_only_within_its_site(folder):
    frame = sample().assign(at=np.arange(300) % WORLD.size)
    frame[frame["at"] == WORLD.rank][[*COLUMNS, "home", "squared"]].to_csv(folder / f"{WORLD.rank}.csv", index=False)
    WORLD.Barrier()
    groups = {"groups": frame.groupby(["at", "home"]).ngroup()}
    found = fitted(
        folder / "{rank}.csv", folder, "--cluster", "home", "--clusters", "within-sites", "--scale", "standard"
    )[1]
    assert_equal(found, pooled(frame, "squared", cov_type="cluster", cov_kwds=groups))


def test_clusters_beside_columns_of_plain_numbers(folder):
    frame = sample().assign(home=np.arange(300) % 37, one=1.0)
    found = fitted(saved(frame[["home", "age", "dose", "squared"]], folder / "t.csv"), folder, "--cluster", "home")[1]
    rows = frame[["age", "dose", "one"]].rename(columns={"one": "(intercept)"})
    assert_equal(found, pooled(frame, "squared", rows, cov_type="cluster", cov_kwds={"groups": frame.home}))


def test_robust_errors_bear_columns_that_nearly_cancel(folder):
    frame = sample()
    path = saved(frame[[*COLUMNS, "squared"]].assign(dose=frame.dose + 1.7e9), folder / "t.csv")
    found, right = fitted(path, folder, "--errors", "robust")[1], pooled(frame, "squared", cov_type="HC1")
    assert found.std_error[["age", "dose"]].to_numpy() == pytest.approx(right.bse[["age", "dose"]].to_numpy(), rel=1e-6)


@pytest.mark.parametrize(("errors", "kind"), [("classical", "nonrobust"), ("robust", "HC1")])
def test_errors_keep_their_digits_for_a_year_and_its_square(errors, kind, folder):
    frame = sample()
    since = np.arange(len(frame)) % 41 - 20.0
    years = pd.DataFrame({"year": 2000 + since, "square": (2000 + since) ** 2, "squared": frame.squared})
    found = fitted(saved(years, folder / "t.csv"), folder, "--errors", errors)[1]
    right = pooled(frame, "squared", pd.DataFrame({"one": 1.0, "year": since, "square": since**2}), cov_type=kind)
    assert found.std_error["square"] == pytest.approx(right.bse["square"], rel=1e-9, abs=0)


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
def test_class_weights_are_no_repeated_rows(folder):
    frame = sample()
    found = fitted(
        saved(frame[[*COLUMNS, "logistic"]], folder / "t.csv"), folder, "--l2", "0", "--class-weight", "balanced"
    )[1]
    weights = 150 / frame.groupby("logistic").logistic.transform("size")
    assert_equal(found, pooled(frame, "logistic", weights=weights, cov_type="HC0"))


@pytest.mark.parametrize("scale", ["none", "standard"])
@pytest.mark.parametrize("columns", [COLUMNS, ["age", "dose"]])
def test_a_model_through_the_origin(columns, scale, folder):
    frame = sample()
    path = saved(frame[[*columns, "poisson"]], folder / "t.csv")
    found = fitted(path, folder, "--loss", "poisson", "--l2", "0", "--no-intercept", "--scale", scale)[1]
    assert_equal(found, pooled(frame, "poisson", pd.get_dummies(frame[columns], prefix_sep="=", dtype=float)))


def test_a_finished_run_can_be_resumed_for_other_errors(folder):
    frame = sample()
    fitted(path := saved(frame[[*COLUMNS, "squared"]], folder / "t.csv"), folder, "--l2", "0")
    assert fit.main(["--data", str(path), "--out", str(folder / "run"), "--resume", "--errors", "robust"]) == 0
    assert_equal(
        pd.read_csv(folder / "run/coefficients.csv", index_col="term"), pooled(frame, "squared", cov_type="HC1")
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--errors robust --l2 1", "a fit with a penalty"),
        ("--cluster one --target site", "the softmax loss has none"),
        ("--cluster one", "has only one value"),
        ("--cluster one --errors classical", "leave out --errors classical"),
        ("--no-intercept --intercept", "pass only one"),
    ],
)
def test_errors_that_cannot_be_given_are_refused(flags, message, folder, capfd):
    path = saved(sample().assign(one="x")[[*COLUMNS, "one", "squared"]], folder / "t.csv")
    assert fit.main(["--data", str(path), "--out", str(folder / "run"), *flags.split()]) == 2
    assert message in WORLD.bcast(capfd.readouterr().err)


@pytest.mark.parametrize("algorithm", ["auto", "newton", "lbfgs"])
@pytest.mark.parametrize("level", ["south", "east"])  # the second has no column of its own
@pytest.mark.parametrize("loss", ["logistic", "poisson", "softmax"])
def test_where_no_finite_model_is_best_the_columns_are_named(loss, level, algorithm, folder):
    frame = sample()
    frame = frame.assign(softmax=frame.poisson.clip(upper=2))
    frame.loc[frame.site == level, loss] = 0
    flags = [
        "--loss",
        loss,
        "--algorithm",
        algorithm,
        *(["--l2", "0"] if loss == "softmax" else ["--errors", "robust"]),
    ]
    summary, found = fitted(saved(frame[[*COLUMNS, loss]], folder / "t.csv"), folder, *flags)
    (warning,) = summary["warnings"]
    assert warning.startswith("no finite model is best") and "'site=" in warning
    assert "'age'" not in warning and "'dose'" not in warning and ("'site=south'" in warning or level == "east")
    assert found.coef.abs().max() < 100
    if loss != "softmax":
        rest = frame[frame.site != level]
        right = pooled(rest, loss, cov_type="HC0")
        assert found.loc["age", ["coef", "std_error"]].tolist() == pytest.approx(
            [right.params.age, right.bse.age], rel=1e-5
        )
        assert found.p_value["site=south"] > 0.9


@pytest.mark.parametrize("loss", ["logistic", "poisson", "softmax"])
def test_a_finite_model_gets_no_such_warning(loss, folder):
    frame = sample().assign(softmax=lambda rows: rows.poisson.clip(upper=2))
    for tol in ("1e-2", "1e-8"):
        summary = fitted(
            saved(frame[[*COLUMNS, loss]], folder / "t.csv"), folder, "--loss", loss, "--l2", "0", "--tol", tol
        )[0]
        assert "warnings" not in summary


@pytest.mark.parametrize("seed", range(8))
def test_the_last_digits_where_large_terms_cancel(seed, folder):
    """A year and its square make F's rounding far larger than the gain of the last Newton steps."""
    random = np.random.default_rng(seed)
    age = random.uniform(20, 80, 300)
    year, outcome = np.round(2000 + age / 40, 3), random.random(300) < 1 / (1 + np.exp((50 - age) / 30))
    frame = pd.DataFrame({"square": year**2, "year": year, "logistic": 1 * outcome})
    found = fitted(saved(frame, folder / "t.csv"), folder)[1].coef
    right = pooled(frame, "logistic", np.vander(year - 2001, 3)).params
    assert found["square"] == pytest.approx(right.iloc[0], rel=1e-6)


def test_counts_that_are_all_zero_have_no_intercept(folder):
    path = saved(sample().assign(y=0)[[*COLUMNS, "y"]], folder / "t.csv")
    assert "every count is 0" in fitted(path, folder, "--loss", "poisson")[0]["warnings"][0]


def test_fit_ends_with_its_largest_terms_and_then_its_warnings(folder, capfd):
    rows = np.random.default_rng(3).standard_normal((200, 40))
    frame = pd.DataFrame(rows).add_prefix("c").assign(again=rows[:, 0], y=rows @ np.arange(40) + np.sin(np.arange(200)))
    found = fitted(saved(frame, folder / "t.csv"), folder, "--l2", "0")[1]
    out, err = WORLD.bcast(tuple(capfd.readouterr()))
    headings, *lines = (line.split() for line in out.partition("classical errors")[2].strip().splitlines())
    assert headings == ["term", "estimate", "std.", "error", "95%", "interval", "p"] and "aliased" in err
    assert [line[0] for line in lines] == ["(intercept)", *(f"c{k}" for k in range(11, 40))]
    shown = [float(lines[-1][k]) for k in (1, 2, 3, 5)]
    assert shown == pytest.approx(found.loc["c39", ["coef", "std_error", "ci_low", "ci_high"]].tolist(), rel=1e-3)
