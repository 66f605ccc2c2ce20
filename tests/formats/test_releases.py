"""What earlier releases wrote still opens whole."""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest

import mpidec
import support
from archived_scripts import SCRIPTS
from mpidec import compare, fit, predict, run
from mpidec.driver.files.folder import RUN_FORMAT
from mpidec.model import MODEL_FORMAT, Model
from mpidec.reporting import runs
from mpidec.rules import CHECKPOINT_FORMAT

ARCHIVES = sorted(Path(__file__).parent.glob("format-*.tar.xz"))
# `make test-thorough` has the others.
of_the_first_and_the_last_two = pytest.mark.parametrize(
    "commands",
    [pytest.param(path, id=path.name, marks=[pytest.mark.thorough] * (path in ARCHIVES[1:-2])) for path in ARCHIVES],
    indirect=True,
)


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name)
def commands(request, tmp_path, monkeypatch):
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return json.loads(Path("commands.json").read_text())


def test_the_newest_format_has_an_archive():
    assert f"format-{max(RUN_FORMAT, MODEL_FORMAT, CHECKPOINT_FORMAT)}.tar.xz" in [path.name for path in ARCHIVES]


@of_the_first_and_the_last_two
def test_checkpoints_resume(commands):
    for name, flags in commands["runs"].items():
        before = support.trace(Path(name))[:-1]
        assert run.main([*flags, "--max-iter", "40", "--out", name, "--resume"]) == 0
        Path("whole").mkdir(exist_ok=True)  # with only its record, a run starts anew under the rules that it names
        shutil.copy(Path(name, "run.json"), "whole")
        assert run.main([*flags, "--max-iter", "40", "--out", "whole", "--resume"]) == 0
        assert support.trace(Path(name))[: len(before)] == before and len(support.checkpoints(Path(name))) == 2
        # Not the same bits, since another machine's LAPACK may have written the archive.
        np.testing.assert_allclose(support.coef(Path(name)), support.coef(Path("whole")), atol=1e-6, err_msg=name)
        shutil.rmtree("whole")


def test_the_runs_of_scripts_resume_and_open(commands):
    if "scripts" not in commands:
        pytest.skip("archives hold those from format 7 on")
    for name in commands["scripts"]:
        folder = Path("scripts", name)
        assert runs.load([folder])[0].runs[0].is_constrained == (name != "registered")
        Path("whole", name).mkdir(parents=True)
        shutil.copy(folder / "run.json", Path("whole", name))
        resumed, whole = (SCRIPTS[name](tol=0, max_iter=7, out=out, resume=True) for out in (folder, f"whole/{name}"))
        np.testing.assert_allclose(resumed.coef, whole.coef, atol=1e-6, err_msg=name)
        assert [path.stem[-1] for path in support.checkpoints(folder)] == ["3", "7"]


def test_a_model_predicts(commands):
    assert predict.main(["sampled", "--data", "rows.csv", "--output", "now.csv"]) == 0
    now, then = (np.loadtxt(name, str, delimiter=",", skiprows=1).T for name in ("now.csv", "predictions.csv"))
    assert now[0].tolist() == then[0].tolist() and np.allclose(now[1].astype(float), then[1].astype(float))


def test_a_typed_table_is_read_as_in_training_and_its_search_resumes(commands):
    if "fit" not in commands:
        pytest.skip("archives hold a fit from format 6 on")
    before = support.summary(Path("typed"))["cv"]
    assert np.load("typed/model.npz")["format"] == 4
    assert predict.main(["typed", "--data", "typed.csv", "--output", "now.csv"]) == 0
    np.testing.assert_allclose(*(np.loadtxt(name, skiprows=1) for name in ("now.csv", "typed-predictions.csv")))
    assert fit.main([*commands["fit"], "--resume", "--tol", "1e-12"]) == 0
    assert support.summary(Path("typed"))["cv"] == before


@of_the_first_and_the_last_two
def test_runs_and_comparisons_open(commands):
    found = runs.load([Path(name) for name in commands["runs"]])
    assert [len(series.runs[0].gap) for series in found] == [4] * len(commands["runs"])
    before = support.trace(Path("comparison/dsa/seed-1"))
    assert compare.main([*commands["compare"], "--out", "comparison", "--resume"]) == 0
    assert support.trace(Path("comparison/dsa/seed-1")) == before and Path("comparison/report.html").exists()


def test_a_newer_format_is_refused(commands, capsys):
    record = Path("extra/run.json")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"format": RUN_FORMAT + 1}))
    assert run.main([*commands["runs"]["extra"], "--out", "extra", "--resume"]) == 2
    assert "upgrade mpidec" in capsys.readouterr().err


def test_a_scripts_own_loss_keeps_its_meaning_when_its_name_becomes_built_in(tmp_path, monkeypatch):
    rows, targets = np.eye(3), np.array([1.0, 2.0, 3.0])
    mpidec.solve(rows, targets, loss="gamma", l2=1e-9, out=tmp_path / "built-in")
    monkeypatch.setattr("mpidec.problems.losses._REGISTERED", {})
    for name in ("gamma", "poisson"):
        mpidec.register_loss(name, value=lambda t, y: (t - y) ** 2 / 2, derivative=np.subtract, curvature=1)
        mpidec.solve(rows, targets, loss=name, l2=1e-9, out=tmp_path / name)
    # Format 2 is what earlier releases wrote for a script's own gamma loss.
    for name, number in {"built-in": 3, "gamma": 2, "poisson": 3}.items():
        model = Model.load(tmp_path / name / "model.npz")
        assert np.load(tmp_path / name / "model.npz")["format"] == number
        np.testing.assert_allclose(model.labels(model.margins(rows)), targets, rtol=1e-3)
