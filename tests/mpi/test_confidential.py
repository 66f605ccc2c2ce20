"""A confidential run gives the pooled model, and refuses what would show a row. `commands/` tests the wire."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import sparse
from sklearn import linear_model as plain
from sklearn.metrics import roc_auc_score

import mpidec
import reference
from fitting import table
from in_process import WORLD, own
from mpidec import linear_model
from mpidec.network.reduction import Reduction

M, RANK = WORLD.size, WORLD.rank
pytestmark = pytest.mark.mpi(min_size=3)
SECRET = {"confidential": True, "min_count": 1}
FRAME = table(240 * M).sample(frac=1, random_state=0).reset_index(drop=True)
FRAME["gamma"] = np.exp(FRAME.squared - 500)
FRAME["softmax"] = pd.cut(FRAME.squared, [0, 499.5, 500.5, 999], labels=["low", "mid", "top"]).astype(str)
FRAME["ward"] = [f"w{k % 25}" for k in range(len(FRAME))]
COLUMNS = ["age", "site", "dose"]


def by_site(fits, frame):
    return fits.by_site(lambda rank: frame.iloc[rank::M])


def with_rare(frame, column, value, **rows_by_site):
    """So many of each site's first rows get that value."""
    frame = frame.astype({column: object})
    for site, count in rows_by_site.items():
        frame.loc[frame.index[int(site[1:]) :: M][:count], column] = value
    return frame


def table_of(fits):
    found = pd.read_csv(fits.folder / "run/coefficients.csv")
    WORLD.Barrier()
    return found


# The model.


@pytest.mark.parametrize("loss", ["logistic", "poisson", "squared", "gamma"])
@pytest.mark.parametrize("errors", ["classical", "robust"])
def test_estimates_and_errors_are_those_of_statsmodels(loss, errors, fits):
    said = fits.said(by_site(fits, FRAME[[*COLUMNS, loss]]), "--loss", loss, "--errors", errors)
    families = sm.families
    family = {
        "logistic": families.Binomial(),
        "poisson": families.Poisson(),
        "gamma": families.Gamma(families.links.Log()),
    }
    formula = f"{loss} ~ age + site + dose"
    if loss == "squared":
        pooled = smf.ols(formula, FRAME).fit(cov_type="HC1" if errors == "robust" else "nonrobust")
    else:
        pooled = smf.glm(formula, FRAME, family=family[loss]).fit(
            tol=1e-14, cov_type="HC0" if errors == "robust" else "nonrobust"
        )
    order, found = ["Intercept", "age", "site[T.north]", "site[T.south]", "dose"], table_of(fits)
    assert "only masked sums" in said and fits.summary()["algorithm"] == "newton"
    assert fits.summary()["confidential"] == {"min_count": 3}
    np.testing.assert_allclose(found.coef, pooled.params[order], rtol=1e-6)
    np.testing.assert_allclose(found.std_error, pooled.bse[order], rtol=1e-6)


@pytest.mark.parametrize(
    "flags",
    [
        "--target softmax --l2 0.01",
        "--target logistic --loss hinge --l2 0.01",
        "--target logistic --loss squared-hinge --l2 0.01",
        "--target squared --loss absolute",
        "--target squared --loss quantile --quantile 0.3 --l1 0.001",
        "--target poisson --power 1.4 --offset off --loss tweedie",
        "--target logistic --l1 0.02 --l2 0.001 --scale standard",
        "--target logistic --constraint nonnegative",
        pytest.param("--target logistic --constraint ball:0.01", marks=pytest.mark.thorough),
        "--target logistic --l2 0.1 --precondition off --scale standard",
        "--target logistic --l2 0.1 --algorithm stm --scale standard",
        "--target logistic --l1 0.01 --algorithm newton-cg",
        "--target logistic --loss hinge --l2 0.1 --algorithm multipliers --scale standard",
        "--target logistic --sample-weight w --class-weight balanced",
        "--target logistic --cluster ward --clusters within-sites",
        "--target logistic --cluster ward --clusters across-sites",
    ],
)
def test_every_family_and_penalty_gives_the_open_runs_model(flags, fits):
    words = flags.split()
    roles = "--target", "--offset", "--sample-weight", "--cluster"
    data = by_site(fits, FRAME[[*COLUMNS, *(name for flag, name in itertools.pairwise(words) if flag in roles)]])
    found = []
    for mode in ("off", "on"):
        fits.said(data, *words, "--confidential", mode)
        found.append((fits.summary(), table_of(fits)))
    (open_run, expected), (secret, terms) = found
    assert secret["status"] == "converged" and secret["gap_bound"] is not None
    assert abs(secret["objective"] - open_run["objective"]) <= secret["gap_bound"] + open_run["gap_bound"] + 1e-13
    assert terms.term.tolist() == expected.term.tolist()
    if "std_error" in expected:
        pd.testing.assert_frame_equal(terms[["coef", "std_error"]], expected[["coef", "std_error"]], rtol=1e-7)


def test_missing_cells_are_filled_with_the_pooled_mean(fits):
    frame = FRAME[[*COLUMNS, "squared"]].copy()
    frame.loc[frame.index[:: M + 1], "age"] = np.nan
    fits.said(by_site(fits, frame), "--missing", "fill")
    filled = frame.assign(age=frame.age.fillna(frame.age.mean()), gap=frame.age.isna() * 1)
    pooled = smf.ols("squared ~ age + gap + site + dose", filled).fit().params
    assert fits.terms()[["age", "age=(missing)"]].tolist() == pytest.approx([pooled.age, pooled.gap], rel=1e-8)


@pytest.mark.parametrize("unit", [1e-100, 1e-15, 1e15, 1e60])
def test_a_column_in_any_unit_keeps_its_digits(unit):
    rows, labels = reference.problem()
    units = np.append(np.ones(rows.shape[1] - 1), unit)
    found = linear_model.LogisticRegression(C=np.inf, options=SECRET).fit(*own(rows * units, labels))
    expected = sm.Logit(labels > 0, sm.add_constant(rows)).fit(disp=0, tol=1e-13).params[1:]
    np.testing.assert_allclose(found.coef_[0] * units, expected, rtol=1e-8)


def test_rare_events_keep_the_digits_of_their_errors(fits):
    """The Hessian is then far below the unit of its masked sum."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(300 * M, 6))).add_prefix("x")
    frame["y"] = (40 * frame.x0 + random.logistic(size=len(frame)) > 0) * 1
    fits.said(by_site(fits, frame))
    pooled = sm.Logit(frame.y, sm.add_constant(frame.drop(columns="y"))).fit(disp=0, tol=1e-13, maxiter=99)
    np.testing.assert_allclose(table_of(fits).std_error, pooled.bse, rtol=1e-8)


@pytest.mark.parametrize(
    "penalty",
    [{"l2": 1e-3}, {"l2": 0, "l1": 1e-3}, {"l2": 1e-2, "loss": "hinge"}, {"l2": 0, "l1": 1e-2, "loss": "hinge"}],
)
def test_wide_rows(penalty, little_room):
    random = np.random.default_rng(0)
    levels = random.zipf(1.3, (900, 3)) % 300 + 300 * np.arange(3)
    rows = sparse.csr_array((np.ones(2700), levels.ravel(), 3 * np.arange(901)), (900, 900))
    labels = np.sign(rows @ random.normal(size=900) + random.normal(size=900))
    secret, open_run = (mpidec.solve(*own(rows, labels), **penalty, **more) for more in (SECRET, {}))
    assert secret.status == "converged"
    assert abs(secret.objective - open_run.objective) <= secret.gap_bound + open_run.gap_bound


def test_an_estimator_on_request():
    rows, labels = reference.problem()
    found = linear_model.Lasso(0.02, options={"confidential": True}).fit(*own(rows, labels))
    np.testing.assert_allclose(found.coef_, plain.Lasso(0.02, tol=1e-14).fit(rows, labels).coef_, atol=1e-9)


def test_a_separable_level_is_named(fits):
    frame = FRAME[[*COLUMNS, "logistic"]].assign(logistic=FRAME.logistic * (FRAME.site != "north"))
    assert "'site=north' all have one outcome" in fits.said(by_site(fits, frame)) and fits.summary()["separable"]


@pytest.mark.parametrize("least", [1, 3])
def test_cross_validation_scores_its_own_folds(least, fits):
    frame = with_rare(FRAME[[*COLUMNS, "logistic"]], "site", "west", s0=7, s1=4, s2=9)
    fits.said(by_site(fits, frame), "--cv", 4, "--l2", "10,0.001", "--min-count", least)
    cv = fits.summary()["cv"]
    fits.said(by_site(fits, frame), "--cv", 4, "--l2", "10,0.001", "--confidential", "off")
    assert cv["choice"]["l2"] == 0.001 and cv["scores"] == pytest.approx(fits.summary()["cv"]["scores"], abs=0.015)


def test_test_scores_have_no_bin_of_too_few_rows(fits):
    data = by_site(fits, FRAME[[*COLUMNS, "logistic"]])
    fits.said(data, "--test-data", data)
    summary, chances = fits.summary(), smf.logit("logistic ~ age + site + dose", FRAME).fit(disp=0).predict()
    assert summary["test"]["accuracy"] == np.mean((chances > 0.5) == FRAME.logistic)
    positives, negatives = (np.array(summary["diagnostics"]["roc"][0][kind]) for kind in ("positives", "negatives"))
    area = negatives @ (np.cumsum(positives) - positives / 2) / positives.sum() / negatives.sum()
    assert area == pytest.approx(roc_auc_score(FRAME.logistic, chances), abs=2e-3)
    assert not {1, 2} & {*positives, *negatives}


def test_a_resume_has_the_same_bits_under_new_keys(folder):
    rows, labels = own(*reference.problem())
    whole = mpidec.solve(rows, labels, confidential=True)
    assert mpidec.solve(rows, labels, confidential=True, out=folder, max_iter=2).status == "budget"
    resumed = mpidec.solve(rows, labels, confidential=True, out=folder, resume=True)
    assert np.array_equal(resumed.coef, whole.coef) and resumed.summary["rounds"] == whole.summary["rounds"]
    with pytest.raises(mpidec.InputError, match="confidential"):
        mpidec.solve(rows, labels, out=folder, resume=True)


# The counts.


@pytest.fixture
def no_float_is_summed(monkeypatch):
    from mpidec.network import encodings

    for kind in (encodings.Floats, encodings.InUnits):
        monkeypatch.setattr(kind, "encode", lambda self: pytest.fail("a sum came before the counts"))


BASE = FRAME[[*COLUMNS, "logistic"]]


@pytest.mark.every_case
@pytest.mark.parametrize(
    ("frame", "flags", "expected"),
    [
        (with_rare(BASE, "site", "west", s1=5, s2=2), (), "other than 1, column 'site' has 'west' in fewer than 3"),
        (with_rare(BASE, "site", "aaa", s1=5, s2=1), (), "column 'site' has 'aaa'"),  # the reference level
        (with_rare(BASE, "site", "west", s0=4, s1=4), ("--min-count", 5), "of which no site holds 5 rows"),
        (
            with_rare(BASE.assign(drug=0), "drug", 2.5, s0=1, s1=1),
            ("--target", "logistic"),
            "'drug' has a value other than 0",
        ),
        (
            with_rare(BASE.assign(sex=1), "sex", 2, s0=9, s1=1),
            ("--target", "logistic", "--numeric", "sex"),
            "'sex' has a value other than its usual",
        ),
        (with_rare(BASE, "age", None, s0=9, s2=1), ("--missing", "fill"), "column 'age' has '(missing)'"),
        (with_rare(BASE.assign(logistic=0), "logistic", 1, s0=30, s2=2), (), "column 'logistic' has the class 1"),
        (
            with_rare(BASE.assign(logistic=0), "logistic", 1, s0=2, s1=2, s2=2),
            (),
            "column 'logistic' has '1.0', of which",
        ),
        (
            with_rare(BASE.assign(logistic=0), "logistic", 4, s0=2),
            ("--loss", "poisson"),
            "the target has a value other than 0",
        ),
        (
            with_rare(BASE.assign(w=1.0), "w", 0, **{f"s{k}": 238 for k in range(1, M)}),
            ("--target", "logistic", "--sample-weight", "w"),
            "fewer than the 15 rows",
        ),
        (
            BASE.iloc[: 3 * M],
            ("--drop", "site", "--drop", "dose", "--target", "age", "--min-count", 3 * M),
            "fewer than the",
        ),
        (BASE.assign(site=[f"d{k // M % 41}" for k in range(len(BASE))]), (), "'site' has more than 40 levels"),
        (BASE.assign(site=[f"d{k % M}{k // M % 14}" for k in range(len(BASE))]), (), "'site' has more than 40 levels"),
        (BASE, ("--cv", 240), "of some fold of --cv"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_breach_is_refused_before_any_sum(frame, flags, expected, fits, no_float_is_summed):
    said = fits.said(by_site(fits, frame), *flags, code=2)
    assert expected in said and said.count("mpidec: error") == 1 and not (fits.folder / "run").exists()
    assert "--min-count 1" in said or "--categorical" in said


def test_only_its_own_site_prints_a_level_that_no_site_names(fits, no_float_is_summed):
    fits.said(by_site(fits, with_rare(BASE, "site", "Atlantis", s1=2, s2=1)), code=2)
    assert [rank for rank, said in enumerate(fits.by_rank) if said] == [1] and "'Atlantis'" in fits.by_rank[1]


@pytest.mark.parametrize("first", ["Ann Lee,1960-02-03,north,yes", "NA,?,5,yes"])
def test_only_its_own_site_asks_about_a_first_row_that_might_pass_for_a_header(first, fits):
    rows = [f"{k},{k},{k},yes" if "?" in first else f"P {k},1970-01-{k + 1:02},north,yes" for k in range(20)]
    said = fits.said(write_sites(fits, [first, *rows]), code=2)
    assert "site-1.csv, line 1 may be a row" in fits.by_rank[1] == said and "--header no" in said


def write_sites(fits, lines_of_site_1):
    """The other sites have a header, and 60 rows each."""
    others = ["region,arm,age,y", *(f"{'ns'[k % 2]},{'dp'[k // 2 % 2]},{k % 7},{k % 5}" for k in range(60))]
    (fits.folder / f"site-{RANK}.csv").write_text("\n".join(lines_of_site_1 if RANK == 1 else others))
    WORLD.Barrier()
    return fits.folder / "site-{rank}.csv"


@pytest.mark.parametrize(
    ("mode", "below"),
    [
        *itertools.product(["on", "off"], [[], ["s,p,old,no"]]),
        ("on", ["s,p,old,no"] * 20),
        ("on", [f"P {k},d,{k},yes" for k in range(20)]),
    ],
)
def test_a_first_row_that_might_pass_for_a_header_is_not_sent(below, mode, fits, monkeypatch):
    sent, merge = [], Reduction.merge
    monkeypatch.setattr(Reduction, "merge", lambda *given, **named: sent.append(given[1]) or merge(*given, **named))
    said = fits.said(write_sites(fits, ["Ann Lee,drug,unknown,yes", *below]), "--confidential", mode, code=2)
    assert "site-1.csv, line 1 may be a row" in said and "--header no" in said
    assert sent and "Ann Lee" not in repr(sent) + said


@pytest.mark.parametrize("below", [[], ["n,3,d,1"]], ids=len)
def test_a_header_that_only_the_other_sites_confirm_is_read_by_its_names(below, fits):
    fits.said(write_sites(fits, ["Region,Age,Arm,Y", *below]), "--loss", "squared")
    assert fits.summary()["rows"] == 60 * (M - 1) + len(below)


def test_the_others_learn_only_which_site_has_a_faulty_cell():
    rows, labels = own(*reference.problem())
    labels = labels.astype(object)
    labels[0] = "see chart" if RANK == 1 else labels[0]
    with pytest.raises(mpidec.InputError) as caught:
        mpidec.solve(rows, labels, loss="squared", confidential=True)
    assert ("see chart" in str(caught.value)) == (RANK == 1) != ("site 1 has stopped" in str(caught.value))


def test_the_site_with_the_word_explains_a_column_of_numbers_and_words(fits):
    fits.said(by_site(fits, with_rare(BASE, "age", "see chart", s2=1)), code=2)
    assert "site-2.csv, line 2, column 'age': 'see chart' is a word" in fits.by_rank[2] == "".join(fits.by_rank)


@pytest.mark.every_case
@pytest.mark.parametrize(
    ("frame", "flags", "terms"),
    [
        (with_rare(BASE, "site", "west", s1=3), (), 6),  # the others hold it never, or three times
        (with_rare(BASE, "site", "west", s0=3, s1=3, s2=1), (), 6),
        (with_rare(BASE, "site", "west", s1=1), ("--min-count", 1), 6),
        (with_rare(BASE.assign(site=np.where(BASE.site == "east", "yes", "no")), "site", "Yes", s1=1), (), 4),
        (BASE.assign(site=[f"d{k // M % 41}" for k in range(len(BASE))]), ("--categorical", "site"), 43),
        (BASE.drop(BASE.index[1::M][3:]), (), 5),
    ],
    ids=["one site", "one row beside six", "waived", "another spelling", "asked for", "three patients"],
)
def test_what_the_counts_allow(frame, flags, terms, fits):
    fits.said(fits.by_site(lambda rank: frame[frame.index % M == rank]), *flags)
    assert len(fits.terms()) == terms and fits.summary()["rows"] == len(frame)


def test_the_strictest_sites_count_holds():
    rows, labels = own(*reference.problem())
    rows = np.column_stack([rows, (np.arange(len(rows)) < 4) * (RANK == 0)])
    assert mpidec.solve(rows, labels, confidential=True).status == "converged"
    with pytest.raises(mpidec.InputError, match="fewer than 5 rows"):
        mpidec.solve(rows, labels, confidential=True, min_count=5 if RANK == 2 else 1)


def test_too_few_test_rows_are_refused():
    rows, labels = own(*reference.problem())
    with pytest.raises(mpidec.InputError, match="fewer than 3 test rows"):
        mpidec.solve(rows, labels, confidential=True, test_data=(rows[: RANK % 2], labels[: RANK % 2]))


@pytest.mark.every_case
@pytest.mark.parametrize(
    "keywords",
    [
        {"algorithm": "extra"},
        {"algorithm": "bstm"},
        {"message_loss": 0.1},
        {"compress": 8},
        {"topology": "one-peer"},
        {"step_size": 0.1},
        {"local_constraint": "nonnegative"},
        {"problem": "barycenter", "support": 8, "entropy": 0.1},
    ],
    ids=str,
)
def test_what_needs_gossip_names_the_way_out(keywords):
    with pytest.raises(mpidec.InputError, match='confidential="off"'):
        mpidec.solve(*own(*reference.problem()), confidential=True, **keywords)
