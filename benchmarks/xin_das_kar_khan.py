"""Xin, Das, Kar and Khan's rate: GT-SAGA's averaged iterate with no strong convexity, on a directed graph.

a9a's one-hot columns are dependent, so mu is 0 for any loss. Least squares has a minimiser, as the theorem
assumes. The logistic loss has none, because some features occur in only one class.
"""

import claims
from claims import Curve
from harness import heading, load, on_ranks, own_share, row

# isort: split
import numpy as np

NODES, ITERATIONS = 8, 100_000


def run(loss: str, best: float) -> Curve:
    options = {"algorithm": "gt-saga", "loss": loss, "l2": 0, "topology": "exp2-directed", "tol": 0}
    return claims.curve(own_share(*load("a9a")), best, 2 * ITERATIONS, 1000, **options)


def main() -> None:
    rows, labels = load("a9a")
    residual = rows @ np.linalg.lstsq(rows.toarray(), labels, rcond=None)[0] - labels
    optima = {"squared": np.mean(residual**2) / 2, "logistic": claims.optimum(rows, labels, l2=0)}
    runs = {loss: on_ranks(NODES, run, loss, best) for loss, best in optima.items()}
    marks = [ITERATIONS // 1000, ITERATIONS // 100, ITERATIONS // 10, ITERATIONS]
    gaps = {loss: np.interp(marks, found["iterations"], found["gap"]) for loss, found in runs.items()}
    heading("loss", *(f"K × gap at K = {k:,}" for k in marks))
    for loss in runs:
        row(loss, *(f"{value:.3g}" for value in gaps[loss] * marks))
    heading(*claims.HEADINGS)
    for loss in runs:
        slope = np.log(gaps[loss][-1] / gaps[loss][-3]) / np.log(100)
        claims.verdict(f"O(1/K), {loss} loss", "exponent of K over the last two decades", [slope], high=-0.9)
    guide = {"iterations": [float(marks[0]), float(marks[-1])], "gap": [3 / marks[0], 3 / marks[-1]]}
    claims.draw("xin-das-kar-khan", [("a9a, l2 = 0, exp2-directed", "iterations", runs | {"3/K": guide})])


if __name__ == "__main__":
    main()
