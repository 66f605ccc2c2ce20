"""What the benchmarks share: their data, calling a function on real ranks, and the table of results."""

import contextlib
import importlib
import inspect
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import mpidec  # first, since it sets BLAS to one thread

# isort: split
import time

import numpy as np

from mpidec.data.readers.formats import open_source
from mpidec.data.readers.locate import locate
from mpidec.data.schema import Reading, Schema

HERE = Path(__file__).resolve().parent
LAUNCH_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PYTHONDONTWRITEBYTECODE": "",  # an installed package has its bytecode
    "PYTHONPATH": str(HERE),
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
}
RESULT_MARK = "result: "
MISSED: list[str] = []


def data_file(name: str) -> str:
    """A file under MPIDEC_DATA, or else the catalogue set of that name."""
    path = Path(os.environ.get("MPIDEC_DATA", "."), name)
    if path.is_file():
        return str(path.resolve())
    if not Path(found := locate(name)).is_file():
        sys.exit(f"{name} is missing: set MPIDEC_DATA to a folder that holds it (see docs/benchmarks.md)")
    return found


def read(path: str) -> Any:
    """A LIBSVM file whose indices start at 1."""
    source = open_source(path, Reading())
    return source.rows(Schema(source.survey(Schema(), None)["width"] - 1, 1), None)


def load(name: str) -> tuple[Any, Any]:
    """All rows and labels of a LIBSVM file, of `dense`, or of `NAME*k`, which is k copies of NAME."""
    from scipy import sparse

    if name == "dense":
        random = np.random.default_rng(0)
        rows = random.standard_normal((100_000, 100))
        return rows, np.sign(rows @ random.standard_normal(100) / 10 + 0.5 * random.standard_normal(len(rows)))
    name, _, copies = name.partition("*")
    found = read(data_file(name))
    rows = sparse.csr_matrix((found.matrix.data, found.matrix.indices, found.matrix.indptr), found.matrix.shape)
    return sparse.vstack([rows] * int(copies or 1), format="csr"), np.tile(found.labels, int(copies or 1))


def world() -> Any:
    from mpi4py import MPI

    return MPI.COMM_WORLD


@contextlib.contextmanager
def unbound() -> Iterator[None]:
    """Undo, for a while, the launcher's binding of this rank to one core."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    bound = os.sched_getaffinity(0)
    os.sched_setaffinity(0, range(os.cpu_count() or 1))
    yield
    os.sched_setaffinity(0, bound)


def own_share(rows: Any, labels: Any) -> tuple[Any, Any]:
    own = np.array_split(np.arange(len(labels)), world().size)[world().rank]
    return rows[own], labels[own]


def mpiexec(ranks: int, *arguments: object, show: bool = False, launcher: Sequence[str] = ()) -> str:
    """Run Python with these arguments on real ranks, and return what it printed."""
    command = [*(launcher or ["mpiexec"]), "-n", str(ranks), sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | LAUNCH_SETTINGS, text=True, capture_output=not show, timeout=14400)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed with code {done.returncode}\n{done.stderr or ''}")
    return done.stdout or ""


def on_ranks(ranks: int, function: Callable[..., Any], *arguments: Any, launcher: Sequence[str] = ()) -> Any:
    """Rank 0's result of a module-level function of a benchmark. Arguments and the result travel as JSON."""
    module = Path(inspect.getfile(function)).stem
    call = f"import harness, {module}; harness.serve({module}.{function.__name__})"
    printed = mpiexec(ranks, "-m", "mpi4py", "-c", call, json.dumps(arguments), launcher=launcher)
    return json.loads(printed.rpartition(RESULT_MARK)[2].splitlines()[0])


def serve(function: Callable[..., Any]) -> None:
    result = function(*json.loads(sys.argv[1]))
    if world().rank == 0:
        print(RESULT_MARK + json.dumps(result), flush=True)


def timed(call: Callable[[], mpidec.Result], comm: Any = None) -> dict[str, Any]:
    """The summary, with `call_seconds`: the whole call as its user waits for it, on the slowest rank."""
    comm = comm or world()
    comm.Barrier()
    start = time.perf_counter()
    summary = call().summary
    return summary | {"call_seconds": comm.allreduce(time.perf_counter() - start, max)}


def solved(rows: Any, labels: Any, **options: Any) -> dict[str, Any]:
    """The timed summary of a run that must converge."""
    summary = timed(lambda: mpidec.solve(rows, labels, **options), options.get("comm"))
    if summary["status"] != "converged":
        raise RuntimeError(f"{summary['algorithm']} ended with status {summary['status']}")
    return summary


def run_command(*flags: object) -> dict[str, Any]:
    return _summary_of("run", flags)


def fit_command(*flags: object) -> dict[str, Any]:
    return _summary_of("fit", flags)


def _summary_of(command: str, flags: Sequence[object]) -> dict[str, Any]:
    """On ranks: the summary of that command with these flags, which must converge."""
    with tempfile.TemporaryDirectory() as own:
        out = world().bcast(own)
        importlib.import_module(f"mpidec.{command}").main([*map(str, flags), "--quiet", "--out", out])
        summary = world().bcast(json.loads(Path(out, "summary.json").read_text()) if world().rank == 0 else None)
    if summary["status"] != "converged":
        raise RuntimeError(f"{flags} ended with status {summary['status']}")
    return summary


def heading(*names: str) -> None:
    print("", f"| {' | '.join(names)} |", "|---" * len(names) + "|", sep="\n", flush=True)


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def result_heading() -> None:
    heading("what", "measured", "median (range)", "target", "verdict")


def result(
    what: str, detail: str, values: Sequence[float], unit: str, most: float | None = None, least: float | None = None
) -> None:
    """One row: the median of `values`, their range, and whether the median meets its target."""
    middle = statistics.median(values)
    spread = f" ({min(values):.3g} to {max(values):.3g})" if len(values) > 1 else ""
    target = f"≤ {most:g}{unit}" if most is not None else f"≥ {least:g}{unit}" if least is not None else "none"
    met = (most is None or middle <= most) and (least is None or middle >= least)
    if not met:
        MISSED.append(what)
    row(what, detail, f"{middle:.3g}{unit}{spread}", target, "-" if target == "none" else "met" if met else "MISSED")


def ratios(ours: Sequence[float], theirs: Sequence[float]) -> list[float]:
    return [a / b for a, b in zip(ours, theirs, strict=True)]


def duration(seconds: Sequence[float]) -> str:
    middle = statistics.median(seconds)
    unit, size = ("s", 1.0) if middle >= 1 else ("ms", 1e-3) if middle >= 1e-3 else ("µs", 1e-6)
    return f"{middle / size:.3g} {unit}"


def run_parts(description: str | None, parts: Sequence[Callable[[], None]]) -> None:
    """The command line of a benchmark: run the named parts, or all. A missed target makes it fail."""
    known = {part.__name__: part for part in parts}
    if not set(sys.argv[1:]) <= known.keys():
        sys.exit(f"{description}\nParts, all by default: {' '.join(known)}")
    result_heading()
    for name in sys.argv[1:] or known:
        known[name]()
    if MISSED:
        sys.exit(f"missed: {'; '.join(MISSED)}")
