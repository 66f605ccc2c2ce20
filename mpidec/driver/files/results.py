"""What a run ends with, and the files that hold it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...files import read_json, replacing, write_json
from ...model import Model
from ..result import Result
from .folder import RUN_FORMAT, TRACE_COLUMNS, Folder, clear_report


@dataclass(frozen=True)
class Outcome:
    summary: dict[str, Any]
    model: Model
    node: Model  # this rank's own iterate
    rows: list[list[Any]]  # of the trace
    nodes: list[Any]  # on rank 0 with --save-nodes: each node's coefficients and intercept

    def result(self, rows: list[list[Any]]) -> Result:
        trace = dict(zip(TRACE_COLUMNS, np.array(rows, dtype=float).T, strict=True))
        trace |= {name: trace[name].astype(int) for name in TRACE_COLUMNS[:3]}
        model, summary = self.model, self.summary
        facts = (summary[name] for name in ("status", "objective", "gap_bound", "iterations"))
        status, objective, gap_bound, iterations = facts
        return Result(
            model.coef, model.intercept, model.classes, status, objective, gap_bound,
            iterations, self.node.coef, trace, summary, model,
        )  # fmt: skip


def write_results(folder: Folder, outcome: Outcome, has_intercept: bool, files: dict[str, bytes]) -> None:
    """The summary goes last, so that it never describes files that are not there."""
    earlier = folder.path / "summary.json"
    if earlier.exists() and _says_nothing_new(outcome, read_json(earlier, RUN_FORMAT), folder.path):
        return
    folder.write_trace(outcome.rows)
    clear_report(folder.path)
    if outcome.summary["status"] == "diverged":
        (folder.path / "model.npz").unlink(missing_ok=True)
    else:
        outcome.model.save(folder.path / "model.npz")
    (folder.path / "coefficients.csv").unlink(missing_ok=True)
    for name, content in files.items() if outcome.summary["status"] != "diverged" else ():
        with replacing(folder.path / name) as file:
            file.write(content)
    coefs, intercepts = zip(*outcome.nodes, strict=True) if outcome.nodes else (None, None)
    _save_array(folder.path / "nodes.npy", coefs)
    _save_array(folder.path / "node_intercepts.npy", intercepts if has_intercept else None)
    write_json(folder.path / "summary.json", outcome.summary)


def _says_nothing_new(outcome: Outcome, earlier: dict[str, Any], path: Path) -> bool:
    """Whether a resumed run has ended where it had, and was asked for nothing more."""
    now = outcome.summary
    same = all(now[name] == earlier.get(name) for name in ("status", "iterations", "tol"))
    more = now["test"] not in (None, earlier.get("test")) or outcome.nodes and not (path / "nodes.npy").exists()
    return same and not more and (path / "model.npz").exists()


def _save_array(path: Path, values: Any) -> None:
    if values is None:
        return path.unlink(missing_ok=True)  # a resumed run must not leave an earlier one's
    with replacing(path) as file:
        np.save(file, np.array(values))
