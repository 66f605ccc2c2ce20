"""The lock that keeps two jobs out of one folder."""

import contextlib
import fcntl
import os
import time
from pathlib import Path

from ...errors import InputError

PATIENCE = 3.0  # a killed job's ranks can outlive their launcher by a moment
LEASE = 100.0  # for which an NFS server keeps the lock of a host that it has lost


class Lock:
    """The kernel drops a flock when its holder dies, but not when its host does. So the file also names the SLURM job
    that holds it, and that job's next life may take it over.
    """

    def __init__(self, folder: Path) -> None:
        path = folder / ".lock"
        job = os.environ.get("SLURM_JOB_ID", "")
        restarts = os.environ.get("SLURM_RESTART_COUNT", "0")
        requeued = bool(job) and restarts != "0"
        started = time.monotonic()
        self._file = open(path, "a+b", buffering=0)  # noqa: SIM115
        while not self._take():
            waited = time.monotonic() - started
            holder = path.read_text(errors="replace").split()
            earlier_life = holder[:1] == [job] and holder[1:] != [restarts]
            if requeued and waited > (PATIENCE if earlier_life else LEASE if not holder else float("inf")):
                self.close()
                path.unlink(missing_ok=True)
                self._file = open(path, "a+b", buffering=0)  # noqa: SIM115
            elif waited > PATIENCE and not (requeued and not holder):
                self.close()
                raise InputError(
                    f"another job is writing to {folder} (it holds the lock); wait, or choose another --out"
                )
            time.sleep(0.05)
        with contextlib.suppress(OSError):  # a full disk is reported where it matters
            self._file.truncate(0)
            self._file.write(f"{job or 'none'} {restarts}\n".encode())

    def _take(self) -> bool:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError:  # a file system without locks must not stop every run
            pass
        return True

    def close(self) -> None:
        self._file.close()
