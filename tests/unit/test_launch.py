"""How `mpidec launch` picks a launcher."""

from types import SimpleNamespace

import pytest

import support
from mpidec import launch
from mpidec.launch import choose


def test_launch_asks_for_ulfm(monkeypatch):
    started = []
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setattr(launch.subprocess, "run", lambda *_, **__: SimpleNamespace(stdout="pmix", stderr=""))
    monkeypatch.setattr(launch.launcher, "library_version", lambda: "Open MPI v5")
    monkeypatch.setattr(launch.witness, "supervise", lambda command, _: started.extend(command))
    launch.main(["fit", "--on-failure", "continue"])
    assert started[0].endswith("mpirun") and started[3:5] == ["--with-ft", "ulfm"]


@pytest.mark.parametrize(("command", "cores"), [("/usr/bin/srun --mpi=pmix", "3"), ("mpirun -n 2", None)])
def test_only_srun_is_told_the_cores_of_a_task(command, cores, monkeypatch):
    given = {}
    for name, value in {"SLURM_JOB_ID": "1", "SLURM_CPUS_PER_TASK": "3", "MPIDEC_LAUNCHER": command}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(launch.os, "execvpe", lambda _, __, environment: given.update(environment))
    launch.main(["run"])
    assert given.get("SRUN_CPUS_PER_TASK") == cores and given["OMP_NUM_THREADS"] == "3"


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
