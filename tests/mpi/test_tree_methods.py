"""Newton's method, L-BFGS and the interior point on raw columns, and threads."""

import numpy as np
import pytest
from scipy import sparse

import mpidec
import raw_tables
import reference
from in_process import WORLD, own


def fit(rows, labels, seed, **options):
    share = raw_tables.shard(seed, labels, WORLD.rank, WORLD.size)
    return mpidec.solve(rows[share], labels[share], topology="path", **options)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("loss", "l2"), [("logistic", 1e-4), ("logistic", 0), ("squared", 0), ("squared-hinge", 1e-4)])
@pytest.mark.parametrize("name", ["newton", "lbfgs"])
def test_raw_tables(name, loss, l2, seed):
    rows, labels = raw_tables.table(seed, loss)
    result = fit(rows, labels, seed, algorithm=name, loss=loss, l2=l2)
    value = raw_tables.objective(rows, labels, result.coef, loss, l2)
    assert result.status == "converged" and result.iterations < (60 if name == "newton" else 400)
    assert value - raw_tables.infimum(rows, labels, loss, l2) <= result.gap_bound + 1e-12 * value <= 1.01e-6 * value


@pytest.mark.parametrize(("l2", "l1"), [(0, 0), (0.01, 0), (0, 0.02), (0.01, 0.02)])
@pytest.mark.parametrize("loss", ["hinge", "absolute"])
def test_auto_takes_the_interior_point_for_kinked_losses(loss, l2, l1):
    rows, labels = reference.problem(loss)
    result = mpidec.solve(*own(rows, labels), loss=loss, l2=l2, l1=l1)
    best, x = reference.optimum(rows, labels, loss, l2, l1)
    assert (result.status, result.summary["algorithm"]) == ("converged", "interior-point") and result.iterations < 40
    assert result.objective - best - 1e-12 <= result.gap_bound <= 1e-8
    assert not l1 or np.array_equal(result.coef == 0, np.abs(x) < 1e-9)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("l2", [0, None])
@pytest.mark.parametrize("loss", ["hinge", "absolute"])
def test_the_interior_point_on_raw_columns(loss, l2, seed):
    rows, labels = raw_tables.table(seed, "squared" if loss == "absolute" else loss)
    result = fit(rows, labels, seed, loss=loss, l2=l2)
    assert result.status == "converged" and result.gap_bound <= 1e-6 * result.objective
    if l2 == 0 and len(labels) < 1000:
        left, sizes, _ = np.linalg.svd(rows / np.abs(rows).max(axis=0), full_matrices=False)
        best = reference.optimum(left[:, sizes > 1e-12] * 10, labels, loss)[0]
        assert result.objective <= best * (1 + 1e-7) + result.gap_bound


def test_many_features():
    rows = sparse.random_array((300, 6000), density=0.01, random_state=0, format="csr")
    labels = np.sign(np.cos(np.arange(300)))
    with pytest.raises(mpidec.InputError, match=f"{len(set(rows.indices)):,} matrix.*lbfgs"):
        mpidec.solve(*own(rows, labels), algorithm="newton")
    ours, screened = (mpidec.solve(*own(rows, labels), algorithm=name, l1=1e-3) for name in ("lbfgs", "auto"))
    assert ours.status == screened.status == "converged" and ours.objective == pytest.approx(
        screened.objective, abs=1e-8
    )


@pytest.mark.parametrize("name", ["stm", "lbfgs"])
def test_every_hop_is_counted(name):
    summary = mpidec.solve(
        *own(*reference.problem()), algorithm=name, topology="path", precondition="off", tol=0, max_iter=5
    ).summary
    assert summary["rounds"] == 5 * 2 * (WORLD.size // 2)
    assert summary["bytes_sent"] == 5 * (WORLD.size - 1) * 8 * (12 if name == "stm" else 20)


@pytest.mark.parametrize("options", [{"algorithm": "newton"}, {"batch_size": 9000}, {}])
def test_the_bits_do_not_depend_on_the_threads(options):
    rows = np.random.default_rng(WORLD.rank).standard_normal((45_000 if WORLD.rank == 0 else 10, 50))
    first, *others = (
        mpidec.solve(rows, np.sign(rows[:, 0] + rows[:, 1] ** 3), threads=k, max_iter=3, tol=0, **options)
        for k in (1, 2, 3)
    )
    assert all(np.array_equal(first.coef, other.coef) for other in others) and first.objective < 0.69
