import csv

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

import reference
import support
from in_process import run_files
from mpidec import predict


def predictions(folder, data, *flags):
    assert predict.main([str(folder / "run"), "--data", str(data), "--output", str(folder / "out.csv"), *flags]) == 0
    with open(folder / "out.csv") as file:
        return list(csv.DictReader(file))


def test_labels_and_probabilities_match_scikit_learn(tmp_path):
    path = support.ROOT / "data/breast-cancer.csv"
    run_files(data=path, scale="standard", tol=1e-14, out=tmp_path / "run")
    table = np.loadtxt(path, dtype=str, delimiter=",", skiprows=1)
    rows = np.c_[StandardScaler().fit_transform(table[:, :-1].astype(float)), np.ones(len(table))]
    peer = LogisticRegression(fit_intercept=False, tol=1e-12, solver="newton-cholesky").fit(rows, table[:, -1])
    ours = predictions(tmp_path, path)
    assert [row["prediction"] for row in ours] == peer.predict(rows).tolist()
    np.testing.assert_allclose([float(row["probability"]) for row in ours], peer.predict_proba(rows)[:, 1], atol=1e-5)


def test_columns_go_by_name_and_labels_stay_text(tmp_path, capsys):
    (tmp_path / "train.csv").write_text('size,town,y\n1,Oslo,"=A1, or"\n-1,Bern,b\n2,Oslo,"=A1, or"\n-2,Bern,b\n')
    (tmp_path / "new.csv").write_text("note;town;size\nx;Bern;-3\ny;Rome;2,5\n")
    run_files(data=tmp_path / "train.csv", out=tmp_path / "run")
    assert [row["prediction"] for row in predictions(tmp_path, tmp_path / "new.csv")] == ["b", ""]
    assert "never saw 'Rome'" in capsys.readouterr().err
    imputed = predictions(tmp_path, tmp_path / "new.csv", "--impute")
    assert [row["prediction"] for row in imputed] == ["b", "'=A1, or"]


@pytest.mark.parametrize("scale", ["none", "unit-rows"])
def test_regression_keeps_the_index_base_of_training(scale, tmp_path):
    train = reference.write_libsvm(tmp_path / "train", *reference.problem("squared"), base=0)
    result = run_files(data=train, loss="squared", intercept=True, scale=scale, out=tmp_path / "run")
    (tmp_path / "new").write_text("0 1:2\n")
    expected = (2 if scale == "none" else 1) * result.coef[1] + result.intercept
    assert predictions(tmp_path, tmp_path / "new") == [{"prediction": repr(float(expected))}]


def test_refusals(tmp_path, capsys):
    (data := tmp_path / "train.csv").write_text("a,b,y\n1,2,0\n2,1,1\n")
    (tmp_path / "short.csv").write_text("a,y\n1,0\n")
    run_files(data=data, out=tmp_path / "run")
    for arguments, message in (
        ([tmp_path / "run", "--data", tmp_path / "short.csv"], "lacks the column 'b'"),
        ([tmp_path / "run", "--data", data, "--output", data], "is an input"),
        ([tmp_path, "--data", data], "model.npz: no such file"),
    ):
        assert predict.main(list(map(str, arguments))) == 2 and message in capsys.readouterr().err
    assert data.read_text().startswith("a,b,y")
