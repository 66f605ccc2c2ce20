"""Li, Lin and Fang's experiment: 49 nodes, two graphs, unit rows and three values of mu.

usage: li_lin_fang.py [DATA ...]    names under MPIDEC_DATA or from the catalogue, such as the paper's own rcv1
"""

import sys
from typing import Any

import claims
from claims import Curve, ratio, verdict
from harness import heading, load, on_ranks, own_share, row

# isort: split
import numpy as np

NODES, GOAL = 49, 1e-8
FEWER, MORE = 0.9, 1.1  # a ratio between these is a tie
GRAPHS = "grid8", "erdos-renyi:0.2"
STIFFNESS = 10, 100, 1000  # L-bar / mu, in multiples of n
EXTRA_FAMILY = ["extra", "vr-extra", "acc-vr-extra", "acc-vr-extra-ca", "apapc"]
DIGING_FAMILY = ["diging", "vr-diging", "acc-vr-diging", "acc-vr-diging-ca"]
# A round of a wide set is slow on few cores, so those get fewer rounds and one family.
BUDGETS = {"a9a": 4000, "text/reuters.train": 750, "text/sector.scale.bz2": 250}

Settings = dict[tuple[str, int], dict[str, Curve]]  # by graph and stiffness, then by method


def prepared(name: str) -> tuple[Any, Any]:
    """Shuffled unit rows. Of many classes, the lower half stands against the upper."""
    rows, labels = load(name)
    order = np.random.default_rng(0).permutation(len(labels))
    lengths = np.sqrt(np.asarray(rows.multiply(rows).sum(axis=1)))
    rows = rows.multiply(1 / np.maximum(lengths, 1e-300)).tocsr()
    return rows[order], np.where(labels > np.unique(labels).mean(), 1.0, -1.0)[order]


def runs_on(name: str, problems: list[tuple[float, float]]) -> list[dict[str, Curve]]:
    own = own_share(*prepared(name))
    methods, rounds = EXTRA_FAMILY + DIGING_FAMILY * (not name.startswith("text/")), BUDGETS.get(name, 5000)
    points = min(40, rounds // 25)
    return [
        {m: claims.curve(own, best, rounds, points, algorithm=m, l2=l2, topology=graph, tol=GOAL) for m in methods}
        for graph in GRAPHS
        for l2, best in problems
    ]


def measure(name: str) -> Settings:
    rows, labels = prepared(name)
    weights = [0.25 / (stiffness * len(labels) / NODES) for stiffness in STIFFNESS]
    found = on_ranks(NODES, runs_on, name, [(l2, claims.optimum(rows, labels, l2)) for l2 in weights])
    return dict(zip([(graph, k) for graph in GRAPHS for k in STIFFNESS], found, strict=True))


def judge(name: str, settings: Settings) -> None:
    heading("data", "graph", "L̄/(μn)", *(f"{method}: gap, rounds, passes" for method in EXTRA_FAMILY))
    for setting, runs in settings.items():
        ends = ([runs[method][unit][-1] for unit in ("gap", "rounds", "passes")] for method in EXTRA_FAMILY)
        row(name, *setting, *("{:.0e}, {}, {:.0f}".format(*end) for end in ends))

    def ratios(first: str, second: str, unit: str, stiffness: int | None = None) -> list[float]:
        """For both families where `first` and `second` hold a {}."""
        pairs = {(first.format(family), second.format(family)) for family in ("extra", "diging")}
        chosen = [runs for (_, k), runs in settings.items() if stiffness in (None, k)]
        return [ratio(runs[a], runs[b], unit, GOAL) for runs in chosen for a, b in pairs if a in runs]

    heading(*claims.HEADINGS)
    measured = ratios("vr-{}", "{}", "passes")
    verdict("variance reduction needs fewer gradients", "passes, VR over full", measured, high=FEWER)
    verdict("and more rounds", "rounds, VR over full", ratios("vr-{}", "{}", "rounds"), low=MORE)
    for k in STIFFNESS:
        measured = ratios("acc-vr-{}", "vr-{}", "passes", k)
        verdict(f"acceleration pays at L̄/μ = {k} n", "passes, accelerated over VR", measured, high=FEWER)
    measured = ratios("acc-vr-extra", "apapc", "rounds")
    verdict("Acc-VR-EXTRA is close to APAPC in rounds", "rounds over APAPC's", measured, high=2)
    for family in ("extra", "diging"):
        if measured := ratios(f"acc-vr-{family}-ca", f"acc-vr-{family}", "rounds"):
            verdict(f"acc-vr-{family}-ca loses in practice", "rounds, -CA over plain", measured, low=MORE)


def main(names: list[str]) -> None:
    for name in names:
        settings = measure(name)
        judge(name, settings)
        if name == names[0]:
            shown = settings[GRAPHS[0], 100]
            claims.draw("li-lin-fang", [(f"{name}, grid8, L̄/μ = 100 n", x, shown) for x in ("passes", "rounds")])


if __name__ == "__main__":
    main(sys.argv[1:] or list(BUDGETS))
