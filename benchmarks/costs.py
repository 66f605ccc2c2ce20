"""What a run costs beside its iterations: start-up, memory, reading, checkpoints, and growth with size."""

import resource
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import harness
import mpidec
from harness import data_file, duration, load, mpiexec, on_ranks, own_share, ratios, result, world
from mpidec import run
from mpidec.driver.load.dataset import UserRows
from mpidec.driver.load.rows import request_for_rows
from mpidec.driver.mpi.fabrics import WITHOUT_FABRICS
from mpidec.driver.mpi.job import Job
from mpidec.driver.progress import loop
from mpidec.driver.session import open_session
from mpidec.methods.catalogue import CATALOGUE
from mpidec.methods.settings import Settings
from mpidec.methods.traits import Trait
from mpidec.network.topology import plan_topology
from mpidec.options import Options

MB = 1e6
BARE_START = "import numpy; from mpi4py import MPI"


def seconds_of(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def allocated_by(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def peak_memory() -> float:
    """This process's largest resident set so far. On Linux, getrusage would count its launcher's too."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MB
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / MB


def memory_of_command(*flags: Any) -> list[float]:
    """Each rank's peak in `mpidec run`."""
    with tempfile.TemporaryDirectory() as out:
        if run.main([*map(str, flags), "--quiet", "--out", world().bcast(out)]):
            raise RuntimeError("the run failed")
        return world().gather(peak_memory())


def memory(ranks: int, *flags: Any) -> Any:
    return np.array(on_ranks(ranks, memory_of_command, *flags))


def start_up() -> None:
    flags = "--data", data_file("a9a"), "--topology", "grid8", "--l2", 1e-4
    with tempfile.TemporaryDirectory() as out:
        settings = (f"{name}={value}" for name, value in WITHOUT_FABRICS.items())
        jobs = (
            partial(mpiexec, 49, "-m", "mpidec.run", *flags, "--max-iter", 1, "--out", out, "--overwrite"),
            partial(mpiexec, 49, "-c", BARE_START),
            partial(mpiexec, 49, "-c", BARE_START, launcher=["env", *settings, "mpiexec"]),
        )
        ours, bare, tuned = zip(*([seconds_of(job) for job in jobs] for _ in range(5)), strict=True)
    detail = f"{duration(ours)} against {duration(bare)} to import NumPy and mpi4py"
    result("a 49-rank run of one iteration on a9a", detail, ratios(ours, bare), "×", 1.3)
    detail = f"{duration(ours)} against {duration(tuned)}"
    result("the same, if the bare job too skips the search for fast networks", detail, ratios(ours, tuned), "×", 1.3)
    result("peak memory of a rank in that run, to the end", "the largest", [memory(49, *flags).max()], " MB", 60)


def held_by(make: Callable[[], Any]) -> int:
    """The bytes that its result keeps. A first call does the imports."""
    make()
    tracemalloc.start()
    made = make()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    del made
    return held


def saga_bytes_per_row(features: int) -> float:
    """What gt-saga holds beyond diging, which is its recursion with no table."""
    rows = np.random.default_rng(0).choice([-1.0, 1.0], (50_000, features))
    request = request_for_rows(Options(), UserRows(rows, np.sign(rows[:, 0])))
    with open_session(Job(world()), Options(), ["gt-saga", "diging"], request) as session:
        arguments = session.subject.build_problem(), session.network, Settings(Options())
        saga, diging = (held_by(partial(entry.build, *arguments)) for entry in session.entries)
    return (saga - diging) / len(rows)


def saga_table() -> None:
    narrow, wide = (on_ranks(1, saga_bytes_per_row, features) for features in (10, 1000))
    detail = f"{wide:.1f} against {narrow:.1f} bytes a row"
    result("a SAGA table at 1,000 features against 10", detail, [wide / narrow], "×", 1.1)


def iteration_seconds() -> dict[str, list[float]]:
    shards, seconds = [own_share(*load(name)) for name in ("a9a", "a9a*10")], {}
    gossip = {name for name, entry in CATALOGUE.items() if not entry.has(Trait.TREE)}
    for name in sorted(gossip - {"pbstm"}):  # its batch grows to the whole shard
        fit = partial(mpidec.solve, algorithm=name, l2=1e-2, batch_size=16, tol=0, log_every=250)
        if "batch_size" in mpidec.solve(*shards[0], algorithm=name, max_iter=0).summary["parameters"] or "dvr" in name:
            stretches = [[np.diff(fit(*own, max_iter=2000).trace["seconds"]) for own in shards] for _ in range(3)]
            seconds[name] = (np.median(stretches, axis=(0, 2)) / 250).tolist()  # the median passes over snapshots
    return seconds


def shard_size() -> None:
    seconds = on_ranks(2, iteration_seconds)
    worst = max(seconds, key=lambda name: seconds[name][1] / seconds[name][0])
    small, large = seconds[worst]
    detail = f"the worst of {len(seconds)} sampling methods is {worst}: {duration([large])} against {duration([small])}"
    result("an iteration at b = 16 on ten times a9a against a9a", detail, [large / small], "×", 2)


def reading() -> None:
    from sklearn.datasets import load_svmlight_file

    once = data_file("a9a")
    with tempfile.TemporaryDirectory() as folder:
        Path(tenfold := f"{folder}/tenfold").write_bytes(10 * Path(once).read_bytes())
        readers = partial(harness.read, once), partial(load_svmlight_file, once), partial(harness.read, tenfold)
        ours, theirs, large = zip(*([seconds_of(reader) for reader in readers] for _ in range(7)), strict=True)
        detail = f"{duration(ours)} against load_svmlight_file's {duration(theirs)}"
        result("reading a9a", detail, ratios(ours, theirs), "×", 1)
        result("reading ten times a9a", f"{duration(large)} against {duration(ours)}", ratios(large, ours), "×", 11)
        Path(tiny := f"{folder}/tiny").write_text("1 1:1\n-1 2:1\n")

        def added(ranks: int, path: str) -> float:
            """To the peak of a run on two rows."""
            return np.subtract(*(memory(ranks, "--data", name, "--max-iter", 1) for name in (path, tiny))).max()

        small, whole, share = added(1, once), added(1, tenfold), added(8, tenfold)
    result("memory for ten times a9a", f"{whole:.0f} MB against {small:.0f} MB for a9a", [whole / small], "×", 11)
    result("the same on each of 8 ranks", f"{share:.0f} MB against 1 rank's {whole:.0f} MB", [share / whole], "×", 0.25)


def wide() -> None:
    peak = memory(4, "--data", data_file("text/sector.scale.bz2"), "--positive", 1).max()
    result("peak memory on sector, 4 ranks", "a dense shard would take 708 MB", [peak], " MB", 150)
    with tempfile.TemporaryDirectory() as folder:
        across, down = np.meshgrid(*[np.linspace(0, 1, 64)] * 2)
        discs = [np.hypot(across - x, down - y) < 0.15 for x, y in np.random.default_rng(0).uniform(0.2, 0.8, (8, 2))]
        np.savez(images := f"{folder}/discs.npz", X=discs)
        peak = memory(4, "--problem", "barycenter", "--data", images, "--support", "64x64", "--entropy", 0.02).max()
    result("peak memory of a 64 × 64 barycenter, 4 ranks", "a d × d matrix would take 134 MB", [peak], " MB", 150)


def checkpoint_seconds(name: str, options: dict[str, Any]) -> list[float]:
    own, spent, save = own_share(*load(name)), [], loop.Loop.save
    loop.Loop.save = lambda self: spent.append(seconds_of(partial(save, self)))  # type: ignore[method-assign]
    with tempfile.TemporaryDirectory(dir=".") as out:  # the system's own folder may be held in memory
        whole = seconds_of(partial(mpidec.solve, *own, l2=1e-4, out=world().bcast(out), **options))
    return [whole, *spent]


def checkpoints() -> None:
    options = {"algorithm": "gt-saga", "tol": 0, "max_iter": 10**12, "max_seconds": loop.CHECKPOINT_SECONDS + 5}
    whole, *spent = on_ranks(2, checkpoint_seconds, "a9a*10", options)
    detail = f"{len(spent)} of {duration(spent)} in {whole:.0f} s"
    result("default checkpoints, gt-saga, ten times a9a, 2 ranks", detail, [100 * sum(spent) / whole], "%", 2)


def node_costs() -> list[float]:
    rows = np.random.default_rng(world().rank).standard_normal((500, 1000))
    before = peak_memory()
    fitted = mpidec.solve(rows, np.sign(rows[:, 0]), topology="ring", tol=0, max_iter=50, algorithm="extra").summary
    peaks = np.array(world().allgather([peak_memory(), peak_memory() - before]))
    return [*peaks.max(axis=0), fitted["bytes_sent"] / fitted["rounds"] / world().size]


def rank_count() -> None:
    sizes = 4, 16, 49, 100
    peak, added, sent = np.array([on_ranks(ranks, node_costs) for ranks in sizes]).T
    on = "on a ring of 4, 16, 49 and 100"
    detail = f"{', '.join(f'{mb:.0f}' for mb in peak)} MB; the run adds {', '.join(f'{mb:.0f}' for mb in added)}"
    result(f"the largest rank's memory {on}", detail, [peak[-1] / peak[0]], "×", 1.25)
    result(f"a rank's bytes a round {on}", ", ".join(f"{count:.0f}" for count in sent), [sent[-1] / sent[0]], "×", 1)


def large_graphs() -> None:
    for name in ("grid", "ring", "exp2"):
        plan = partial(lambda name: plan_topology(name, "metropolis", 10_000).neighbourhoods(), name)
        seconds, peak = seconds_of(plan), allocated_by(plan)
        detail = f"{peak / MB:.0f} MB, where an m × m matrix takes 800"
        result(f"set-up of a 10,000-node {name}", detail, [seconds], " s", 10)


if __name__ == "__main__":
    parts = [start_up, saga_table, shard_size, reading, wide, checkpoints, rank_count, large_graphs]
    harness.run_parts(__doc__, parts)
