"""What the four reproductions share: convergence curves against SciPy's optimum, verdicts and figures."""

import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mpidec
from harness import row

# isort: split
import numpy as np

Curve = dict[str, list[float]]  # gap, rounds, passes and iterations at each measurement
FIGURES = Path("runs/papers")
HEADINGS = "claim", "test", "median (range)", "verdict"


def optimum(rows: Any, labels: Any, l2: float, l1: float = 0) -> float:
    """The logistic F*, by L-BFGS-B over the positive and negative parts of x."""
    from scipy import optimize, special

    d = rows.shape[1]

    def objective(z: Any) -> tuple[float, Any]:
        x = z[:d] - z[d:] if l1 else z
        margins = labels * (rows @ x)
        value = np.logaddexp(0, -margins).mean() + l2 / 2 * x @ x + l1 * z.sum()
        gradient = l2 * x - rows.T @ (labels * special.expit(-margins)) / len(labels)
        return value, np.r_[gradient, -gradient] + l1 if l1 else gradient

    start, bounds = (np.zeros(2 * d), optimize.Bounds(0, np.inf)) if l1 else (np.zeros(d), None)
    options = {"ftol": 0, "gtol": 1e-11, "maxiter": 5000, "maxcor": 40}
    return optimize.minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).fun


def curve(own: tuple[Any, Any], best: float, rounds: int, points: int = 100, **options: Any) -> Curve:
    """One run of at most about that many rounds."""
    per_iteration = mpidec.solve(*own, **options | {"tol": 0, "max_iter": 2, "log_every": 0}).summary["rounds"] / 2
    iterations = int(rounds / max(1, per_iteration))
    run = mpidec.solve(*own, max_iter=iterations, log_every=max(1, iterations // points), **options)
    trace = run.trace | {"gap": run.trace["objective"] - best, "iterations": run.trace["iteration"]}
    trace["passes"] = trace["gradient_evaluations"] / run.summary["rows"]
    return {name: trace[name].tolist() for name in ("gap", "rounds", "passes", "iterations")}


def work_to(run: Curve, gap: float, unit: str) -> float:
    """Interpolated between measurements, in the logarithm of the lowest gap so far."""
    lowest = np.fmin.accumulate(np.maximum(run["gap"], 1e-16))
    first = int(np.argmax(lowest <= gap))
    if lowest[first] > gap:
        return np.inf
    around = slice(max(0, first - 1), first + 1)
    return float(np.interp(-np.log(gap), -np.log(lowest[around]), run[unit][around]))


def ratio(first: Curve, second: Curve, unit: str, goal: float) -> float:
    """The first run's work over the second's, to `goal` or else to the lowest gap that both reach."""
    gap = max(goal, np.nanmin(first["gap"]), np.nanmin(second["gap"]))
    return work_to(first, gap, unit) / work_to(second, gap, unit)


def verdict(claim: str, measure: str, values: Sequence[float], low: float = -np.inf, high: float = np.inf) -> None:
    """One row of the table of claims. The claim holds in a setting whose value lies between the bounds."""
    held = sum(low < value < high for value in values)
    test = f"below {high:g}" if low == -np.inf else f"above {low:g}" if high == np.inf else f"{low:g} to {high:g}"
    spread = f" ({min(values):.2g} to {max(values):.2g})" if len(values) > 1 else ""
    word = "held" if held == len(values) else "held in part" if held else "did not hold"
    row(claim, f"{measure}: {test}", f"{statistics.median(values):.2g}{spread}", f"{word}, {held} of {len(values)}")


def draw(name: str, panels: list[tuple[str, str, dict[str, Curve]]], y: str = "gap") -> None:
    """A row of panels, each with a title, the quantity along x, and its curves."""
    from matplotlib.figure import Figure

    from mpidec.reporting.style import line_style

    figure = Figure(figsize=(2 + 3.2 * len(panels), 3.3), layout="constrained")
    plots = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for plot, (title, x, curves) in zip(plots, panels, strict=True):
        for index, (label, run) in enumerate(curves.items()):
            marks = 0.15 if len(run[x]) > 8 else None
            plot.plot(run[x], run[y], label=label, markevery=marks, markersize=4, **line_style(index))
        plot.set_xlabel(x)
        plot.set_xscale("log", nonpositive="mask")
        plot.set_yscale("log", nonpositive="mask")
        plot.set_title(title, fontsize=10)
        plot.grid(color="#e4e4e4", linewidth=0.6)
    plots[0].set_ylabel("$F - F^*$" if y == "gap" else y)
    figure.legend(*plots[0].get_legend_handles_labels(), loc="outside right upper", frameon=False, fontsize=9)
    FIGURES.mkdir(parents=True, exist_ok=True)
    figure.savefig(FIGURES / f"{name}.png", dpi=110)
    print(f"\nfigure: {FIGURES / name}.png")
