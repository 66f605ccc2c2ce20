"""Users' own functions, against SciPy."""

import numpy as np
import pytest
from scipy import optimize, special

import mpidec
from in_process import WORLD
from mpidec.methods.catalogue import CATALOGUE
from mpidec.methods.traits import Trait

M, RANK = WORLD.size, WORLD.rank
CENTRES = [np.random.default_rng(rank).standard_normal((30 + 5 * rank, 4)) + rank / 2 for rank in range(M)]


def terms_of(rank):
    """A soft maximum about each centre: no linear model. F is negative."""

    def fun(x, indices=slice(None)):
        offsets = x.reshape(-1) - CENTRES[rank][indices]
        value = np.mean(special.logsumexp(offsets, axis=1) + 0.1 * (offsets**2).sum(axis=1)) - 9
        return value, np.mean(special.softmax(offsets, axis=1) + 0.2 * offsets, axis=0).reshape(x.shape)

    return fun


def mean_of(make):
    return lambda x: tuple(np.mean(part, axis=0) for part in zip(*(make(rank)(x) for rank in range(M)), strict=True))


BEST = optimize.minimize(mean_of(terms_of), np.zeros(4), jac=True, tol=1e-14).fun


@pytest.mark.parametrize(
    "name", [name for name, entry in CATALOGUE.items() if entry.has(Trait.FUNCTION | Trait.SMOOTH)]
)
def test_a_finite_sum_on_every_method(name):
    batch = {"batch_size": 4} if CATALOGUE[name].has(Trait.SAMPLES) else {}
    options = {"terms": len(CENTRES[RANK]), "convexity": 0.2, "algorithm": name, "topology": "path", **batch}
    result = mpidec.minimize(terms_of(RANK), np.ones((2, 2)), **options)
    assert result.status == "converged" and result.coef.shape == (2, 2)
    assert (
        -1e-12
        <= result.objective - BEST
        <= result.gap_bound + 1e-13
        <= result.summary["tol"] * (result.summary["objective_at_zero"] - BEST) + 1e-13
    )


@pytest.mark.parametrize("start", [0.0, 1e3])
def test_without_strong_convexity_it_says_what_it_tested(start):
    result = mpidec.minimize(terms_of(RANK), np.full(4, start))
    assert result.status == "converged" and result.objective - BEST < 1e-6 * abs(BEST)
    assert result.gap_bound is None and "tested" in result.summary["stop_test"]


def test_a_flat_direction_is_not_taken_for_the_end():
    units = np.array([1, 1e-9])
    result = mpidec.minimize(
        lambda x: (((units * x - 1) ** 2).sum(), 2 * units * (units * x - 1)), np.zeros(2), max_iter=2000
    )
    assert result.status == "budget" or result.objective < 1e-6


def test_a_start_at_the_optimum():
    result = mpidec.minimize(
        lambda x: (float((x - RANK) @ (x - RANK)), 2 * (x - RANK)), np.full(2, (M - 1) / 2), convexity=2
    )
    assert result.status == "converged" and result.coef == pytest.approx((M - 1) / 2)


def steep(rank):
    return lambda x: (np.sum(np.exp(x) - (200 + rank) * x), np.exp(x) - (200 + rank))


@pytest.mark.parametrize("name", ["auto", "extra", "pmgt-lsvrg", "pstm"])
def test_a_smoothness_that_proves_too_small_is_corrected(name):
    result = mpidec.minimize(steep(RANK), np.full(3, -3.0), algorithm=name)
    assert result.status == "converged" and result.coef == pytest.approx(np.log(200 + (M - 1) / 2), abs=1e-3)


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("name", ["auto", "pmgt-saga", "pmgt-lsvrg"])
def test_terms_that_are_not_convex(name):
    curvatures = (
        0.5 + 3 * (np.roll(np.eye(M, 3), 0, axis=0) - np.eye(M, 3).mean(axis=0)) + np.linspace(-1, 1, 8)[:, None, None]
    )

    def fun(x, indices):
        own = curvatures[indices, RANK].mean(axis=0)
        return own @ x**2 / 2 - (RANK + 1) * x.sum(), own * x - (RANK + 1)

    result = mpidec.minimize(fun, np.zeros(3), terms=8, convexity=0.5, l1=0.1, algorithm=name, topology="path")
    assert curvatures.mean(axis=0).min() < 0 and result.summary["algorithm"].startswith("pmgt")
    assert result.status == "converged" and result.coef == pytest.approx(((M + 1) / 2 - 0.1) / 0.5, abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"l2": 0.3}, {"constraint": "box:-0.2:2"}])
def test_a_function_with_kinks(options):
    def distances(rank):
        return lambda x: (np.abs(x - CENTRES[rank]).sum(axis=1).mean(), np.sign(x - CENTRES[rank]).mean(axis=0))

    result = mpidec.minimize(distances(RANK), np.full(4, 2.0), smooth=False, tol=1e-2, **options)
    bounds = (-0.2, 2) if "constraint" in options else (-5, 5)

    def along(t, k):
        return np.mean([np.abs(t - centres[:, k]).mean() for centres in CENTRES]) + options.get("l2", 0) * t**2 / 2

    best = sum(optimize.minimize_scalar(along, bounds=bounds, args=k, options={"xatol": 1e-10}).fun for k in range(4))
    assert result.status == "converged" and result.objective - best <= 1e-2 * (
        result.summary["objective_at_zero"] - best
    )
    assert (result.gap_bound is None) == (not options) and (result.gap_bound or 1) >= result.objective - best


def stream(x, random, count):
    rows = random.standard_normal((count, 3)) * [1, 0.7, 0.5]
    residuals = rows @ (x - [1, -2, RANK]) + 0.5 * random.standard_normal(count)
    return residuals @ residuals / (2 * count), rows.T @ residuals / count


def online_gap(x):
    return np.sum((np.array([1, 0.7, 0.5]) * (x - [1, -2, (M - 1) / 2])) ** 2) / 2


@pytest.mark.parametrize("name", ["auto", "dsgd", "gt-dsgd"])
@pytest.mark.thorough
def test_an_online_run_meets_its_tolerance_as_often_as_it_says(name):
    options = {"online": True, "convexity": 0.25, "tol": 3e-3, "confidence": 0.1, "algorithm": name}
    results = [
        mpidec.minimize(stream, np.zeros(3), seed=seed, **options) for seed in range(20 if name == "auto" else 2)
    ]
    assert all(result.status == "converged" and "confidence 0.9" in result.summary["stop_test"] for result in results)
    assert np.mean([online_gap(result.coef) <= 3e-3 * online_gap(np.zeros(3)) for result in results]) >= 0.9


@pytest.mark.parametrize(
    ("fun", "x0", "message"),
    [
        (lambda x: (0.0, np.zeros(3 - (RANK == M - 1))), np.zeros(3), f"rank {M - 1}: .*shape"),
        (lambda x: (np.nan if RANK == M - 1 else 0, x), np.zeros(3), f"rank {M - 1}: .*NaN"),
        (lambda x: 1.0, np.zeros(3), "a number and a gradient"),
        *[(lambda x: (0.0, x), np.full(3, RANK), "rank 1 and rank 0 differ in x0")] * (M > 1),
    ],
)
def test_a_faulty_function_is_named(fun, x0, message):
    with pytest.raises(mpidec.InputError, match=message):
        mpidec.minimize(fun, x0)


def test_a_wrong_gradient_gets_a_warning(capsys):
    for factor in (2, 1):
        mpidec.minimize(lambda x: (x @ x, (factor if RANK == M - 1 else 2) * x), np.ones(3), max_iter=1, tol=0)  # noqa: B023
        assert (f"on rank {M - 1}, fun's gradient" in capsys.readouterr().err) == (factor == 1 and RANK == 0)


@pytest.mark.thorough
def test_a_script_compares_methods_on_its_own_function(folder):
    results = mpidec.minimize(terms_of(RANK), np.zeros(4), convexity=0.2, algorithms=["nids", "apapc"], out=folder)
    assert [result.status for result in results.values()] == ["converged"] * 2
    assert "F* is certified" in (folder / "report.html").read_text()


def test_a_function_without_terms_where_the_method_skips_its_draws():
    """The zero-sample strategy sets in where the graph is worse conditioned than the function."""
    result = mpidec.minimize(
        lambda x: (RANK * x.sum(), np.full(2, float(RANK))), np.ones(2), l2=4, algorithm="vr-extra", topology="path"
    )
    assert result.status == "converged" and result.coef == pytest.approx(np.full(2, -(M - 1) / 8), abs=1e-3)
