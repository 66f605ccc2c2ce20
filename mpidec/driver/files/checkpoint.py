"""Each rank's own checkpoints, in a folder that need not be shared with any other host.

A rank deletes an old checkpoint only after a flood has shown that all ranks hold two newer ones.
"""

import json
import os
import re
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...declaring import flag
from ...errors import InputError, listed
from ...files import check_format, replacing
from ...network.exchange import Network
from ...options import Options
from ...rules import CHECKPOINT_FORMAT
from ...state import Array

if TYPE_CHECKING:  # a report reads run folders where there is no MPI
    from ..ranks.job import Job

KEPT = 2
SURVIVORS = "checkpoints/survivors.npz"
_NOT_FLAGS = {
    "ranks": "it had {was} ranks, and this job has {now}; launch with -n {was}",
    "graph": "its graph or weights differ (--topology, --weights)",
    "faults": "it had the faults {was}, and this job has {now}",
    "tune_for": "it had --tune {was}, and this job has {now}",
    "rows": "its data had {was:,} rows, and this data has {now:,}",
    "working_set": "only --algorithm auto solves on a working set, and the two jobs differ in that",
    "penalty_marks": "the functions of its penalty differ",
    "loss_marks": "the functions that were registered as its loss differ",
    "penalties": "its --cv tried other penalties (--l2, --l1)",
    "function": "its function or its x0 differs",
    "coupled": "its functions, its x0, its constraints or its coupling differ",
    "own_sets": "its --local-constraint differs",
    "data": "its data differs (--data, --target, --positive, or the file's content)",
}


def require_same_run(folder: Path, was: dict[str, Any], now: dict[str, Any]) -> None:
    """A release that had no setting for something ran with today's default, and with no metric."""
    implied: dict[str, Any] = {"faults": {}, "precondition": "off" if was.get("algorithm") else None}
    was = Options().fixed_on_resume() | implied | was
    for name, value in now.items():
        if was.get(name, value) != value:
            text = _NOT_FLAGS.get(name, f"it had {flag(name)} {{was}}, and this job has {{now}}")
            difference = text.format(was=was[name], now=value).replace("None", "unset")
            raise InputError(
                f"cannot resume {folder}: {difference}. Repeat its settings, or start anew with --overwrite"
            )


class Checkpoints:
    def __init__(self, job: "Job", network: Network, folder: Path, identity: dict[str, Any]) -> None:
        self._job, self._network, self._run, self._identity = job, network, folder, identity
        self._folder = folder / "checkpoints" / f"rank-{job.rank:05}"
        self._latest: int | None = None

    @property
    def run_folder(self) -> Path:
        return self._run

    def _path(self, iteration: int) -> Path:
        return self._folder / f"iteration-{iteration:012}.npz"

    def _iterations(self) -> list[int]:
        names = os.listdir(self._folder) if self._folder.is_dir() else []
        return sorted(int(found[1]) for name in names if (found := re.fullmatch(r"iteration-(\d+)\.npz", name)))

    def start_afresh(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"rank {self._job.rank} cannot create {self._folder}: {error.strerror}") from None

    def save(self, iteration: int, state: dict[str, Array]) -> None:
        if iteration == self._latest:
            return
        about = {
            "format": CHECKPOINT_FORMAT,
            "rank": self._job.rank,
            "iteration": iteration,
            "run": self._identity,
        }
        arrays: dict[str, Any] = {"about": np.array(json.dumps(about)), **state}
        with replacing(self._path(iteration)) as file:
            np.savez(file, **arrays)
        folder = os.open(self._folder, os.O_RDONLY)
        try:
            os.fsync(folder)  # the new name must outlast a power cut before an old one goes
        except OSError:
            pass  # some network file systems cannot sync a folder
        finally:
            os.close(folder)
        self._network.control.max(0)
        self._latest = iteration
        (self._run / SURVIVORS).unlink(missing_ok=True)
        for old in self._iterations()[:-KEPT]:
            self._path(old).unlink()

    def _read(self, iteration: int) -> dict[str, Array] | None:
        """None if the file is damaged, which the zip format's checksums show."""
        path = self._path(iteration)
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as saved:
                if saved.zip.testzip() is not None:
                    return None
                state = dict(saved)
            about = json.loads(state.pop("about").item())
        except MemoryError:
            raise
        except Exception:  # zipfile, zlib and NumPy each have their own
            return None
        check_format(path, about["format"], CHECKPOINT_FORMAT)
        require_same_run(self._run, about["run"], self._identity)
        return state if (about["rank"], about["iteration"]) == (self._job.rank, iteration) else None

    def load(self, required: bool) -> tuple[dict[str, Array] | None, list[str]]:
        """The newest state that every rank holds whole, if any, and warnings for rank 0 to print.

        It is `required` if starting again would replace a result.
        """
        job = self._job
        with job.agree():
            whole = {iteration: self._read(iteration) is not None for iteration in self._iterations()}
        held = job.gather(whole)
        damaged = [f"rank {rank} at iteration {k}" for rank, own in enumerate(held) for k in own if not own[k]]
        common = [k for k in whole if all(own.get(k) for own in held)]
        with job.agree():
            # A rank starts its second checkpoint only when all hold the first, so one has been lost.
            if held and not common and (required or any(len(own) > 1 for own in held)):
                lacking = [rank for rank, own in enumerate(held) if not any(own.values())]
                raise InputError(
                    f"cannot resume {self._run}: no checkpoint is whole on all ranks"
                    + (f" (damaged or missing on rank {listed(lacking)})" if lacking else "")
                    + ". Put each rank on the host that has its files, or start anew with --overwrite"
                )
        latest = self._latest = job.broadcast(max(common, default=None))
        start = "starting again" if latest is None else f"falling back to iteration {latest}"
        warnings = [f"damaged checkpoint ({listed(damaged)}); {start}"] if damaged else []
        if not damaged and any(k > (latest or 0) for own in held for k in own):
            warnings = [f"the newest checkpoint is missing on some ranks; {start}"]
        if latest is None:
            with job.agree():
                self.start_afresh()
            return None, warnings
        for path in [*self._folder.glob(".*.partial"), *(self._path(k) for k in whole if k > latest)]:
            path.unlink()
        return self._read(latest), warnings
