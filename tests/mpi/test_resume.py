"""What a resume refuses, and what it makes of damaged files and of runs that have ended."""

import shutil

import numpy as np
import pytest

import mpidec
import reference
import support
from in_process import WORLD, own
from mpidec.driver.progress import loop

ROWS, LABELS = reference.problem()


def fit(out, max_iter, rows=ROWS, **options):
    return mpidec.solve(*own(rows, LABELS), out=out, max_iter=max_iter, **{"tol": 0, "log_every": 25, **options})


def on_last_rank(change):
    WORLD.Barrier()
    if WORLD.rank == WORLD.size - 1:
        change()
    WORLD.Barrier()


def test_a_tighter_tolerance_goes_on_and_a_met_one_does_not(folder):
    loose = fit(folder, None, tol=1e-3, log_every=None, resume=True)
    again = fit(folder, None, tol=1e-3, log_every=None, resume=True)
    tight = fit(folder, None, tol=1e-25, log_every=None, resume=True)
    assert loose.iterations == again.iterations < tight.iterations and again.status == "converged"
    assert np.array_equal(loose.coef, again.coef) and again.summary["rounds"] == loose.summary["rounds"]
    np.testing.assert_allclose(tight.coef, fit(None, None, tol=1e-25, log_every=None).coef, atol=1e-10)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"l2": 0.5}, "it had l2="),
        ({"loss": "squared-hinge"}, "it had loss="),
        ({"algorithm": "extra"}, "it had algorithm="),
        ({"seed": 3}, "it had seed="),
        ({"rows": ROWS * 1.001}, "data differs"),
        ({"topology": "star"}, "graph"),
    ],
)
def test_another_run_is_refused_and_nothing_is_lost(change, named, folder):
    if "topology" in change and WORLD.size < 3:
        pytest.skip("small graphs are all alike")
    fit(folder, 10)
    with pytest.raises(mpidec.InputError, match=named):
        fit(folder, 20, resume=True, **change)
    assert support.summary(folder)["iterations"] == 10 and len(support.checkpoints(folder, WORLD.rank)) == 1


@pytest.mark.parametrize("damage", ["cut", "flip", "remove"])
def test_a_damaged_checkpoint_falls_back(damage, folder, capsys):
    def spoil():
        path = support.checkpoints(folder, WORLD.rank)[-1]
        content = bytearray(path.read_bytes())
        content[content.index(b"}    ", content.index(b"method.x.npy")) + 90] ^= 1
        path.unlink() if damage == "remove" else path.write_bytes(content[: 500 if damage == "cut" else None])

    fit(folder, 30, checkpoint_every=10)
    on_last_rank(spoil)
    assert np.array_equal(fit(folder, 50, resume=True).coef, fit(None, 50).coef)
    warned = "falling back to iteration 20" in capsys.readouterr().err
    assert warned == (WORLD.rank == 0 and (WORLD.size > 1 or damage != "remove"))


@pytest.mark.mpi(min_size=2)
def test_a_rank_that_lost_all_its_checkpoints_is_named(folder):
    fit(folder, 30, checkpoint_every=10)
    on_last_rank(lambda: shutil.rmtree(support.checkpoints(folder, WORLD.rank)[0].parent))
    with pytest.raises(mpidec.InputError, match=f"missing on rank {WORLD.size - 1}"):
        fit(folder, 50, resume=True)


def test_long_runs_checkpoint_unasked(folder, monkeypatch):
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0.0)
    fit(folder, 400, algorithm="extra")
    earlier, last = support.checkpoints(folder, WORLD.rank)
    assert last.name.endswith("0400.npz")
    with np.load(earlier, allow_pickle=False) as saved:
        assert 0 < dict(saved)["iteration"] < 400


def files_of(folder):
    WORLD.Barrier()
    found = {name: (folder / name).read_bytes() for name in ("summary.json", "model.npz", "trace.csv")}
    WORLD.Barrier()
    return found


@pytest.mark.parametrize(
    ("first", "then"),
    [
        ({"max_rounds": 20}, {"max_rounds": 20}),
        ({"max_passes": 20}, {"max_passes": 20}),
        ({"max_seconds": 0.01}, {"max_seconds": 0.01}),
        ({"max_iter": 30}, {"max_iter": 5}),
        ({"max_iter": 900, "tol": 1e-4, "log_every": 0}, {"tol": 1e-4, "log_every": 0}),
    ],
)
def test_a_run_that_has_ended_stays_as_it_ended(first, then, folder):
    ended = fit(folder, **{"max_iter": 10**9, "algorithm": "extra"} | first)
    before = files_of(folder)
    again = fit(folder, **{"max_iter": 10**9, "algorithm": "extra", "resume": True} | then)
    assert files_of(folder) == before and (again.status, again.iterations) == (ended.status, ended.iterations)
    assert np.array_equal(again.coef, ended.coef)


def test_a_result_outlasts_its_checkpoints(folder):
    fit(folder, 30, checkpoint_every=10)
    before = files_of(folder)
    on_last_rank(lambda: support.checkpoints(folder, WORLD.rank)[-1].write_bytes(b"cut"))
    assert fit(folder, 5, resume=True).iterations == 30
    on_last_rank(lambda: shutil.rmtree(folder / "checkpoints"))
    with pytest.raises(mpidec.InputError, match="no checkpoint"):
        fit(folder, 5, resume=True)
    assert files_of(folder)["summary.json"] == before["summary.json"]


def test_no_file_outlives_its_run(folder):
    options = {"loss": "squared", "algorithm": "extra", "step_size": 5.0}
    fit(folder, 3, **options)
    on_last_rank(lambda: [(folder / name).touch() for name in ("report.html", "gap-rounds.png", "mine.png")])
    assert fit(folder, 10**5, resume=True, **options).status == "diverged"
    WORLD.Barrier()
    assert {path.name for path in folder.glob("*.*")} == {".lock", "mine.png", "run.json", "summary.json", "trace.csv"}
