"""Archive what this release writes, for later releases to open: python tests/formats/record.py NUMBER"""

import json
import os
import sys
import tarfile
import tempfile
from pathlib import Path

import mpidec
from mpidec import compare, fit, predict, run
from mpidec.methods.catalogue import CATALOGUE
from mpidec.methods.traits import Trait

sys.path.append(str(Path(__file__).resolve().parent.parent))

from archived_scripts import SCRIPTS

SMOOTH = Trait.SMOOTH | Trait.LIPSCHITZ
TABLE = "size,colour,weight,kind\n" + "".join(
    f"{k * 7 % 11},{['red', 'green', 'blue'][k % 3]},{k * 5 % 13 / 4},{['no', 'yes'][k * 7 % 11 + k % 4 > 6]}\n"
    for k in range(40)
)
LINEAR = ["--data", "rows.csv", "--scale", "standard", "--l2", "0.05"]
IMAGES = ["--data", "bins.csv", "--problem", "barycenter", "--support", "3", "--entropy", "0.2"]
WIDE_TABLE = "size,colour,name,kind\n" + "".join(
    f"{k * 7 % 11 * 30},c{k % 3},n{k * 13 % 420},{(k * 7 % 11 + k % 4) // 5}\n" for k in range(500)
)
WORDS = "".join(
    f"{k % 2} " + " ".join(f"{50 * j + k * (j + 1) % 47 + 1}:{1 + (k + j) % 5}" for j in range(60)) + "\n"
    for k in range(40)
)
WIDE = {
    "fields": ["--positive", "1"],
    "classes": ["--loss", "softmax"],
    "centred": ["--positive", "1", "--drop", "size", "--scale", "standard"],
    "lasso": ["--loss", "squared", "--l1", "0.001"],
    "tempered": ["--positive", "1", "--drop", "size", "--drop", "colour", "--free-intercept", "--scale", "unit-rows"],
    "multipliers": ["--loss", "absolute", "--algorithm", "multipliers"],
}
RUNS = {
    **{name: [*LINEAR, "--algorithm", name] for name, entry in CATALOGUE.items() if entry.traits & SMOOTH},
    "sampled": [*LINEAR, "--batch-size", "3", "--l1", "0.01", "--save-nodes"],
    "metric": [*LINEAR, "--l1", "0.01"],
    "hinge": [*LINEAR, "--loss", "hinge"],
    "ridge": [*LINEAR, "--loss", "squared", "--target", "weight", "--algorithm", "ssda"],
    "barycenter": IMAGES,
    "gamma": ["--data", "bins.csv", "--loss", "gamma", "--drop", "0", "--header", "no"],
    **{f"wide-{name}": ["--data", "wide.csv", *flags] for name, flags in WIDE.items()},
    "words-kinks": ["--data", "words", "--loss", "hinge", "--l1", "0.05", "--l2", "0.1"],  # l2 makes the model unique
    "sampled-barycenter": [*IMAGES, "--algorithm", "spdstm"],
}
TYPED = "fee,dose,y\n" + "".join(
    f"${k * 7 % 11}.50,{['.', 'refused', k, k * k][k % 4]},{k * 5 % 13}\n" for k in range(40)
)
FIT = [
    "--data",
    "typed.csv",
    "--na-values",
    "refused",
    "--missing",
    "fill",
    "--cv",
    "3",
    "--l2",
    "1,0.1",
    "--out",
    "typed",
    "--quiet",
]
COMPARISON = [*LINEAR, "--algorithms", "nids,dsa", "--repeats", "2", "--tune", "--tol", "1e-3"]


def record():
    Path("rows.csv").write_text(TABLE)
    Path("wide.csv").write_text(WIDE_TABLE)
    Path("words").write_text(WORDS)
    Path("bins.csv").write_text("5,1,1\n0,2,7\n1,1,1\n")
    runs = {name: [*flags, "--tol", "0", "--log-every", "5", "--quiet"] for name, flags in RUNS.items()}
    for name, flags in runs.items():
        assert run.main([*flags, "--max-iter", "12", "--out", name]) == 0
    assert predict.main(["sampled", "--data", "rows.csv", "--output", "predictions.csv"]) == 0
    Path("typed.csv").write_text(TYPED)
    assert fit.main(FIT) == predict.main(["typed", "--data", "typed.csv", "--output", "typed-predictions.csv"]) == 0
    assert compare.main([*COMPARISON, "--out", "comparison"]) == 0
    for drawn in [*Path("comparison").glob("*.png"), *Path("comparison").glob("*.svg"), Path("comparison/report.html")]:
        drawn.unlink()
    for name, script in SCRIPTS.items():
        script(tol=0, max_iter=3, out=f"scripts/{name}")
    commands = {"release": mpidec.__version__, "runs": runs, "compare": COMPARISON, "fit": FIT, "scripts": [*SCRIPTS]}
    Path("commands.json").write_text(json.dumps(commands))


if __name__ == "__main__":
    target = Path(__file__).resolve().with_name(f"format-{int(sys.argv[1])}.tar.xz")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        record()
        with tarfile.open(target, "x:xz") as archive:
            archive.add(".")
