"""Linear and quadratic programmes with the defaults: power grids in areas, and one model under many constraints.

The grids are those of the IEEE PES Power Grid Library, and the quadratic programmes those of Maros and Mészáros.
"""

import os
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import harness
from harness import duration, on_ranks, ratios, result, timed, world

# isort: split
import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import mpidec

sys.path.append(str(harness.HERE.parent / "tests"))

DAYS = "case73_ieee_rts", "case118_ieee"
REPEATS = 9


def files(folder: str, suffix: str) -> list[Path]:
    found = sorted(Path(os.environ.get("MPIDEC_DATA", "."), folder).resolve().glob(f"*{suffix}"), key=os.path.getsize)
    return found or sys.exit(
        f"{folder}/ is missing: set MPIDEC_DATA to a folder that holds it (see docs/benchmarks.md)"
    )


def grid_cases() -> list[tuple[str, bool]]:
    """Each file, and whether it is for a day."""
    paths = files("grids", ".m")
    return [(str(path), False) for path in paths] + [(str(path), True) for path in paths if path.stem in DAYS]


def named(path: str, is_day: bool) -> str:
    return f"a day of {Path(path).stem}" if is_day else Path(path).stem


def in_areas(path: str, is_day: bool) -> Any:
    import power_grids

    grid = power_grids.read_case(path)
    return (power_grids.day if is_day else power_grids.hour)(grid, power_grids.areas_of(grid, world().size))


def converged(summary: dict[str, Any]) -> dict[str, Any]:
    if summary["status"] != "converged":
        raise RuntimeError(f"{summary['algorithm']} ended with status {summary['status']}")
    return summary


def errors(path: str, is_day: bool) -> dict[str, float]:
    """On ranks, whose links are those between the areas."""
    programme = in_areas(path, is_day)
    summary = converged(programme.solve(topology=programme.links).summary)
    if world().rank:
        return {}
    cost, prices = programme.reference()
    of_prices = np.nanmax(np.abs(summary["prices"] - prices), initial=0) / np.abs(summary["prices"]).max()
    of_cost = abs(world().size * summary["objective"] / cost - 1)
    return {"cost": of_cost, "prices": of_prices, "iterations": summary["iterations"], "rounds": summary["rounds"]}


def grids() -> None:
    for areas in (3, 9):
        found = [on_ranks(areas, errors, *case) for case in grid_cases()]
        targets = {"cost": 1e-6, "prices": 1e-4, "iterations": 30, "rounds": 200 if areas == 3 else None}
        for what, most in targets.items():
            values = [case[what] for case in found]
            label = f"the error of the {what}" if what in ("cost", "prices") else what
            result(f"{label} in {areas} areas", " ".join(f"{value:.3g}" for value in values), [max(values)], "", most)


def race(path: str, is_day: bool) -> dict[str, Any]:
    """On ranks. Rank 0 solves the pooled problem, in turn with ours."""
    programme = in_areas(path, is_day)
    call = partial(mpidec.minimize_coupled, **programme.for_this_rank())
    call()
    ours, theirs = [], []
    for _ in range(REPEATS):
        ours.append(converged(timed(call))["call_seconds"])
        theirs.append(programme.pooled().seconds if world().rank == 0 else 1.0)
    peer = "Clarabel" if programme.hessian.count_nonzero() else "HiGHS"
    detail = f"{len(programme.slope):,} variables: {duration(ours)}, {peer} {duration(theirs)}"
    return {"detail": detail, "ratios": ratios(ours, theirs), "variables": len(programme.slope)}


def against_pooled() -> None:
    for case in grid_cases():
        found = on_ranks(2, race, *case)
        most = 3 if found["variables"] >= 1000 else None
        result(f"time for {named(*case)}", found["detail"], found["ratios"], "×", most)


def costs(buses: int, hours: int) -> list[float]:
    """On ranks: the median seconds, and the most bytes that a call allocates. Hours are tied by one cap alone."""
    import power_grids

    grid, area = power_grids.random_grid(np.random.default_rng(0), world().size, buses, ties=0 if hours > 1 else 4)
    if hours == 1:
        programme = power_grids.hour(grid, area)
    else:
        islands = grid._replace(is_reference=np.arange(len(area)) % buses == 0)
        programme = power_grids.day(islands, area, np.resize(power_grids.DAY, hours))
        programme = power_grids.under_one_cap(programme, 0.3 * hours * grid.loads.sum())
    call = partial(mpidec.minimize_coupled, **programme.for_this_rank())
    seconds = [converged(timed(call))["call_seconds"] for _ in range(4)][1:]
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [float(np.median(seconds)), world().allreduce(peak, max)]


def scaling() -> None:
    series = {
        "buses, 300 to 30,000 an area": [(buses, 1) for buses in (300, 3000, 30_000)],
        "hours, 24 to 2,400": [(20, hours) for hours in (24, 240, 2400)],
    }
    for what, sizes in series.items():
        seconds, peaks = np.array([on_ranks(2, costs, *size) for size in sizes]).T
        detail = ", ".join(duration([each]) for each in seconds)
        result(f"time with ten times the {what}", detail, [max(seconds[1:] / seconds[:-1])], "×", 15)
        detail = ", ".join(f"{peak / 1e6:.3g}" for peak in peaks) + " MB"
        result("the same for memory", detail, [max(peaks[1:] / peaks[:-1])], "×", 11)


def quadratic_seconds(path: str) -> list[float]:
    """On ranks: of the first calls in a process, as one model and, if it splits, as coupled variables."""
    import power_grids

    programme = power_grids.read_quadratic(path, world().size)
    cost = programme.by_clarabel(1e-11).cost
    calls = [(programme.as_one_model, 1)] + [(programme.solve, world().size)] * bool(programme.owners.any())
    summaries = [(converged(timed(call)), factor) for call, factor in calls]
    if any(abs(factor * summary["objective"] - cost) > 1e-6 * max(1, abs(cost)) for summary, factor in summaries):
        raise RuntimeError(f"{path} did not end at {cost}")
    return [summary["call_seconds"] for summary, _ in summaries]


def quadratic() -> None:
    found = [on_ranks(2, quadratic_seconds, str(path)) for path in files("qp", ".mat")]
    for k, name in enumerate(("minimize", "minimize_coupled")):
        seconds = [each[k] for each in found if len(each) > k]
        detail = " ".join(f"{each:.2g}" for each in seconds)
        result(f"{len(seconds)} quadratic programmes through {name}", detail, [max(seconds)], " s", 2)


def one_model(kind: str) -> tuple[Callable[..., Any], Any]:
    """A call, and a constraint for it."""
    random, own = np.random.default_rng(0), slice(world().rank, None, world().size)
    if kind == "idle bounds":
        axes = np.linalg.qr(random.normal(size=(10, 10)))[0]
        hessian, gains = axes * np.geomspace(1, 1e9, 10) @ axes.T, 1e4 * random.random(10)
        call = partial(mpidec.minimize, lambda x: (x @ (hessian @ x / 2 - gains), hessian @ x - gains), np.zeros(10))
        return call, Bounds(-1e5, 1e5)
    rows = random.normal(size=(200, 600) if kind == "lasso" else (2000, 20))
    targets = rows[:, 0] - rows[:, 1] + random.normal(size=len(rows))
    if kind == "lasso":
        call = partial(mpidec.solve, rows[own], targets[own], loss="squared", l1=0.01, l2=0)
        return call, LinearConstraint(np.ones(600), 0, 0)
    return partial(mpidec.solve, rows[own], targets[own] > 0), LinearConstraint(random.normal(size=(2000, 20)), ub=0.5)


def beside_unconstrained(kind: str) -> dict[str, Any]:
    call, constraint = one_model(kind)
    calls = partial(call, constraint=constraint), call
    pairs = [[converged(timed(each))["call_seconds"] for each in calls] for _ in range(1 + REPEATS)][1:]
    under, free = zip(*pairs, strict=True)
    return {"detail": f"{duration(under)} against {duration(free)}", "ratios": ratios(under, free)}


def constraints() -> None:
    kinds = {
        "rows": "20 coefficients under 2,000 constraints",
        "lasso": "a lasso of 600 that sum to 0",
        "idle bounds": "bounds that the answer does not touch",
    }
    for kind, what in kinds.items():
        found = on_ranks(2, beside_unconstrained, kind)
        result(what, found["detail"], found["ratios"], "×", 10)


def overrun(call: Callable[..., Any]) -> float:
    """The longest that a call goes on past its limit, of several limits within its whole time."""
    began = time.perf_counter()
    call()
    limits = world().bcast(np.linspace(0.05, 0.9, 5) * (time.perf_counter() - began))
    return max(timed(partial(call, max_seconds=limit))["call_seconds"] - limit for limit in limits)


def overrun_on_a_grid(path: str, is_day: bool) -> float:
    return overrun(partial(mpidec.minimize_coupled, **in_areas(path, is_day).for_this_rank()))


def overrun_of_one_model(kind: str) -> float:
    if kind.endswith(".mat"):
        import power_grids

        return overrun(power_grids.read_quadratic(kind, 1).as_one_model)
    call, constraint = one_model(kind)
    return overrun(partial(call, constraint=constraint))


def stops() -> None:
    """A signal is heeded at the same points as the limit."""
    for areas in (2, 9):
        late = [on_ranks(areas, overrun_on_a_grid, *case) for case in grid_cases()[-3:]]
        result(f"past --max-seconds, large grids in {areas} areas", "", [max(late)], " s", 1)
    late = [on_ranks(2, overrun_of_one_model, kind) for kind in ("rows", "lasso", *map(str, files("qp", ".mat")))]
    result("past --max-seconds, one model", "", [max(late)], " s", 1)


if __name__ == "__main__":
    harness.run_parts(__doc__, [grids, against_pooled, scaling, quadratic, constraints, stops])
