import numpy as np
import pytest

import mpidec
import reference
import support
from in_process import WORLD, own, stacked

THREES = np.loadtxt(support.ROOT / "data/threes.csv", delimiter=",", skiprows=1)[:17]


def by_pot(histograms, shape, gamma):
    def compute():
        import ot

        columns = (histograms / histograms.sum(axis=1, keepdims=True)).T
        options = {"method": "sinkhorn_log", "stopThr": 1e-9, "numItermax": 20_000}
        return ot.bregman.barycenter(columns, reference.grid_cost(*shape), gamma, **options)

    return WORLD.bcast(compute() if WORLD.rank == 0 else None)


def barycenter(histograms, support, entropy, **options):
    rows, _ = own(histograms, np.zeros(len(histograms)))
    return mpidec.solve(rows, problem="barycenter", support=support, entropy=entropy, **options)


@pytest.mark.parametrize(
    ("name", "tol"),
    [("auto", None), *(pytest.param(name, 5e-4, marks=pytest.mark.thorough) for name in ("pdstm", "spdstm"))],
)
def test_digits_with_empty_bins_match_pot(name, tol):
    result, expected = barycenter(THREES, "8x8", 0.05, algorithm=name, tol=tol), by_pot(THREES, (8, 8), 0.05)
    assert result.status == "converged" and result.coef.sum() == pytest.approx(1)
    assert np.abs(result.coef - expected).sum() < 1e-3
    assert np.abs(stacked(result.node_coef) - expected).sum(axis=1).max() < 3e-3


def test_the_gap_bound_holds_from_the_start():
    trace = barycenter(THREES, "8x8", 0.05, algorithm="pdstm", tol=0, max_iter=60, log_every=6).trace
    best = barycenter(THREES, "8x8", 0.05, tol=1e-4).objective
    assert (trace["gap_bound"] >= trace["objective"] - best).all() and trace["gap_bound"][0] > 1e-4


def test_small_entropy_and_point_masses():
    histograms = np.eye(9)[[0, 8] * 6]
    result = barycenter(histograms, "9", 1e-3, max_iter=1000)
    assert np.isfinite(result.trace["objective"]).all()
    assert np.abs(result.coef - by_pot(histograms, (9,), 1e-3)).sum() < 1e-2


@pytest.mark.parametrize(
    ("histograms", "support", "message"),
    [
        (THREES - 1, "8x8", "negative mass"),
        (THREES * (np.arange(17) != 16)[:, None], "8x8", "all zero"),
        (THREES, "8x7", "64 values.*56 bins"),
        (THREES[:1], "8x8", "has no histogram"),
    ],
)
def test_bad_histograms(histograms, support, message):
    if len(histograms) >= WORLD.size and "no histogram" in message:
        pytest.skip("one rank needs only one")
    with pytest.raises(mpidec.InputError, match=message):
        barycenter(histograms, support, 0.05)


@pytest.mark.thorough
def test_whole_weights_equal_repeated_histograms():
    counts = np.arange(17) % 3 + (np.arange(17) % 2)
    weighed = barycenter(THREES, "8x8", 0.05, sample_weight=own(THREES, counts)[1], tol=1e-4)
    assert weighed.status == "converged"
    assert np.abs(weighed.coef - by_pot(np.repeat(THREES, counts, axis=0), (8, 8), 0.05)).sum() < 1e-3
