"""Check that a change alters no bit of any model, trace, summary or checkpoint.

    OLD/.venv/bin/python tests/formats/same_bits.py before.json     # records, with a checkout of the old commit
    .venv/bin/python tests/formats/same_bits.py before.json         # compares, since the file exists
    .venv/bin/python tests/formats/same_bits.py before.json 10      # compares a random tenth

Bits depend on the machine's BLAS, so no record is kept in the project. Only the public interface is used.
"""

import contextlib
import hashlib
import io
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import mpidec

# isort: split
import numpy as np

RANKS = 1, 5
TIMED = {
    "solve_seconds",
    "monitor_seconds",
    "seconds",
    "versions",
    "stable.seconds",
    "clock.before",
    "monitor.clock.before",
}
LOSSES = {"logistic": "kind", "squared-hinge": "kind", "hinge": "kind", "softmax": "colour", "poisson": "count"}
LOSSES |= dict.fromkeys(("squared", "absolute", "quantile"), "height")
FAULTS = "--link-failure 0.2", "--message-loss 0.3", "--sleep 0.2", "--compress 8", "--compress 4 --link-failure 0.1"
GRAPHS = "one-peer", "exp2-directed", "star"
EXTRAS = (
    "--l1 0.01",
    "--l2 0",
    "--l2 0 --l1 0.01",
    "--free-intercept --l1 0.01",
    "--scale standard",
    "--scale unit-rows --intercept",
    "--constraint nonnegative --free-intercept",
    "--constraint ball:1 --scale standard",
    "--sample-weight weight",
    "--cv 2 --l2 0.1,0.01",
    "--batch-size 4 --save-nodes",
    "--step-size 0.01",
    "--test-data rows.csv --split shuffle",
)
VARIANTS = "", "--precondition on", "--parameters theory", "--batch-size 3 --l1 0.01", "--precondition on --comm-cost 1"


def write_inputs():
    random = np.random.RandomState(0)
    rows = random.standard_normal((150, 3)) * [1, 3, 0.3]
    signal = rows @ [1, -0.3, 2] + random.standard_normal(150)
    lines = [
        f"{a:.3f},{b:.3f},{c:.3f},{('red', 'green', 'blue')[k % 3]},{1 + k % 2},{random.poisson(np.exp(t / 3))},"
        f"{t + random.rand():.2f},{('no', 'yes')[int(t + random.randn() > 0)]}\n"
        for k, ((a, b, c), t) in enumerate(zip(rows, signal, strict=True))
    ]
    Path("rows.csv").write_text("a,b,c,colour,weight,count,height,kind\n" + "".join(lines))
    Path("bins.csv").write_text("".join(f"{k % 3},{1 + k % 4},{k % 5}\n" for k in range(7)))
    words = [sorted(set(random.zipf(1.3, 12) % 1500 + 1)) for _ in range(300)]
    pairs = (" ".join(f"{word}:{1 + word % 3}" for word in row) for row in words)
    Path("wide").write_text("".join(f"{sum(words[k]) % 2} {row}\n" for k, row in enumerate(pairs)))


def digest(value):
    array = np.asarray(value)
    return hashlib.sha1(f"{array.shape}{array.dtype}".encode() + array.tobytes()).hexdigest()[:10]


def untimed(record):
    return {name: value for name, value in record.items() if name not in TIMED}


def of_arrays(path):
    with np.load(path) as saved:
        arrays = untimed(dict(saved))
    if arrays.get("stable.trace", np.zeros(0)).size:
        arrays["stable.trace"] = np.delete(arrays["stable.trace"], 3, axis=1)
    if path.name == "cv.npz":
        arrays["counts"] = arrays["counts"][:-1]  # the last is a time
    if "about" in arrays:
        arrays["about"] = json.dumps(json.loads(arrays["about"].item()), sort_keys=True)
    return {name: digest(array) for name, array in arrays.items()}


def of_folder(folder):
    found = {}
    for path in sorted(Path(folder).rglob("*.*")):
        if path.suffix == ".npz":
            found[str(path)] = of_arrays(path)
        elif path.suffix == ".json":
            found[str(path)] = untimed(json.loads(path.read_text()))
        elif path.suffix == ".npy":
            found[str(path)] = digest(np.load(path))
        elif path.name == "trace.csv":
            found[str(path)] = digest([np.delete(line.split(","), 3) for line in path.read_text().splitlines()][1:])
        elif path.suffix == ".csv":  # standard errors may differ in their last digits
            found[str(path)] = re.sub(r"(\.\d{9})\d+", r"\1", path.read_text())
    return found


def of_result(result):
    arrays = {"coef": result.coef, "intercept": result.intercept, "node": result.node_coef} | untimed(result.trace)
    return {name: digest(array) for name, array in arrays.items()} | untimed(result.summary)


class Recorder:
    def __init__(self, world, one_in):
        self.world, self.found, self.one_in = world, {}, one_in
        self.random = np.random.default_rng(world.bcast(os.getpid()))

    def skips(self):
        return self.random.integers(self.one_in) > 0

    def command(self, line):
        if not self.skips():
            self.execute(line)

    def execute(self, line, name=None, keep=False):
        sys.argv, printed = ["mpidec", *line.split(), "--out", "run"], io.StringIO()
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            code = mpidec.main()
        if self.world.rank == 0:
            lines = [text for text in printed.getvalue().splitlines() if not text.startswith("progress")]
            said = [re.sub(r"[\d.e-]+ s$", "", text) for text in lines if not line.startswith("compare")]
            self.found[name or line] = {"code": code, "said": said} | of_folder("run")
            if not keep:
                shutil.rmtree("run", ignore_errors=True)
        self.world.Barrier()
        return code

    def resumed(self, line):
        if not self.skips() and self.execute(f"{line} --max-iter 9", keep=True) == 0:
            self.execute(f"{line} --max-iter 45 --resume")
        elif self.world.rank == 0:
            shutil.rmtree("run", ignore_errors=True)
        self.world.Barrier()

    def call(self, name, work):
        with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                self.found[name] = of_result(work())
            except mpidec.InputError:
                self.found[name] = "refused"


def commands(recorder, methods):
    table = "run --data rows.csv --topology path"
    bins = "run --data bins.csv --topology path --problem barycenter --support 3 --entropy 0.2"
    for method in methods:
        named = f"{table} --algorithm {method}"
        for variant in VARIANTS:
            recorder.resumed(f"{named} {variant}")
        for more in (*FAULTS, "--loss hinge", "--loss squared --target height --topology one-peer"):
            recorder.command(f"{named} {more} --max-iter 20")
        recorder.command(f"{bins} --algorithm {method} --max-iter 20")
    for loss, target in LOSSES.items():
        for extra in ("", *EXTRAS):
            recorder.command(f"{table} --loss {loss} --target {target} {extra} --max-iter 150")
        for extra in ("", "--l2 0 --test-data rows.csv", "--cv 2 --l2 0", "--intercept --scale standard --l2 0"):
            recorder.command(f"fit --data rows.csv --loss {loss} --target {target} {extra} --max-iter 200")
    for fault in (*FAULTS, *(f"--topology {graph}" for graph in GRAPHS)):
        recorder.resumed(f"{table} {fault}")
    for extra in ("", "--l1 0.001", "--free-intercept", "--algorithm lbfgs", "--l2 0", "--loss hinge"):
        recorder.command(f"run --data wide --topology ring {extra} --max-iter 100")
    recorder.command("run --tol 1e-4")
    recorder.command("fit --data rows.csv --target colour --class-weight balanced")
    recorder.command("fit --data rows.csv --loss poisson --target count --offset c --sample-weight weight --l2 0")
    recorder.command("compare --data rows.csv --scale standard --algorithms nids,dsa --tune --repeats 2 --tol 1e-3")


def calls(recorder, methods):
    from mpidec import linear_model

    random = np.random.RandomState(recorder.world.rank)
    rows = random.standard_normal((40, 3)) * [1, 2, 0.5]
    targets = rows @ [1, -1, 2] + random.standard_normal(40)

    def quartic(x, pick=slice(None)):
        errors = rows[pick] @ x - targets[pick]
        return np.mean(errors**2 + errors**4 / 20), rows[pick].T @ (2 * errors + errors**3 / 5) / len(errors)

    def kinked(x):
        return np.abs(rows @ x - targets).mean(), rows.T @ np.sign(rows @ x - targets) / 40

    kinds = {
        "whole": (quartic, {}),
        "terms": (quartic, {"terms": 40, "l2": 0.1, "batch_size": 4}),
        "online": (lambda x, rng, count: quartic(x, rng.integers(40, size=count)), {"online": True, "l2": 0.1}),
        "kinked": (kinked, {"smooth": False, "l2": 0.1, "constraint": "box:-1:1"}),
    }
    for method in methods:
        for kind, (fun, keywords) in kinds.items():
            if recorder.skips():
                continue
            keywords = keywords | {"algorithm": method, "max_iter": 25, "topology": "ring"}
            recorder.call(f"{method} {kind}", lambda f=fun, k=keywords: mpidec.minimize(f, np.ones(3), **k))

    class Descent(mpidec.Method):
        def step(self):
            self.x = self.network.mix(self.x) - self.problem.gradient(self.x) / (2 * self.problem.smoothness)

    mpidec.register_method("descent", Descent)
    mpidec.register_loss(
        "huber", value=lambda t, y: np.hypot(1, t - y) - 1, derivative=lambda t, y: np.tanh(t - y), curvature=1
    )
    recorder.resumed("run --data rows.csv --algorithm descent")
    recorder.call("descent", lambda: mpidec.minimize(quartic, np.ones(3), algorithm="descent", max_iter=30))
    recorder.call("huber", lambda: mpidec.solve(rows, targets, loss="huber", max_iter=50))
    start = np.ones(4)
    recorder.call("init", lambda: mpidec.solve(rows, targets, loss="squared", init=start, scale="standard"))
    aliased, classes = np.column_stack([rows, rows[:, 0]]), np.digitize(targets, [-1, 1])
    for estimator, X, y in (
        (linear_model.LogisticRegression(), rows, classes),
        (linear_model.LogisticRegression(), rows, targets > 0),
        (linear_model.LinearRegression(), aliased, targets),
        (linear_model.Lasso(0.1), rows, targets),
        (linear_model.Ridge(), rows, targets),
        (linear_model.PoissonRegressor(), rows, classes),
        (linear_model.QuantileRegressor(alpha=0.01), rows, targets),
        (mpidec.DecentralizedClassifier(), rows, targets > 0),
        (mpidec.DecentralizedRegressor(), rows, targets),
    ):
        name = f"{estimator!r} of {len(np.unique(y)) > 2}"
        recorder.call(name, lambda e=estimator, X=X, y=y: e.fit(X, y).result_)
        recorder.found[name]["predicted"] = digest(estimator.predict(X))


def on_ranks(one_in):
    from mpi4py import MPI

    sys.argv, listing = ["mpidec", "run", "--list-algorithms"], io.StringIO()
    with contextlib.redirect_stdout(listing):
        mpidec.main()
    methods = MPI.COMM_WORLD.bcast(["auto", *re.findall(r"(?m)^\| ([a-z][\w-]*)", listing.getvalue())[1:]])
    recorder = Recorder(MPI.COMM_WORLD, one_in)
    commands(recorder, methods)
    calls(recorder, methods)
    if MPI.COMM_WORLD.rank == 0:
        Path("found.json").write_text(json.dumps(recorder.found, default=str))


def record(one_in="1"):
    found, script = {}, Path(__file__).resolve()
    launcher = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for ranks in RANKS:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            write_inputs()
            line = [launcher, "-n", str(ranks), sys.executable, "-m", "mpi4py", script, "--on-ranks", one_in]
            subprocess.run(line, check=True, timeout=1800)
            found[f"{ranks} ranks"] = json.loads(Path("found.json").read_text())
            os.chdir(script.parent)
    return found


def differences(before, now, place=""):
    if not (isinstance(before, dict) and isinstance(now, dict)):
        return [] if repr(before) == repr(now) else [f"{place}\n    was {before!r:.700}\n    now {now!r:.700}"]
    return [text for key in before | now for text in differences(before.get(key), now.get(key), f"{place} | {key}")]


if __name__ == "__main__":
    if sys.argv[1] == "--on-ranks":
        on_ranks(int(sys.argv[2]))
    elif not (kept := Path(sys.argv[1]).resolve()).exists():
        kept.write_text(json.dumps(record()))
    else:
        before, now = json.loads(kept.read_text()), record(*sys.argv[2:])
        changed = differences({ranks: {case: before[ranks].get(case) for case in now[ranks]} for ranks in now}, now)
        print(*changed[:100], f"{len(changed)} differences in {sum(map(len, now.values()))} cases", sep="\n")
        sys.exit(bool(changed))
