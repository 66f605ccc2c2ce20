"""Published data sets, against optima that SciPy and scikit-learn agree on."""

import pytest

import support
from support import mpidec, outside_data, summary


@pytest.mark.parametrize(
    ("l2", "l1", "best", "zeros", "accuracy"),
    [
        (1e-4, 0, 0.32450692471375703, 0, 0.84995),
        (1e-2, 0, 0.3727237468639262, 0, 0.84442),
        (1e-2, 1e-3, 0.3867409918079018, 64, None),
        (1e-4, 1e-4, 0.3280810495216688, 47, None),
    ],
)
def test_a9a(l2, l1, best, zeros, accuracy, tmp_path):
    data = "--data", outside_data("a9a"), "--test-data", outside_data("a9a.t")
    mpidec(4, "run", *data, "--l2", l2, "--l1", l1, "--topology", "grid8", "--out", tmp_path)
    result = summary(tmp_path)
    assert result["status"] == "converged" and -1e-14 <= result["objective"] - best <= result["gap_bound"] <= 1e-8
    assert (support.coef(tmp_path) == 0).sum() == zeros
    assert accuracy is None or result["test"]["accuracy"] == pytest.approx(accuracy, abs=2e-4)


@pytest.mark.parametrize(
    ("name", "flags", "best"),
    [("csv/bank.csv", "", 0.242269405709), ("regression/cpusmall", "--loss squared", 131.101746276)],
)
@pytest.mark.thorough
def test_raw_tables_take_few_rounds(name, flags, best, tmp_path):
    mpidec(4, "run", "--data", outside_data(name), *flags.split(), "--out", tmp_path)
    result = summary(tmp_path)
    assert result["status"] == "converged" and result["rounds"] <= 250
    assert result["objective"] - result["gap_bound"] <= best * (1 + 1e-11) <= result["objective"] * (1 + 1e-10)


@pytest.mark.parametrize(
    ("name", "flags", "rows", "features"),
    [
        ("a9a", "--loss hinge --l2 1e-4", 32561, 123),
        pytest.param("text/sector.scale.bz2", "--positive 1", 6412, 55197, marks=pytest.mark.thorough),
        ("regression/cpusmall", "--loss squared --scale standard", 8192, 12),
        ("binary/breast-cancer", "--scale standard --split by-label", 683, 10),
        ("csv/winequality-red.csv", "--loss absolute --scale standard", 1599, 11),
        ("csv/Smarket.csv", "--scale standard", 1250, 8),
        ("csv/bank.csv", "--scale standard --split dirichlet:0.3", 4521, 51),
    ],
)
@pytest.mark.thorough
def test_files_as_published(name, flags, rows, features, tmp_path):
    mpidec(4, "run", "--data", outside_data(name), *flags.split(), "--out", tmp_path)
    assert summary(tmp_path).items() >= {"status": "converged", "rows": rows, "features": features}.items()
