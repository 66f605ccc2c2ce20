"""What the four reproductions share: convergence curves against SciPy's optimum, verdicts and figures."""

import contextlib
import io
import math
import statistics
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import mpidec
from harness import row, world
from mpidec.driver.tuning import Candidate, Trial, search
from mpidec.methods.catalogue import CATALOGUE
from mpidec.methods.traits import Trait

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


def curve(own: tuple[Any, Any], best: float, **options: Any) -> Curve:
    """One run with no preconditioner, unless the options ask for one. A method that is meant to sample must do so."""
    options.setdefault("precondition", "off")
    run = mpidec.solve(*own, **options)
    parameters, rows = run.summary["parameters"], run.summary["rows"]
    if CATALOGUE[options["algorithm"]].has(Trait.SAMPLES) and parameters["batch_size"] >= rows // run.summary["ranks"]:
        raise RuntimeError(f"{options['algorithm']} took exact gradients, so it would be compared with itself")
    trace = run.trace | {"gap": run.trace["objective"] - best, "iterations": run.trace["iteration"]}
    trace["passes"] = trace["gradient_evaluations"] / rows
    return {name: trace[name].tolist() for name in ("gap", "rounds", "passes", "iterations")}


def tuned(
    start: Candidate,
    options_at: Callable[[Candidate], dict[str, Any]],
    own: tuple[Any, Any],
    best: float,
    goal: float,
    price: tuple[float, float],
    fine: bool = True,
) -> tuple[Candidate, Curve]:
    """The search of `compare --tune`, for the work to a true gap of `goal`. `price` is that of a pass and a round."""
    curves, (per_pass, per_round) = {}, price

    def attempt(point: Candidate, limit: float) -> Trial:
        options = options_at(point)
        cut = {"max_rounds": math.ceil(min(limit / per_round, options["max_rounds"]))} if per_round else {}
        cut |= {"max_passes": math.ceil(limit / per_pass)} if per_pass and limit < math.inf else {}
        with contextlib.redirect_stderr(io.StringIO()):  # trials that diverge or run out are expected
            run = curves[point] = curve(own, best, **options | cut)
        run["cost"] = (per_pass * np.array(run["passes"]) + per_round * np.array(run["rounds"])).tolist()
        cost, last = work_to(run, goal, "cost"), run["gap"][-1]
        status = "converged" if cost < math.inf else "budget" if last < run["gap"][0] else "diverged"
        # Only rank 0's figures count, since the last bits of a trace may differ between ranks.
        return dict(world().bcast({"status": status, "cost": cost, "objective": last}))

    point = Candidate.of(search(start, attempt, [], world().allreduce(len(own[1]), min) // 2 - 1, fine))
    return point, curves[point]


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

    figure = Figure(figsize=(2 + 3.2 * len(panels), 3.4), layout="constrained")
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
    plots[0].set_ylim(top=min(plots[0].get_ylim()[1], 3) if y == "gap" else None)
    plots[0].set_ylabel("$F - F^*$" if y == "gap" else y)
    figure.legend(*plots[0].get_legend_handles_labels(), loc="outside right upper", frameon=False, fontsize=9)
    FIGURES.mkdir(parents=True, exist_ok=True)
    figure.savefig(FIGURES / f"{name}.png", dpi=110)
    print(f"\nfigure: {FIGURES / name}.png")
