"""Why `auto` picks what it does: the whole call of every able method on each kind of problem, on 4 ranks."""

from functools import partial
from typing import Any

import mpidec
from harness import duration, heading, load, on_ranks, own_share, row, timed
from mpidec.methods.catalogue import CATALOGUE
from mpidec.methods.traits import Trait

SECONDS, SHOWN = 4.0, 3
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


def race(task: str) -> tuple[dict[str, Any], dict[str, float]]:
    """The summary of `auto`, and the seconds of the named methods. Each is cut off once it cannot be shown."""
    from sklearn.datasets import load_digits

    images, digits = load_digits(return_X_y=True)
    name = {"absolute": "regression/abalone_scale", "hinge on text": "text/reuters.train"}.get(task, "a9a")
    rows, labels = own_share(*((images[digits == 3][:24], digits[:24]) if task == "barycenter" else load(name)))

    def run(**options: Any) -> dict[str, Any]:
        """Of a run that converges, the quickest of three."""
        call = partial(mpidec.solve, rows, labels, **TASKS[task], **options)
        first = timed(call)
        again = [timed(call), timed(call)] if first["status"] == "converged" else []
        return min([first, *again], key=lambda summary: summary["call_seconds"])

    chosen, seconds = run(max_seconds=SECONDS), dict[str, float]()
    for method in sorted(CATALOGUE, key=lambda name: not CATALOGUE[name].has(Trait.TREE)):  # likely winners first
        limit = min(SECONDS, 1.5 * sorted(seconds.values())[SHOWN - 1]) if len(seconds) >= SHOWN else SECONDS
        try:
            summary = run(algorithm=method, tol=chosen["tol"], max_seconds=limit)
        except mpidec.InputError:
            continue
        if summary["status"] == "converged":
            seconds[method] = summary["call_seconds"]
    return chosen, seconds


if __name__ == "__main__":
    heading("problem", "auto", "the fastest by name")
    for task in TASKS:
        auto, seconds = on_ranks(4, race, task)
        own = duration([auto["call_seconds"]]) if auto["status"] == "converged" else f"unfinished at {SECONDS:g} s"
        fastest = sorted(seconds, key=seconds.__getitem__)[:SHOWN]
        row(
            task, f"`{auto['algorithm']}` {own}", ", ".join(f"`{name}` {duration([seconds[name]])}" for name in fastest)
        )
