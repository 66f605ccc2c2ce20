"""Ye, Xiong and Zhang's experiment: sparse logistic regression on a9a, on 20 nodes and two random graphs.

usage: ye_xiong_zhang.py [quick]    `quick` runs only the largest of their three l2
"""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import claims
from claims import Curve, ratio, verdict, work_to
from harness import heading, load, on_ranks, own_share, row
from mpidec import solve
from mpidec.driver.tuning import Candidate
from mpidec.network.topology import plan_topology

# isort: split
import numpy as np

NODES, ROWS, TAU, GOAL = 20, 1628, 250, 1e-6
L1, L2 = 1 / (NODES * ROWS), [ROWS * sigma for sigma in (1e-5, 1e-6, 1e-7)]
PMGT, BASELINES = ["pmgt-saga", "pmgt-lsvrg"], ["pg-extra", "nids"]
DEPTHS = 1, 3, 6, 12


def data() -> tuple[Any, Any]:
    rows, labels = load("a9a")
    return rows[: NODES * ROWS], labels[: NODES * ROWS]


def random_graph(chance: float, gap: float) -> tuple[float, dict[str, Any]]:
    """Of 50 Erdos-Renyi graphs, the one whose spectral gap is nearest, and the options that give it."""
    name = f"erdos-renyi:{chance}"
    gaps = [plan_topology(name, "laplacian", NODES, seed).spectrum.lo for seed in range(50)]
    seed = int(np.argmin(np.abs(np.subtract(gaps, gap))))
    return gaps[seed], {"topology": name, "weights": "laplacian", "seed": seed, "l1": L1, "tol": GOAL}


def options_at(own: tuple[Any, Any], common: dict[str, Any]) -> Callable[[Candidate], dict[str, Any]]:
    """A point's factor is a multiple of 1/L. Runs are measured about every 2% of their length."""
    no_step: dict[str, Any] = {"tol": 0, "max_iter": 0}
    smoothness = solve(*own, **common | no_step).summary["parameters"]["L"]
    steady = {"log_every": math.ceil(0.1 / common["l2"]), "max_rounds": math.ceil(100 / common["l2"])}
    return lambda point: (
        common
        | steady
        | {
            "step_size": (point.factor or 1) / smoothness,
            "batch_size": point.batch_size,
            "mix_rounds": point.mix_rounds,
        }
    )


def methods_on(options: dict[str, Any], optima: list[float]) -> list[dict[str, Curve]]:
    """Each search starts where that for the last l2 ended."""
    own, found = own_share(*data()), []
    points = dict.fromkeys(PMGT, Candidate(2.0, 64, 2)) | dict.fromkeys(BASELINES, Candidate(2.0))
    for l2, best in zip(L2, optima, strict=False):
        runs = {}
        for name in points:
            points[name] = points[PMGT[0]] if name == PMGT[1] else points[name]
            at = options_at(own, options | {"algorithm": name, "l2": l2})
            points[name], runs[name] = claims.tuned(
                points[name], at, own, best, GOAL, (ROWS, TAU), fine=l2 == L2[0] or name in BASELINES
            )
            runs[name]["point"] = [value for value in points[name] if value]
        found.append(runs)
    return found


def depths_on(options: dict[str, Any], best: float) -> list[Curve]:
    """For each K the step is tuned anew, for the fewest gradients."""
    own = own_share(*data())
    at = options_at(own, options | {"algorithm": "pmgt-lsvrg", "l2": L2[0]})

    def with_depth(depth: int, point: Candidate) -> dict[str, Any]:
        return at(Candidate(point.factor, 32, depth))

    return [
        claims.tuned(Candidate(1.0), partial(with_depth, k), own, best, GOAL, (1, 0), fine=False)[1] for k in DEPTHS
    ]


def break_even(pmgt: Curve, baseline: Curve) -> float:
    """The tau at which the two cost the same."""
    saved, added = (work_to(baseline, GOAL, unit) - work_to(pmgt, GOAL, unit) for unit in ("passes", "rounds"))
    return ROWS * saved / -added if added < 0 else math.inf


def main() -> None:
    optima = [claims.optimum(*data(), l2, L1) for l2 in (L2[:1] if sys.argv[1:] == ["quick"] else L2)]
    graphs = dict([random_graph(0.95, 0.81), random_graph(0.2, 0.05)])
    found = {gap: on_ranks(NODES, methods_on, options, optima) for gap, options in graphs.items()}
    depths = dict(zip(DEPTHS, on_ranks(NODES, depths_on, graphs[min(graphs)], optima[0]), strict=True))

    heading(
        "gap",
        "l2",
        *(f"{name} (step × L, b, K): rounds, passes" for name in PMGT + BASELINES),
        "break-even τ of pmgt-saga",
    )
    for gap, settings in found.items():
        for l2, runs in zip(L2, settings, strict=False):
            cells = (
                f"{run['point']}: {work_to(run, GOAL, 'rounds'):.0f}, {work_to(run, GOAL, 'passes'):.0f}"
                for run in runs.values()
            )
            row(
                f"{gap:.2f}",
                f"{l2:.1e}",
                *cells,
                ", ".join(f"{break_even(runs[PMGT[0]], runs[name]):.0f}" for name in BASELINES),
            )
    heading("K", *map(str, DEPTHS))
    work = {unit: {k: work_to(run, GOAL, unit) for k, run in depths.items()} for unit in ("passes", "rounds")}
    for unit, by_depth in work.items():
        row(unit, *(f"{value:.0f}" for value in by_depth.values()))

    def ratios(unit: str, gaps: list[float], baselines: list[str], which: slice = slice(None)) -> list[float]:
        return [
            ratio(s[a], s[b], unit, GOAL) for gap in gaps for s in found[gap][which] for a in PMGT for b in baselines
        ]

    heading(*claims.HEADINGS)
    both = list(found)
    verdict("far fewer gradients", "passes, PMGT over baseline", ratios("passes", both, BASELINES), high=0.33)
    verdict(
        "more rounds at the largest l2",
        "rounds, PMGT over baseline",
        ratios("rounds", both, BASELINES, slice(1)),
        low=1,
    )
    if len(optima) == len(L2):
        verdict(
            "about PG-EXTRA's rounds at the smallest l2",
            "rounds, PMGT over it",
            ratios("rounds", both, BASELINES[:1], slice(-1, None)),
            high=2,
        )
    for gap in found:
        for baseline in BASELINES:
            verdict(
                f"a lower cost than {baseline} at τ = {TAU}, gap {gap:.2f}",
                "cost, PMGT over it",
                ratios("cost", [gap], [baseline]),
                high=1,
            )
    passes = work["passes"]
    verdict("a larger K first saves gradients", "passes at K = 3 over K = 1", [passes[3] / passes[1]], high=0.9)
    verdict("and then no more", "passes at K = 12 over K = 6", [passes[12] / passes[6]], low=0.9)
    claims.draw(
        "ye-xiong-zhang",
        [(f"gap {gap:.2f}, l2 = {L2[0]:.1e}", x, found[gap][0]) for x in ("passes", "cost") for gap in found],
    )


if __name__ == "__main__":
    main()
