"""`fit` on tables as they come, beside statsmodels on the pooled rows."""

import csv

import numpy as np
import pandas as pd
import pytest

import support
from fitting import fitted, saved, table
from in_process import WORLD
from mpidec import predict


@pytest.mark.parametrize("loss", ["logistic", "poisson", "squared"])
@pytest.mark.parametrize("scale", ["none", "standard"])
def test_inference_equals_statsmodels(loss, scale, folder):
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    frame = table()
    frame["twice"] = 2 * frame.age + 1
    path = saved(frame[["id", "age", "site", "dose", "twice", "w", "off", loss]], folder / "t.csv")
    summary, ours = fitted(
        path,
        folder,
        "--loss",
        loss,
        "--sample-weight",
        "w",
        "--weight-kind",
        "frequency",
        "--offset",
        "off",
        "--scale",
        scale,
    )
    design = np.column_stack([np.ones(300), frame.age, frame.site == "north", frame.site == "south", frame.dose])
    family = {"logistic": families.Binomial, "poisson": families.Poisson, "squared": families.Gaussian}[loss]()
    theirs = GLM(frame[loss], design, family, offset=frame.off, freq_weights=frame.w).fit(
        tol=1e-13, use_t=loss == "squared"
    )
    assert list(ours.index) == ["(intercept)", "age", "site=north", "site=south", "dose", "twice"]
    assert ours.loc["twice"].isna().all() and summary["aliased"] == ["twice"]
    expected = np.column_stack([theirs.params, theirs.bse, theirs.tvalues, theirs.pvalues, theirs.conf_int()])
    assert ours.to_numpy()[:-1] == pytest.approx(expected, rel=1e-6, abs=1e-12)


def test_nested_categories_are_aliased_while_the_work_pauses(folder, monkeypatch):
    from statsmodels.regression.linear_model import OLS

    monkeypatch.setattr("mpidec.network.stopping.SLOW", 0)
    monkeypatch.setattr("mpidec.problems.linear.hessian.MOST_HELD", 100)
    frame, towns = table()[["age", "squared"]], np.arange(300) % 18
    frame = frame.assign(town=[f"t{k:02}" for k in towns], county=[f"c{k // 3}" for k in towns])
    summary, ours = fitted(saved(frame, folder / "t.csv"), folder, "--l2", "0", "--target", "squared")
    theirs = OLS(frame.squared, np.column_stack([np.ones(300), frame.age, np.eye(18)[towns, 1:]])).fit()
    assert summary["aliased"] == [f"county=c{k}" for k in range(1, 6)]
    assert ours.dropna().to_numpy()[:, :2] == pytest.approx(np.column_stack([theirs.params, theirs.bse]), rel=1e-8)


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_a_workbook_or_parquet_gives_the_csvs_model(suffix, folder):
    frame = table()[["id", "age", "site", "dose", "logistic"]]
    frame.loc[::7, "dose"] = frame.loc[::11, "site"] = None
    paths = [saved(frame, folder / f"t{kind}") for kind in (".csv", suffix)]
    plain, other = (fitted(path, folder, "--missing", "fill")[1] for path in paths)
    assert other.equals(plain) and {"dose=(missing)", "site=(missing)"} < set(plain.index)


def test_predict_repeats_the_decisions(folder):
    frame = table()[["id", "age", "dose", "site"]].rename(columns={"age": "=1+1"})
    frame.loc[::7, "dose"] = None
    summary, coefs = fitted(saved(frame, folder / "t.csv"), folder, "--missing", "fill")
    assert summary["problem"]["loss"] == "softmax" and "'=1+1" in coefs.index and list(coefs) == ["class", "coef"]
    new = saved(pd.DataFrame({"dose": [None, 100], "=1+1": [30, None], "id": ["@a", "007"]}), folder / "new.csv")
    output = folder / f"{WORLD.rank}.csv"
    flags = "--data", str(new), "--keep", "id", "--impute", "--output", str(output)
    assert predict.main([str(folder / "run"), *flags]) == 0
    header, *rows = csv.reader(output.read_text().splitlines())
    assert header == ["id", "prediction", "probability_east", "probability_north", "probability_south"]
    features = [[1, 30, frame.dose.mean(), 1], [1, frame["=1+1"].mean(), 100, 0]]
    odds = np.exp(features @ coefs.coef.to_numpy().reshape(3, 4).T)
    assert [row[0] for row in rows] == ["'@a", "007"]
    assert np.array([row[2:] for row in rows], float) == pytest.approx(odds / odds.sum(axis=1, keepdims=True))


@pytest.mark.parametrize(
    ("name", "target", "loss", "rows"),
    [
        ("tables/Telco-Customer-Churn.csv", "Churn", "logistic", 7032),
        ("tables/ENB2012_data.xlsx", "Y2", "squared", 768),
        ("tables/auto-mpg.data", "0", "squared", 392),
        ("tables/diabetes.arff", "class", "logistic", 768),
        ("tables/iris.csv", "4", "softmax", 150),
        ("tables/penguins.csv", "species", "softmax", 333),
        ("tables/penguins.csv", "sex", "logistic", 333),
        ("tables/titanic.csv", "Survived", "logistic", 712),
        ("tables/titanic.parquet", "Survived", "logistic", 712),
        ("csv/Smarket.csv", "Direction", "logistic", 1250),
        ("csv/bank.csv", "y", "logistic", 4521),
        ("csv/winequality-red.csv", "quality", "squared", 1599),
    ],
)
def test_public_tables_need_only_a_target(name, target, loss, rows, folder):
    summary, _ = fitted(support.outside_data(name), folder, "--target", target)
    assert (summary["problem"]["loss"], summary["rows"]) == (loss, rows)
