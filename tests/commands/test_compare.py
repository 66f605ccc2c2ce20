import json

import numpy as np
import pytest

import reference
import support
from support import mpidec, only_error, python, summary


@pytest.fixture
def data(tmp_path):
    return "--data", reference.write_libsvm(tmp_path / "rows", *reference.problem("squared")), "--loss", "squared"


def test_equal_budgets_repeats_and_a_method_that_diverges(data, tmp_path):
    out, flags = tmp_path / "out", (*data, "--l2", 0.1, "--step-size", 0.6, "--max-iter", 300)
    job = mpidec(3, "compare", *flags, "--algorithms", "diging,nids,dsgd", "--repeats", 2, "--out", out)
    assert [summary(out / name)["status"] for name in ("diging", "nids", "dsgd")] == ["diverged", "converged", "budget"]
    assert summary(out / "dsgd").items() >= {"iterations": 300, "tol": 1e-8}.items()
    assert summary(out / "dsgd")["objective"] != summary(out / "dsgd/seed-1")["objective"]
    optimum = json.loads((out / "comparison.json").read_text())["optimum"]
    best, _ = reference.optimum(*reference.problem("squared"), "squared", 0.1)
    assert optimum["objective"] == pytest.approx(best, abs=1e-12) and optimum["gap_bound"] < 1e-12

    target = best + 1e-8 * summary(out / "nids")["objective_at_zero"]
    first = next(row for row in support.trace(out / "nids") if float(row["objective"]) <= target)
    table = {line.split()[0]: line.split() for line in job.out.partition("Work until")[2].splitlines() if line}
    assert table["method"][2:6] == ["rounds", "passes", "bytes", "seconds"]
    assert table["nids"][3] == first["rounds"] and table["diging"][3] == table["dsgd"][3] == "-"
    assert (out / "report.html").exists()

    as_long = "--tol", 0, "--max-iter", summary(out / "nids")["iterations"]
    mpidec(3, "run", *flags, "--algorithm", "nids", *as_long, "--out", tmp_path / "one")
    assert np.array_equal(support.coef(tmp_path / "one"), support.coef(out / "nids"))


@pytest.mark.thorough
def test_tuning_records_a_step_that_is_better(data, tmp_path):
    mpidec(2, "compare", *data, "--l2", 0.1, "--algorithms", "diging,dvr", "--tune", "--out", tmp_path / "out")
    tuning = json.loads((tmp_path / "out/comparison.json").read_text())["tuning"]
    found, run = tuning.pop("diging"), summary(tmp_path / "out/diging")
    assert not tuning and run["parameters"]["step_size"] == found["chosen"] > found["derived"]
    assert run["status"] == "converged" and run["iterations"] < found["trials"][0]["iterations"]


SIGNALLED_IN_GT_SAGA = """
import signal, sys
from mpi4py import MPI
from mpidec import compare
from mpidec.methods.gossip.gt_saga import GtSaga

def step(self, step=GtSaga.step):
    if MPI.COMM_WORLD.rank == 1:
        signal.raise_signal(signal.SIGUSR1)
    step(self)

GtSaga.step = step
sys.exit(compare.main(sys.argv[1:]))
"""


@pytest.mark.thorough
def test_an_interrupted_comparison_resumes(data, tmp_path):
    # With one schedule of measurements, both runs choose their best among the same points.
    out, common = tmp_path / "out", (*data, "--tol", 0, "--log-every", 50)
    flags = *common, "--algorithms", "acc-vr-extra,gt-saga,dsa", "--max-iter", 500, "--out", out
    support.execute(python(2, "-c", SIGNALLED_IN_GT_SAGA, *flags), code=75)
    assert summary(out / "gt-saga")["status"] == "interrupted" and not (out / "dsa").exists()
    assert "--l2" in only_error(mpidec(2, "compare", *flags, "--resume", "--l2", 7, code=2))
    assert "another command wrote it" in only_error(mpidec(2, "run", *common, "--out", out, "--resume", code=2))
    mpidec(2, "compare", *flags, "--resume")
    mpidec(2, "run", *common, "--algorithm", "gt-saga", "--max-iter", 500, "--out", tmp_path / "whole")
    assert np.array_equal(support.coef(out / "gt-saga"), support.coef(tmp_path / "whole"))
    assert summary(out / "dsa")["iterations"] == 500


def test_a_bad_pairing_is_refused_before_any_method_runs(tmp_path):
    job = mpidec(2, "compare", "--algorithms", "nids,diging", "--l1", 0.1, "--out", tmp_path / "out", code=2)
    assert "diging" in only_error(job) and not (tmp_path / "out").exists()


@pytest.mark.thorough
def test_tuning_follows_the_cost_that_is_named(data, tmp_path):
    found = {}
    for tau in (0, 10_000):
        flags = "--l2", 0.1, "--algorithms", "pmgt-saga", "--topology", "path", "--tune", "--comm-cost", tau
        mpidec(3, "compare", *data, *flags, "--out", tmp_path / str(tau))
        found[tau] = summary(tmp_path / f"{tau}/pmgt-saga")
    trials = json.loads((tmp_path / "0/comparison.json").read_text())["tuning"]["pmgt-saga"]["trials"]
    assert all(len({trial[name] for trial in trials}) > 1 for name in ("factor", "batch_size", "mix_rounds"))
    assert found[10_000]["rounds"] < found[0]["rounds"]
    assert found[10_000]["gradient_evaluations"] > found[0]["gradient_evaluations"]
