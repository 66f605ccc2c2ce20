"""Each rank's own checkpoints, in a folder that need not be shared with any other host, and that only its owner reads.

A checkpoint has a stable part, from which any release can start warm, and a private part, from which the version that
wrote it goes on to the same bits. A rank deletes an old one only once a reduction shows that all ranks hold newer ones.
"""

import json
import os
import re
import shutil
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...common.declaring import flag
from ...common.files import check_format, private_folder, replacing
from ...common.state import Array
from ...errors import InputError, listed
from ...network.exchange import Network
from ...network.reduction import Vote
from . import migrate

if TYPE_CHECKING:  # a report reads run folders where there is no MPI
    from ..mpi.job import Job

CHECKPOINT_FORMAT = 8
KEPT = 2
FOLDER = "checkpoints"
SURVIVORS = f"{FOLDER}/survivors.npz"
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
    **dict.fromkeys(("coupled", "coupled_marks"), "its functions, its x0, its constraints or its coupling differ"),
    "own_sets": "its --local-constraint differs",
    "data": "its data differs (--data, --target, --positive, or the file's content)",
    "earlier": "another release began one of the two",
}


def refusal(folder: Path, name: str, was: Any, now: Any) -> InputError:
    text = _NOT_FLAGS.get(name, f"it had {flag(name)} {{was}}, and this job has {{now}}")
    difference = text.format(was=was, now=now).replace("None", "unset")
    return InputError(f"cannot resume {folder}: {difference}. Repeat its settings, or start anew with --overwrite")


def require_same_run(folder: Path, was: dict[str, Any], now: dict[str, Any]) -> None:
    """Of another release's run, it compares only the settings. `resuming.py` looks at the rows."""
    settings = was if migrate.is_current(was) else migrate.settings_of(was)
    for name, value in now.items():
        if settings.get(name, value) != value and not migrate.differs_by_rounding(name, settings[name], value):
            raise refusal(folder, name, settings[name], value)


class Kind(IntEnum):
    """What a resume can do with a checkpoint."""

    DAMAGED = 0
    STABLE = 1  # start warm
    UNDER_WAY = 2  # go on to the same bits
    CONVERGED = 3  # give the result again, or start warm


class Saved(NamedTuple):
    iteration: int
    kind: Kind
    arrays: dict[str, Array]


class Checkpoints:
    def __init__(
        self,
        job: "Job",
        network: Network,
        folder: Path,
        identity: dict[str, Any],
        begun_as: dict[str, Any] | None = None,
    ) -> None:
        """`begun_as` is the identity that the run's record has so far."""
        self._job = job
        self._network = network
        self._run = folder
        self._identity = identity
        self._begun_as = begun_as
        self._folder = folder / FOLDER / f"rank-{job.rank:05}"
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
        self._latest = None
        self._make_private(self._folder)

    def _make_private(self, folder: Path) -> None:
        try:
            private_folder(folder.parent)
            private_folder(folder)
        except OSError as error:
            raise InputError(f"rank {self._job.rank} cannot create {folder}: {error.strerror}") from None

    def copy_to(self, other_run: Path) -> None:
        copy = other_run / self._folder.relative_to(self._run)
        self._make_private(copy)
        for iteration in self._iterations():
            shutil.copy(self._path(iteration), copy / self._path(iteration).name)

    def save(self, iteration: int, kind: Kind, arrays: dict[str, Array], alone: bool = False) -> None:
        """Collective. A checkpoint that is to stand `alone` replaces all others."""
        if iteration == self._latest and not alone:
            return
        about = {
            "format": CHECKPOINT_FORMAT,
            "rank": self._job.rank,
            "iteration": iteration,
            "kind": kind.name,
            "run": self._identity,
        }
        content: dict[str, Any] = {"about": np.array(json.dumps(about)), **arrays}
        with replacing(self._path(iteration), private=True) as file:
            np.savez(file, **content)
        folder = os.open(self._folder, os.O_RDONLY)
        try:
            os.fsync(folder)  # the new name must outlast a power cut before an old one goes
        except OSError:
            pass  # some network file systems cannot sync a folder
        finally:
            os.close(folder)
        self._latest = iteration

        def drop_older(_: bool) -> None:
            (self._run / SURVIVORS).unlink(missing_ok=True)
            for old in self._iterations()[: -1 if alone else -KEPT]:
                self._path(old).unlink()

        self._network.control.later(Vote(True), drop_older)
        if kind is not Kind.CONVERGED:  # which is the last, and has sums to follow it
            self._network.control.settle()

    def _read(self, iteration: int) -> Saved:
        """The zip format's checksums show damage."""
        path = self._path(iteration)
        damaged = Saved(iteration, Kind.DAMAGED, {})
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as saved:
                if saved.zip.testzip() is not None:
                    return damaged
                arrays = dict(saved)
            about = json.loads(arrays.pop("about").item())
        except MemoryError:
            raise
        except Exception:  # zipfile, zlib and NumPy each have their own
            return damaged
        check_format(path, about["format"], CHECKPOINT_FORMAT)
        self._require_own(about["run"])
        if (about["rank"], about["iteration"]) != (self._job.rank, iteration):
            return damaged
        if migrate.is_current(about["run"]):
            return Saved(iteration, Kind[about["kind"]], arrays)
        return Saved(iteration, Kind.STABLE, migrate.with_stable_part(arrays))

    def _require_own(self, identity: dict[str, Any]) -> None:
        """Another host may still hold the checkpoints of a run that rank 0 has overwritten."""
        require_same_run(self._run, identity, self._identity)
        if not migrate.is_current(identity) and identity.get("data") != (self._begun_as or self._identity).get("data"):
            raise refusal(self._run, "data", None, None)

    def load(self, required: bool) -> tuple[Saved | None, list[str]]:
        """The newest checkpoint that every rank holds whole, if any, and warnings for rank 0 to print.

        It is `required` if starting again would replace a result.
        """
        job = self._job
        with job.agree():
            kinds = {iteration: int(self._read(iteration).kind) for iteration in self._iterations()}
        held = job.gather(kinds)
        damaged = [f"rank {rank} at iteration {k}" for rank, own in enumerate(held) for k in own if not own[k]]
        common = [k for k in kinds if all(own.get(k) for own in held)]
        with job.agree():
            # A rank starts its second checkpoint only when all hold the first, so one has been lost.
            if held and not common and (required or any(len(own) > 1 for own in held)):
                lacking = [rank for rank, own in enumerate(held) if not any(own.values())]
                raise InputError(
                    f"cannot resume {self._run}: no checkpoint is whole on all ranks"
                    + (f" (damaged or missing on rank {listed(lacking)})" if lacking else "")
                    + ". Put each rank on the host that has its files, or start anew with --overwrite"
                )
        latest = max(common, default=None)
        # A job may have been killed while it replaced one kind by another.
        latest, is_mixed = job.broadcast((latest, len({own.get(latest) for own in held}) > 1))
        start = "starting again" if latest is None else f"falling back to iteration {latest}"
        warnings = [f"damaged checkpoint ({listed(damaged)}); {start}"] if damaged else []
        if not damaged and any(k > (latest or 0) for own in held for k in own):
            warnings = [f"the newest checkpoint is missing on some ranks; {start}"]
        with job.agree():
            if latest is None:
                self.start_afresh()
            self._make_private(self._folder)
        if latest is None:
            return None, warnings
        for path in [*self._folder.glob(".*.partial"), *(self._path(k) for k in kinds if k > latest)]:
            path.unlink()
        self._latest = latest
        saved = self._read(latest)
        return saved._replace(kind=Kind.STABLE) if is_mixed else saved, warnings
