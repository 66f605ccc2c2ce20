"""Rules of the architecture that no behaviour would show."""

import ast
import re
from types import SimpleNamespace

import pytest

import support
from mpidec import launch
from mpidec.launch import choose

LAYERS = ["reporting", "driver", "certificates", "methods", "metrics", "problems", "network", "data"]
SOURCE = support.ROOT / "mpidec"


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield (node.module or "").partition(".")[0]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    forbidden = {
        *LAYERS[: LAYERS.index(layer)],
        *["mpi4py"] * (layer != "driver"),
        *["network"] * (layer == "problems"),
    }
    names = {name for path in (SOURCE / layer).rglob("*.py") for name in imported(path)}
    assert "numpy" in names and not names & forbidden


def test_the_network_has_no_global_operation():
    text = "".join(path.read_text() for path in (SOURCE / "network").glob("*.py*"))
    calls = set(re.findall(r"comm\.(\w+)", text))
    local = {"Get_rank", "Get_size", "Create_dist_graph_adjacent", "Free"}
    assert calls - local == {
        "Neighbor_allgather_init",
        "Ineighbor_allgather",
        "Ineighbor_alltoallv",
        "Iprobe",
        "Irecv",
        "Isend",
    }


def test_launch_asks_for_ulfm(monkeypatch):
    started = []
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setattr(launch.subprocess, "run", lambda *_, **__: SimpleNamespace(stdout="pmix", stderr=""))
    monkeypatch.setattr(launch.launcher, "library_version", lambda: "Open MPI v5")
    monkeypatch.setattr(launch.os, "execvpe", lambda _, command, __: started.extend(command))
    launch.main(["fit", "--on-failure", "continue"])
    assert started[0].endswith("mpirun") and started[3:5] == ["--with-ft", "ulfm"]


def test_the_launch_scripts_pass_shellcheck():
    scripts = [
        *support.ROOT.glob("launch/*.sbatch"),
        *support.ROOT.glob("tests/cluster/*.sh"),
        support.ROOT / ".ci/run",
    ]
    assert len(scripts) >= 5 and support.execute(["shellcheck", *scripts]).out == ""


@pytest.mark.parametrize(
    ("library", "plugins", "expected"),
    [
        ("Open MPI v5.0.8", "none pmi2 pmix", "--mpi=pmix"),
        ("MPICH Version: 4.3", "none pmi2 pmix", "--mpi=pmi2"),
        ("Intel(R) MPI Library", "pmi2", "--mpi=pmi2"),
        ("Open MPI v4.1", "none pmi2", "mpirun"),
    ],
)
def test_the_launcher_matches_the_library(library, plugins, expected):
    assert expected in " ".join(choose(library, plugins, "4"))
