"""The scripts in launch/, submitted to a real SLURM that lives on the loopback of its own namespace."""

import contextlib
import json
import os
import re
import shlex
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import namespaces
import reference
import support
from support import ROOT, summary, wait_until

pytestmark = [pytest.mark.cluster, pytest.mark.xdist_group("slurm")]
CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={home}/munge.socket,cred_expire=10
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MpiDefault=none
MailProg=/bin/true
ReturnToService=2
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
SlurmctldLogFile={home}/slurmctld.log
SlurmdLogFile={home}/slurmd.log
NodeName=localhost NodeAddr=127.0.0.1 CPUs=64
PartitionName=all Nodes=localhost Default=YES State=UP
"""
ROWS, LABELS = reference.problem()
BEST = reference.optimum(ROWS, LABELS, l2=0.01)[0]
MPICH_PYTHON = ROOT / ".venv-mpich/bin/python"


class Slurm:
    def __init__(self, host, home):
        self.host, self.home = host, home
        self.data = reference.write_libsvm(home / "my $rows; true", ROWS, LABELS)

    def run(self, *words, env=None, **expected):
        return self.host.run(*words, env={"SLURM_CONF": str(self.home / "slurm.conf"), **(env or {})}, **expected)

    def submit(self, options, script, *flags, python=sys.executable, **env):
        words = "sbatch", "--parsable", "--output=%A.log", "--open-mode=append", *options, ROOT / "launch" / script
        return self.run(*words, *flags, "--data", self.data, env={"PYTHON": str(python), **env}).out.strip()

    def log(self, job):
        return (self.home / f"{job}.log").read_text()

    def finish(self, job, code=0):
        """Wait until the job has left the queue, and return its output."""
        wait_until(lambda: not self.run("squeue", "--noheader", f"--jobs={job}").out, seconds=240, pause=0.5)
        codes = re.findall(r" ExitCode=(\d+):", self.run("scontrol", "show", "job", job).out)
        assert set(codes) == {str(code)}, self.log(job)
        return self.log(job)


@pytest.fixture(scope="module")
def slurm():
    with contextlib.ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))  # sockets need short paths
        home.chmod(0o755)
        (home / "slurm.conf").write_text(CONFIGURATION.format(home=home))
        (home / "munge.key").write_bytes(os.urandom(128))
        (home / "munge.key").chmod(0o600)
        for name in ("state", "spool"):
            (home / name).mkdir()
        cluster = Slurm(stack.enter_context(namespaces.host("localhost", home)), home)
        cluster.run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # getaddrinfo overlooks 127.0.0.1
        files = (f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "log", "seed"))
        cluster.run("munged", f"--socket={home}/munge.socket", *files)
        cluster.run("slurmctld")
        cluster.run("slurmd")
        wait_until(lambda: cluster.run("sinfo", "--noheader", "--format=%t").out.strip() == "idle", pause=0.2)
        yield cluster


def reached_the_optimum(folder, ranks):
    result = summary(folder)
    assert (result["status"], result["ranks"]) == ("converged", ranks)
    assert reference.objective(ROWS, LABELS, support.coef(folder), l2=0.01) == pytest.approx(BEST, abs=1e-8)
    return result


@pytest.mark.parametrize(
    ("where", "launcher", "library"),
    [
        ({}, "srun --mpi=pmix", "Open MPI"),
        ({"python": MPICH_PYTHON}, "srun --mpi=pmi2", "MPICH"),
        ({"MPIDEC_LAUNCHER": "mpirun -n 3"}, "mpirun -n 3", "Open MPI"),
    ],
    ids=["pmix", "pmi2", "mpirun"],
)
def test_one_run(slurm, where, launcher, library, tmp_path):
    job = slurm.submit(["--ntasks=3"], "run.sbatch", "--l2", 0.01, "--out", tmp_path / "a run", **where)
    assert launcher in slurm.finish(job)
    assert reached_the_optimum(tmp_path / "a run", 3)["versions"]["mpi"].startswith(library)


@pytest.mark.parametrize("launcher", ["srun", "mpirun"])
def test_the_ranks_are_those_of_the_allocation(slurm, launcher, tmp_path):
    """For mpirun, srun lists a PMIx plugin that it cannot load."""
    (broken := tmp_path / "srun").write_text(
        '#!/bin/sh\ncase "$1" in --mpi=pmix) exit 1;; esac\nexec /usr/bin/srun "$@"\n'
    )
    broken.chmod(0o755)
    path = {"PATH": f"{tmp_path}:{namespaces.TOOLS['PATH']}"} if launcher == "mpirun" else {}
    job = slurm.submit(
        ["--nodes=1", "--ntasks-per-node=5"], "run.sbatch", "--l2", 0.01, "--out", tmp_path / "run", **path
    )
    assert f"{launcher} -" in slurm.finish(job)
    reached_the_optimum(tmp_path / "run", 5)


def test_both_launchers_checkpoint_before_the_time_limit(slurm, tmp_path):
    flags, jobs = ("--tol", 0, "--max-iter", 10**12, "--log-every", 0), {}
    for name, launcher in {"srun": "srun --mpi=pmix", "mpirun": "mpirun -n 2"}.items():
        jobs[name] = slurm.submit(
            ["--ntasks=2"], "run.sbatch", *flags, "--out", tmp_path / name, MPIDEC_LAUNCHER=launcher
        )
    for name, job in jobs.items():
        wait_until((tmp_path / name / "trace.csv").exists)
        slurm.run("scontrol", "update", f"JobId={job}", "TimeLimit=2")
    for name, job in jobs.items():
        slurm.finish(job, code=75)
        assert summary(tmp_path / name)["status"] == "interrupted" and support.checkpoints(tmp_path / name, 1)


def test_a_plain_run_in_an_interactive_shell_is_one_node(slurm, tmp_path):
    typed = shlex.join([sys.executable, "-m", "mpidec.run", "--out", str(tmp_path / "run")])
    slurm.run(
        "script",
        "-qec",
        shlex.join(["srun", "-n3", "--pty", "sh", "-c", f'[ "$SLURM_PROCID" != 0 ] || {typed}; true']),
        "/dev/null",
    )
    assert summary(tmp_path / "run")["ranks"] == 1


def test_each_task_predicts_for_itself(slurm, tmp_path):
    support.mpidec(0, "run", "--data", slurm.data, "--out", tmp_path)
    command = sys.executable, "-m", "mpidec.predict", tmp_path, "--data", slurm.data
    slurm.run("srun", "-n3", "sh", "-c", f'"$@" --output {tmp_path}/p-$SLURM_PROCID.csv', "sh", *command)
    assert [path.read_text().count("\n") for path in tmp_path.glob("p-*.csv")] == [241] * 3


def test_blas_keeps_to_the_cores_granted(slurm):
    show = {"MPIDEC_LAUNCHER": "srun sh -c 'echo threads=$OPENBLAS_NUM_THREADS'", "OPENBLAS_NUM_THREADS": "64"}
    job = slurm.submit(["--ntasks=2", "--cpus-per-task=3"], "run.sbatch", **show)
    assert slurm.finish(job).count("threads=3") == 2


def test_a_sweep(slurm, tmp_path):
    options = "--ntasks=2", "--array=0-3"
    slurm.finish(slurm.submit(options, "sweep.sbatch", "extra,gt-saga", "--l2", 0.01, "--out", tmp_path / "a sweep"))
    results = [reached_the_optimum(folder, 2) for folder in sorted((tmp_path / "a sweep").iterdir())]
    expected = [("extra", 0), ("extra", 1), ("gt-saga", 0), ("gt-saga", 1)]
    assert [(result["algorithm"], result["seed"]) for result in results] == expected


def test_plain_srun_is_refused(slurm, tmp_path):
    job = slurm.run("srun", "--ntasks=3", sys.executable, "-m", "mpidec.run", "--out", tmp_path / "run", code=2)
    assert "srun --mpi=pmix" in support.only_error(job) and not (tmp_path / "run").exists()


def test_a_job_that_nears_its_time_limit_requeues_itself(slurm, tmp_path):
    """SLURM itself sends the signal, once the limit is cut to less than the script's two minutes of notice."""
    out, hold = tmp_path / "a long run", tmp_path / "hold"
    flags = "--l2", 0.01, "--algorithm", "gt-saga", "--step-size", 0.02, "--log-every", 500
    hold.touch()
    (tmp_path / "sitecustomize.py").write_text(SLOW_WHILE_HELD.format(hold=json.dumps(str(hold))))
    job = slurm.submit(["--ntasks=3"], "requeue.sbatch", *flags, "--out", out, "--overwrite", PYTHONPATH=str(tmp_path))
    wait_until((out / "trace.csv").exists)
    slurm.run("scontrol", "update", f"JobId={job}", "TimeLimit=2")
    wait_until(lambda: "requeueing" in slurm.log(job), seconds=100, pause=0.1)
    stopped = summary(out)
    hold.unlink()
    slurm.run("scontrol", "update", f"JobId={job}", "TimeLimit=60")
    assert f"from iteration {stopped['iterations']}" in slurm.finish(job)
    assert stopped["status"] == "interrupted" and 0 < stopped["iterations"] < reached_the_optimum(out, 3)["iterations"]
    support.mpidec(3, "run", *flags, "--data", slurm.data, "--out", tmp_path / "whole")
    assert np.array_equal(support.coef(out), support.coef(tmp_path / "whole"))
    assert support.trace(out) == support.trace(tmp_path / "whole")


# Stands in for a week of work, on a machine of any speed.
SLOW_WHILE_HELD = """
import os, time
from mpidec.methods.gossip.gt_saga import GtSaga

def step(self, step=GtSaga.step):
    if os.path.exists({hold}):
        time.sleep(0.02)
    step(self)

GtSaga.step = step
"""
