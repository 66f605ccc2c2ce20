"""The compiled kernels and the estimators beside NumPy."""

import numpy as np
import pytest
from mpidec.problems.kernels._gradient import Gradient
from mpidec.problems.kernels._products import combine_classes, dot_classes
from mpidec.problems.kernels._rows import CompiledLoss, Rows
from scipy import sparse

import reference
from in_process import session
from mpidec.data.readers.arrays import as_matrix
from mpidec.options import Options
from mpidec.preconditioners.base import BlockDiagonal, Prox
from mpidec.problems.estimators import Saga, Sgd, Svrg
from mpidec.problems.linear.norms import gram_norm
from mpidec.problems.losses import BUILT_IN
from mpidec.problems.penalties.base import Pieces

RANDOM = np.random.default_rng(0)


def sparse_rows(width, ones):
    rows = sparse.random_array(
        (300, width), density=9 / width, random_state=1, format="csr", data_sampler=RANDOM.standard_normal
    )
    return (rows != 0).astype(float) if ones else rows


MATRICES = {
    **{f"dense-{width}": RANDOM.standard_normal((301, width)) for width in (1, 7, 8, 45)},
    **{f"sparse-{width}-{ones}": sparse_rows(width, ones) for width in (40, 70_000) for ones in (False, True)},
}


@pytest.mark.parametrize("name", MATRICES)
def test_products(name):
    matrix = MATRICES[name]
    rows, (x, u) = Rows(as_matrix(matrix, name)), (np.cos(np.arange(size)) for size in matrix.shape[::-1])
    pick = np.array([5, 5, 299, 0, 17, 3, 200, 9])
    np.testing.assert_allclose(rows.dot(x), matrix @ x, atol=1e-12)
    np.testing.assert_allclose(rows.absolute_dot(x), abs(matrix) @ x, atol=1e-12)
    np.testing.assert_allclose(rows.combine(u), matrix.T @ u, atol=1e-12)
    np.testing.assert_allclose(rows.gram(x, u[:8], pick), matrix[pick].T @ (u[:8] * (matrix[pick] @ x)), atol=1e-12)
    np.testing.assert_allclose(rows.squared_norms(), (matrix * matrix).sum(axis=1), atol=1e-12)


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("classes", [2, 3, 9])
def test_all_classes_at_once_give_the_bits_of_one_at_a_time(name, classes):
    rows = Rows(as_matrix(MATRICES[name], name))
    x, weights = RANDOM.standard_normal((classes, rows.d)), RANDOM.standard_normal((classes, rows.n))
    assert np.array_equal(dot_classes(rows, x.ravel(), classes), [rows.dot(part) for part in x])
    assert np.array_equal(combine_classes(rows, weights), np.concatenate([rows.combine(part) for part in weights]))


@pytest.mark.parametrize("loss", reference.LOSSES)
def test_losses_at_all_margins(loss):
    margins = np.r_[-800, -40, np.linspace(-6, 6, 601), 40, 800]
    labels, slopes, (value, slope) = np.resize([1.0, -1.0], 605), np.empty(605), reference.LOSSES[loss]
    link = CompiledLoss(BUILT_IN[loss])
    Gradient(Rows(margins[:, None]), link, labels, 1.0).full(np.ones(1), slopes)
    values = [link.total(margins[k : k + 1], labels[k : k + 1]) for k in range(605)]
    for ours in (slopes, BUILT_IN[loss].derivative(margins, labels)):
        np.testing.assert_allclose(ours, slope(margins, labels), rtol=1e-14, atol=1e-300)
    for ours in (values, BUILT_IN[loss].value(margins, labels)):
        np.testing.assert_allclose(ours, value(margins, labels), rtol=1e-14, atol=1e-300)
    assert link.total(margins, labels) == pytest.approx(sum(values), rel=1e-14)


@pytest.mark.parametrize("shape", [(30, 200), (500, 20), (20_000, 10), (20_000, 150)])
@pytest.mark.parametrize("shift", [0, 1])
def test_the_smoothness_estimate_errs_on_the_high_side(shape, shift):
    matrix = (RANDOM.standard_normal(shape) + shift) * RANDOM.lognormal(0, 0.5, (shape[0], 1))
    rows = Rows(matrix)
    assert 1 <= gram_norm(rows, rows.squared_norms()) / np.linalg.eigvalsh(matrix.T @ matrix)[-1] <= 1.6


@pytest.fixture(params=[1.0, 0.3], ids=["dense", "sparse"])
def problem(request):
    with session(*reference.problem(count=30, density=request.param), l2=0.1) as opened:
        yield opened.subject.build_problem()


ESTIMATORS = {
    "sgd": lambda problem: Sgd(problem, 3, 0, 0),
    "uniform sgd": lambda problem: Sgd(problem, 3, 0, 0, uniform_part=1),
    "svrg": lambda problem: Svrg(problem, 3, 0, 0, 1e9, False),
    "zero-sample": lambda problem: Svrg(problem, 1, 0, 0, 1e9, True, take=0.4),
    "saga": lambda problem: Saga(problem, 3, 0, 0, 0.5, False),
    "saga with two draws": lambda problem: Saga(problem, 3, 0, 0, 1, True),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_estimators_are_unbiased(name, problem):
    estimator, x, draws = ESTIMATORS[name](problem), np.linspace(-1, 1, 6), []
    table, mean = estimator.table.copy(), estimator.mean.copy()
    for _ in range(8000):
        draws.append(estimator(x))
        estimator.table[:], estimator.mean[:] = table, mean
    error = np.std(draws, axis=0) / np.sqrt(len(draws))
    assert error.min() > 0 and (np.abs(np.mean(draws, axis=0) - problem.gradient(x)) < 4 * error).all()


@pytest.mark.parametrize("independent", [False, True])
def test_the_saga_sum_follows_its_table_through_repeated_draws(problem, independent):
    saga = Saga(problem, 25, 0, 0, 0.5, independent)  # 25 of 30 rows, so nearly every batch repeats some
    first = saga.table.copy()
    for _ in range(300):
        saga(RANDOM.standard_normal(6))
    assert saga.table.shape == (30,) and (saga.table != first).mean() > 0.7
    np.testing.assert_allclose(saga.mean, problem.weight * problem.rows.combine(saga.table), atol=1e-13)


def test_snapshots_come_on_their_period_or_at_that_rate(problem):
    for loopless, slack in ((False, 0), (True, 0.15)):
        svrg, problem.evaluations = Svrg(problem, 1, 0, 0, 10, loopless), 0
        for _ in range(5000):
            svrg(np.ones(6))
        assert (problem.evaluations - 5000) / 30 == pytest.approx(500, rel=slack)


@pytest.mark.parametrize("name", [name for name in MATRICES if "70000" not in name])
def test_the_gram_matrix(name):
    matrix = MATRICES[name]
    rows, weights = Rows(as_matrix(matrix, name)), 1 + np.cos(np.arange(matrix.shape[0]))
    dense = matrix.toarray() if sparse.issparse(matrix) else matrix
    np.testing.assert_allclose(rows.gram_matrix(weights), dense.T * weights @ dense, atol=1e-11)
    np.testing.assert_allclose(rows.column_squares(weights), weights @ dense**2, atol=1e-11)


@pytest.mark.parametrize("seed", range(20))
def test_a_metrics_inverse_and_prox(seed):
    random = np.random.default_rng(seed)
    block, diagonal = np.sort(random.choice(12, 9, replace=False)), random.uniform(1, 2, 12)
    metric = BlockDiagonal(block, np.linalg.qr(random.standard_normal((12, 9)) + 2, mode="r"), diagonal)
    whole = np.array([metric.times(unit) for unit in np.eye(12)])
    low, high = random.choice([-np.inf, -0.3, 0, 0.1], 12), random.choice([np.inf, 0.1, 0.5], 12)
    weights = random.choice([0, 0.5, 3], 12)
    prox = Prox(metric, Pieces(weights, low, high), random.standard_normal(12))
    for v in random.standard_normal((5, 12)):
        np.testing.assert_allclose(metric.solve(v), np.linalg.solve(whole, v), atol=1e-10)
        z = prox.apply(v, 0.7)
        moved = z - whole @ (z - v)  # z is the answer just if a Euclidean proximal step leaves it in place
        np.testing.assert_allclose((moved - moved.clip(-0.7 * weights, 0.7 * weights)).clip(low, high), z, atol=1e-10)


@pytest.mark.parametrize("power", [1.01, 1.5, 1.99])
def test_the_tweedie_kernel_and_its_fenchel_gap(power):
    loss = BUILT_IN["tweedie"].configured(Options(power=power))
    t, y = RANDOM.uniform(-8, 8, 400), np.resize([0, 1e-3, 1, 500.0], 400)
    derivative = np.exp((2 - power) * t) - y * np.exp((1 - power) * t)
    np.testing.assert_allclose(CompiledLoss(loss).derivatives(t, y), derivative, rtol=1e-11)
    # At the derivative u of another point s, the gap is the Bregman divergence between the two.
    s = t + RANDOM.choice([-9, -1, -0.01, 0.01, 1, 9], 400)
    u = loss.derivative(s, y)
    exact = loss.value(t, y) - loss.value(s, y) - u * (t - s)
    bound = loss.fenchel_gap(t, u - derivative, y)
    assert (bound >= exact * (1 - 1e-6)).all() and (bound <= 1.1 * exact)[np.abs(s - t) < 0.1].all()
    assert np.isinf(loss.fenchel_gap(t, -1.01 * derivative, 0 * y)[y == 0]).all()
