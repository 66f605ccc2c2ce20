"""Every job ends, with a true exit code, and leaves nothing behind."""

import os
import sys

import pytest

import support
from kills import needs_ulfm


@pytest.mark.parametrize("command", [("report",), ("predict", "--data", "rows.csv")])
def test_it_needs_no_mpi(command, tmp_path):
    (tmp_path / "rows.csv").write_text("x,y\n1,1\n2,2\n3,4\n")
    support.mpidec(0, "fit", "--data", "rows.csv", "--out", "run", cwd=tmp_path)
    job = support.mpidec(0, command[0], "run", *command[1:], cwd=tmp_path, env={"MPI4PY_LIBMPI": "libabsent.so"})
    assert job.out and "Traceback" not in job.err
