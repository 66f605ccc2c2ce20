"""Twenty kills of a random rank at seeded moments. Most of the time goes into tree sums, measuring and saving."""

import numpy as np
import pytest

from kills import check_optimum, command, killed

pytestmark = [pytest.mark.cluster, pytest.mark.usefixtures("own_cores")]
METHODS = [("diging", "--link-failure", 0.2), ("extra", "--precondition", "off"), ("gt-saga", "--topology", "one-peer")]


@pytest.mark.parametrize("seed", range(20))
def test_the_survivors_reach_the_right_optimum(seed, tmp_path):
    random, private = np.random.default_rng(seed), seed % 2
    victim, busy = int(random.integers(4)), ("--log-every", 3, "--checkpoint-every", 50 if seed % 4 < 2 else 500)
    moment = (-1, 0) if seed < 4 else (random.integers(300), random.uniform(0, 0.02))  # the first die while they set up
    line = command(4, tmp_path, private, "--algorithm", *METHODS[seed % 3], "--step-size", 0.2, *busy)
    killed(line, tmp_path, [(victim, *moment)])
    assert check_optimum(tmp_path, 4, [victim] * private)["lost_ranks"] == [victim]
