"""The figures of a fitted model: its coefficients, its cross-validation, and how it fares on test rows."""

import csv
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..errors import InputError
from ..spreadsheets import as_written
from .runs import RecordedRun
from .style import COLOURS, line_style, printable

MOST_TERMS = 30


def of_model(run: RecordedRun) -> Iterator[tuple[str, str, Figure]]:
    if terms := _terms(run):
        yield "coefficients", *_coefficients(terms)
    if cv := run.about.get("cv"):
        yield "cv", f"The held-out loss over {cv['folds']} folds, with one standard error", _validation(cv)
    found = run.about.get("diagnostics", {})
    if "roc" in found:
        which = ", each class against the rest" if len(found["roc"]) > 1 else ""
        yield "roc", f"The ROC curve on the test rows{which}", _roc(found["roc"])
    if "residuals" in found:
        yield "residuals", "The test rows by their prediction and residual", _residuals(found["residuals"])


def _terms(run: RecordedRun) -> list[tuple[str, list[float]]]:
    """Each term's name, with its coefficient and the ends of its interval."""
    path = run.path / "coefficients.csv"
    if not path.exists() or run.status == "unfinished":
        return []
    try:
        with open(path, newline="", encoding="utf-8") as file:
            return [
                (
                    as_written(row["term"]) + (f" [{as_written(row['class'])}]" if "class" in row else ""),
                    [float(row.get(key) or row["coef"]) for key in ("coef", "ci_low", "ci_high")],
                )
                for row in csv.DictReader(file)
                if row["coef"] and row["term"] != "(intercept)"
            ]
    except (KeyError, ValueError, csv.Error) as error:
        raise InputError(f"{path} is damaged ({error})") from None


def _coefficients(terms: list[tuple[str, list[float]]]) -> tuple[str, Figure]:
    shown = sorted(terms, key=lambda term: -abs(term[1][0]))[:MOST_TERMS]
    shown.sort(key=lambda term: term[1][0])
    (coef, low, high), places = np.array([values for _, values in shown]).T, np.arange(len(shown))
    figure = Figure(figsize=(6.7, max(2.4, 0.9 + 0.19 * len(shown))), layout="constrained")
    plot = figure.add_subplot(xlabel="coefficient, per unit of the column", ylim=(-0.7, len(shown) - 0.3))
    plot.axvline(0, color="#8a8a8a", linewidth=0.8)
    plot.hlines(places, low, high, color=COLOURS[0], linewidth=1.5)
    plot.plot(coef, places, "o", color=COLOURS[0], markersize=4.5)
    usual = float(np.median(np.abs(coef[coef != 0]))) if coef.any() else 0
    if np.nanmax(np.abs([low, high])) > 100 * usual > 0:  # a few large ones would flatten the rest
        plot.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(usual)))
        plot.xaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
        plot.tick_params(axis="x", labelsize=7)
    plot.set_yticks(places, [printable(name, 44) for name, _ in shown], fontsize=8, parse_math=False)
    plot.grid(color="#e4e4e4", linewidth=0.6)
    which = (
        f"The {len(shown)} largest of the {len(terms):,} coefficients"
        if len(terms) > len(shown)
        else "The coefficients"
    )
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
    lines, labels = [], []
    for k, curve in enumerate(curves):
        x, y = (np.cumsum([0, *curve[name]]) for name in ("negatives", "positives"))
        if x[-1] and y[-1]:
            x, y = x / x[-1], y / y[-1]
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
    figure, counts = Figure(figsize=(6.7, 4.0), layout="constrained"), np.array(found["counts"]).T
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
