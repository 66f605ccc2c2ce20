"""What a run ends with, and the files that hold it."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common.files import read_json, replacing, write_json
from ...model import Model
from ..analysis import Refined
from ..result import Result
from .folder import NO_MODEL, RUN_FORMAT, TRACE_COLUMNS, Folder, clear_report, named_row
from .summary import Summary


class Outcome(NamedTuple):
    summary: Summary
    model: Model
    node: Model  # this rank's own iterate
    rows: list[list[Any]]  # of the trace
    refined: Refined | None
    warnings: list[str]  # about the model

    def result(self, rows: list[list[Any]]) -> Result:
        trace = named_row(list(np.array(rows, dtype=float).T))
        trace |= {name: trace[name].astype(int) for name in ("iteration", "rounds", "gradient_evaluations")}
        model, summary = self.model, self.summary
        return Result(
            coef=model.coef,
            intercept=model.intercept,
            classes=model.classes,
            status=summary["status"],
            objective=summary["objective"],
            gap_bound=summary["gap_bound"],
            iterations=summary["iterations"],
            node_coef=self.node.coef,
            trace=trace,
            summary=dict(summary),
            _model=model,
            prices=np.array(summary.get("prices", []), float),
            violation=summary["violation"],
        )


def reported(row: list[Any], shift: float) -> list[Any]:
    """A row of the trace, with the constant of F that the loss leaves out."""
    at = TRACE_COLUMNS.index("objective")
    return row if row[at] is None else [*row[:at], row[at] + shift, *row[at + 1 :]]


def write_results(
    folder: Folder, outcome: Outcome, files: dict[str, bytes], nodes: list[tuple[Any, Any]], has_intercept: bool
) -> None:
    """`nodes` holds each node's coefficients and intercept, if they are wanted.

    The summary goes last, so that it never describes files that are not there.
    """
    earlier = folder.path / "summary.json"
    lacks_nodes = nodes and not (folder.path / "nodes.npy").exists()
    if earlier.exists() and not lacks_nodes and _says_nothing_new(outcome, read_json(earlier, RUN_FORMAT), folder.path):
        return
    folder.write_trace(tuple(named_row(outcome.rows[0])), outcome.rows)
    clear_report(folder.path)
    (folder.path / "coefficients.csv").unlink(missing_ok=True)
    if outcome.summary["status"] in NO_MODEL:
        (folder.path / "model.npz").unlink(missing_ok=True)
    else:
        outcome.model.save(folder.path / "model.npz")
        for name, content in files.items():
            with replacing(folder.path / name) as file:
                file.write(content)
    coefs, intercepts = zip(*nodes, strict=True) if nodes else (None, None)
    _save_array(folder.path / "nodes.npy", coefs)
    _save_array(folder.path / "node_intercepts.npy", intercepts if has_intercept else None)
    write_json(folder.path / "summary.json", dict(outcome.summary))


def _says_nothing_new(outcome: Outcome, earlier: dict[str, Any], path: Path) -> bool:
    """Whether a resumed run has ended where it had, and was asked for nothing more."""
    now = outcome.summary
    same = all(now.get(name) == earlier.get(name) for name in ("status", "iterations", "tol"))
    same &= now.get("errors", {"kind": "classical"}) == earlier.get("errors", {"kind": "classical"})
    same &= now.get("weight_kind") == earlier.get("weight_kind", now.get("weight_kind"))
    return same and now["test"] in (None, earlier.get("test")) and (path / "model.npz").exists()


def _save_array(path: Path, values: Any) -> None:
    if values is None:
        return path.unlink(missing_ok=True)  # a resumed run must not leave an earlier one's
    with replacing(path) as file:
        np.save(file, np.array(values))
