"""Rounds to a certified 1e-8 on raw tables, tree sums included, and the time that they take on slow links."""

from typing import Any

import harness
import slow_links
from centralized import lbfgs
from harness import HERE, data_file, duration, load, on_ranks, own_share, ratios, result, run_command, solved, world

RING = "--topology", "ring"
TABLES = {
    "a9a, l2 = 1e-4": ("a9a", "--l2", 1e-4),
    "a9a, l2 = 1e-6": ("a9a", "--l2", 1e-6),
    "bank.csv": ("csv/bank.csv",),
    "breast-cancer": ("binary/breast-cancer",),
    "data/breast-cancer.csv": (str(HERE.parent / "data/breast-cancer.csv"),),
    "Smarket.csv": ("csv/Smarket.csv",),
    "cpusmall": ("regression/cpusmall", "--loss", "squared"),
    "winequality-red.csv": ("csv/winequality-red.csv", "--loss", "squared"),
}


def count(what: str, ranks: int, most: int | None, name: str, *flags: object, command: Any = run_command) -> None:
    run = on_ranks(ranks, command, "--data", data_file(name), *flags)
    detail = f"F = {run['objective']:.12g}, {run['gradient_evaluations'] / run['rows']:.0f} passes"
    result(what, detail, [run["rounds"]], " rounds", most)


def raw_tables() -> None:
    for what, (name, *flags) in TABLES.items():
        count(f"{what}, 4 ranks", 4, 250, str(name), *flags)


def ring() -> None:
    for method in ("auto", "newton"):
        for what, (name, *flags) in TABLES.items():
            count(f"{method} on {what}, ring of 8", 8, None, str(name), *flags, *RING, "--algorithm", method)


def fitted() -> None:
    for what, (name, *flags) in TABLES.items():
        count(f"fit on {what}, 4 ranks", 4, 250, str(name), *flags, command=harness.fit_command)
        count(f"fit on {what}, ring of 8", 8, None, str(name), *flags, *RING, command=harness.fit_command)


def newton() -> None:
    for what, (name, *flags) in TABLES.items():
        count(f"newton on {what}, 4 ranks", 4, 40, str(name), *flags, "--algorithm", "newton")


def non_negative() -> None:
    flags = "--loss", "squared", "--l2", 0, "--constraint", "nonnegative"
    count("non-negative least squares on cpusmall, 4 ranks", 4, 250, "regression/cpusmall", *flags)


def grid() -> None:
    count("a9a, l2 = 1e-4, 49 ranks, grid8", 49, 500, "a9a", "--l2", 1e-4, "--topology", "grid8")


def whole_calls(algorithm: str, topology: str) -> dict[str, Any]:
    own, ours, theirs = own_share(*load("a9a")), [], []
    for _ in range(4):  # the first also opens the connections, and is left out
        run = solved(*own, l2=1e-4, algorithm=algorithm, topology=topology)
        ours.append(run["call_seconds"])
        seconds, calls, _ = lbfgs(world(), *own, 1e-4, run["tol"] * run["objective_at_zero"])
        theirs.append(seconds)
    return {"ours": ours[1:], "theirs": theirs[1:], "run": run, "calls": calls}


def against_centralized(algorithm: str, hosts: int, topology: str, most: float | None) -> None:
    with slow_links.hosts(hosts, round_trip_ms=20) as launcher:
        timed = on_ranks(hosts, whole_calls, algorithm, topology, launcher=launcher)
    run = timed["run"]
    detail = (
        f"{duration(timed['ours'])} ({run['rounds']} rounds, {run['global_operations']} global operations) "
        f"against {duration(timed['theirs'])} ({timed['calls']} Allreduces)"
    )
    what = f"solve with {algorithm} on a9a, {topology} of {hosts} hosts 20 ms apart, against centralized L-BFGS"
    result(what, detail, ratios(timed["ours"], timed["theirs"]), "×", most)


def slow_network() -> None:
    against_centralized("auto", 4, "complete", 1)
    against_centralized("newton", 4, "complete", 0.3)
    against_centralized("auto", 8, "ring", 1)
    against_centralized("newton", 8, "ring", None)


if __name__ == "__main__":
    harness.run_parts(__doc__, [raw_tables, ring, fitted, newton, non_negative, grid, slow_network])
