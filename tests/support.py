"""Starting mpidec as users do, and reading what it wrote."""

import contextlib
import csv
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parent.parent
# Open MPI names a job's folder by its process id, and cannot start in one that a killed job has left.
_SESSIONS = tempfile.TemporaryDirectory(prefix="mpi-", ignore_cleanup_errors=True)
# Taken before any test starts MPI in this process.
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",  # jobs run side by side
    "PRTE_MCA_prte_tmpdir_base": _SESSIONS.name,
    "OMPI_MCA_pml": "ob1",  # with the next, spares each job a second of looking for fast networks
    "OMPI_MCA_btl": "^ofi,uct",
    "MPIDEC_MIRROR": "file:///nowhere",  # no test may download
}
ENVIRONMENT.pop("PYTEST_XDIST_WORKER", None)


def outside_data(name):
    path = Path(os.environ.get("MPIDEC_DATA", "/nowhere"), name)
    if not path.exists():
        pytest.skip(f"MPIDEC_DATA does not hold {name}")
    return path.resolve()


def python(ranks, *arguments):
    """The command line; with 0 ranks there is no launcher."""
    return [*(["mpiexec", "-n", str(ranks)] if ranks else []), sys.executable, *map(str, arguments)]


def processes_under(pid):
    parents = {}
    for name in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError, IndexError):  # it ended meanwhile
            parents[int(name)] = int(Path(f"/proc/{name}/stat").read_bytes().rpartition(b")")[2].split()[1])
    found = [pid]
    for known in found:
        found += [child for child, parent in parents.items() if parent == known]
    return found[1:]


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def wait_until(condition, seconds=60, pause=0.01):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(pause)
    return value


class Started(subprocess.Popen):
    """A job in the background. Leaving its `with` block kills whatever is left of it."""

    def __init__(self, command, cwd=None, env=None):
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        environment = ENVIRONMENT | (env or {})
        super().__init__(list(map(str, command)), cwd=cwd, env=environment, text=True, start_new_session=True, **pipes)

    def finish(self, code=0, seconds=120):
        """Wait for the end. `code` is the exit code to expect, or None for any failure."""
        self.out, self.err = self.communicate(timeout=seconds)
        assert self.returncode != 0 if code is None else self.returncode == code, self.out + self.err
        return self

    def ranks(self):
        """Each rank's process id."""
        found = {}
        for pid in processes_under(self.pid):
            for setting in Path(f"/proc/{pid}/environ").read_bytes().split(b"\0"):
                if setting.startswith((b"OMPI_COMM_WORLD_RANK=", b"PMI_RANK=")):
                    found[int(setting.partition(b"=")[2])] = pid
        return found

    def kill_all(self):
        if self.poll() is None:
            for pid in [*processes_under(self.pid), self.pid]:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)

    def __exit__(self, *details):
        self.kill_all()
        super().__exit__(*details)


def execute(command, code=0, seconds=120, **where):
    with Started(command, **where) as job:
        return job.finish(code, seconds)


def mpidec(ranks, command, *arguments, **expected):
    return execute(python(ranks, "-m", f"mpidec.{command}", *arguments), **expected)


def only_error(job):
    """The job's one message."""
    assert "Traceback" not in job.err and job.err.count("mpidec: error:") == 1, job.err
    return job.err.partition("mpidec: error:")[2]


def summary(folder):
    return json.loads((folder / "summary.json").read_text(), parse_constant=lambda word: pytest.fail(word))


def coef(folder):
    with np.load(folder / "model.npz", allow_pickle=False) as model:
        return model["coef"]


def trace(folder):
    """The rows without their timings."""
    with open(folder / "trace.csv") as file:
        return [row | {"seconds": None} for row in csv.DictReader(file)]


def checkpoints(folder, rank=0):
    return sorted(folder.glob(f"checkpoints/rank-{rank:05}/iteration-*.npz"))
