"""Every job ends, with a true exit code, and leaves nothing behind."""

import os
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
