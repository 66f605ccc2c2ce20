"""The run folder, which only rank 0 touches: claiming it, locking it, and its trace."""

import contextlib
import os
import shutil
import time
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, NamedTuple

from ...common.declaring import OnResume
from ...common.files import read_json, replacing, write_json
from ...errors import InputError
from ...model import Model
from ...options import OPTIONS, Options
from . import search
from .checkpoint import SURVIVORS, require_same_run
from .lock import Lock

RUN_FORMAT = 1  # of summary.json, run.json, comparison.json and trace.csv
TRACE_COLUMNS = (
    "iteration",
    "rounds",
    "gradient_evaluations",
    "seconds",
    "objective",
    "gap_bound",
    "consensus_error",
)
CONSTRAINED_COLUMNS = (*TRACE_COLUMNS, "violation")
NO_MODEL = "diverged", "infeasible", "unbounded"
_RESULTS = (
    "summary.json",
    "model.npz",
    "trace.csv",
    "run.json",
    "nodes.npy",
    "node_intercepts.npy",
    "comparison.json",
    "coefficients.csv",
    search.SEARCH,
)
REFERENCE = ".reference"  # the folder of a comparison's run that certifies F*
_FIGURES = (
    "gap-passes",
    "gap-rounds",
    "gap-seconds",
    "gap-cost",
    "consensus",
    "violation",
    "graph",
    "coefficients",
    "cv",
    "roc",
    "residuals",
)


class Ended(NamedTuple):
    """The result that a folder holds."""

    status: str
    iterations: int


class Folder:
    def __init__(self, options: Options, record: str) -> None:
        """Refuse an unusable folder early, without changing anything. `record` is the file to resume from."""
        self._options = options
        self._record = record
        self._lock: Lock | None = None
        self._was: dict[str, Any] = {}
        self._trace: IO[str] | None = None
        self._claimed = False
        self.path = Path(options.out or "runs").expanduser()
        nearest = next(path for path in (self.path, *self.path.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            why = "cannot be written to" if nearest.is_dir() else "is not a folder"
            raise InputError(f"cannot write the run to {self.path}: {nearest} {why}; choose another --out")
        if options.out and (self.path / ".lock").exists():
            self._take_lock()
        if options.out:
            self._refuse_if_used()

    def begun(self) -> dict[str, Any] | None:
        """The record of the run that this one resumes."""
        path = self.path / self._record
        try:
            if not self._options.resume:
                return None
            if not path.exists():
                return {"identity": saved.identity} if (saved := search.load(self.path)) else None
            first = self.path / REFERENCE / "run.json"  # a comparison's graph is recorded there
            return (read_json(first, RUN_FORMAT) if first.exists() else {}) | read_json(path, RUN_FORMAT)
        except InputError:  # claiming the folder reports it, on all ranks together
            return None

    def left_by_survivors(self) -> Model | None:
        """The checkpoint of a run that lost ranks. Resuming it is a new run from that model."""
        if not (self.path / SURVIVORS).exists():
            return None
        model = Model.load(self.path / SURVIVORS)
        self._was = (self.begun() or {}).get("identity", {})
        self._options = replace(self._options, resume=False, overwrite=True)
        return model

    def model(self) -> Model | None:
        """That of the run or the comparison that this one resumes, if it has one."""
        paths = self.path / "model.npz", self.path / REFERENCE / "model.npz"
        return next((Model.load(path) for path in paths if path.exists()), None)

    def results(self) -> list[Path]:
        return [self.path / name for name in _RESULTS if (self.path / name).exists()]

    def forget_result(self) -> None:
        """So that the next is written, even if the run ends where it had."""
        (self.path / "summary.json").unlink(missing_ok=True)

    def ended(self) -> Ended | None:
        summary = self.summary()
        return Ended(summary["status"], summary["iterations"]) if summary and summary["status"] != "diverged" else None

    def summary(self) -> dict[str, Any]:
        """That of the run that this one resumes. It is empty if that has not ended."""
        path = self.path / "summary.json"
        return read_json(path, RUN_FORMAT) if self._options.resume and path.exists() else {}

    def _refuse_if_used(self) -> None:
        used = any((self.path / name).exists() for name in _RESULTS)
        if used and not (self._options.resume or self._options.overwrite):
            self.close()
            raise InputError(f"{self.path} already holds a run; pass --resume, --overwrite or another --out")
        searching = self._record == "run.json" and (self.path / search.SEARCH).exists()
        if used and self._options.resume and not ((self.path / self._record).exists() or searching):
            self.close()
            raise InputError(
                f"cannot resume {self.path}: it has no {self._record}, so another command wrote it; "
                "pass --overwrite or another --out"
            )

    def _take_lock(self) -> None:
        self._lock = Lock(self.path)

    def claim_for(self, identity: dict[str, Any], keep_survivors: bool) -> None:
        """As `claim`, for a run that must be the one which the folder holds, if it holds any."""
        if self._was:
            fixed = [name for name, declared in OPTIONS.items() if declared.on_resume is OnResume.FIXED_FOR_GOOD]
            require_same_run(self.path, self._was, {name: identity[name] for name in fixed})
        self.claim(keep_survivors)
        if (self.path / "run.json").exists():
            require_same_run(self.path, read_json(self.path / "run.json", RUN_FORMAT)["identity"], identity)
        elif not identity["cv"] and (saved := search.load(self.path)):
            require_same_run(self.path, saved.identity, {"cv": None})

    def claim(self, keep_survivors: bool = False) -> None:
        """Create and lock the folder, once the input is known to be good."""
        if self._claimed:  # by a cross-validation
            return
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if not self._options.out:
                self.path = _new_folder(self.path)
            if self._lock is None:
                self._take_lock()
        except OSError as error:
            raise InputError(f"cannot write the run to {self.path}: {error.strerror}") from None
        self._refuse_if_used()
        for partial in self.path.glob(".*.partial"):
            partial.unlink()
        if self._options.overwrite:
            clear(self.path, keep_survivors)
        self._claimed = True

    def write_record(self, record: dict[str, Any]) -> None:
        write_json(self.path / "run.json", {"format": RUN_FORMAT, **record})

    def write_trace(self, columns: tuple[str, ...], rows: list[list[Any]]) -> None:
        self.close_trace()
        with replacing(self.path / "trace.csv") as file:
            file.write("".join(map(_line, [columns, *rows])).encode())

    def append_trace(self, row: list[Any]) -> None:
        if self._trace is None:
            self._trace = open(self.path / "trace.csv", "a", buffering=1)  # noqa: SIM115
        self._trace.write(_line(row))

    def close_trace(self) -> None:
        if self._trace:
            self._trace.close()
        self._trace = None

    def close(self) -> None:
        self.close_trace()
        if self._lock:
            self._lock.close()
        self._lock = None


def clear(path: Path, keep_survivors: bool = False) -> None:
    """Remove what a run or a comparison wrote, and nothing else. The summary goes first, to outlive no file."""
    with contextlib.suppress(InputError, KeyError):
        for place in (REFERENCE, *read_json(path / "comparison.json", RUN_FORMAT)["runs"]):
            if path.resolve() in (path / place).resolve().parents:
                clear(path / place)
    for name in _RESULTS:
        (path / name).unlink(missing_ok=True)
    if not keep_survivors:
        (path / SURVIVORS).unlink(missing_ok=True)
    clear_report(path)
    for folder in path.glob("checkpoints/rank-[0-9]*"):
        shutil.rmtree(folder)


def clear_report(path: Path) -> None:
    """Figures count as the report's only beside its page."""
    if (path / "report.html").exists():
        for name in [*(f"{figure}.{kind}" for figure in _FIGURES for kind in ("png", "svg", "pdf")), "report.html"]:
            (path / name).unlink(missing_ok=True)


def _new_folder(parent: Path) -> Path:
    stamp = time.strftime("%Y%m%d-%H%M%S")
    count = 1
    while True:
        path = parent / (stamp if count == 1 else f"{stamp}-{count}")
        try:
            path.mkdir()
            return path
        except FileExistsError:
            count += 1


def named_row(row: list[Any]) -> dict[str, Any]:
    return dict(zip(CONSTRAINED_COLUMNS[: len(row)], row, strict=True))


def _line(row: Any) -> str:
    return ",".join("" if value is None else str(value) for value in row) + "\n"
