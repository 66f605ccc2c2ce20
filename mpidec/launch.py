"""Inside a SLURM allocation, start `run` or `compare` with the launcher that matches the MPI library.

usage: mpidec launch run|compare [its flags]

MPIDEC_LAUNCHER, as in "srun --mpi=pmix_v4", overrides the choice.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence

from . import _THREAD_SETTINGS, cli
from .driver.ranks import launcher
from .errors import InputError


def choose(library: str, plugins: str, tasks: str) -> list[str]:
    """`library` is MPI's version text, and `plugins` what `srun --mpi=list` prints."""
    wanted = "pmix" if "Open MPI" in library else "cray_shasta" if "CRAY" in library else "pmi2"
    if re.search(rf"\b{wanted}\b", plugins):
        # Without the second flag, srun leaves the other ranks waiting for one that was killed.
        return ["srun", f"--mpi={wanted}", "--kill-on-bad-exit=1"]
    beside = shutil.which("mpirun", path=os.path.dirname(sys.executable))  # a wheel's own launcher
    return [beside or "mpirun", "-n", tasks]


def _launch(arguments: Sequence[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help"):
        print(__doc__)
        return 0
    if arguments[0] not in ("run", "compare"):
        raise InputError(f"mpidec launch starts run or compare, not {arguments[0]!r}")
    if "SLURM_JOB_ID" not in os.environ:
        raise InputError("this is no SLURM job; submit with sbatch, or use mpirun -n RANKS python -m mpidec.run")
    command = shlex.split(os.environ.get("MPIDEC_LAUNCHER", ""))
    if not command:
        listing = subprocess.run(["srun", "--mpi=list"], capture_output=True, text=True, timeout=60)
        tasks = os.environ.get("SLURM_NTASKS") or os.environ.get("SLURM_JOB_NUM_NODES", "1")
        command = choose(launcher.library_version(), listing.stdout + listing.stderr, tasks)
    cores = os.environ.get("SLURM_CPUS_PER_TASK", "1")
    # Some versions of srun do not take the cores per task over from sbatch.
    environment = os.environ | dict.fromkeys((*_THREAD_SETTINGS, "SRUN_CPUS_PER_TASK"), cores)
    command += [sys.executable, "-m", f"mpidec.{arguments[0]}", *arguments[1:]]
    print(f"{'launch':10} {shlex.join(command)}", flush=True)
    os.execvpe(command[0], command, environment)


def main(argv: Sequence[str] | None = None) -> int:
    return cli.serial(lambda: _launch(sys.argv[1:] if argv is None else argv))


if __name__ == "__main__":
    sys.exit(main())
