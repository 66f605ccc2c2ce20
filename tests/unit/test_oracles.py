"""Each dual oracle satisfies its optimality condition: y is a subgradient of f at x(y)."""

import numpy as np
import pytest
from scipy import special

import reference
from in_process import session
from mpidec.problems.barycenter import GridKernel
from mpidec.problems.linear import oracles

L2 = 0.05


def oracle_for(rows, labels, loss, l1=0):
    with session(rows, labels, loss=loss, l2=L2, l1=l1) as opened:
        problem = opened.subject.build_problem()
        problem.agree_on_constants()
        return problem, problem.dual_oracle(opened.network, 1e-14, 0)


@pytest.mark.parametrize("fits", [True, False], ids=["factorised", "iterative"])
@pytest.mark.parametrize("shape", [(80, 6, 0, 1.0), (20, 50, 0, 1.0), (80, 30, 0, 0.2), (20, 50, 0, 0.2)])
@pytest.mark.parametrize("loss", ["squared", "logistic", "squared-hinge"])
def test_smooth_losses(loss, shape, fits, monkeypatch):
    if not fits:
        monkeypatch.setattr(oracles, "FACTOR_LIMIT", 0)
        monkeypatch.setattr(oracles, "PRECONDITIONER_LIMIT", 0)
    rows, labels = reference.problem(loss, *shape)
    problem, oracle = oracle_for(rows, labels, loss)
    for y in np.random.default_rng(0).standard_normal((3, shape[1])):
        before, x = problem.evaluations, oracle(y)
        gradient = rows.T @ reference.LOSSES[loss][1](rows @ x, labels) / len(labels) + L2 * x
        np.testing.assert_allclose(gradient, y, atol=1e-8)
        assert problem.evaluations > before


@pytest.mark.parametrize("l1", [0, 0.05])
@pytest.mark.parametrize("loss", ["hinge", "absolute"])
def test_nonsmooth_losses(loss, l1):
    rows, labels = reference.problem(loss, count=80)
    _, oracle = oracle_for(rows, labels, loss, l1)
    y = np.linspace(-0.1, 0.1, 6)
    for _ in range(3000):
        x = oracle(y)
    slopes, off_kink = oracle.companion(y), np.abs(rows @ x - labels) > 1e-6
    np.testing.assert_allclose(slopes[off_kink], reference.LOSSES[loss][1](rows @ x, labels)[off_kink])
    rest = y - rows.T @ slopes / 80 - L2 * x
    np.testing.assert_allclose(rest[np.abs(x) > 1e-9], l1 * np.sign(x[np.abs(x) > 1e-9]), atol=1e-9)
    assert np.abs(rest).max() <= l1 + 1e-9 and np.abs(slopes).max() <= 1


@pytest.mark.parametrize("gamma", [0.1, 2e-3, 1e-5])
@pytest.mark.parametrize("shape", [(11,), (4, 5), (2, 3, 4)])
def test_the_separable_kernel_equals_the_whole_one(shape, gamma):
    cost = reference.grid_cost(*shape)
    logs = np.random.default_rng(0).standard_normal((2, len(cost))) / gamma
    expected = special.logsumexp(logs[:, None, :] - cost / gamma, axis=2)
    np.testing.assert_allclose(GridKernel(shape, gamma).log_apply(logs), expected, rtol=1e-12, atol=1e-10)


def test_the_barycenter_oracle_and_its_draws():
    histogram, y = np.array([[0, 3, 1, 0, 4, 2.0]]) / 10, np.array([[0.1, -0.2, 0.3, 0, 0.1, -0.3]])
    with session(histogram, problem="barycenter", support="2x3", entropy=0.4) as opened:
        oracle = opened.subject.build_problem().dual_oracle(opened.network, 0, 0)
    exact = histogram @ special.softmax((y - reference.grid_cost(2, 3)) / 0.4, axis=1)
    np.testing.assert_allclose(oracle(y), exact, atol=1e-14)
    draws = np.vstack([oracle.sample(y, 2) for _ in range(3000)])
    assert (np.abs(draws.mean(axis=0) - exact) < 4 * draws.std(axis=0) / np.sqrt(3000)).all()
