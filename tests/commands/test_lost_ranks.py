import pytest

import support
from kills import check_optimum, command, killed, needs_ulfm

SLOWLY = "--algorithm", "extra", "--step-size", 0.02, "--log-every", 200


@pytest.mark.thorough
def test_two_deaths_with_private_shards(tmp_path):
    job = killed(command(4, tmp_path, True, *SLOWLY), tmp_path, [(0, 400, 0), (2, 1600, 0)])
    summary = check_optimum(tmp_path, 4, [0, 2])
    assert summary["lost_ranks"] == [0, 2] and summary["iterations"] > 1600
    assert "site-2" in summary["missing_data"][1] and "leaves out the rows of rank 0" in job.err


@pytest.mark.thorough
def test_survivors_divide_a_shared_file_again(tmp_path):
    killed(command(3, tmp_path, False, *SLOWLY), tmp_path, [(1, 400, 0)])
    summary, trace = check_optimum(tmp_path, 3, []), support.trace(tmp_path / "run")
    assert summary["lost_ranks"] == [1] and "missing_data" not in summary
    assert all(float(row["objective"]) < float(trace[0]["objective"]) for row in trace[1:])  # it never began again


@pytest.mark.thorough
def test_a_disconnected_graph_stops_with_a_checkpoint(tmp_path):
    line = command(3, tmp_path, True, *SLOWLY, "--topology", "path")
    message = support.only_error(killed(line, tmp_path, [(1, 400, 0)], code=None))
    assert "rank 1 was lost" in message and "disconnected" in message and "--resume" in message
    support.execute([*line, "--resume"])
    check_optimum(tmp_path, 3, [])
    assert float(support.trace(tmp_path / "run")[0]["objective"]) < 0.69


@pytest.mark.parametrize("name", ["run", "fit"])
def test_without_ulfm_it_says_how_to_launch(name, tmp_path):
    job = support.mpidec(2, name, "--on-failure", "continue", "--out", tmp_path / "run", code=2)
    assert "--with-ft ulfm" in support.only_error(job) and not (tmp_path / "run").exists()


DYING = """
import os, signal, sys
import mpidec, numpy as np
from mpi4py import MPI

rank, calls = MPI.COMM_WORLD.rank, iter(range(10**9))

def distance(x):
    if rank == 0 and next(calls) == 60:
        os.kill(os.getpid(), signal.SIGKILL) if sys.argv[1] == "killed" else 1 / 0
    return (x - rank) @ (x - rank), 2 * (x - rank)

options = {"algorithm": "extra", "step_size": 0.02, "tol": 1e-12, "on_failure": "continue"}
result = mpidec.minimize(distance, np.zeros(2), convexity=2, **options)
print(result.status, result.coef.round(4), result.summary["lost_ranks"])
"""


def test_a_script_outlives_a_killed_rank_but_not_a_bug():
    needs_ulfm()
    launcher, *rest = support.python(3, "-c", DYING)
    job = support.execute([launcher, "--with-ft", "ulfm", *rest, "killed"])
    assert job.out.count("converged [1.5 1.5] [0]") == 2
    job = support.execute([launcher, "--with-ft", "ulfm", *rest, "wrong"], code=None)
    assert "ZeroDivisionError" in job.err and "converged" not in job.out
