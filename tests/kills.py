"""Killing ranks of a job that should go on, and judging how it ends."""

import os
import signal
import time

import numpy as np
import pytest

import reference
import support
from support import Started, python, wait_until

L2 = 1e-3
ROWS, LABELS = reference.problem()


def needs_ulfm():
    if "Open MPI" not in support.execute(["mpiexec", "--version"]).out:
        pytest.skip("this MPI has no ULFM")


def command(ranks, folder, private, *flags):
    """The run is slowed by a short step, so that there is time to kill it."""
    needs_ulfm()
    for rank, part in enumerate(np.array_split(np.arange(len(LABELS)), ranks)):
        reference.write_libsvm(folder / f"site-{rank}", ROWS[part], LABELS[part])
    data = folder / "site-{rank}" if private else reference.write_libsvm(folder / "all", ROWS, LABELS)
    launcher, *rest = python(ranks, "-m", "mpidec.run", "--data", data, "--l2", L2, "--out", folder / "run", *flags)
    return [launcher, "--with-ft", "ulfm", *rest, "--on-failure", "continue", "--timeout", 20]


def iteration(folder):
    lines = (folder / "run/trace.csv").read_text().split("\n")[1:-1] if (folder / "run/trace.csv").exists() else []
    return int(lines[-1].partition(",")[0]) if lines else -1


def killed(line, folder, victims, code=0):
    """Each victim is a rank, the iteration to wait for, and some more seconds."""
    with Started(line) as job:
        wait_until((folder / "run/.lock").exists, pause=0.001)
        ranks = job.ranks()
        for rank, moment, seconds in victims:
            wait_until(lambda moment=moment: moment < 0 or iteration(folder) >= moment, pause=0.001)
            time.sleep(seconds)
            os.kill(ranks[rank], signal.SIGKILL)
        return job.finish(code, seconds=90)


def check_optimum(folder, ranks, missing):
    kept = np.concatenate(
        [part for rank, part in enumerate(np.array_split(np.arange(len(LABELS)), ranks)) if rank not in missing]
    )
    summary, problem = support.summary(folder / "run"), (ROWS[kept], LABELS[kept])
    gap = (
        reference.objective(*problem, support.coef(folder / "run"), "logistic", L2)
        - reference.optimum(*problem, "logistic", L2, 0)[0]
    )
    assert summary["status"] == "converged" and summary["rows"] == len(kept)
    assert gap <= summary["gap_bound"] + 1e-12 < 1e-8
    return summary
