"""Coupled variables, with nothing tuned, to 1e-6 in both the objective and the violation.

The problems are the tests' own, and Clarabel gives each optimum.
"""

import sys
import tracemalloc
from typing import Any

import harness
from harness import duration, on_ranks, ratios, result, timed, world

# isort: split
import networkx as nx
import numpy as np

sys.path.append(str(harness.HERE.parent / "tests"))

GRAPHS = {"grid8": 9, "ring": 8}
SEEDS, REPEATS = range(5), 5


def counts(kind: str, options: dict[str, Any], what: str) -> list[int]:
    """On ranks: for each seed, of a run whose objective is checked."""
    import coupled_problems

    found = []
    for seed in SEEDS:
        problem = coupled_problems.make(kind, seed)
        summary, best = problem.solve(**options).summary, problem.best().objective
        if summary["status"] != "converged" or abs(summary["objective"] / best - 1) > 1e-6:
            raise RuntimeError(f"{kind} ended {summary['status']} at {summary['objective']}, for {best}")
        found.append(summary[what])
    return found


def iterations() -> None:
    for kind in ("dispatch", "charging", "null space"):
        for graph, ranks in GRAPHS.items():
            plain, lossy = (
                on_ranks(ranks, counts, kind, {"topology": graph, "message_loss": loss}, "iterations")
                for loss in (0, 0.3)
            )
            result(f"iterations for {kind}, {graph}", f"the most of {plain}", [max(plain)], "", 200)
            result("the same with 30% lost", f"the most of {lossy} over those", [max(ratios(lossy, plain))], "×", 2)


def programme() -> None:
    for graph, ranks in GRAPHS.items():
        rounds = on_ranks(ranks, counts, "programme", {"topology": graph}, "rounds")
        result(f"rounds for the linear programme, {graph}", f"the most of {rounds}", [max(rounds)], "", 1500)
        rounds = on_ranks(ranks, counts, "programme", {"topology": graph, "message_loss": 0.3}, "rounds")
        result("the same by admm, with 30% lost", f"the most of {rounds}", [max(rounds)], "")


def race(graph: str, seed: int) -> dict[str, Any]:
    """On ranks. Where the peer never gets there, it is timed for the iterations that it was given."""
    import coupled_problems
    from disropt_peer import MOST_ITERATIONS, Peer, Tuned

    problem = coupled_problems.make("dispatch", seed)
    peer = Peer(problem, nx.cycle_graph(4) if graph == "ring" else nx.complete_graph(4), problem.best().objective)
    able = [tuned for method in ("dual subgradient", "primal decomposition") if (tuned := peer.tuned(method))]
    candidates = able or [Tuned("dual subgradient", 0.025, 0.0, MOST_ITERATIONS)]
    fastest = min(candidates, key=lambda tuned: min(peer.seconds(tuned) for _ in range(2)))
    problem.solve(topology=graph)  # both sides have then imported what they need
    pairs = [(timed(lambda: problem.solve(topology=graph)), peer.seconds(fastest)) for _ in range(REPEATS)]
    ours, theirs = [summary["call_seconds"] for summary, _ in pairs], [seconds for _, seconds in pairs]
    how = f"{fastest.method} with a step of {fastest.step:.3g}{'/k' * bool(fastest.decay)}" if able else "in vain"
    own = f"{duration(ours)} for {pairs[0][0]['iterations']} iterations"
    detail = f"{own}; {how}, {duration(theirs)} for {fastest.iterations}"
    return {"detail": detail, "ratios": ratios(ours, theirs)}


def against_disropt() -> None:
    for graph in ("ring", "complete"):
        for seed in SEEDS[:3]:
            found = on_ranks(4, race, graph, seed)
            result(
                f"time for dispatch {seed} against DISROPT, {graph} of 4", found["detail"], found["ratios"], "×", 0.1
            )


def costs(kind: str, size: int) -> list[float]:
    """On ranks: the median seconds, and the most bytes that a call allocates."""
    import coupled_problems

    problem = getattr(coupled_problems, kind)(np.random.default_rng(0), world().size, size)
    seconds = [timed(problem.solve) for _ in range(3)]
    if any(summary["status"] != "converged" for summary in seconds):
        raise RuntimeError(f"{kind} of {size} did not converge")
    tracemalloc.start()
    problem.solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [float(np.median([summary["call_seconds"] for summary in seconds])), world().allreduce(peak, max)]


def scaling() -> None:
    for kind, sizes in (("dispatch", (3, 30, 300, 3000, 30_000, 300_000)), ("programme", (6, 60, 600, 6000, 60_000))):
        seconds, peaks = np.array([on_ranks(2, costs, kind, size) for size in sizes]).T
        span = f"{kind}, {sizes[0]} to {sizes[-1]:,} a rank"
        detail = ", ".join(duration([each]) for each in seconds)
        result(f"time with ten times the variables: {span}", detail, [max(seconds[1:] / seconds[:-1])], "×", 11)
        detail = ", ".join(f"{peak / 1e6:.2g}" for peak in peaks) + " MB"
        result("the same for memory", detail, [max(peaks[1:] / peaks[:-1])], "×", 11)


if __name__ == "__main__":
    harness.run_parts(__doc__, [iterations, programme, against_disropt, scaling])
