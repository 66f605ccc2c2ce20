"""Every job ends, with a true exit code, and leaves nothing behind."""

import os
import signal
import sys

import pytest

import support
from kills import needs_ulfm


@pytest.mark.parametrize("command", [("report",), ("predict", "--data", "rows.csv")])
def test_it_needs_no_mpi(command, tmp_path):
    (tmp_path / "rows.csv").write_text("x,y\n1,1\n2,2\n3,4\n")
    support.mpidec(0, "fit", "--data", "rows.csv", "--out", "run", cwd=tmp_path)
    job = support.mpidec(0, command[0], "run", *command[1:], cwd=tmp_path, env={"MPI4PY_LIBMPI": "libabsent.so"})
    assert job.out and "Traceback" not in job.err


THREADS = """
import os, threading
import mpidec, numpy as np

rows, cores = np.random.default_rng(0).normal(size=(60_000, 20)), set()
start = threading.Thread.run

def run(self):
    start(self)
    cores.update(os.sched_getaffinity(0))

threading.Thread.run = run
for _ in range(2):
    mpidec.solve(rows, rows.sum(axis=1), loss="squared", threads=2)
print(threading.active_count(), *cores)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it needs taskset")
@pytest.mark.parametrize("words", ["taskset", "taskset mpiexec", "mpiexec taskset"])
def test_threads_keep_to_the_given_core_and_end_with_the_call(words):
    core = max(os.sched_getaffinity(0))
    tools = {"taskset": ["taskset", "-c", core], "mpiexec": ["mpiexec", "-n", 1]}
    job = support.execute([*(part for word in words.split() for part in tools[word]), sys.executable, "-c", THREADS])
    assert job.out.split() == ["1", str(core)]


COMMUNICATORS = """
import contextlib
from mpi4py import MPI
import mpidec, numpy as np

def highest():
    copies = [MPI.COMM_WORLD.Dup() for _ in range(20)]
    return [(copy.py2f(), copy.Free()) for copy in copies][-1][0]

rows, before = np.random.default_rng(0).normal(size=(20, 3)), highest()
for labels in (rows[:, 0], np.nan * rows[:, 0]):
    with contextlib.suppress(mpidec.InputError):
        print(mpidec.solve(rows, labels, loss="squared", on_failure="continue").status)
print("left", highest() - before)

import ctypes
print("last barrier", not ctypes.c_bool.in_dll(ctypes.CDLL(MPI.__file__), "ompi_async_mpi_finalize"))
"""


def test_a_job_that_may_lose_ranks_frees_its_communicators_and_will_not_wait_for_the_dead():
    needs_ulfm()
    launcher, *rest = support.python(2, "-c", COMMUNICATORS)
    out = support.execute([launcher, "--with-ft", "ulfm", *rest]).out
    assert [out.count(text) for text in ("converged", "left 0", "last barrier False")] == [2, 2, 2]


@pytest.mark.parametrize(("sent", "code"), [(signal.SIGKILL, 1), (signal.SIGUSR1, 75)])
def test_launch_tells_how_a_job_that_may_lose_ranks_ended(sent, code, tmp_path):
    needs_ulfm()
    flags = "--on-failure", "continue", "--tol", 0, "--max-iter", 10**9, "--out", tmp_path
    allocation = {"SLURM_JOB_ID": "1", "MPIDEC_LAUNCHER": "mpiexec --with-ft ulfm -n 2"}
    with support.Started(support.python(0, "-m", "mpidec.launch", "run", *flags), env=allocation) as job:
        support.wait_until((tmp_path / "trace.csv").exists)
        for pid in job.ranks().values() if sent == signal.SIGKILL else [job.pid]:
            os.kill(pid, sent)
        job.finish(code)
    assert ("every rank died" in job.err) == (code == 1) and "mpidec-ended" not in job.err
