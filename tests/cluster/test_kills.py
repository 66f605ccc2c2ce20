"""Twenty kills at seeded random moments, each followed by a resume."""

import os
import signal
import time

import numpy as np
import pytest

import support
from support import Started, checkpoints, mpidec, python, wait_until

pytestmark = [pytest.mark.cluster, pytest.mark.usefixtures("own_cores")]
RANKS, ITERATIONS = 3, 1200
METHODS = ["acc-vr-extra", "gt-saga"]


def flags(method, out):
    """Checkpoints come so often that most of the time goes into writing them."""
    budget = "--tol", 0, "--max-iter", ITERATIONS, "--checkpoint-every", 10, "--log-every", 35
    return "--algorithm", method, "--topology", "path", "--l2", 1e-7, *budget, "--save-nodes", "--out", out


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    for method in METHODS:
        mpidec(RANKS, "run", *flags(method, folder / method))
    return folder


def saved_up_to(out):
    return max((int(path.stem.partition("-")[2]) for path in checkpoints(out)), default=0)


@pytest.mark.parametrize("seed", range(20))
def test_a_killed_run_resumes_to_the_same_bits(seed, whole, tmp_path):
    random, method = np.random.default_rng(seed), METHODS[seed % 2]
    moment = 0 if seed < 3 else random.integers(ITERATIONS // 2)  # the first few die while they set up
    with Started(python(RANKS, "-m", "mpidec.run", *flags(method, tmp_path))) as job:
        wait_until((tmp_path / ".lock").exists, pause=0.001)
        ranks = job.ranks()
        wait_until(lambda: saved_up_to(tmp_path) >= moment, pause=0.001)
        time.sleep(random.uniform(0, 0.01))
        if random.random() < 0.5:
            os.kill(ranks[random.integers(RANKS)], signal.SIGKILL)
        else:
            job.kill_all()
        job.finish(code=None, seconds=10)
    assert not (tmp_path / "summary.json").exists()
    kept = saved_up_to(tmp_path)
    resumed = mpidec(RANKS, "run", *flags(method, tmp_path), "--resume")
    assert "damaged" not in resumed.err
    assert kept <= 10 or any(f"from iteration {k}\n" in resumed.out for k in (kept, kept - 10))
    assert np.array_equal(np.load(tmp_path / "nodes.npy"), np.load(whole / method / "nodes.npy"))
    assert np.array_equal(support.coef(tmp_path), support.coef(whole / method))
    assert support.trace(tmp_path) == support.trace(whole / method) and not list(tmp_path.rglob("*.partial"))
