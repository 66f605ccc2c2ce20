"""The figures, drawn with matplotlib and no display."""

import io
import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ..common.state import Array
from ..driver.files.folder import NO_MODEL
from ..errors import counted
from ..network.graphs import lattice_shape
from .model_figures import of_model
from .runs import RecordedRun, Series
from .style import COLOURS, line_style, printable

MOST_NODES_DRAWN = 400
_STYLE: Any = {
    "pdf.fonttype": 42,
    "font.size": 10,
    "svg.hashsalt": "mpidec",
    "axes.spines.top": False,
    "axes.spines.right": False,
}
Column = Callable[[RecordedRun], Array]


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    png: bytes
    svg: bytes
    pdf: bytes | None = None


def draw(all_series: list[Series], tau: float, pdf: bool = False, log_x: bool = False) -> list[Picture]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about glyphs that the font lacks, and runs with nothing to draw yet
        return [_render(*drawn, pdf) for drawn in _figures(all_series, tau, log_x)]


def _figures(all_series: list[Series], tau: float, log_x: bool) -> Iterator[tuple[str, str, Figure]]:
    curves = partial(_curves, all_series, log_x)
    runs = [run for series in all_series for run in series.runs]
    if len(runs) == 1:
        yield from of_model(runs[0])
    is_certified = all(run.optimum.certified for run in runs)
    gap = "$F - F^*$" if is_certified else "$F$ minus its least value (not certified)"
    axes: list[tuple[str, str, Column]] = [
        ("passes", "passes over the data", lambda run: run.passes),
        ("rounds", "communication rounds", lambda run: run.trace["rounds"]),
        ("seconds", "seconds, without measurements", lambda run: run.trace["seconds"]),
        ("cost", f"total cost: a node's row gradients + {tau:.4g} × rounds", lambda run: run.cost(tau)),
    ]
    _, by_rounds, rounds = axes[1]
    if is_constrained := any(run.is_constrained for run in runs):  # the gap by rounds comes first, and this beside it
        gap = "$|F - F^*|$" if is_certified else "$|F - F^*|$ (not certified)"
        axes = [axes[1], axes[0], *axes[2:]]
    for name, label, column in axes:
        yield f"gap-{name}", f"The gap against {label}", curves(column, label, lambda run: run.gap, gap)
        if is_constrained and name == "rounds":
            caption = "The largest violation of a constraint, relative to its scale, where there is one"
            yield "violation", caption, curves(rounds, label, _violation, "violation")
    disagreement = curves(rounds, by_rounds, lambda run: run.trace["consensus_error"], "consensus error")
    yield "consensus", "The mean squared distance of the nodes from their mean", disagreement
    graphs = {(run.about["ranks"], run.about["identity"]["graph"]): run for run in runs}
    for number, run in enumerate(itertools.islice(graphs.values(), 6), 1):
        yield "graph" if number == 1 else f"graph-{number}", "The graph and its condition number", _graph(run.about)


def _violation(run: RecordedRun) -> Array:
    return run.trace.get("violation", 0 * run.trace["rounds"])


def _render(name: str, caption: str, figure: Figure, as_pdf: bool) -> Picture:
    png = io.BytesIO()
    svg = io.BytesIO()
    figure.savefig(png, format="png", dpi=200)
    figure.set_layout_engine("none")  # the first drawing has already found the layout
    figure.savefig(svg, format="svg", metadata={"Date": None})
    pdf = io.BytesIO()
    if as_pdf:
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Picture(name, caption, png.getvalue(), svg.getvalue(), pdf.getvalue() or None)


def over_seeds(curves: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Every x at which some seed was measured, and there the seeds' least, median and largest y.

    A seed's curve is straight between its points on a logarithmic scale, and keeps its last value once it has ended.
    """
    drawn = [(x[~np.isnan(y)], y[~np.isnan(y)]) for x, y in curves if not np.isnan(y).all()]
    if len(drawn) < 2:
        x, y = drawn[0] if drawn else curves[0]
        return x, np.array([y, y, y])
    common = np.unique(np.concatenate([x for x, _ in drawn]))
    heights = [np.interp(common, x, np.log(y)) for x, y in drawn]
    return common, np.exp(np.quantile(heights, [0, 0.5, 1], axis=0))


def _drawable(y: Array) -> Array:
    return np.where((y > 0) & (y < 1e100), y, np.nan)


def _curves(all_series: list[Series], log_x: bool, across: Column, x_label: str, up: Column, y_label: str) -> Figure:
    columns = 1 + (len(all_series) - 1) // 18
    figure = Figure(figsize=(4.8 + 1.9 * columns, 4.0), layout="constrained")
    plot = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    handles = []
    ends = []
    heights = []
    for index, series in enumerate(all_series):
        x, (least, y, most) = over_seeds([(across(run), _drawable(up(run))) for run in series.runs])
        look: dict[str, Any] = {"linewidth": 1.5, "markersize": 5, "markevery": (0.02 * (1 + index % 7), 0.16)}
        few: dict[str, Any] = {"markevery": None} if np.isfinite(y).sum() < 3 else {}
        handles += plot.plot(x, y, **(line_style(index) | look | few))
        if len(series.runs) > 1:
            plot.fill_between(x, least, most, color=handles[-1].get_color(), alpha=0.2, linewidth=0)
        for run in series.runs:
            if run.status != "diverged" and np.isfinite(own := _drawable(up(run))).any():
                ends.append(across(run)[-1])
                heights += [np.nanmin(own), np.nanmax(own)]
    if any(np.isfinite(line.get_ydata()).any() for line in plot.lines):
        plot.set_yscale("log")
    else:
        plot.text(0.5, 0.5, "nothing above 0 so far", ha="center", transform=plot.transAxes)
    if heights:  # a diverging run leaves through the top instead of flattening the rest
        plot.set_ylim(min(heights) / 3, max(heights) * 3)
    if log_x and max(ends, default=0) > 0:
        plot.set_xscale("log", nonpositive="mask")
        plot.set_xlim(min(end for end in ends if end > 0) / 30, max(ends) * 1.3)
    else:
        plot.ticklabel_format(axis="x", scilimits=(-3, 5), useMathText=True)
    plot.grid(color="#e4e4e4", linewidth=0.6)
    diverged = [f" ({series.runs[0].status})" if series.runs[0].status in NO_MODEL else "" for series in all_series]
    labels = [printable(series.label, 30) + note for series, note in zip(all_series, diverged, strict=True)]
    place: dict[str, Any] = {
        "loc": "outside right upper",
        "frameon": False,
        "handlelength": 3,
        "fontsize": 9,
        "ncols": columns,
    }
    if (seeds := max(len(series.runs) for series in all_series)) > 1:
        place |= {"title": f"median and range\nof up to {seeds} seeds", "title_fontsize": 8, "alignment": "left"}
    for text in figure.legend(handles, labels, **place).get_texts():
        text.set_parse_math(False)
    return figure


def _positions(graph: Any, name: str) -> dict[int, Any]:
    import networkx as nx

    if name.startswith(("ring", "exp2", "complete")) or len(graph) < 3:
        return nx.circular_layout(graph)
    if name in ("grid", "grid8"):
        width = lattice_shape(len(graph))[1]
        return {node: (node % width, -(node // width)) for node in graph}
    return nx.kamada_kawai_layout(graph.to_undirected())


def _graph(about: dict[str, Any]) -> Figure:
    import networkx as nx

    topology = about["topology"]
    size = about["ranks"]
    figure = Figure(figsize=(6.7, 4.0), layout="constrained")
    plot = figure.add_subplot()
    plot.set_axis_off()
    facts = f"{counted(size, 'node')}, {topology['edges']} edges, κc = {topology['kappa_c']:.4g}"
    plot.set_title(f"{printable(topology['name'], 36)}: {facts}", parse_math=False, fontsize=10)
    if size > MOST_NODES_DRAWN or about["links"] is None:
        plot.text(0.5, 0.5, "too large to draw", ha="center")
        return figure
    graph = nx.empty_graph(size, nx.DiGraph if topology["directed"] else nx.Graph)
    graph.add_edges_from(about["links"])
    at = _positions(graph, topology["name"])
    area = min(120, 1500 / size + 8)
    arrows = topology["directed"] and len(about["links"]) <= 400
    width = min(1.2, 12 / math.sqrt(1 + len(about["links"])))
    nx.draw_networkx_edges(graph, at, ax=plot, edge_color="#8a8a8a", width=width, arrows=arrows, node_size=area)
    nx.draw_networkx_nodes(graph, at, ax=plot, node_color=COLOURS[0], node_size=area)
    for node in range(size if size <= 50 else 0):
        label = printable(topology["nodes"][node], 18) if topology["nodes"] else str(node)
        text = plot.annotate(label, at[node], xytext=(5, 5), textcoords="offset points", fontsize=7, parse_math=False)
        text.set(zorder=1.5, bbox={"color": "white", "alpha": 0.85, "pad": 0})  # over the links, under the nodes
    plot.set_aspect("equal", adjustable="datalim")
    return figure
