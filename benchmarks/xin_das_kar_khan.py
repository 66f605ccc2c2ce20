"""Xin, Das, Kar and Khan's bounds for GT-SAGA, with the step and the single draws of their theorem.

The problem is least squares on a9a with no penalty. Its one-hot columns are dependent, so mu is 0, and a minimiser
exists.
"""

from typing import Any

import claims
from claims import Curve, verdict, work_to
from harness import heading, load, on_ranks, own_share, row, world
from mpidec import solve

# isort: split
import numpy as np

NODES, SIZES, SHARE = 8, (125, 500, 2000), 0.3  # the work is counted until this share of the first gap is left
GRAPHS = "exp2-directed", "complete", "exp2", "torus"


def runs() -> dict[str, Curve]:
    all_rows, all_labels = load("a9a")
    found = {}
    for graph, size in [*((GRAPHS[0], size) for size in SIZES), *((graph, SIZES[-1]) for graph in GRAPHS[1:])]:
        rows, labels = all_rows[: NODES * size], all_labels[: NODES * size]
        x = np.linalg.lstsq((rows.T @ rows).toarray(), rows.T @ labels, rcond=1e-10)[0]
        own = own_share(rows, labels)
        options: dict[str, Any] = {
            "algorithm": "gt-saga",
            "loss": "squared",
            "l2": 0,
            "topology": graph,
            "tol": 0,
            "parameters": "theory",
        }
        step = solve(*own, max_iter=0, **options).summary["parameters"]["step_size"]
        iterations = round((20 if size == SIZES[0] else 2.5) / step)
        run = claims.curve(
            own, np.mean((rows @ x - labels) ** 2) / 2, max_iter=iterations, log_every=iterations // 100, **options
        )
        at_zero = world().allreduce(np.sum((own[0].T @ own[1] / size) ** 2)) / NODES
        bound = (x @ x / step + at_zero / rows.multiply(rows).sum(axis=1).max()) / np.maximum(run["iterations"], 1)
        found[f"{graph}, n = {size:,}"] = run | {"bound": bound.tolist()}
    return found


def main() -> None:
    found = on_ranks(NODES, runs)
    needed = {name: work_to(run, SHARE * run["gap"][0], "iterations") for name, run in found.items()}
    closest = {name: max(np.divide(run["gap"], run["bound"])[1:]) for name, run in found.items()}
    heading("", "iterations", "largest gap over bound")
    for name in found:
        row(name, f"{needed[name]:,.0f}", f"{closest[name]:.2g}")
    counts = list(needed.values())
    heading(*claims.HEADINGS)
    verdict(
        "the gap falls like 1/K", "gap over Theorem 1's right side, with the constant 1", list(closest.values()), high=1
    )
    verdict(
        "iterations grow like n^(2/3) at most",
        "exponent of n",
        [np.polyfit(np.log(SIZES), np.log(counts[:3]), 1)[0]],
        high=2 / 3 + 0.05,
    )
    verdict(
        "for large n the graph does not matter",
        "iterations over the complete graph's",
        [count / counts[3] for count in (counts[2], *counts[4:])],
        high=1.1,
    )
    shown = dict(list(found.items())[:3])
    first = next(iter(shown.values()))
    guide = {"iterations": first["iterations"][1:], "gap": first["bound"][1:]}
    claims.draw(
        "xin-das-kar-khan", [("least squares on a9a", "iterations", shown | {f"the bound for n = {SIZES[0]}": guide})]
    )


if __name__ == "__main__":
    main()
