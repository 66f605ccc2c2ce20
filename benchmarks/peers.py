"""scikit-learn's solvers and glum, each at the loosest tolerance that still reaches the gap.

They may use every core, and are charged only for `fit`.
"""

import os
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC
from threadpoolctl import threadpool_limits

from mpidec.problems.losses import find_loss

Fit = Callable[[], tuple[float, Any]]  # seconds and coefficients
LOGISTIC_SOLVERS = ("newton-cholesky", "newton-cg", "lbfgs", "liblinear", "liblinear-dual", "sag", "saga", "glum")


def objective(rows: Any, labels: Any, coef: Any, loss: str, l2: float, l1: float) -> float:
    return find_loss(loss).value(rows @ coef, labels).mean() + l2 / 2 * coef @ coef + l1 * np.abs(coef).sum()


def model(solver: str, count: int, l2: float, l1: float, tol: float) -> Any:
    common = {"C": 1 / (count * (l2 + l1)), "fit_intercept": False, "tol": tol, "random_state": 0}
    if solver == "glum":
        from glum import GeneralizedLinearRegressor

        penalty = {"alpha": l2 + l1, "l1_ratio": l1 / (l1 + l2)}
        return GeneralizedLinearRegressor(family="binomial", fit_intercept=False, gradient_tol=tol, **penalty)
    if solver == "LinearSVC":
        return LinearSVC(loss="hinge", max_iter=100_000, **common)
    name, dual = solver.removesuffix("-dual"), solver.endswith("-dual")
    limit = 150 if name.startswith("sag") else 5000
    return LogisticRegression(solver=name, dual=dual, l1_ratio=l1 / (l1 + l2), max_iter=limit, **common)


def timed_fit(made: Any, rows: Any, labels: Any, threads: int) -> Fit:
    def fit() -> tuple[float, Any]:
        with threadpool_limits(threads), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            start = time.perf_counter()
            made.fit(rows, labels)
            return time.perf_counter() - start, made.coef_.ravel()

    return fit


def _tolerances() -> Iterator[float]:
    return (10 ** (-k / 2) for k in range(-1, 25))


def contenders(
    rows: Any, labels: Any, loss: str, l2: float, l1: float, goal: float, solvers: tuple[str, ...]
) -> dict[str, Fit]:
    """The fits that get F below `goal`, without those that take over twice as long as the quickest."""
    found: dict[str, tuple[float, Fit]] = {}
    quickest = np.inf
    for solver in solvers:
        if solver in ("newton-cholesky", "glum") and rows.shape[1] > 2000:
            continue
        # glum is given the form that it is fastest with.
        own = (rows.tocsc() if hasattr(rows, "tocsc") else rows, labels > 0) if solver == "glum" else (rows, labels)
        for tol in _tolerances():
            made = model(solver, len(labels), l2, l1, tol)
            seconds, coef = timed_fit(made, *own, 1)()
            if objective(rows, labels, coef, loss, l2, l1) <= goal:
                fits = [timed_fit(made, *own, threads) for threads in {1, os.cpu_count() or 1}]
                found[solver] = min(((fit()[0], fit) for fit in 2 * fits), key=lambda timed: timed[0])
                quickest = min(quickest, found[solver][0])
                break
            if seconds > 3 * quickest:
                break
    if not found:
        raise RuntimeError(f"none of {solvers} reached the gap")
    return {solver: fit for solver, (seconds, fit) in found.items() if seconds <= 2 * quickest}
