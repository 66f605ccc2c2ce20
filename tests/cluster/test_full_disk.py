"""A disk that really fills, under a growing trace and under a checkpoint."""

import shlex

import pytest

import namespaces
import support

pytestmark = pytest.mark.cluster


@pytest.mark.parametrize(("log_every", "checkpoint_every"), [(1, 0), (1, 20)])
def test_the_job_ends_and_resumes_once_there_is_room(log_every, checkpoint_every, tmp_path):
    mounts = f"mount -t tmpfs -o size=400k none {shlex.quote(str(tmp_path))}"
    command = support.python(2, "-m", "mpidec.run", "--tol", 0, "--out", "run", "--resume", "--log-every", log_every)
    with namespaces.host("localhost", tmp_path, mounts) as host:
        host.run(*command, "--max-iter", 5)
        full = host.run(*command, "--max-iter", 10**9, "--checkpoint-every", checkpoint_every, code=None, seconds=60)
        assert "No space left on device" in support.only_error(full)
        host.run("mount", "-o", "remount,size=10m", tmp_path)
        again = host.run(*command, "--max-iter", 5000)
        assert "resumed" in again.out and "damaged" not in again.err
        iterations = [line.partition(",")[0] for line in host.run("cat", "run/trace.csv").out.splitlines()]
        assert iterations[1:] == list(map(str, range(5001)))
