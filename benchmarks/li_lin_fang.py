"""Li, Lin and Fang's experiment: eleven methods on 49 nodes of 500 unit rows, two graphs and three values of mu.

usage: li_lin_fang.py [DATA]    a name under MPIDEC_DATA or from the catalogue, such as the paper's own rcv1
"""

import math
import sys
from functools import partial
from typing import Any

import claims
from claims import Curve, ratio, verdict, work_to
from harness import heading, load, on_ranks, own_share, row
from mpidec import solve
from mpidec.driver.tuning import Candidate
from mpidec.network.graphs import named_graph

# isort: split
import numpy as np

NODES, ROWS, GOAL, ROUNDS = 49, 500, 1e-7, 1500
SEEDS = 0, 1, 2  # of the rows that the methods draw. The graph stays that of the first
FEWER, MORE = 0.9, 1.1  # a ratio between these is a tie
GRAPHS = "grid8", "erdos-renyi:0.2"
STIFFNESS = 10, 100, 1000  # L-bar / mu, in multiples of n
# Where each search starts, as a multiple of 1/L. Acc-DVR has no step.
STEPS = dict.fromkeys(("extra", "diging", "vr-extra", "vr-diging", "gt-svrg"), 2.0)
STEPS |= dict.fromkeys(("acc-vr-extra", "acc-vr-diging", "acc-vr-extra-ca", "acc-vr-diging-ca", "apapc"), 1.0)
DRAW_NOTHING = "extra", "diging", "apapc"
Settings = dict[tuple[str, int], dict[str, list[Curve]]]  # by graph and stiffness, then by method, for each seed


def stand_in() -> tuple[Any, Any]:
    """Rows like RCV1's: 75 of 4,000 words by Zipf's law, half of them renamed by the row's class."""
    from scipy import sparse

    random, count, chances = np.random.default_rng(0), NODES * ROWS, np.arange(1, 4001) ** -0.8
    classes, words = random.integers(2, size=count), random.choice(4000, (count, 75), p=chances / chances.sum())
    renamed = np.array([random.permutation(4000) for _ in range(2)])[classes[:, None], words]
    words = np.where(random.random(words.shape) < 0.5, renamed, words)
    rows = sparse.csr_matrix((random.exponential(size=words.size), (np.repeat(np.arange(count), 75), words.ravel())))
    return rows, np.where(classes ^ (random.random(count) < 0.03), 1.0, -1.0)


def prepared(name: str) -> tuple[Any, Any]:
    """Shuffled unit rows. Of many classes, the lower half stands against the upper."""
    rows, labels = stand_in() if name == "stand-in" else load(name)
    order = np.random.default_rng(0).permutation(len(labels))[: NODES * ROWS]
    lengths = np.sqrt(np.asarray(rows.multiply(rows).sum(axis=1)))
    rows = rows.multiply(1 / np.maximum(lengths, 1e-300)).tocsr()
    return rows[order], np.where(labels > np.unique(labels).mean(), 1.0, -1.0)[order]


def runs_on(name: str, graph: str, problems: list[tuple[float, float]]) -> list[dict[str, list[Curve]]]:
    """As in the paper, steps are tuned for the two larger mu, and the smallest keeps those of the middle one.

    The first seed tunes them, and the others run with its choice.
    """
    own, found, steps = own_share(*prepared(name)), [], dict(STEPS)
    constants = solve(*own, algorithm="vr-extra", tol=0, max_iter=0).summary["parameters"]
    topology = named_graph(graph, NODES, SEEDS[0])

    def options_at(method: str, l2: float, point: Candidate) -> dict[str, Any]:
        options: dict[str, Any] = {
            "algorithm": method,
            "l2": l2,
            "topology": topology,
            "tol": GOAL,
            "max_rounds": ROUNDS,
            "comm_cost": 0,
            "log_every": 3 if method.endswith("-ca") else 25,
        }
        if point.factor:
            options["step_size"] = point.factor / constants["L"]
        if method.startswith(("vr-", "gt-")):  # their theorems' batch
            options["batch_size"] = math.ceil(constants["L_bar"] / constants["L"])
        return options

    for index, (l2, best) in enumerate(problems):
        runs = {}
        for method in [*STEPS, "acc-dvr"]:
            at, point = partial(options_at, method, l2), Candidate(steps.get(method))
            if index < 2 and method in STEPS:
                point, first = claims.tuned(point, at, own, best, GOAL, (0, 1), fine=False)
            else:
                first = claims.curve(own, best, **at(point))
            if point.factor:
                steps[method], first["step"] = point.factor, [point.factor]
            runs[method] = [first] + [
                first if method in DRAW_NOTHING else claims.curve(own, best, **at(point), seed=seed)
                for seed in SEEDS[1:]
            ]
        found.append(runs)
    return found


def measure(name: str) -> Settings:
    rows, labels = prepared(name)
    weights = [0.25 / (stiffness * len(labels) / NODES) for stiffness in STIFFNESS]
    problems = [(l2, claims.optimum(rows, labels, l2)) for l2 in weights]
    return {
        (graph, k): runs
        for graph in GRAPHS
        for k, runs in zip(STIFFNESS, on_ranks(NODES, runs_on, name, graph, problems), strict=True)
    }


def _cell(seeds: list[Curve]) -> str:
    """Medians over the seeds."""
    step = f"{seeds[0]['step'][0]:g}/L: " if "step" in seeds[0] else ""
    rounds, passes = (np.median([work_to(run, GOAL, unit) for run in seeds]) for unit in ("rounds", "passes"))
    if rounds == math.inf:
        return f"{step}gap {np.median([run['gap'][-1] for run in seeds]):.0e}"
    return f"{step}{rounds:.0f}, {passes:.0f}"


def judge(settings: Settings) -> None:
    heading("step: rounds, passes", *(f"{graph}, {k} n" for graph, k in settings))
    for method in [*STEPS, "acc-dvr"]:
        row(method, *(_cell(runs[method]) for runs in settings.values()))

    def ratios(first: str, second: str, unit: str, stiffness: tuple[int, ...] = STIFFNESS) -> list[float]:
        """For both families where `first` and `second` hold a {}."""
        pairs = sorted({(first.format(family), second.format(family)) for family in ("extra", "diging")})
        return [
            ratio(one, other, unit, GOAL)
            for (_, k), runs in settings.items()
            if k in stiffness
            for a, b in pairs
            for one, other in zip(runs[a], runs[b], strict=True)
        ]

    heading(*claims.HEADINGS)
    verdict("1. VR needs fewer gradients", "passes, VR over full", ratios("vr-{}", "{}", "passes"), high=FEWER)
    verdict("2. and more rounds", "rounds, VR over full", ratios("vr-{}", "{}", "rounds"), low=1)
    for unit in ("passes", "rounds"):
        verdict(
            f"3. acceleration saves {unit} at 100 n and 1,000 n",
            "accelerated over VR",
            ratios("acc-vr-{}", "vr-{}", unit, (100, 1000)),
            high=FEWER,
        )
    verdict(
        "3. but no gradients at 10 n",
        "passes, accelerated over VR",
        ratios("acc-vr-{}", "vr-{}", "passes", (10,)),
        low=0.67,
    )
    verdict(
        "4. Acc-VR-EXTRA is like APAPC in rounds",
        "rounds over APAPC's",
        ratios("acc-vr-extra", "apapc", "rounds"),
        high=2,
    )
    verdict(
        "5. the -CA forms lose in practice",
        "rounds, -CA over plain",
        ratios("acc-vr-{}-ca", "acc-vr-{}", "rounds"),
        low=MORE,
    )


def main(name: str = "stand-in") -> None:
    settings = measure(name)
    judge(settings)
    shown = {method: seeds[0] for method, seeds in settings[GRAPHS[0], 100].items()}
    claims.draw("li-lin-fang", [(f"{name}, grid8, L̄/μ = 100 n", x, shown) for x in ("passes", "rounds")])


if __name__ == "__main__":
    main(*sys.argv[1:2])
