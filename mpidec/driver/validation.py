"""Choosing the penalty by cross-validation. A row's fold is its number modulo K, and no row leaves its node."""

import itertools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..errors import AgreedError
from ..problems.linear import LinearProblem, Shard
from ..state import Array
from .progress.display import Display
from .session import Session
from .subjects.rows import RowsSubject

GRID_SIZE = 20
FOLD_TOL = 1e-7  # moves a score by far less than its standard error
Minimise = Callable[[LinearProblem], tuple[str, Array]]


class Choice(NamedTuple):
    record: dict[str, Any]  # the summary's `cv`
    work: dict[str, float]  # by the summary's names


def cross_validate(session: Session, display: Display, minimise: Minimise) -> Choice:
    """Leaves the subject with the chosen penalty and a warm start."""
    subject, started, operations = session.subject, time.perf_counter(), session.job.operations
    assert isinstance(subject, RowsSubject) and subject.options.cv
    tree, traffic, count = session.network.control, session.network.traffic, subject.options.cv
    folds, grid = _numbers(subject) % count, _grid(subject, minimise)
    display.line("cv", f"{count} folds, {len(grid)} penalties")
    losses, models, work, unsettled = (
        np.zeros((count, len(grid))),
        np.zeros((len(grid), subject.task.features)),
        np.zeros(3),
        0,
    )
    sizes = tree.sum(np.bincount(folds, subject.dataset.shard.weights, count))
    if not sizes.all():
        raise AgreedError(f"--cv {count} leaves a fold without rows, of the {subject.total_rows} in all; ask for fewer")
    for fold in range(count):
        training = _reweighed(subject.dataset.shard.part(folds != fold), subject)
        held_out = subject.linear_problem(subject.dataset.shard.part(folds == fold), 0, 0, None)
        earlier, path = models.copy() / max(1, fold), [subject.start]
        for k, (l2, l1) in enumerate(grid):
            # The path runs much as the earlier folds' did.
            start = path[-1] if not fold else earlier[k] + (path[-1] - earlier[k - 1] if k else 0)
            problem = subject.linear_problem(training, l2, l1, start)
            status, x = minimise(problem)
            losses[fold, k] = held_out.losses(held_out.margins(x)).sum() if status != "diverged" else np.inf
            path.append(x if status != "diverged" else earlier[k])
            models[k] += path[-1]
            work += traffic.rounds / tree.size, traffic.bytes_sent, problem.evaluations
            unsettled += status != "converged"
    losses = tree.sum(losses.ravel()).reshape(losses.shape) / sizes[:, None]
    losses += _constant(subject) / sizes.sum()
    scores = losses.mean(axis=0)
    best = int(np.nanargmin(scores))
    (subject.l2, subject.l1), subject.start = grid[best], models[best] / count
    if unsettled:
        subject.remarks.append(
            f"{unsettled} of the {losses.size} fits of the cross-validation did not converge, so its choice is in doubt"
        )
    points = [{"l2": l2, "l1": l1} for l2, l1 in grid]
    errors = losses.std(axis=0, ddof=1) / count**0.5
    record = {
        "folds": count,
        "grid": points,
        "scores": scores.tolist(),
        "std_errors": errors.tolist(),
        "choice": points[best],
    }
    totals = dict(
        zip(("rounds", "bytes_sent", "gradient_evaluations"), map(round, tree.sum(work).tolist()), strict=True)
    )
    spent = {"solve_seconds": time.perf_counter() - started, "global_operations": session.job.operations - operations}
    return Choice(record, totals | spent)


def _constant(subject: RowsSubject) -> float:
    """The sum over all rows of what the loss leaves out."""
    shard = subject.dataset.shard
    constants = subject.loss.constant(shard.labels) if subject.loss else None
    if constants is None:
        return 0.0
    return float(subject.network.control.sum((constants * (1 if shard.weights is None else shard.weights)).sum())[0])


def _numbers(subject: RowsSubject) -> Array:
    """The rows' places in their file, or else in the ranks' rows laid end to end."""
    job, own = subject.job, subject.dataset.shard.matrix.shape[0]
    counts = subject.network.control.sum(own * (np.arange(job.size) == job.rank))
    return (
        int(counts[: job.rank].sum()) + np.arange(own) if subject.dataset.numbers is None else subject.dataset.numbers
    )


def _reweighed(shard: Shard, subject: RowsSubject) -> Shard:
    if shard.weights is None:
        return shard
    rows, total = subject.network.control.sum([len(shard.weights), shard.weights.sum()])
    return shard._replace(weights=shard.weights * (rows / total))


def _grid(subject: RowsSubject, minimise: Minimise) -> list[tuple[float, float]]:
    """Pairs (l2, l1), from the strongest penalty down."""
    options, total = subject.options, subject.dataset.total_weight
    values = {"l2": [subject.l2], "l1": [subject.l1]} | options.grid
    if options.tunes_l1:
        # At this l1 no coefficient leaves 0.
        problem = subject.linear_problem(subject.dataset.shard, subject.l2, 1e6, None)
        x = minimise(problem)[1] if options.free_intercept else problem.start
        slopes = subject.network.control.sum(problem.snapshot(x).loss_gradient) / problem.nodes
        slopes = np.abs(slopes[slopes != 0]) if slopes.any() else np.ones(1)
        # One column in large units must not keep the path from reaching the others.
        values["l1"] = np.geomspace(
            slopes.max(), min(1e-4 * slopes.max(), 1e-3 * np.median(slopes)), GRID_SIZE
        ).tolist()
    elif not options.grid and options.l2 is None:
        values["l2"] = np.geomspace(max(1.0, 1e4 / total), 1e-3 / total, GRID_SIZE).tolist()
    return list(itertools.product(values["l2"], values["l1"]))
