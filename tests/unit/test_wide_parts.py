"""Gram matrices, one-hot groups and the structured preconditioners, against dense NumPy."""

import functools
import tracemalloc
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import linalg, sparse

import mpidec
import wide_tables
from in_process import session
from mpidec.data.matrix import to_dense
from mpidec.preconditioners.centred import Centred
from mpidec.preconditioners.one_hot import Tails, WithGroups
from mpidec.preconditioners.per_class import PerClass
from mpidec.preconditioners.probe import propose
from mpidec.preconditioners.rank_one import DiagonalPlusRankOne
from mpidec.problems.estimators import Sgd
from mpidec.problems.linear.gram import Accuracy, Slots, gram
from mpidec.problems.linear.hessian import hessian_of
from mpidec.problems.linear.one_hot import Groups, find_groups

RANDOM = np.random.default_rng(0)


def problem_of(rows, labels=None, **options):
    with session(rows, np.arange(rows.shape[0]) % 2 if labels is None else labels, **options) as opened:
        return opened.subject.build_problem()


@pytest.mark.parametrize("density", [0.02, 0.4, 1])
@pytest.mark.parametrize("columns", [slice(None), slice(3, None, 2)], ids=["all", "some"])
def test_a_gram_matrix_by_each_kernel(density, columns, monkeypatch):
    monkeypatch.setattr("mpidec.network.stopping.STRETCH", 200_000)
    rows = RANDOM.standard_normal((3000, 90)) * (RANDOM.random((3000, 90)) < density)
    problem, weights, block = problem_of(rows), RANDOM.random(3000).round(1), np.arange(90)[columns]
    exact, slots = rows[:, block].T * weights @ rows[:, block], Slots.of(block, 90)
    np.testing.assert_allclose(gram(problem, weights, slots), exact, atol=1e-10)
    np.testing.assert_allclose(gram(problem, weights, slots, Accuracy(single=True)), exact, atol=1e-2)
    ratios = linalg.eigvalsh(gram(problem, weights, slots, Accuracy(sample=1000)), exact)
    assert 0.3 < ratios.min() < 0.95 and 1.05 < ratios.max() < 2


@pytest.mark.parametrize("density", [0.1, 1])
def test_a_gram_matrix_with_as_many_slots_as_columns(density):
    rows = RANDOM.standard_normal((200, 30)) * (RANDOM.random((200, 30)) < density)
    slots = Slots(RANDOM.permutation(30).astype(np.int32), RANDOM.random(30), 30)
    moved = (rows * slots.factors)[:, np.argsort(slots.places)]
    np.testing.assert_allclose(gram(problem_of(rows), np.ones(200), slots), moved.T @ moved, atol=1e-10)
    (hessian,) = hessian_of(problem_of(rows), np.ones(200)).by_class(slots)
    whole = hessian.dense(np.arange(30))
    np.testing.assert_allclose([hessian.diagonal(), hessian.times(np.ones(30))], [whole.diagonal(), whole.sum(axis=1)])


@pytest.mark.parametrize("columns", [[0], [0, 1, 2, 3, 4, 5]])
def test_the_blocks_between_classes(columns):
    rows, classes = RANDOM.standard_normal((50, 6)), 5
    problem, chances = problem_of(rows, np.arange(50) % classes, loss="softmax"), RANDOM.dirichlet([1] * classes, 50)
    exact = sum(np.kron(np.diag(p) - np.outer(p, p), np.outer(a, a)) for p, a in zip(chances, rows, strict=True))
    block = (6 * np.arange(classes)[:, None] + columns).ravel()
    found = hessian_of(problem, np.ascontiguousarray(chances.T)).dense(block)
    np.testing.assert_allclose(found, (exact + np.eye(30))[np.ix_(block, block)] / 50, atol=1e-13)


@pytest.mark.parametrize("scale", ["none", "standard"])
def test_fields_are_found_in_a_matrix_and_in_a_table(scale, tmp_path):
    words = np.column_stack([RANDOM.integers(0, size, 400) for size in (5, 30)])
    lines = (f"{k % 7 + 1},a{first},b{second},{k % 2}\n" for k, (first, second) in enumerate(words))
    (path := tmp_path / "rows.csv").write_text("size,first,second,y\n" + "".join(lines))
    with session(data=path, scale=scale) as opened:
        problem = opened.subject.build_problem()
        fields = find_groups(problem)
    assert (fields.starts.tolist(), fields.ends.tolist()) == ([1, 6], [6, 36])
    np.testing.assert_allclose(to_dense(problem.matrix)[:, 6:36] @ fields.units[6:36], 1)
    with session(sparse.csr_matrix(wide_tables.rows_of("text", RANDOM)), np.arange(150) % 2) as opened:
        fields = find_groups(opened.subject.build_problem())
    assert np.count_nonzero(fields.covers > 0.9) <= 1  # words share rows


def factor(size):
    return np.linalg.qr(RANDOM.standard_normal((2 * size, size)), mode="r")


def structured(kind):
    block, diagonals = np.array([0, 2, 7]), RANDOM.uniform(1, 3, (3, 14))
    tails = Tails.of(
        Groups(np.array([1, 7]), np.array([6, 13]), np.ones(2), RANDOM.uniform(1, 2, 14)), block, diagonals.sum(0)
    )
    if kind == "fields":
        return WithGroups(block, factor(5), diagonals[0], tails), 14
    if kind == "centred":
        return Centred(RANDOM.random(6), 0.3, 2.0), 14
    uppers = np.array([factor(5 if kind == "both" else 3) for _ in range(3)])
    return PerClass(block, uppers, diagonals, np.full(14, 0.1), tails if kind == "both" else None), 42


@pytest.mark.parametrize("kind", ["fields", "centred", "classes", "both"])
def test_a_structured_preconditioner_is_one_matrix(kind):
    preconditioner, size = structured(kind)
    whole, inverse, root, back, transposed = (
        np.transpose([apply(unit) for unit in np.eye(size)])
        for apply in (
            preconditioner.times,
            preconditioner.solve,
            preconditioner.from_unit,
            preconditioner.to_unit,
            preconditioner.from_unit_transposed,
        )
    )
    assert np.allclose(whole, whole.T) and np.linalg.eigvalsh(whole)[0] > 0
    assert np.allclose(whole @ inverse, np.eye(size)) and np.allclose(root @ back, np.eye(size))
    assert np.allclose(transposed, root.T)
    x = RANDOM.standard_normal(size)
    if isinstance(preconditioner, PerClass):
        mean = np.kron(np.full((3, 3), 1 / 3), np.eye(14))
        rest = np.eye(size) - mean
        assert (
            np.allclose(inverse, rest @ root @ root.T @ rest + mean / 0.1) and preconditioner.square(x) >= x @ whole @ x
        )
    else:
        assert np.allclose(inverse, root @ root.T) and preconditioner.square(x) == pytest.approx(x @ whole @ x)


def test_diagonal_plus_rank_one_is_a_mild_diagonal_and_the_mean():
    diagonal, mean, g = RANDOM.uniform(2, 200, 700), RANDOM.random(700), RANDOM.standard_normal((3, 700))
    preconditioner = DiagonalPlusRankOne(diagonal, np.full(700, 0.5), mean, rows=5000, has_intercept=False)
    assert np.ptp(preconditioner.inverse_diagonal * (diagonal - mean**2) ** 0.25) < 1e-15
    expected = np.linalg.solve(np.diag(1 / preconditioner.inverse_diagonal) + np.outer(mean, mean), g.T).T.ravel()
    np.testing.assert_allclose(preconditioner.solve(g.ravel()), expected, atol=1e-14)
    assert preconditioner.inverse_square(g.ravel()) == pytest.approx(g.ravel() @ expected)


@pytest.mark.parametrize("free_intercept", [False, True])
def test_rows_that_lean_one_way_need_fewer_iterations_in_it(free_intercept):
    random = np.random.default_rng(0)
    rows = random.standard_normal((300, 2500)) + 1
    ours, plain = (
        mpidec.solve(rows, rows[:, :9].mean(1) > 1, free_intercept=free_intercept, algorithm="lbfgs", precondition=way)
        for way in ("on", "off")
    )
    assert ours.status == "converged" and ours.iterations < 0.8 * plain.iterations


@pytest.mark.parametrize("spread", [0.3, 0.8])
def test_a_ridge_on_few_long_rows_is_not_led_out_of_their_span(spread):
    """A diagonal preconditioner needs over a hundred iterations for the first, and thousands for the second."""
    random = np.random.default_rng(0)
    rows, targets = random.standard_normal((200, 3000)) * random.lognormal(0, spread, 3000), random.random(200)
    result = mpidec.solve(rows, targets, loss="squared")
    assert result.status == "converged" and result.iterations < 100 * spread
    np.testing.assert_allclose(result.coef, rows.T @ np.linalg.solve(rows @ rows.T + np.eye(200), targets), atol=1e-4)


@pytest.mark.parametrize("rare", [False, True])
def test_an_ample_batch_is_drawn_uniformly_unless_a_row_stands_out(rare, monkeypatch):
    random, chosen, weigh = np.random.default_rng(0), [], Sgd.draw_by
    rows = random.uniform(-1, 1, (200_000, 3))
    rows[:, 2] = rows[:, 1] + (np.arange(len(rows)) == 7) if rare else rows[:, 2]

    def spy(estimator, *arguments, **keywords):
        sampler, estimator.sampler = estimator.sampler, Mock(batch=estimator.sampler.batch)
        weigh(estimator, *arguments, **keywords)
        chosen.append(estimator.sampler.weigh.call_args[0][0])
        estimator.sampler = sampler
        sampler.weigh(chosen[-1])

    monkeypatch.setattr(Sgd, "draw_by", spy)
    assert mpidec.solve(rows, rows[:, 0] + random.logistic(size=len(rows)) > 0).status == "converged"
    assert chosen[0].argmax() == 7 if rare else chosen[0] is None


@pytest.mark.parametrize("loss", ["logistic", "softmax"])
def test_a_check_in_parts_sees_what_one_of_the_whole_does(loss, monkeypatch):
    rows, weights = RANDOM.standard_normal((999, 4)), RANDOM.random(999)
    labels = np.arange(999) % (3 if loss == "softmax" else 2)
    whole = problem_of(rows, labels, loss=loss, sample_weight=weights)
    monkeypatch.setattr("mpidec.common.team.LEAST_PART", 500)
    parted = problem_of(rows, labels, loss=loss, sample_weight=weights)
    vectors = RANDOM.random((4, *whole.shape))
    assert (whole.rows.parts, parted.rows.parts) == (1, 4)
    assert np.array_equal(whole.curvature_bound(*vectors[:2]), parted.curvature_bound(*vectors[:2]))
    for one, other in zip(propose(whole, *vectors), propose(parted, *vectors), strict=True):
        np.testing.assert_allclose(one, other)


@pytest.mark.parametrize("kind", [float, np.float32, np.uint8, bool])
@pytest.mark.parametrize("intercept", [False, True])
def test_rows_of_any_type_give_the_same_run(kind, intercept, tmp_path):
    rows, labels = RANDOM.integers(0, 9, (9000, 11)).astype(kind), RANDOM.random(9000) > 0.5
    fit = functools.partial(mpidec.solve, y=labels, free_intercept=intercept)
    fit(np.asfortranarray(rows), out=tmp_path, max_iter=3)
    assert np.array_equal(fit(rows.astype(float), out=tmp_path, resume=True).coef, fit(rows).coef)


@pytest.mark.parametrize(
    ("order", "kind", "options"),
    [
        ("C", float, {}),
        ("F", float, {}),
        ("F", float, {"free_intercept": True}),
        ("C", float, {"scale": "standard"}),
        ("C", np.float32, {"free_intercept": True}),
        ("F", np.float32, {}),
    ],
    ids=str,
)
def test_dense_rows_are_copied_at_most_once(order, kind, options):
    rows = np.asarray(RANDOM.standard_normal((20_000, 200)), kind, order=order)
    tracemalloc.start()
    with session(rows, np.sign(rows[:, 0]), **options):
        peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (1.2 if options or order == "F" else 0.2) * 8 * rows.size


@pytest.mark.parametrize("loss", ["logistic", "softmax"])
@pytest.mark.parametrize("density", [0.1, 1])
def test_directions_are_measured_a_few_rows_at_a_time(loss, density, monkeypatch):
    rows = RANDOM.standard_normal((4000, 60)) * (RANDOM.random((4000, 60)) < density)
    problem = problem_of(rows, np.arange(4000) % (3 if loss == "softmax" else 2), loss=loss)
    hessian = hessian_of(problem, problem.newton_weights(RANDOM.standard_normal(problem.shape)))
    block, basis = np.arange(0, problem.features, 2), RANDOM.standard_normal((problem.features // 2, 200))
    images = hessian.dense(block) @ basis
    monkeypatch.setattr("mpidec.problems.linear.hessian.MOST_HELD", 70_000)
    tracemalloc.start()
    found, peak = hessian.measured(block, basis), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(np.vstack(found), np.vstack([images, basis.T @ images]), atol=1e-10)
    assert peak < 8 * 4000 * 200 / 2
