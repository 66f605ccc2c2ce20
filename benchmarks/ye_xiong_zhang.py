"""Ye, Xiong and Zhang's experiment: sparse logistic regression on a9a, on 20 nodes and two random graphs."""

from typing import Any

import claims
from claims import Curve, ratio, verdict, work_to
from harness import heading, load, on_ranks, own_share, row
from mpidec import solve
from mpidec.network.topology import plan_topology

# isort: split
import numpy as np

NODES, ROWS, TAU, GOAL = 20, 1628, 250, 1e-8
L1, L2 = 1 / (NODES * ROWS), [ROWS * sigma for sigma in (1e-5, 1e-6, 1e-7)]
PMGT, BASELINES = ["pmgt-saga", "pmgt-lsvrg"], ["pg-extra", "nids"]
DEPTHS = 1, 2, 3, 5, 10, 20


def data() -> tuple[Any, Any]:
    rows, labels = load("a9a")
    return rows[: NODES * ROWS], labels[: NODES * ROWS]


def random_graph(chance: float, gap: float) -> tuple[float, dict[str, Any]]:
    """Of 50 Erdos-Renyi graphs, the one whose spectral gap is nearest, and the options that give it."""
    name = f"erdos-renyi:{chance}"
    gaps = [plan_topology(name, "laplacian", NODES, seed).spectrum.lo for seed in range(50)]
    seed = int(np.argmin(np.abs(np.subtract(gaps, gap))))
    return gaps[seed], {"topology": name, "weights": "laplacian", "seed": seed, "l1": L1, "tol": GOAL}


def with_cost(run: Curve) -> Curve:
    return run | {"cost": (ROWS * np.array(run["passes"]) + TAU * np.array(run["rounds"])).tolist()}


def methods_on(options: dict[str, Any], optima: list[float]) -> list[dict[str, Curve]]:
    own, budgets = own_share(*data()), dict.fromkeys(PMGT, 40_000) | dict.fromkeys(BASELINES, 10_000)
    return [
        {m: with_cost(claims.curve(own, best, budgets[m], 300, algorithm=m, l2=l2, **options)) for m in budgets}
        for l2, best in zip(L2, optima, strict=True)
    ]


def depths_on(options: dict[str, Any], best: float) -> dict[str, Curve]:
    """Only K varies: the step and the batch stay those of the derived K."""
    own, options = own_share(*data()), options | {"algorithm": "pmgt-saga", "l2": L2[0]}
    derived = solve(*own, max_iter=0, **options).summary["parameters"]
    options |= {name: derived[name] for name in ("step_size", "batch_size")}
    return {f"K = {k}": claims.curve(own, best, 2 * k * 2000, mix_rounds=k, **options) for k in DEPTHS}


def main() -> None:
    optima = [claims.optimum(*data(), l2, L1) for l2 in L2]
    graphs = dict([random_graph(0.95, 0.81), random_graph(0.2, 0.05)])
    found = {gap: on_ranks(NODES, methods_on, options, optima) for gap, options in graphs.items()}
    depths = on_ranks(NODES, depths_on, graphs[min(graphs)], optima[0])

    heading("spectral gap", "l2", *(f"{method}: gap, rounds, passes" for method in PMGT + BASELINES))
    for gap, settings in found.items():
        for l2, runs in zip(L2, settings, strict=True):
            ends = ([run[unit][-1] for unit in ("gap", "rounds", "passes")] for run in runs.values())
            row(f"{gap:.3f}", f"{l2:.1e}", *("{:.0e}, {}, {:.0f}".format(*end) for end in ends))
    passes = {depth: work_to(run, GOAL, "passes") for depth, run in depths.items()}
    heading("", *passes)
    row(f"passes to {GOAL:g}", *(f"{count:.1f}" for count in passes.values()))

    def ratios(unit: str, gaps: list[float], baselines: list[str]) -> list[float]:
        return [ratio(s[a], s[b], unit, GOAL) for gap in gaps for s in found[gap] for a in PMGT for b in baselines]

    heading(*claims.HEADINGS)
    verdict("far fewer gradients", "passes, PMGT over baseline", ratios("passes", list(found), BASELINES), high=0.2)
    verdict("more rounds", "rounds, PMGT over baseline", ratios("rounds", list(found), BASELINES), low=1)
    for gap in found:
        for baseline in BASELINES:
            claim = f"a lower cost than {baseline} at τ = {TAU}, gap {gap:.2f}"
            verdict(claim, "cost, PMGT over it", ratios("cost", [gap], [baseline]), high=1)
    deeper = [passes[f"K = {k}"] / passes["K = 5"] for k in (10, 20)]
    verdict("no gain from K past a threshold", "passes at K = 10 and 20 over K = 5", deeper, low=0.9)
    panels = [(f"gap {gap:.2f}, l2 = {L2[1]:.1e}", x, found[gap][1]) for x in ("passes", "cost") for gap in found]
    claims.draw("ye-xiong-zhang", panels)


if __name__ == "__main__":
    main()
