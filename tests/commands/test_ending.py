"""A script's job ends, whatever one of its ranks does."""

import contextlib

import pytest

from support import Started, execute, python

START = """
import sys, time
import numpy as np
import mpidec
from mpi4py import MPI

rank, rows = MPI.COMM_WORLD.rank, np.eye(3)
fit = lambda **more: mpidec.solve(rows, rows[0], loss="squared", **more)
"""


def run(script, code, ranks=2):
    return execute(python(ranks, "-c", START + script), code, seconds=40)


@pytest.mark.parametrize(
    "script",
    [
        "if rank: sys.exit('no file')\nfit()",
        "fit()\nif not rank: raise SystemExit\nfit()",
        pytest.param("if rank: sys.exit(3)\nMPI.COMM_WORLD.Recv(bytearray(1))", marks=pytest.mark.thorough),
        pytest.param("fit(callback=lambda *_: rank and sys.exit())", marks=pytest.mark.thorough),
    ],
)
def test_an_exit_on_one_rank_ends_the_job(script):
    job = run(script, None)
    assert "Traceback" not in job.err and ("exited" in job.err or job.returncode == 3)


@pytest.mark.thorough
def test_ranks_may_end_at_different_times():
    """The jobs mostly sleep, so they run side by side."""
    scripts = [
        "fit()\nif rank: sys.exit()",
        "fit()\nif rank: MPI.Finalize()",
        "if rank: sys.exit()\nfit(comm=MPI.COMM_SELF)",
        "try: sys.exit(rank)\nexcept SystemExit: pass",
    ]
    late = "\nif not rank: time.sleep(6); print('written')"
    with contextlib.ExitStack() as stack:
        jobs = {script: stack.enter_context(Started(python(2, "-c", START + script + late))) for script in scripts}
        for script, job in jobs.items():
            assert job.finish(seconds=40).out.split() == ["written"], script


def test_a_fit_in_a_thread_is_refused():
    script = "from concurrent.futures import ThreadPoolExecutor\nprint(ThreadPoolExecutor().submit(fit).exception())"
    assert run(script, 0).out.count("from the main thread") == 2


@pytest.mark.parametrize("name", ["SIGUSR1", "SIGTERM"])
def test_a_signal_during_the_set_up_stops_a_run_that_then_resumes(name, tmp_path):
    script = f"""
import os, signal
calls = []
def fun(x):
    calls.append(calls or rank or os.kill(os.getpid(), signal.{name}))
    return (x - 1) @ (x - 1), 2 * (x - 1)
print(*(mpidec.minimize(fun, np.zeros(3), out={str(tmp_path)!r}, resume=True).status + " " for _ in range(2)))
"""
    assert sorted(run(script, 0).out.split()) == ["converged"] * 2 + ["interrupted"] * 2
