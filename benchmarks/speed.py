"""Time to a model beside the fastest peer. Each ratio comes from alternating repeats in one job."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import harness
import mpidec
from centralized import lbfgs
from harness import duration, load, on_ranks, own_share, ratios, result, solved, world

REPEATS = 9


def on_first_rank(work: Callable[[], Any]) -> Any:
    """It may use every core, since the other ranks sleep meanwhile."""
    value = None
    if world().rank == 0:
        with harness.unbound():
            value = work()
        time.sleep(0.3)  # until idle BLAS threads stop spinning
    done = world().Ibarrier()
    while not done.Test():
        time.sleep(0.02)
    return value


def race(name: str, loss: str, l2: float, l1: float, solvers: list[str], **options: Any) -> dict[str, Any]:
    """The peer must reach the gap that mpidec certifies, tol F(0), and need not prove it."""
    import peers

    rows, labels = load(name)
    labels = np.where(labels == 1, 1.0, -1.0)
    own = own_share(rows, labels)
    problem: dict[str, Any] = {"loss": loss, "l2": l2, "l1": l1, **options}
    first = solved(*own, **problem)
    best = solved(*own, **problem | {"tol": first["tol"] / 1e4})
    goal = best["objective"] + first["tol"] * first["objective_at_zero"]
    chosen = tuple(solvers) or peers.LOGISTIC_SOLVERS
    fits = on_first_rank(lambda: peers.contenders(rows, labels, loss, l2, l1, goal, chosen)) or {}
    runs, rounds = [], []
    for seed in range(REPEATS):
        rounds.append(on_first_rank(lambda: {solver: fit()[0] for solver, fit in fits.items()}))
        runs.append(solved(*own, **problem, seed=seed))
    ours, watching = ([run[key] for run in runs] for key in ("call_seconds", "monitor_seconds"))
    theirs = {solver: [timed[solver] for timed in rounds] for solver in fits}
    peer = min(theirs, key=lambda solver: np.median(theirs[solver]), default="")
    return {"peer": peer, "ours": ours, "theirs": theirs.get(peer), "monitor": watching}


def race_with(options: dict[str, Any], *problem: Any) -> dict[str, Any]:
    return race(*problem, **options)


def against_peer(what: str, ranks: int, most: float, *problem: Any, **options: Any) -> dict[str, Any]:
    timed = on_ranks(ranks, race_with, options, *problem)
    detail = f"{duration(timed['ours'])} against {timed['peer']}'s {duration(timed['theirs'])}"
    result(what, detail, ratios(timed["ours"], timed["theirs"]), "×", most)
    return timed


def a9a() -> None:
    timed = against_peer("a9a, l2 = 1e-4, 2 ranks", 2, 0.35, "a9a", "logistic", 1e-4, 0, [])
    share = [100 * ratio for ratio in ratios(timed["monitor"], timed["ours"])]
    result("the monitor's share of that", duration(timed["monitor"]), share, "%", 10)


def ill_conditioned() -> None:
    against_peer("a9a, l2 = 1e-6, 2 ranks", 2, 0.35, "a9a", "logistic", 1e-6, 0, [])


def text() -> None:
    reuters = "text/reuters.train", "logistic", 5e-5, 0, list[str]()
    against_peer("Reuters, l2 = 5e-5, 2 ranks", 2, 2, *reuters)


def dense() -> None:
    against_peer("dense 100,000 × 100, l2 = 1e-4, 2 ranks", 2, 1, "dense", "logistic", 1e-4, 0, [])


def elastic_net() -> None:
    against_peer("a9a, l1 = l2 = 1e-4, 2 ranks", 2, 1, "a9a", "logistic", 1e-4, 1e-4, ["saga"])


def svm() -> None:
    against_peer("a9a, hinge to 1e-3, l2 = 1e-4, 4 ranks", 4, 5, "a9a", "hinge", 1e-4, 0, ["LinearSVC"], tol=1e-3)


def ours_and_highs() -> list[list[float]]:
    """HiGHS gets the dual linear program, which it solves faster, and the best of its methods."""
    from scipy.optimize import linprog

    rows, targets = load("regression/cpusmall")
    ours, theirs = [], []

    def highs(method: str) -> tuple[float, float]:
        start = time.perf_counter()
        found = linprog(targets, A_eq=rows.T, b_eq=np.zeros(rows.shape[1]), bounds=(-1, 1), method=method)
        return time.perf_counter() - start, -found.fun / len(targets)

    for _ in range(5):
        run = solved(*own_share(rows, targets), loss="absolute", l2=0)
        seconds, best = world().bcast(on_first_rank(lambda: min(map(highs, ("highs-ds", "highs-ipm")))))
        if abs(best - run["objective"]) > 1e-6 * best:
            raise RuntimeError("the two solvers disagree")
        ours.append(run["call_seconds"])
        theirs.append(seconds)
    return [ours, theirs]


def median_regression() -> None:
    ours, theirs = on_ranks(2, ours_and_highs)
    detail = f"{duration(ours)} against HiGHS's {duration(theirs)}"
    result("absolute loss, l2 = 0, cpusmall, 2 ranks", detail, ratios(ours, theirs), "×", 0.2)


def one_and_two_threads() -> list[list[float]]:
    random = np.random.default_rng(0)
    rows = random.standard_normal((200_000, 100))
    labels = np.sign(rows @ random.standard_normal(100) / 10 + 0.5 * random.standard_normal(len(rows)))
    runs = [[solved(rows, labels, algorithm="lbfgs", threads=threads) for threads in (1, 2)] for _ in range(REPEATS)]
    return [[pair[k]["call_seconds"] for pair in runs] for k in (0, 1)]


def threads() -> None:
    one, two = on_ranks(1, one_and_two_threads)
    detail = f"{duration(two)} against 1 thread's {duration(one)}"
    result("speed-up of 2 threads, lbfgs, dense 200,000 × 100", detail, ratios(one, two), "×", least=1.6)


def iteration_and_round() -> list[list[float]]:
    from mpidec.network.graphs import named_graph

    own, count = own_share(*load("a9a")), 2000
    neighbours = named_graph("grid8", world().size).sources()[world().rank]
    graph = world().Create_dist_graph_adjacent(neighbours, neighbours)
    sent, heard = np.zeros(123), np.zeros((len(neighbours), 123))
    exchange = graph.Neighbor_allgather_init(sent, heard)
    options: dict[str, Any] = {"l2": 1e-4, "topology": "grid8", "batch_size": 32, "tol": 0, "log_every": 0}
    iterations, rounds = [], []
    for _ in range(5):
        iterations.append(harness.timed(lambda: mpidec.solve(*own, max_iter=count, **options))["call_seconds"] / count)
        world().Barrier()
        start = time.perf_counter()
        for _ in range(count):
            exchange.Start()
            exchange.Wait()
        rounds.append((time.perf_counter() - start) / count)
    return [iterations, rounds]


def iteration() -> None:
    ours, bare = on_ranks(49, iteration_and_round)
    detail = f"{duration(ours)} against a bare persistent round's {duration(bare)}"
    result("an acc-vr-extra iteration, b = 32, 49 ranks, grid8", detail, ratios(ours, bare), "×", 2)


def own_function_and_round() -> list[list[float]]:
    centre, count = np.full(20, float(world().rank)), 2000

    def fun(x: Any) -> tuple[float, Any]:
        until, answer = time.perf_counter() + 1e-4, (float((x - centre) @ (x - centre)), 2 * (x - centre))
        while time.perf_counter() < until:
            pass
        return answer

    graph, heard = world().Create_dist_graph_adjacent([1 - world().rank], [1 - world().rank]), np.zeros(20)
    exchange, iterations, bare = graph.Neighbor_allgather_init(centre, heard), [], []
    for _ in range(5):
        run = harness.timed(lambda: mpidec.minimize(fun, np.ones(20), tol=0, max_iter=count))
        iterations.append(run["call_seconds"] / count)
        start = time.perf_counter()
        for _ in range(count):
            fun(centre)
            exchange.Start()
            exchange.Wait()
        bare.append((time.perf_counter() - start) / count)
    return [iterations, bare]


def own_function() -> None:
    ours, bare = on_ranks(2, own_function_and_round)
    detail = f"{duration(ours)} against {duration(bare)} for the function and a bare round"
    result("an iteration of minimize on a function of 100 µs, 2 ranks", detail, ratios(ours, bare), "×", 1.5)


def one_and_all() -> list[list[float]]:
    from mpi4py import MPI

    rows, labels = load("a9a*10")
    own, alone, together = own_share(rows, labels), [], []
    for seed in range(REPEATS):
        serial = on_first_rank(partial(solved, rows, labels, comm=MPI.COMM_SELF, l2=1e-4, seed=seed))
        alone.append(serial["call_seconds"] if serial else None)
        together.append(solved(*own, l2=1e-4, seed=seed)["call_seconds"])
    return [alone, together]


def speed_up() -> None:
    alone, two = on_ranks(2, one_and_all)
    detail = f"{duration(two)} against 1 rank's {duration(alone)}"
    result("speed-up of 2 ranks, ten times a9a", detail, ratios(alone, two), "×", least=1.6)


def ours_and_lbfgs() -> dict[str, Any]:
    own, ours, theirs = own_share(*load("a9a")), [], []
    for seed in range(5):
        run = solved(*own, l2=1e-4, seed=seed)
        seconds, calls, objective = lbfgs(world(), *own, 1e-4, run["tol"] * run["objective_at_zero"])
        if abs(objective - run["objective"]) > 1e-8:
            raise RuntimeError("the two solvers disagree")
        ours.append(run["call_seconds"])
        theirs.append(seconds)
    return {"ours": ours, "theirs": theirs, "rounds": run["rounds"], "calls": calls}


def centralized() -> None:
    for ranks in (2, 4, 49):
        timed = on_ranks(ranks, ours_and_lbfgs)
        detail = (
            f"{duration(timed['ours'])} ({timed['rounds']} rounds) against "
            f"{duration(timed['theirs'])} ({timed['calls']} Allreduces)"
        )
        result(f"a9a against centralized L-BFGS, {ranks} ranks", detail, ratios(timed["ours"], timed["theirs"]), "×")


if __name__ == "__main__":
    parts = [
        a9a,
        ill_conditioned,
        text,
        dense,
        elastic_net,
        svm,
        median_regression,
        threads,
        iteration,
        own_function,
        speed_up,
        centralized,
    ]
    harness.run_parts(__doc__, parts)
