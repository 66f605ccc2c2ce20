"""Signals and failures end the whole job, promptly, and lose no finished work."""

import os
import signal

import numpy as np
import pytest

import support
from support import Started, checkpoints, mpidec, only_error, python, summary, wait_until

METHOD = "--algorithm", "gt-saga", "--topology", "path", "--tol", 0


def endless(out, *flags):
    return Started(python(3, "-m", "mpidec.run", *METHOD, "--max-iter", 10**9, "--out", out, *flags))


def under_way(job, out):
    wait_until(lambda: all(checkpoints(out, rank) for rank in range(3)) or job.poll() is not None)
    assert job.poll() is None, job.communicate()
    return job.ranks()


def ends(job, ranks, code):
    job.finish(code, seconds=10)
    wait_until(lambda: not any(map(support.is_alive, ranks.values())), seconds=5)


def resumes_to_the_same_bits(out, *flags):
    budget = "--max-iter", int(checkpoints(out)[-1].stem.partition("-")[2]) + 300
    assert "resumed" in mpidec(3, "run", *METHOD, *flags, *budget, "--out", out, "--resume").out
    mpidec(3, "run", *METHOD, *flags, *budget, "--out", out / "whole")
    assert np.array_equal(support.coef(out), support.coef(out / "whole"))
    assert support.trace(out) == support.trace(out / "whole")


@pytest.mark.parametrize(("target", "every"), [("launcher", 100), (2, 0)])
def test_sigusr1_checkpoints_and_exits_75(target, every, tmp_path):
    with endless(tmp_path, "--log-every", every) as job:
        wait_until((tmp_path / "trace.csv").exists)
        ranks = job.ranks()
        os.kill(job.pid if target == "launcher" else ranks[target], signal.SIGUSR1)
        ends(job, ranks, 75)
    result = summary(tmp_path)
    assert result["status"] == "interrupted"
    assert {checkpoints(tmp_path, rank)[-1].name for rank in range(3)} == {f"iteration-{result['iterations']:012}.npz"}
    resumes_to_the_same_bits(tmp_path, "--log-every", every)


def test_ctrl_c_leaves_no_process(tmp_path):
    with endless(tmp_path, "--checkpoint-every", 200) as job:
        ranks = under_way(job, tmp_path)
        os.killpg(job.pid, signal.SIGINT)
        ends(job, ranks, None)
    assert "Traceback" not in job.err


def test_the_lock_and_a_killed_rank(tmp_path):
    with endless(tmp_path, "--checkpoint-every", 200) as job:
        ranks = under_way(job, tmp_path)
        os.kill(ranks[1], signal.SIGSTOP)  # keeps the run short while the second job tries
        assert "another job is writing" in only_error(mpidec(0, "run", "--out", tmp_path, "--overwrite", code=2))
        os.kill(ranks[1], signal.SIGKILL)
        ends(job, ranks, None)
    resumes_to_the_same_bits(tmp_path)


def test_a_stalled_rank_is_named(tmp_path):
    with endless(tmp_path, "--checkpoint-every", 200, "--timeout", 2) as job:
        ranks = under_way(job, tmp_path)
        os.kill(ranks[1], signal.SIGSTOP)
        ends(job, ranks, None)
    assert "rank 1 stalled" in only_error(job)


FAULTY_RUN = """
import errno, os, sys
from mpi4py import MPI
from mpidec import run

calls, real = [], os.fsync

def fsync(file):
    calls.append(file)
    if MPI.COMM_WORLD.rank == 1 and len(calls) > 4:
        raise {error}
    real(file)

os.fsync = fsync
sys.exit(run.main(sys.argv[1:]))
"""


@pytest.mark.parametrize(
    ("error", "message"),
    [("OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))", "No space left on device"), ("KeyError(7)", "KeyError: 7")],
)
def test_an_error_on_one_rank_ends_the_job(error, message, tmp_path):
    flags = *METHOD, "--max-iter", 10**9, "--checkpoint-every", 50, "--out", tmp_path
    job = support.execute(python(3, "-c", FAULTY_RUN.format(error=error), *flags), code=None, seconds=20)
    assert job.err.count("mpidec: error: rank 1") == 1 and message in job.err
    assert [int(path.stem.partition("-")[2]) for path in checkpoints(tmp_path, 1)] == [50, 100]


def test_a_script_that_raises_on_one_rank_after_solve_does_not_hang():
    script = """
import mpidec
from mpi4py import MPI
for turn in range(2):
    mpidec.solve([[1.0], [-1.0]], [1, 0])
    assert MPI.COMM_WORLD.rank == 0, "only here"
"""
    assert "only here" in support.execute(python(2, "-c", script), code=None, seconds=20).err


@pytest.mark.parametrize(
    "script",
    [
        "from mpi4py import MPI; import mpidec; assert MPI.COMM_WORLD.rank == 0",
        "from mpi4py import MPI; MPI.COMM_WORLD.rank and exit(0); import mpidec",
        "import mpidec, os, time; time.sleep(99 * int(os.getenv('OMPI_COMM_WORLD_RANK') or os.getenv('PMI_RANK')))",
    ],
    ids=["raises", "exits", "never starts"],
)
def test_a_rank_that_never_reaches_its_first_solve_ends_the_job(script):
    job = support.execute(
        python(2, "-c", f"{script}; mpidec.solve([[1.0], [-1.0]], [1, 0], timeout=1)"), code=None, seconds=30
    )
    assert "AssertionError" in job.err or "timeout of 1 s" in job.err


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.thorough
def test_worker_pools_are_refused_by_name(backend):
    script = f"""
import joblib, mpidec, numpy as np
from mpi4py import MPI
from sklearn.model_selection import cross_val_score
with joblib.parallel_config("{backend}"):
    cross_val_score(mpidec.DecentralizedRegressor(), np.eye(8), np.arange(8), cv=2, n_jobs=2, error_score="raise")
"""
    assert "leave n_jobs unset" in support.execute(python(2, "-c", script), code=None, seconds=60).err


@pytest.mark.thorough
def test_a_requeued_job_takes_over_the_lock_of_its_lost_host(tmp_path):
    flags = "--tol", 0, "--out", tmp_path, "--resume"
    with Started(python(0, "-m", "mpidec.run", *flags, "--max-iter", 10**9), env={"SLURM_JOB_ID": "7"}) as job:
        wait_until((tmp_path / "trace.csv").exists)
        os.kill(job.pid, signal.SIGSTOP)
        mpidec(0, "run", *flags, "--max-iter", 5, env={"SLURM_JOB_ID": "7", "SLURM_RESTART_COUNT": "1"})
    assert summary(tmp_path)["iterations"] == 5
