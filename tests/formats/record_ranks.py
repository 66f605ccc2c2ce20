"""Archive what this release writes on three ranks, and leaves when killed: python tests/formats/record_ranks.py NUMBER

`commands.json` lists each run's command, and the objective at which this release ends when it is left to converge.
"""

import json
import os
import sys
import tarfile
import tempfile
from pathlib import Path

import mpidec
from mpidec import compare, fit, predict, run

# isort: split
import numpy as np

sys.path.append(str(Path(__file__).resolve().parent.parent))

import support
from archived_scripts import SCRIPTS_ON_RANKS

RANKS = 3
PLAIN = ["run", "--data", "plain.csv", "--l2", "0.05", "--topology", "path"]
SITES = ["fit", "--data", "site-{rank}.csv", "--spellings", "merge"]
STOPPED = {
    **{name: [*PLAIN, "--algorithm", name] for name in ("extra", "gt-saga", "adfs", "acc-dvr", "ssda", "lbfgs")},
    "default": [*PLAIN, "--scale", "standard"],
    "hinge": [*PLAIN, "--loss", "hinge"],
    "lossy": [*PLAIN, "--message-loss", "0.2"],
    "wide": ["run", "--data", "words", "--l1", "0.01", "--l2", "0.01"],
    "barycenter": ["run", "--data", "bins.csv", "--problem", "barycenter", "--support", "3", "--entropy", "0.2"],
    "fit": SITES,
    "fit-offset": [*SITES, "--offset", "dose", "--loss", "logistic"],
    "fit-search": [*SITES, "--cv", "3", "--l2", "1,0.1,0.01"],
}
CONVERGED = {
    "fit-done": SITES,
    "fit-weights": [*SITES, "--sample-weight", "visits", "--l2", "0"],
    "fit-clusters": [*SITES, "--cluster", "ward", "--clusters", "within-sites"],
}
KILLED = {"killed-run": [*PLAIN, "--algorithm", "extra"], "killed-fit": [*SITES, "--algorithm", "nids"]}
COMPARISON = ["compare", *PLAIN[1:], "--algorithms", "nids,ssda"]


def write_inputs():
    random = np.random.default_rng(0)
    rows = random.standard_normal((90, 3))
    np.savetxt("plain.csv", np.c_[rows, rows @ [1, -1, 0.5] > random.standard_normal(90)], "%.4g", ",")
    np.savetxt("bins.csv", random.integers(1, 9, (6, 3)), "%d", ",")
    lines = (" ".join(f"{50 * j + k * (j + 1) % 47 + 1}:{1 + (k + j) % 5}" for j in range(20)) for k in range(60))
    Path("words").write_text("".join(f"{k % 2} {line}\n" for k, line in enumerate(lines)))
    for site in range(RANKS):
        lines = ["patient_id,dose,arm,visits,ward,ill"]
        for k in range(60):
            dose, arm = random.normal(), random.choice(["drug", "Drug", "placebo"])
            cells = 1000 * site + 7 * k, f"{dose:.3f}" if k % 9 else "", arm, 1 + k % 3, k % 10
            lines.append(",".join(map(str, [*cells, int(dose + (arm == "placebo") > random.logistic())])))
        Path(f"site-{site}.csv").write_text("\n".join(lines) + "\n")


def command(words, *more):
    main = {"run": run, "fit": fit, "compare": compare}[words[0]].main
    assert main([*words[1:], "--quiet", *more]) == 0


def on_each_rank():
    optima = {}
    for name, words in (STOPPED | CONVERGED | KILLED).items():
        command(words, "--out", "whole", "--overwrite")
        optima[name] = support.summary(Path("whole"))["objective"]
        if name in STOPPED:
            command(words, "--out", name, "--max-iter", "6", "--log-every", "2")
        elif name in CONVERGED:
            command(words, "--out", name)
    command(COMPARISON, "--out", "comparison", "--max-iter", "6")
    for name, script in SCRIPTS_ON_RANKS.items():
        script(max_iter=3, out=f"scripts/{name}")
        optima[name] = script().objective
    Path("optima.json").write_text(json.dumps(optima))


def kill(name, words):
    endless = "--tol", "0", "--max-iter", "1000000000", "--log-every", "1000", "--checkpoint-every", "7"
    with support.Started(support.python(RANKS, "-m", "mpidec", *words, *endless, "--out", name)) as job:
        support.wait_until(lambda: len(support.checkpoints(Path(name), RANKS - 1)) > 1)
        job.kill_all()


def record():
    write_inputs()
    support.execute(support.python(RANKS, Path(__file__).resolve(), "rank"), seconds=600)
    for name, words in KILLED.items():
        kill(name, words)
    assert predict.main(["fit-done", "--data", "site-0.csv", "--output", "predictions.csv"]) == 0
    commands = {"stopped": STOPPED, "converged": CONVERGED, "killed": KILLED, "compare": COMPARISON}
    commands |= {"release": mpidec.__version__, "ranks": RANKS, "scripts": [*SCRIPTS_ON_RANKS]}
    Path("commands.json").write_text(json.dumps(commands | {"optima": json.loads(Path("optima.json").read_text())}))


def is_kept(member):
    is_drawn = member.name.endswith((".png", ".svg", ".html"))
    return None if is_drawn or member.name.startswith(("./whole", "./optima.json")) else member


if __name__ == "__main__" and sys.argv[1] == "rank":
    on_each_rank()
elif __name__ == "__main__":
    target = Path(__file__).resolve().with_name(f"ranks-{int(sys.argv[1])}.tar.xz")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        record()
        with tarfile.open(target, "x:xz") as archive:
            archive.add(".", filter=is_kept)
