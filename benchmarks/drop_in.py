"""`mpidec.linear_model` on 2 ranks beside the fastest one-machine solver. The two take turns in one job.

The estimators certify a gap of 1e-10 F(0), and a narrow model then gets its last digits. A peer need only reach 1e-8.
"""

from collections.abc import Callable
from typing import Any

import harness  # first, since it sets BLAS to one thread

# isort: split
import numpy as np

import peers
from harness import duration, load, on_ranks, own_share, ratios, result, timed
from peers import Fit
from speed import REPEATS, on_first_rank

PEERS_TOL = 1e-8
SIZES = (60, 7000), (200, 20_000), (1000, 10_000), (2000, 20_000)


def _race(ours: Any, rows: Any, labels: Any, find_peers: Callable[[float], dict[str, Fit]]) -> dict[str, Any]:
    """`find_peers` gets the objective that they must reach."""
    own = own_share(rows, labels)
    first = timed(lambda: ours.fit(*own).result_)
    assert first["status"] == "converged"
    fits = on_first_rank(lambda: find_peers(first["objective"] + PEERS_TOL * first["objective_at_zero"])) or {}
    seconds, rounds = [], []
    for _ in range(REPEATS):
        rounds.append(on_first_rank(lambda: {name: fit()[0] for name, fit in fits.items()}))
        seconds.append(timed(lambda: ours.fit(*own).result_)["call_seconds"])
    theirs = {name: [turn[name] for turn in rounds] for name in fits}
    peer = min(theirs, key=lambda name: np.median(theirs[name]), default="")
    return {"method": first["algorithm"], "ours": seconds, "peer": peer, "theirs": theirs.get(peer)}


def _report(what: str, most: float, race: Callable[..., Any], *arguments: Any) -> None:
    found = on_ranks(2, race, *arguments)
    detail = f"{found['method']}, {duration(found['ours'])}, against {found['peer']}'s {duration(found['theirs'])}"
    result(what, detail, ratios(found["ours"], found["theirs"]), "×", most)


def race_with_l2(name: str, l2: float, last_positive: float) -> dict[str, Any]:
    from mpidec.linear_model import LogisticRegression

    rows, kinds = load(name)
    labels = np.where((kinds > 0) & (kinds <= last_positive), 1.0, -1.0)
    ours = LogisticRegression(C=1 / (l2 * len(labels)), fit_intercept=False)
    return _race(
        ours, rows, labels, lambda goal: peers.contenders(rows, labels, "logistic", l2, 0, goal, peers.LOGISTIC_SOLVERS)
    )


def a9a() -> None:
    _report("LogisticRegression on a9a, l2 = 1e-4", 0.3, race_with_l2, "a9a", 1e-4, 1)


def text() -> None:
    _report("LogisticRegression on Reuters, l2 = 5e-5", 1.5, race_with_l2, "text/reuters.train", 5e-5, 1)
    _report("LogisticRegression on Sector, l2 = 1/N", 1.5, race_with_l2, "text/sector.scale.bz2", 1 / 6412, 52)


def _sparse_peers(rows: Any, labels: Any, loss: str, l1: float, goal: float) -> dict[str, Fit]:
    """Each at the loosest tolerance that reaches the goal, with the rows in Fortran's order, and its code compiled."""
    import celer
    import skglm

    columns = np.asfortranarray(rows)
    makers: dict[str, Callable[..., Any]] = {
        "celer": lambda **common: celer.Lasso(l1, **common),
        "skglm": lambda **common: skglm.Lasso(l1, **common),
    }
    if loss == "logistic":
        makers = {
            "celer": lambda **common: celer.LogisticRegression(C=1 / (l1 * len(labels)), **common),
            "skglm": lambda **common: skglm.SparseLogisticRegression(l1, **common),
        }

    found = {}
    for name, make in makers.items():
        for tol in 10 ** (-np.arange(2, 28) / 2):
            model = make(tol=tol, fit_intercept=False, max_iter=200)
            fits = [peers.timed_fit(model, columns, labels, threads) for threads in (1, 2)]
            if peers.objective(rows, labels, fits[0]()[1], loss, 0, l1) <= goal:
                found[name] = min(2 * fits, key=lambda fit: fit()[0])
                break
    return found


def race_with_l1(loss: str, count: int, width: int) -> dict[str, Any]:
    """l1 is a twentieth of the least that makes every coefficient 0."""
    from large_problems import lasso
    from mpidec.linear_model import Lasso, LogisticRegression

    rows, targets, _ = lasso(count, width)
    labels = targets if loss == "squared" else np.sign(targets)
    l1 = float(np.abs(labels @ rows).max()) / count / (20 if loss == "squared" else 40)
    ours: Any = Lasso(l1, fit_intercept=False)
    if loss == "logistic":
        ours = LogisticRegression(C=1 / (l1 * count), l1_ratio=1, solver="saga", fit_intercept=False)
    return _race(ours, rows, labels, lambda goal: _sparse_peers(rows, labels, loss, l1, goal))


def lasso() -> None:
    for size in SIZES:
        _report("Lasso, {:,} × {:,}".format(*size), 1.5 if size == SIZES[0] else 1, race_with_l1, "squared", *size)


def sparse_logistic() -> None:
    for size in SIZES:
        what = "LogisticRegression with l1, {:,} × {:,}".format(*size)
        _report(what, 1.5 if size == SIZES[0] else 1, race_with_l1, "logistic", *size)


if __name__ == "__main__":
    harness.run_parts(__doc__, [a9a, text, lasso, sparse_logistic])
