"""The fastest of scikit-learn, glum, liblinear and Clarabel on pooled rows, when one fit may take a minute.

Each gets both cores, its best form of the rows, and about the loosest tolerance that reaches the gap. It is charged
only for its fit, and is given up once that takes longer than the best so far.
"""

import multiprocessing
import os
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special
from threadpoolctl import threadpool_limits

LONGEST = 150.0  # seconds for one fit
Fit = Callable[[], Any]  # gives the coefficients


class Timed(NamedTuple):
    seconds: float
    objective: float


def objective(rows: Any, labels: Any, coef: Any, options: dict[str, Any]) -> float:
    margins, level = rows @ coef.T, options.get("quantile", 0.5)
    losses = {
        "logistic": lambda: np.logaddexp(0, -labels * margins),
        "squared": lambda: (margins - labels) ** 2 / 2,
        "softmax": lambda: special.logsumexp(margins, axis=1) - margins[np.arange(len(labels)), labels.astype(int)],
        "hinge": lambda: np.maximum(0, 1 - labels * margins),
        "quantile": lambda: np.maximum(level * (labels - margins), (level - 1) * (labels - margins)),
    }[options["loss"]]()
    return float(losses.mean() + options["l2"] / 2 * np.sum(coef**2) + options.get("l1", 0) * np.abs(coef).sum())


def candidates(rows: Any, options: dict[str, Any]) -> list[str]:
    """Those that are likely to win come first, which cuts the others short."""
    count, width = rows.shape
    matrices = ["newton-cholesky", "glum"] if width <= 5000 else []
    if options["loss"] in ("hinge", "quantile"):
        return ["Clarabel", "LinearSVC"] if options["loss"] == "hinge" else ["Clarabel"]
    if options["loss"] == "softmax":
        return ["newton-cg", "lbfgs"]
    if options.get("l1"):
        return ["coordinate descent"] if options["loss"] == "squared" else ["liblinear", "saga"]
    iterative = ["newton-cg", "liblinear", "lbfgs"]
    if width > count / 2:
        return ["liblinear-dual", *iterative]
    return [*iterative, *matrices, "liblinear-dual"] if sparse.issparse(rows) else [*matrices, *iterative]


def _clarabel(rows: Any, labels: Any, options: dict[str, Any], tol: float) -> Fit:
    """Over x and each row's loss, which lies above two lines."""
    import clarabel

    (count, width), level = rows.shape, options.get("quantile", 0.5)
    slopes = (
        (-labels, 0 * labels) if options["loss"] == "hinge" else (np.full(count, -level), np.full(count, 1 - level))
    )
    lines = sparse.bmat([[sparse.diags(slope) @ rows, -sparse.eye(count)] for slope in slopes], format="csc")
    lines.eliminate_zeros()
    curvature = sparse.diags(np.append(np.full(width, options["l2"] * count), np.zeros(count)), format="csc")
    costs, limits = np.append(np.zeros(width), np.ones(count)), np.concatenate([slope * labels for slope in slopes])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel, settings.tol_gap_abs, settings.tol_feas = False, tol, 0, tol
    cones = [clarabel.NonnegativeConeT(2 * count)]
    return lambda: np.array(clarabel.DefaultSolver(curvature, costs, lines, limits, cones, settings).solve().x[:width])


def _prepared(solver: str, rows: Any, labels: Any, options: dict[str, Any], tol: float) -> Fit:
    from sklearn.linear_model import Lasso

    import peers

    if solver == "Clarabel":
        return _clarabel(rows, labels, options, tol)
    model = (
        peers.model(solver, len(labels), options["l2"], options.get("l1", 0), tol)
        if solver != "coordinate descent"
        else Lasso(options["l1"], fit_intercept=False, tol=tol, max_iter=100_000, copy_X=False)
    )
    if solver in ("glum", "coordinate descent"):
        rows = rows.tocsc() if sparse.issparse(rows) else np.asfortranarray(rows)
    return lambda: np.squeeze(model.fit(rows, labels > 0 if solver == "glum" else labels).coef_)


def _attempt(solver: str, problem: Any, tol: float, limit: float, repeats: int = 1) -> Timed | None:
    """In a process of its own, which can be ended. None if a fit takes longer than the limit."""

    def work() -> None:
        warnings.simplefilter("ignore")
        rows, labels, options = problem
        fit, seconds = _prepared(solver, rows, labels, options, tol), []
        sender.send(None)
        with threadpool_limits(os.cpu_count()):
            for _ in range(repeats):
                start, coef = time.perf_counter(), fit()
                seconds.append(time.perf_counter() - start)
        sender.send(Timed(float(np.median(seconds)), objective(rows, labels, coef, options)))

    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    sender.close()
    try:
        receiver.recv()
        return receiver.recv() if receiver.poll(repeats * limit + 0.5) else None
    finally:
        process.kill()
        process.join()


def _loosest(solver: str, problem: Any, best: float, allowed: float, limit: float) -> tuple[float, float] | None:
    """Its seconds, and a tolerance that reaches the gap where three times it does not."""
    tol, failed = 1e-3, np.inf
    while (timed := _attempt(solver, problem, tol, limit)) and timed.objective - best > allowed:
        if tol < 1e-13:
            return None
        failed, tol = tol, tol * min(1 / 3, max(1e-3, (allowed / (timed.objective - best)) ** 0.5))
    while not timed and np.isfinite(failed) and 3.01 * tol < failed:  # that jump may have asked for too much
        timed = _attempt(solver, problem, tol := max(3 * tol, failed / 10), limit)
        if timed and timed.objective - best > allowed:
            return None
    while timed and 3.01 * tol < min(failed, 100):
        looser = _attempt(solver, problem, 3 * tol, limit)
        if not looser or looser.objective - best > allowed:
            break
        timed, tol = looser, 3 * tol
    return (timed.seconds, tol) if timed else None


def fastest(problem: Any, best: float, allowed: float) -> tuple[str, float]:
    """The peer and its seconds. It must come within `allowed` of the objective `best`, and need not prove that."""
    import sklearn.linear_model  # noqa: F401  (once, and not in each process)

    found: dict[str, tuple[float, float]] = {}
    for solver in candidates(problem[0], problem[2]):
        limit = 1.2 * min((seconds for seconds, _ in found.values()), default=LONGEST)
        if reached := _loosest(solver, problem, best, allowed, limit):
            found[solver] = reached
    if not found:
        raise RuntimeError(f"no peer reached the gap within {LONGEST:g} s")
    solver = min(found, key=found.__getitem__)
    seconds, tol = found[solver]
    again = _attempt(solver, problem, tol, LONGEST, repeats=7) if seconds < 2 else None
    return solver, again.seconds if again else seconds
