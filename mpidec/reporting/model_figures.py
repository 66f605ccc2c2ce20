"""The figures of a fitted model: its coefficients, its cross-validation, and how it fares on test rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..common.terms import TermTable
from .runs import RecordedRun
from .style import COLOURS, line_style, printable


def of_model(run: RecordedRun) -> Iterator[tuple[str, str, Figure]]:
    if run.terms and (slopes := run.terms.without_intercepts()).terms:
        yield "coefficients", *_coefficients(slopes.largest(), len(slopes.terms))
    if cv := run.about.get("cv"):
        yield "cv", f"The held-out loss over {cv['folds']} folds, with one standard error", _validation(cv)
    found = run.about.get("diagnostics", {})
    if "roc" in found:
        which = ", each class against the rest" if len(found["roc"]) > 1 else ""
        yield "roc", f"The ROC curve on the test rows{which}", _roc(found["roc"])
    if "residuals" in found:
        yield "residuals", "The test rows by their prediction and residual", _residuals(found["residuals"])


def _coefficients(table: TermTable, count: int) -> tuple[str, Figure]:
    """`count` terms could have been drawn."""
    names = [term + (f" [{table.classes[k]}]" if table.classes else "") for k, term in enumerate(table.terms)]
    coef = table.numbers["coef"]
    places = np.arange(len(names))[::-1]
    low, high = (table.numbers.get(end, coef) for end in ("ci_low", "ci_high"))
    figure = Figure(figsize=(6.7, max(2.4, 0.9 + 0.19 * len(names))), layout="constrained")
    plot = figure.add_subplot(xlabel="coefficient, per unit of the column", ylim=(-0.7, len(names) - 0.3))
    plot.axvline(0, color="#8a8a8a", linewidth=0.8)
    plot.hlines(places, low, high, color=COLOURS[0], linewidth=1.5)
    plot.plot(coef, places, "o", color=COLOURS[0], markersize=4.5)
    usual = float(np.median(np.abs(coef[coef != 0]))) if coef.any() else 0
    if np.nanmax(np.abs([coef, low, high])) > 100 * usual > 0:  # a few large ones would flatten the rest
        plot.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(usual)))
        plot.xaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
        plot.tick_params(axis="x", labelsize=7)
    plot.set_yticks(places, [printable(name, 44) for name in names], fontsize=8, parse_math=False)
    plot.grid(color="#e4e4e4", linewidth=0.6)
    which = f"The {len(names)} largest of the {count:,} coefficients" if count > len(names) else "The coefficients"
    return f"{which}, with 95% intervals" if (high > low).any() else which, figure


def _validation(cv: dict[str, Any]) -> Figure:
    along, other = sorted(("l2", "l1"), key=lambda name: -len({point[name] for point in cv["grid"]}))
    x, group = (np.array([point[name] for point in cv["grid"]]) for name in (along, other))
    scores, errors = (np.array(cv[name], float) for name in ("scores", "std_errors"))
    figure = Figure(figsize=(6.7, 4.0), layout="constrained")
    plot = figure.add_subplot(xlabel=f"the penalty {along}", ylabel="mean held-out loss")
    for k, value in enumerate(np.unique(group)):
        own = group == value
        plot.errorbar(
            x[own],
            scores[own],
            errors[own],
            markersize=4,
            elinewidth=0.7,
            label=f"{other} = {value:.3g}",
            **line_style(k),
        )
    plot.axvline(
        cv["choice"][along],
        color="#555555",
        linestyle="--",
        linewidth=1,
        label=f"chosen: {along} = {cv['choice'][along]:.3g}",
    )
    if x.all():
        plot.set_xscale("log")
    else:
        plot.set_xscale("symlog", linthresh=x[x > 0].min(initial=1))
    plot.legend(loc="upper left", fontsize=9, framealpha=1)
    plot.grid(color="#e4e4e4", linewidth=0.6)
    return figure


def _roc(curves: list[dict[str, Any]]) -> Figure:
    figure = Figure(figsize=(6.7, 4.0), layout="constrained")
    plot = figure.add_subplot(xlabel="false positive rate", ylabel="true positive rate", aspect="equal")
    plot.plot([0, 1], [0, 1], color="#8a8a8a", linewidth=0.8, linestyle=":")
    lines = []
    labels = []
    for k, curve in enumerate(curves):
        x, y = (np.cumsum([0, *curve[name]]) for name in ("negatives", "positives"))
        if x[-1] and y[-1]:
            x = x / x[-1]
            y = y / y[-1]
            lines += plot.plot(x, y, markevery=(0.03 * k, 0.25), markersize=4, **line_style(k))
            labels.append(f"{printable(str(curve['class']), 22)}: AUC {np.diff(x) @ (y[1:] + y[:-1]) / 2:.3f}")
    if not lines:
        plot.text(0.5, 0.6, "the test rows have only one class", ha="center")
    for text in plot.legend(
        lines, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9
    ).get_texts():
        text.set_parse_math(False)
    return figure


def _residuals(found: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(6.7, 4.0), layout="constrained")
    counts = np.array(found["counts"]).T
    plot = figure.add_subplot(xlabel="prediction", ylabel="target minus prediction")
    cells = plot.pcolormesh(
        found["predicted"],
        found["residual"],
        np.ma.masked_equal(counts, 0),
        norm=LogNorm(1, max(10, counts.max())),
        rasterized=True,
    )
    plot.axhline(0, color=COLOURS[1], linewidth=1)
    figure.colorbar(cells, label="rows", format="%g")
    return figure
