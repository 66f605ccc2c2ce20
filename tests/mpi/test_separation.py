"""Tables for which no finite model is best. The warning must name the columns, however the rows are dealt out."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import mpidec
import support
from in_process import WORLD

COUNT = 150


def table():
    random = np.random.default_rng(8)
    frame = pd.DataFrame({"u": random.normal(0, 1, COUNT).round(3), "v": random.normal(500, 90, COUNT).round(1)})
    frame["line"] = np.sort(random.choice(["a", "b", "c"], COUNT))  # so that ranks lack levels
    noise = random.logistic(size=COUNT)
    labels = {"logistic": 1 * (frame.u + noise > 0), "softmax": np.digitize(frame.u + noise, [-1, 1])}
    return frame, labels | {"poisson": random.poisson(np.exp(1 + frame.u / 2))}


def warning_of(fits, frame, loss, *flags):
    fits.said(frame, "--loss", loss, *flags)
    found = support.summary(fits.folder / "run")
    WORLD.Barrier()
    named = [text for text in found.get("warnings", []) if "no finite model is best" in text]
    assert bool(named) == bool(found.get("separable"))
    return "".join(named)


@pytest.mark.every_case
@pytest.mark.parametrize("loss", ["logistic", "softmax", "poisson"])
@pytest.mark.parametrize(("level", "name"), [("c", "line=c"), ("a", "line"), (None, None)])
def test_a_level_with_one_outcome_is_named(loss, level, name, fits):
    frame, labels = table()
    warning = warning_of(fits, frame.assign(y=np.where(frame.line == level, 0, labels[loss])), loss)
    assert name in warning and "'u'" not in warning and "'v'" not in warning if name else not warning


@pytest.mark.parametrize("loss", ["logistic", "softmax"])
def test_a_threshold_and_a_combination_of_columns_are_named(loss, fits):
    frame, cuts = table()[0].drop(columns="line"), [0] if loss == "logistic" else [-0.5, 0.5]
    alone = warning_of(fits, frame.assign(y=np.digitize(frame.v / 90 - 5.5, cuts)), loss)
    assert "'v'" in alone and "'u'" not in alone
    both = warning_of(fits, frame.assign(y=np.digitize(frame.u + frame.v / 90 - 5.5, cuts)), loss)
    assert "'u'" in both and "'v'" in both


def test_the_other_terms_are_those_of_the_rows_that_are_not_split_off(fits):
    frame, labels = table()
    frame["y"] = np.where(frame.line == "c", 0, labels["poisson"])
    warning_of(fits, frame, "poisson")
    rest = frame[frame.line != "c"]
    expected = sm.formula.glm("y ~ u + v + line", rest, family=sm.families.Poisson()).fit(tol=1e-13).params
    assert fits.terms()[["u", "v", "line=b"]].tolist() == pytest.approx(
        expected[["u", "v", "line[T.b]"]].tolist(), 1e-4
    )


def test_a_penalty_or_one_stray_row_leaves_a_finite_model(fits):
    frame = table()[0].drop(columns="line")
    frame["y"] = 1 * (frame.u > 0)
    assert not warning_of(fits, frame, "logistic", "--l2", 0.01)
    frame.loc[frame.u.idxmax(), "y"] = 0
    assert not warning_of(fits, frame, "logistic")


def test_a_column_that_separates_on_each_rank_but_not_on_all_is_no_cause():
    own = np.arange(8.0)[:, None] + 3 * WORLD.rank
    result = mpidec.solve(own, np.arange(8) >= 4, l2=0, free_intercept=True)
    assert bool(result.summary.get("separable")) == (WORLD.size == 1)
