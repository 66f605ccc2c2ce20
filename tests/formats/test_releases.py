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
from mpidec.driver.files.checkpoint import CHECKPOINT_FORMAT
from mpidec.driver.files.folder import RUN_FORMAT
from mpidec.model import MODEL_FORMAT, Model
from mpidec.reporting import runs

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
def test_a_run_goes_on_from_its_model_with_its_trace_and_counts(commands):
    for name, flags in commands["runs"].items():
        folder = Path(name)
        rows, before = support.trace(folder)[:-1], support.summary(folder)
        # The release that wrote a run goes on as if it had never stopped, and so forgets what it measured on stopping.
        reached = float((rows[-1] if commands.get("release") == mpidec.__version__ else before)["objective"])
        for iterations in (13, 30):  # the second goes on from a checkpoint of this release
            assert run.main([*flags, "--max-iter", str(iterations), "--out", name, "--resume"]) == 0
            after = support.summary(folder)
            assert after["objective"] <= reached + 1e-9 + 0.02 * ("barycenter" in name), name
            assert after["iterations"] == iterations and after["algorithm"] == before["algorithm"], name
            assert all(after[count] >= before[count] for count in ("rounds", "gradient_evaluations")), name
            assert after["problem"].items() >= before["problem"].items(), name
        kept = ("iteration", "rounds", "gradient_evaluations") + ("objective",) * (not (folder / "earlier").exists())
        assert [[row[key] for key in kept] for row in support.trace(folder)[: len(rows)]] == [
            [row[key] for key in kept] for row in rows
        ], name


@of_the_first_and_the_last_two
def test_a_resumed_run_ends_at_the_optimum_of_a_new_one(commands):
    for name in {"extra", "adfs", "ssda", "sampled", "hinge", "wide-lasso", "wide-classes"} & commands["runs"].keys():
        flags = [*commands["runs"][name], "--tol", "1e-5" if name == "hinge" else "1e-10", "--log-every", "50"]
        assert run.main([*flags, "--out", name, "--resume"]) == run.main([*flags, "--out", "new", "--overwrite"]) == 0
        resumed, new = support.summary(Path(name)), support.summary(Path("new"))
        assert resumed["status"] == "converged", name
        assert abs(resumed["objective"] - new["objective"]) <= max(resumed["gap_bound"], new["gap_bound"]) + 1e-14, name


def test_a_migrated_run_resumes_to_the_same_bits(commands):
    flags = commands["runs"]["sampled"]
    shutil.copytree("sampled", "whole")
    for folder, stops in (("sampled", (17, 30)), ("whole", (30,))):
        for iterations in stops:
            assert run.main([*flags, "--max-iter", str(iterations), "--out", folder, "--resume"]) == 0
    assert np.array_equal(np.load("sampled/nodes.npy"), np.load("whole/nodes.npy"))
    assert support.trace(Path("sampled")) == support.trace(Path("whole"))


@pytest.mark.parametrize("change", ["a cell", "a setting"])
def test_another_run_is_refused_and_nothing_is_lost(commands, change, capsys):
    before = {path: path.read_bytes() for path in Path("extra").rglob("*.*")}
    if change == "a cell":
        Path("rows.csv").write_text(Path("rows.csv").read_text().replace("\n7,", "\n8,", 1))
    more = ["--l2", "0.5"] * (change == "a setting")
    assert run.main([*commands["runs"]["extra"], *more, "--out", "extra", "--resume"]) == 2
    assert ("data differs" if change == "a cell" else "it had --l2 0.05") in capsys.readouterr().err
    assert all(path.read_bytes() == content for path, content in before.items() if path.name != ".lock")


def test_the_runs_of_scripts_resume_and_open(commands):
    if "scripts" not in commands:
        pytest.skip("archives hold those from format 7 on")
    for name in commands["scripts"]:
        folder, tol = Path("scripts", name), 1e-3 if "pstm" in name or "pdstm" in name else 1e-6
        assert runs.load([folder])[0].runs[0].is_constrained == (name != "registered")
        rows, more = support.trace(folder)[:-1], {"max_iter": 9} if name == "registered" else {"tol": tol}
        resumed, new = SCRIPTS[name](out=folder, resume=True, **more), SCRIPTS[name](**more)
        assert support.trace(folder)[: len(rows)] == rows and resumed.status == new.status, name
        assert name == "registered" or resumed.objective == pytest.approx(new.objective, rel=10 * tol), name


def test_another_coupled_problem_is_refused(commands, monkeypatch):
    if "scripts" not in commands:
        pytest.skip("archives hold those from format 7 on")
    monkeypatch.setattr("archived_scripts.TARGETS", np.ones(30))
    with pytest.raises(mpidec.InputError, match="its functions, its x0, its constraints or its coupling differ"):
        SCRIPTS["coupled-admm"](out=Path("scripts", "coupled-admm"), resume=True)


def test_a_model_predicts(commands):
    assert predict.main(["sampled", "--data", "rows.csv", "--output", "now.csv"]) == 0
    now, then = (np.loadtxt(name, str, delimiter=",", skiprows=1).T for name in ("now.csv", "predictions.csv"))
    assert now[0].tolist() == then[0].tolist() and np.allclose(now[1].astype(float), then[1].astype(float))


def test_a_typed_table_is_read_as_in_training_and_its_search_resumes(commands):
    if "fit" not in commands:
        pytest.skip("archives hold a fit from format 6 on")
    before = support.summary(Path("typed"))["cv"]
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
    with np.load(tmp_path / "gamma/model.npz") as saved:  # as releases before that loss wrote a script's own
        about = json.loads(saved["description"].tobytes())
        del about["built_in"]
        older = dict(saved) | {"format": 2, "description": np.frombuffer(json.dumps(about).encode(), np.uint8)}
    np.savez(tmp_path / "gamma/model.npz", **older)
    for name in ("built-in", "gamma", "poisson"):
        model = Model.load(tmp_path / name / "model.npz")
        np.testing.assert_allclose(model.labels(model.predictors(rows)), targets, rtol=1e-3)
