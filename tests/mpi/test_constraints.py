"""Sets and users' penalties, against SciPy and plain proximal gradient steps."""

import numpy as np
import pytest
from scipy import optimize

import mpidec
import reference
from in_process import own
from mpidec.methods.catalogue import CATALOGUE
from mpidec.methods.traits import Trait

SETS = {
    "nonnegative": lambda x: x,
    "box:0.1:0.4": lambda x: np.r_[x - 0.1, 0.4 - x],
    "ball:0.5": lambda x: np.array([0.5 - np.linalg.norm(x)]),
    "l1-ball:0.8": lambda x: np.array([0.8 - np.abs(x).sum()]),
    "simplex": lambda x: np.r_[x, x.sum() - 1, 1 - x.sum()],
}
SIGNS = np.array(np.meshgrid(*[[-1, 1]] * 6)).reshape(6, -1).T


def best_in(name, objective, size=6):
    limit = (lambda x: 0.8 - SIGNS @ x) if name.startswith("l1") else SETS[name] if name != "simplex" else lambda x: x
    limits = [
        {"type": "ineq", "fun": lambda x: limit(x[:6])},
        *[{"type": "eq", "fun": lambda x: x[:6].sum() - 1}] * (name == "simplex"),
    ]
    return optimize.minimize(
        objective, np.full(size, 0.1), method="SLSQP", constraints=limits, options={"ftol": 1e-15, "maxiter": 500}
    ).fun


def check(name, loss="squared", l2=0.0, slack=1e-9, **options):
    rows, labels = reference.problem(loss)
    result = mpidec.solve(*own(rows * [1, 1, -1, 1, 1, 1], labels), loss=loss, l2=l2, constraint=name, **options)
    objective = lambda x: reference.objective(rows * [1, 1, -1, 1, 1, 1], labels, x, loss, l2)  # noqa: E731
    assert result.status == "converged" and (SETS[name](result.coef) >= 0).all()
    assert result.objective == pytest.approx(objective(result.coef), abs=1e-12)
    assert result.objective - best_in(name, objective) <= result.gap_bound + slack
    return result


@pytest.mark.parametrize("l2", [0, 0.01])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("name", SETS)
def test_each_set(name, loss, l2):
    assert check(name, loss, l2).summary["precondition"] == name.startswith(("nonnegative", "box"))


@pytest.mark.parametrize("name", ["box:0.1:0.4", "simplex"])
@pytest.mark.parametrize(
    "method", [name for name, entry in CATALOGUE.items() if entry.has(Trait.PROX) and not entry.has(Trait.SEPARABLE)]
)
def test_every_method_with_a_prox(method, name):
    check(name, "logistic", 0.05, algorithm=method, topology="path")


@pytest.mark.parametrize("name", ["nonnegative", "ball:0.5"])
@pytest.mark.thorough
def test_a_kinked_loss_on_a_set(name):
    check(name, "absolute", tol=1e-2, slack=1e-5, algorithm="sliding")


def test_non_negative_least_squares_on_raw_columns():
    rows, targets = reference.problem("squared")
    rows = rows * [1e6, -1e-3, 5, 1, -40, 1] + [3e6, 0, 0, 0, 9, 0]
    result = mpidec.solve(*own(rows, targets), loss="squared", l2=0, constraint="nonnegative")
    x, norm = optimize.nnls(rows / np.abs(rows).max(axis=0), targets)
    assert result.objective - norm**2 / 480 <= result.gap_bound + 1e-13 <= 1e-8 and np.array_equal(
        result.coef == 0, x == 0
    )


@pytest.mark.parametrize("name", SETS)
def test_a_set_is_in_the_users_units_and_spares_the_intercept(name):
    rows, targets = reference.problem("squared")
    rows = rows * [0.5, 2, 1, 3, 1, 0.3] + 1
    result = mpidec.solve(*own(rows, targets - 9), loss="squared", l2=0, scale="standard", constraint=name)
    best = best_in(name, lambda x: np.mean((rows @ x[:6] + x[6] - targets + 9) ** 2) / 2, 7)
    assert (SETS[name](result.coef) >= 0).all() and result.intercept < -5 and result.status == "converged"
    assert np.mean((rows @ result.coef + result.intercept - targets + 9) ** 2) / 2 == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("l2", [0, 0.01])
def test_a_group_lasso(l2):
    def shrink(x, step):
        groups = x.reshape(3, 2)
        return (
            groups * np.maximum(0, 1 - 0.2 * step / np.maximum(np.linalg.norm(groups, axis=1, keepdims=True), 1e-300))
        ).ravel()

    def value(x):
        return 0.2 * np.linalg.norm(x.reshape(3, 2), axis=1).sum()

    (rows, targets), x = reference.problem("squared"), np.zeros(6)
    for _ in range(500):
        x = shrink(x - 0.4 * (rows.T @ (rows @ x - targets) / 240 + l2 * x), 0.4)
    result = mpidec.solve(*own(rows, targets), loss="squared", l2=l2, penalty=(value, shrink))
    assert result.status == "converged" and not result.coef[4:].any() and not x[4:].any()
    assert (
        -1e-14
        <= result.objective - reference.objective(rows, targets, x, "squared", l2) - value(x)
        <= result.gap_bound + 1e-14
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraint": "box:2:1"}, "empty"),
        ({"constraint": "ball:-1"}, "empty"),
        ({"constraint": ([0] * 5, [1] * 5)}, "shape"),
        ({"constraint": "cube"}, "choose from"),
        ({"constraint": "simplex", "algorithm": "pstm"}, "take constraint; methods that can: vr-extra"),
        ({"penalty": (abs, abs), "l1": 0.1}, "not known"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(mpidec.InputError, match=message):
        mpidec.solve(*own(*reference.problem()), **options)
