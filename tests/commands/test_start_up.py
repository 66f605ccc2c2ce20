"""What a plain run may import. Imports are most of its start-up, and every rank pays for them."""

import json
import sys

import pytest

import reference
from support import execute, python

COUNTING = """
import json, sys
import numpy
from mpi4py import MPI

before = set(sys.modules)
from mpidec import run

assert run.main(sys.argv[1:]) == 0
everyone = MPI.COMM_WORLD.gather(sorted(set(sys.modules) - before))
if everyone:
    print(json.dumps(everyone))
"""
# With what these import in turn.
LIBRARY = (
    "argparse atexit dataclasses fcntl gc json locale pathlib resource shutil signal threading unicodedata zipfile zlib"
)
LIBRARY_FOR_TABLES = "csv shlex"
# Of each package that has a module for each case, only these.
ONLY = {
    "methods.gossip": {"accelerated", "preconditioned", "fused", "_fused"},
    "methods.dual": set(),
    "methods.tree": set(),
    "certificates": {"base", "linear", "effort", "smooth", "duality", "separation"},
    "driver.load": {
        "base",
        "context",
        "conventions",
        "constraints",
        "dataset",
        "linear",
        "linear_advice",
        "pools",
        "rows",
    },
    "reporting": set(),
}
READERS = {
    "libsvm": {"formats", "frames", "locate", "ranges", "text", "libsvm", "_libsvm"},
    "csv": {
        "formats",
        "frames",
        "locate",
        "ranges",
        "features",
        "_features",
        "text",
        "delimited",
        "dialect",
        "headers",
        "tables",
        "column",
        "tallies",
        "usable",
        "_table",
    },
}
NEVER = (
    "api frontend.calls problems.barycenter problems.function problems.linear.oracles driver.survival "
    "driver.cross_validation statistics"
)
ONLY_ON_RANK_0 = "driver.planning network.topology network.graphs"


def within(package, names):
    return {name.rpartition(".")[2] for name in names if name.startswith(f"{package}.")}


@pytest.mark.parametrize("kind", READERS)
def test_a_plain_run_imports_no_more_than_it_needs(kind, tmp_path):
    rows, labels = reference.problem()
    if kind == "csv":
        lines = (",".join(map(str, [*row, label])) + "\n" for row, label in zip(rows, labels, strict=True))
        (path := tmp_path / "rows.csv").write_text("".join(lines))
    else:
        path = reference.write_libsvm(tmp_path / "rows", rows, labels)
    flags = "--data", path, "--out", tmp_path / "run", "--quiet"
    everyone = json.loads(execute(python(2, "-c", COUNTING, *flags)).out)

    library = f"{LIBRARY} {LIBRARY_FOR_TABLES if kind == 'csv' else ''}".split()
    listing = f"import sys, {', '.join(library)}; print(*sys.modules)"
    allowed = set(execute([sys.executable, "-c", listing]).out.split())
    for rank, names in enumerate(everyone):
        own = {name.removeprefix("mpidec.") for name in names if name.startswith("mpidec")}
        others = {name for name in names if not name.startswith(("mpidec", "_cython", "cython", "encodings."))}
        assert others - allowed == set()
        for package, modules in (ONLY | {"data.readers": READERS[kind]}).items():
            assert within(package, own) - modules == set()
        assert own & set(NEVER.split()) == set()
        assert own & set(ONLY_ON_RANK_0.split()) == (set() if rank else set(ONLY_ON_RANK_0.split()))
