"""Why `auto` picks what it does: the seconds of every able method on each kind of problem, on 4 ranks."""

from typing import Any

import mpidec
from harness import heading, load, on_ranks, own_share, row
from mpidec.methods.catalogue import CATALOGUE

SECONDS = 4
TASKS: dict[str, dict[str, Any]] = {
    "logistic": {"l2": 1e-4},
    "elastic net": {"l2": 1e-4, "l1": 1e-4},
    "no penalty": {"l2": 0},
    "lasso": {"l2": 0, "l1": 1e-3, "loss": "squared"},
    "directed": {"l2": 1e-2, "topology": "exp2-directed"},
    "directed, l1": {"l2": 1e-2, "l1": 1e-3, "topology": "exp2-directed"},
    "hinge": {"l2": 1e-4, "loss": "hinge"},
    "hinge on text": {"loss": "hinge"},
    "absolute": {"l2": 1e-4, "loss": "absolute"},
    "barycenter": {"problem": "barycenter", "support": "8x8", "entropy": 0.02},
}


def race(task: str) -> tuple[str, dict[str, float]]:
    from sklearn.datasets import load_digits

    images, digits = load_digits(return_X_y=True)
    name = {"absolute": "regression/abalone_scale", "hinge on text": "text/reuters.train"}.get(task, "a9a")
    rows, labels = own_share(*((images[digits == 3][:24], digits[:24]) if task == "barycenter" else load(name)))
    chosen = mpidec.solve(rows, labels, max_seconds=SECONDS, **TASKS[task]).summary
    seconds = {}
    for method in CATALOGUE:
        try:
            run = mpidec.solve(rows, labels, algorithm=method, tol=chosen["tol"], max_seconds=SECONDS, **TASKS[task])
        except mpidec.InputError:
            continue
        if run.status == "converged":
            seconds[method] = run.summary["solve_seconds"]
    return chosen["algorithm"], seconds


if __name__ == "__main__":
    heading("problem", "auto", "the fastest, in seconds")
    for task in TASKS:
        auto, seconds = on_ranks(4, race, task)
        row(
            task,
            auto,
            ", ".join(f"{name} {seconds[name]:.2g}" for name in sorted(seconds, key=seconds.__getitem__)[:4]),
        )
