"""Reading a large table, the newer losses beside their fastest peers, and cross-validation."""

import contextlib
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import harness
from harness import duration, load, on_ranks, own_share, ratios, result, solved, world
from mpidec.driver.load import dataset
from mpidec.driver.load.base import Request, Subject
from mpidec.driver.load.context import Context
from mpidec.driver.mpi.job import Job
from mpidec.driver.session import open_session
from mpidec.errors import AgreedError
from mpidec.options import Options
from speed import on_first_rank

REPEATS = 5


def _seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_memory(path: str, out: str) -> float:
    from mpidec import run

    run.main(["--data", path, "--loss", "squared", "--max-iter", "0", "--quiet", "--overwrite", "--out", out])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def reading() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large, out = (os.path.join(folder, name) for name in ("small.csv", "large.csv", "out"))
        np.savetxt(small, np.random.default_rng(0).standard_normal((90_000, 25)), "%.6f", ",")
        header, body = ",".join(f"c{k}" for k in range(25)) + "\n", Path(small).read_text()
        Path(small).write_text(header + body)
        Path(large).write_text(header + body * 10)
        pandas: Any = partial(
            subprocess.run, [sys.executable, "-c", f"import pandas; pandas.read_csv({large!r})"], check=True
        )
        flags = "--loss", "squared", "--max-iter", 0, "--overwrite", "--out", out
        commands = [partial(harness.mpiexec, 2, "-m", "mpidec.run", "--data", path, *flags) for path in (large, small)]
        ours, tenth, theirs = zip(
            *([_seconds(work) for work in (*commands, pandas)] for _ in range(REPEATS)), strict=True
        )
        result(
            "900,000 × 25 CSV, the whole command",
            f"{duration(ours)} against pandas' {duration(theirs)}",
            ratios(ours, theirs),
            "×",
            1.5,
        )
        result(
            "time at ten times the rows", f"{duration(ours)} against {duration(tenth)}", ratios(ours, tenth), "×", 11
        )
        much, little = (on_ranks(2, peak_memory, path, out) for path in (large, small))
        result(
            "a rank's memory at ten times the rows", f"{much:.0f} MB against {little:.0f} MB", [much / little], "×", 11
        )


def _read_rows(path: str, clock: Callable[[], float] = time.perf_counter) -> float:
    """The seconds in which `run` gets from the file's name to this rank's checked and encoded rows."""
    options, job = Options(data=path, loss="squared"), Job(world())
    spent = []

    def load(context: Context) -> Subject:
        start = clock()
        dataset.open_training_rows(context, None, labelled=True, tidy=False).take()
        spent.append(clock() - start)
        raise AgreedError("nothing more is timed")

    with contextlib.suppress(AgreedError), open_session(job, options, ["auto"], Request(load)):
        pass
    return spent[0]


def first_reading(path: str, by_pyarrow: bool) -> float:
    """Once in a process, as in a command, so that both readers need fresh memory. The imports are not timed."""
    import pyarrow
    from pyarrow import parquet

    parquet.write_table(pyarrow.table({"x": [0.5], "word": ["a"], "y": [1.0]}), small := f"{path}.small")
    read: Any = (lambda name: _seconds(partial(parquet.read_table, name))) if by_pyarrow else _read_rows
    read(small)
    np.ones(1 << 27)  # a virtual machine takes back idle pages, and whoever touches them first would pay for that
    return read(path)


def parquet() -> None:
    import pandas

    random = np.random.default_rng(0)
    numbers = pandas.DataFrame(random.standard_normal((900_000, 25))).add_prefix("c")
    words = {f"c{k}": random.choice([f"level {j}" for j in range(10 * k + 3)], len(numbers)) for k in range(5)}
    for name, frame in {"numbers": numbers, "20 of numbers and 5 of text": numbers.assign(**words)}.items():
        with tempfile.TemporaryDirectory() as folder:
            frame.to_parquet(path := f"{folder}/rows.parquet")
            turns = [[on_ranks(1, first_reading, path, by) for by in (False, True)] for _ in range(2 * REPEATS - 1)]
        ours, theirs = zip(*turns, strict=True)
        detail = f"{duration(ours)} against pyarrow's {duration(theirs)}"
        result(f"a Parquet table of 900,000 × 25, {name}", detail, ratios(ours, theirs), "×", 3)


def slowest_reading(path: str) -> list[float]:
    """In processor time, since the ranks share cores. Their waiting for each other counts too."""
    return [max(world().allgather(_read_rows(path, time.process_time))) for _ in range(REPEATS)]


def shares() -> None:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := f"{folder}/rows.csv", np.random.default_rng(0).standard_normal((90_000, 25)), "%.6f", ",")
        Path(path).write_text(10 * Path(path).read_text())
        whole = on_ranks(1, slowest_reading, path)
        for ranks in (2, 7, 49):
            part = on_ranks(ranks, slowest_reading, path)
            detail = f"{duration(part)} against one rank's {duration(whole)}"
            target = min(0.75, round(3 / ranks, 2))
            result(f"a rank's time to read a CSV of 900,000 × 25, of {ranks}", detail, ratios(part, whole), "×", target)


def _peers(loss: str, count: int) -> dict[str, Callable[[float], Any]]:
    from glum import GeneralizedLinearRegressor
    from sklearn.linear_model import LogisticRegression, PoissonRegressor

    if loss == "softmax":  # which glum lacks
        return {
            name: partial(lambda tol, name: LogisticRegression(solver=name, tol=tol, max_iter=5000), name=name)
            for name in ("lbfgs", "newton-cg", "newton-cholesky")
        }
    return {
        "glum": lambda tol: GeneralizedLinearRegressor(family="poisson", alpha=1 / count, l1_ratio=0, gradient_tol=tol),
        "lbfgs": lambda tol: PoissonRegressor(alpha=1 / count, tol=tol, max_iter=5000),
        "newton-cholesky": lambda tol: PoissonRegressor(alpha=1 / count, solver="newton-cholesky", tol=tol),
    }


def _objective(model: Any, rows: Any, labels: Any, loss: str) -> float:
    if loss == "softmax":
        value = -model.predict_log_proba(rows)[np.arange(len(labels)), np.searchsorted(model.classes_, labels)].mean()
    else:
        value = np.mean((means := model.predict(rows)) - labels * np.log(means))
    return float(value + np.sum(model.coef_**2) / (2 * len(labels)))


def race(loss: str, algorithm: str) -> dict[str, Any]:
    """Each peer gets the loosest tolerance that reaches the gap which mpidec certifies."""
    warnings.simplefilter("ignore")
    rows, labels = load("multiclass/dna.scale" if loss == "softmax" else "a9a")
    if loss == "poisson":
        random = np.random.default_rng(0)
        labels = random.poisson(np.exp(rows @ random.normal(0, 0.2, rows.shape[1]))).astype(float)
    ours = partial(solved, *own_share(rows, labels), loss=loss, free_intercept=True, algorithm=algorithm)
    best = ours(tol=1e-12)
    goal = best["objective"] + 1e-8 * best["objective_at_zero"]

    def contenders() -> dict[str, Any]:
        found = {}
        for name, make in _peers(loss, len(labels)).items():
            forms = {"sparse": rows.tocsc() if name == "glum" else rows}
            if loss == "softmax":
                forms["dense"] = rows.toarray()
            for form, own in forms.items():
                fits = (make(10 ** (-k / 2)).fit(own, labels) for k in range(4, 24))
                if model := next((model for model in fits if _objective(model, own, labels, loss) <= goal), None):
                    found[f"{name} ({form})"] = partial(model.fit, own, labels)
        return found

    fits, timed, own_times = on_first_rank(contenders) or {}, [], []
    for seed in range(REPEATS):
        timed.append(on_first_rank(lambda: {name: _seconds(fit) for name, fit in fits.items()}))
        own_times.append(ours(seed=seed)["call_seconds"])
    peer = min(fits, key=lambda name: np.median([times[name] for times in timed]), default=None)
    return {"peer": peer, "ours": own_times, "theirs": [times[peer] for times in timed] if peer else None}


def losses() -> None:
    for what, loss in (("softmax on dna.scale", "softmax"), ("Poisson on a9a's rows", "poisson")):
        timed = on_ranks(2, race, loss, "auto")
        detail = f"{duration(timed['ours'])} against {timed['peer']}'s {duration(timed['theirs'])}"
        result(f"{what}, 2 ranks", detail, ratios(timed["ours"], timed["theirs"]), "×", 1)


def path_and_cold_fit() -> list[list[float]]:
    own, grid = own_share(*load("a9a")), np.geomspace(1e-1, 1e-6, 20)
    return [[solved(*own, **options)["call_seconds"] for options in ({"cv": 5, "l2": grid}, {})] for _ in range(3)]


def validation() -> None:
    path, cold = zip(*on_ranks(2, path_and_cold_fit), strict=True)
    result(
        "5 folds × 20 penalties on a9a, against one fit",
        f"{duration(path)} against {duration(cold)}",
        ratios(path, cold),
        "×",
        40,
    )


if __name__ == "__main__":
    harness.run_parts(__doc__, [reading, parquet, shares, losses, validation])
