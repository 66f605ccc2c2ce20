"""Choosing the penalty by cross-validation. A row's fold is its number modulo K, and no row leaves its node."""

import itertools
import time
from dataclasses import replace

import numpy as np

from ..errors import AgreedError
from ..options import Options
from ..problems.linear import LinearProblem, Shard
from ..state import Array
from .files.summary import Work
from .outcome import Prelude
from .progress.display import Display
from .session import Session
from .solving import Run
from .subjects.linear import LinearSubject

GRID_SIZE = 20
FOLD_TOL = 1e-7  # moves a score by far less than its standard error


class Folds:
    """Fits each fold along the grid, and keeps this node's share of the scores and the work."""

    def __init__(self, session: Session, options: Options, display: Display) -> None:
        assert isinstance(session.subject, LinearSubject)
        self._session, self._subject, self._tree = session, session.subject, session.network.control
        self._options = replace(options, tol=options.tol or max(FOLD_TOL, session.default_tol(session.entries[0])))
        self._display = display
        self.grid = self._find_grid()
        self.model_sums = np.zeros((len(self.grid), self._subject.layout.size))  # over the folds so far
        self.losses: list[Array] = []  # for each fold, the sum over its own held-out rows at each penalty
        self.constant = 0.0  # the sum over all rows of what the loss leaves out
        self.work, self.unconverged = np.zeros(3), 0

    def _minimise(self, problem: LinearProblem) -> tuple[str, Array]:
        return Run(self._session, self._session.entries[0], self._options, problem, self._display).minimise()

    def _find_grid(self) -> list[tuple[float, float]]:
        """Pairs (l2, l1), from the strongest penalty down."""
        options, subject = self._options, self._subject
        values = {"l2": [subject.l2], "l1": [subject.l1]} | options.grid
        if options.tunes_l1:
            # At this l1 no coefficient leaves 0.
            problem = subject.build_problem_on(subject.dataset.shard, subject.l2, 1e6, None)
            x = self._minimise(problem)[1] if options.free_intercept else problem.start
            slopes = self._tree.sum(problem.snapshot(x).loss_gradient) / problem.nodes
            slopes = np.abs(slopes[slopes != 0]) if slopes.any() else np.ones(1)
            # One column in large units must not keep the path from reaching the others.
            weakest = min(1e-4 * slopes.max(), 1e-3 * np.median(slopes))
            if problem.features > problem.total_rows and problem.rules.ends_a_wide_path_early:
                weakest *= 100
            values["l1"] = np.geomspace(slopes.max(), weakest, GRID_SIZE).tolist()
        elif not options.grid and options.l2 is None:
            total = subject.dataset.total_weight
            values["l2"] = np.geomspace(max(1.0, 1e4 / total), 1e-3 / total, GRID_SIZE).tolist()
        return list(itertools.product(values["l2"], values["l1"]))

    def fit(self, held_out: Array) -> None:
        """The next fold, whose rows the mask marks."""
        subject, traffic, shard = self._subject, self._session.network.traffic, self._subject.dataset.shard
        training = self._reweigh(shard.part(~held_out))
        judge = subject.build_problem_on(shard.part(held_out), 0, 0, None)
        earlier, losses = self.model_sums / max(1, len(self.losses)), np.full(len(self.grid), np.inf)
        last = subject.start
        for k, (l2, l1) in enumerate(self.grid):
            start = last
            if self.losses:  # the path runs much as the earlier folds' did
                start = earlier[k] + (last - earlier[k - 1] if k else 0)
            problem = subject.build_problem_on(training, l2, l1, start)
            status, last = self._minimise(problem)
            if status == "diverged":
                last = earlier[k]
            else:
                losses[k] = judge.losses(judge.margins(last)).sum()
            self.model_sums[k] += last
            self.work += traffic.rounds / self._tree.size, traffic.bytes_sent, problem.evaluations
            if status != "converged":
                self.unconverged += 1
        self.losses.append(losses)
        self.constant += judge.shift * judge.total_rows

    def _reweigh(self, shard: Shard) -> Shard:
        if shard.weights is None:
            return shard
        rows, total = self._tree.sum([len(shard.weights), shard.weights.sum()])
        return shard._replace(weights=shard.weights * (rows / total))


def cross_validate(session: Session, options: Options, display: Display) -> tuple[Session, Prelude]:
    """The session with the chosen penalty and a warm start, and the record of the choice."""
    subject, tree, count, started = session.subject, session.network.control, options.cv, time.perf_counter()
    assert isinstance(subject, LinearSubject) and count
    fold_of_row = _number_rows(subject) % count
    sizes = tree.sum(np.bincount(fold_of_row, subject.dataset.shard.weights, count))
    if not sizes.all():
        raise AgreedError(f"--cv {count} leaves a fold without rows, of the {subject.total_rows} in all; ask for fewer")
    folds = Folds(session, options, display)
    display.line("cv", f"{count} folds, {len(folds.grid)} penalties")
    for fold in range(count):
        folds.fit(held_out=fold_of_row == fold)

    losses = tree.sum(folds.losses) / sizes[:, None] + folds.constant / sizes.sum()
    scores = losses.mean(axis=0)
    best, points = int(np.nanargmin(scores)), [{"l2": l2, "l1": l1} for l2, l1 in folds.grid]
    record = {
        "folds": count,
        "grid": points,
        "scores": scores.tolist(),
        "std_errors": (losses.std(axis=0, ddof=1) / count**0.5).tolist(),
        "choice": points[best],
    }
    warnings = []
    if folds.unconverged:
        warnings.append(
            f"{folds.unconverged} of the {losses.size} fits of the cross-validation did not converge, "
            "so its choice is in doubt"
        )
    rounds, sent, evaluations = map(round, tree.sum(folds.work).tolist())
    seconds = time.perf_counter() - started
    work = Work(rounds=rounds, gradient_evaluations=evaluations, bytes_sent=sent, solve_seconds=seconds)
    l2, l1 = folds.grid[best]
    chosen = replace(subject, l2=l2, l1=l1, start=folds.model_sums[best] / count)
    return session._replace(subject=chosen), Prelude(work, {"cv": record}, warnings)


def _number_rows(subject: LinearSubject) -> Array:
    """The rows' places in their file, or else in the ranks' rows laid end to end."""
    network, own = subject.context.network, subject.dataset.shard.matrix.shape[0]
    counts = network.control.sum(np.where(np.arange(network.size) == network.rank, own, 0))
    numbers = subject.dataset.numbers
    return int(counts[: network.rank].sum()) + np.arange(own) if numbers is None else numbers
