"""Inside a SLURM allocation, start `fit`, `run` or `compare` with the launcher that matches the MPI library.

usage: mpidec launch fit|run|compare [its flags]

MPIDEC_LAUNCHER, as in "srun --mpi=pmix_v4", overrides the choice.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Sequence

from . import _THREAD_SETTINGS
from .data.memory import tasks_by_node
from .driver.mpi import launcher, witness
from .errors import InputError
from .frontend import cli


def choose(library: str, plugins: str, tasks: str, loads: Callable[[str], bool] = lambda plugin: True) -> list[str]:
    """`library` is MPI's version text, and `plugins` what `srun --mpi=list` prints."""
    wanted = "pmix" if "Open MPI" in library else "cray_shasta" if "CRAY" in library else "pmi2"
    if re.search(rf"\b{wanted}\b", plugins) and loads(wanted):
        # Without the second flag, srun leaves the other ranks waiting for one that was killed.
        return ["srun", f"--mpi={wanted}", "--kill-on-bad-exit=1"]
    beside = shutil.which("mpirun", path=os.path.dirname(sys.executable))  # a wheel's own launcher
    return [beside or "mpirun", "-n", tasks]


def _loads(plugin: str) -> bool:
    """srun lists a plugin even where the library behind it is absent."""
    trial = ["srun", f"--mpi={plugin}", "--nodes=1", "--ntasks=1", "true"]
    try:
        return subprocess.run(trial, stdin=subprocess.DEVNULL, capture_output=True, timeout=60).returncode == 0
    except subprocess.TimeoutExpired:  # the step only had to wait
        return True


def _tasks() -> int:
    """As many as srun would start, however the allocation was asked for."""
    setting = os.environ.get
    nodes = int(setting("SLURM_JOB_NUM_NODES") or 1)
    if count := setting("SLURM_NTASKS") or setting("SLURM_NPROCS"):
        return int(count)
    if each := setting("SLURM_NTASKS_PER_NODE"):
        return nodes * int(each)
    placed = setting("SLURM_NTASKS_PER_SOCKET") or setting("SLURM_NTASKS_PER_CORE")
    return sum(tasks_by_node(setting("SLURM_TASKS_PER_NODE", ""))) or nodes if placed else nodes


def _launch(arguments: Sequence[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help"):
        print(__doc__)
        return 0
    if arguments[0] not in ("fit", "run", "compare"):
        raise InputError(f"mpidec launch starts fit, run or compare, not {arguments[0]!r}")
    if "SLURM_JOB_ID" not in os.environ:
        raise InputError("this is no SLURM job; submit with sbatch, or use mpirun -n RANKS python -m mpidec.run")
    command = shlex.split(os.environ.get("MPIDEC_LAUNCHER", ""))
    may_lose_ranks = bool(re.search(r"--on-failure[ =]continue", " ".join(arguments)))
    if not command:
        listing = subprocess.run(["srun", "--mpi=list"], capture_output=True, text=True, timeout=60)
        tasks = str(_tasks())
        if tasks == "1":
            print(f"{'note':10} the job has one task, so one node; ask sbatch for more, as with --ntasks=4")
        library = launcher.library_version()
        # srun would end the job at a death, so survivors need Open MPI's own launcher.
        fault_tolerant = may_lose_ranks and "Open MPI" in library
        command = choose(library, "" if fault_tolerant else listing.stdout + listing.stderr, tasks, _loads)
        if fault_tolerant:
            command += ["--with-ft", "ulfm"]
    cores = os.environ.get("SLURM_CPUS_PER_TASK", "1")
    environment = os.environ | dict.fromkeys(_THREAD_SETTINGS, cores)
    # Some versions of srun do not take this over from sbatch. Under mpirun it would confine each host's daemon.
    if "srun" in map(os.path.basename, command):
        environment |= dict.fromkeys(("SRUN_CPUS_PER_TASK", "SLURM_CPUS_PER_TASK"), cores)
    command += [sys.executable, "-m", f"mpidec.{arguments[0]}", *arguments[1:]]
    print(f"{'launch':10} {shlex.join(command)}", flush=True)
    if may_lose_ranks:
        return witness.supervise(command, environment)
    os.execvpe(command[0], command, environment)


def main(argv: Sequence[str] | None = None) -> int:
    return cli.serial(lambda: _launch(sys.argv[1:] if argv is None else argv), once=True)


if __name__ == "__main__":
    sys.exit(main())
