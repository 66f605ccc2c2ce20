"""Linear constraints on a shared model, and sets that one rank knows, beside cvxpy and Clarabel."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

import mpidec
from coupled_problems import clarabel, limits_from
from in_process import WORLD
from mpidec.methods.catalogue import CATALOGUE
from mpidec.methods.traits import Trait

RANK, SIZE, WIDTH = WORLD.rank, WORLD.size, 8


class Case(NamedTuple):
    rows: np.ndarray
    targets: np.ndarray
    inside: np.ndarray
    random: np.random.Generator

    def constraint(self, count, equalities=0):
        """Rows of very different scales around a point. The last repeats the first, and one cap is far away."""
        matrix = self.random.normal(size=(count, WIDTH))
        matrix[-1] = matrix[0] if equalities > 1 else matrix[-1]
        matrix *= 10 ** self.random.uniform(-3, 3, (count, 1))
        is_equality = (np.arange(count) < equalities) | (np.arange(count) == count - 1) & (equalities > 1)
        room = np.linalg.norm(matrix, axis=1) * np.where(np.arange(count) == 2, 50, 0.2 * self.random.random(count))
        values = matrix @ self.inside
        return LinearConstraint(matrix, np.where(is_equality, values, -np.inf), values + room * ~is_equality)

    def function(self, x):
        errors = self.rows[RANK::SIZE] @ x - self.targets[RANK::SIZE]
        return errors @ errors / (2 * len(errors)), errors @ self.rows[RANK::SIZE] / len(errors)

    def best(self, loss, shared=None, own=(), l2=0.0, l1=0.0, intercept=False, more=lambda cvxpy, x: []):
        """The least of F, its minimiser, and the first constraint's multipliers."""

        def solved():
            import cvxpy

            x, offset = cvxpy.Variable(WIDTH), cvxpy.Variable() if intercept else 0
            margins = self.rows @ x + offset
            losses = {
                "squared": cvxpy.square(margins - self.targets) / 2,
                "logistic": cvxpy.logistic(-cvxpy.multiply(self.labels, margins)),
                "hinge": cvxpy.pos(1 - cvxpy.multiply(self.labels, margins)),
            }
            limits = [limit for part in (shared, *own) for limit in limits_from(part, x)] + more(cvxpy, x)
            cost = cvxpy.sum(losses[loss]) / len(self.rows) + l2 / 2 * cvxpy.sum_squares(x) + l1 * cvxpy.norm1(x)
            value, prices = clarabel(cvxpy, cost, limits), None
            if isinstance(shared, LinearConstraint):
                prices = limits[1].dual_value
                prices[np.isfinite(shared.lb)] -= limits[0].dual_value if limits[0].size else 0
            return value, x.value, prices

        return WORLD.bcast(solved() if RANK == 0 else None)

    @property
    def labels(self):
        return np.where(self.targets > np.median(self.targets), 1.0, -1.0)

    def solve(self, loss, units=1.0, **options):
        targets = self.targets if loss == "squared" else self.labels
        return mpidec.solve(units * self.rows[RANK::SIZE], targets[RANK::SIZE], loss=loss, **options)


def case(seed=0):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(60 * SIZE, WIDTH)) + 0.5
    return Case(
        rows, rows @ random.normal(size=WIDTH) + random.normal(size=len(rows)), 0.3 * random.normal(size=WIDTH), random
    )


def check(result, best, tol=1e-8, units=1.0):
    assert result.status == "converged" and result.violation == result.trace.get("violation", [0])[-1] <= tol
    assert result.objective == pytest.approx(best[0], rel=100 * tol)
    assert result.gap_bound is None or result.gap_bound >= result.objective - best[0] - 1e-9
    np.testing.assert_allclose(units * result.coef, best[1], atol=10 * tol**0.5)


def breach(constraint, x):
    values = constraint.A @ x
    return (np.abs(values - values.clip(constraint.lb, constraint.ub)) / np.linalg.norm(constraint.A, axis=1)).max()


WITH_PROX = [
    name
    for name, entry in CATALOGUE.items()
    if entry.has(Trait.PROX | Trait.SMOOTH) and not entry.traits & (Trait.SEPARABLE | Trait.SUBLINEAR)
]


@pytest.mark.parametrize("name", [*WITH_PROX, "newton", "nids+precondition", "pmgt-saga+precondition"])
def test_each_method_with_a_prox_takes_linear_rows(name):
    data = case()
    rows = data.constraint(6, equalities=2)
    result = data.solve("logistic", l2=0.05, constraint=rows, algorithm=name, topology="path")
    check(result, data.best("logistic", rows, l2=0.05))
    assert breach(rows, result.coef) < 1e-11 and result.gap_bound is not None


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("way", ["squared", "logistic", "function"])
def test_values_variables_and_prices(way, seed):
    data = case(seed)
    rows = data.constraint(5, equalities=1)
    best = data.best("logistic" if way == "logistic" else "squared", rows)
    if way == "function":
        result = mpidec.minimize(data.function, np.zeros(WIDTH), constraint=rows, topology="ring")
    else:
        result = data.solve(way, l2=0, constraint=rows, topology="ring")
    check(result, best)
    sizes = np.linalg.norm(rows.A, axis=1)
    np.testing.assert_allclose(sizes * result.prices, SIZE * sizes * best[2], atol=2e-3 * SIZE)
    assert result.prices[2] == 0 and result.summary["prices"] == result.prices.tolist()


@pytest.mark.parametrize("is_own", [False, True])
@pytest.mark.parametrize("scale", ["none", "standard"])
def test_raw_columns_with_an_intercept_l1_and_bounds(scale, is_own):
    data = case(1)
    rows, units = (
        data.constraint(4, equalities=1),
        np.geomspace(1e-3, 1e3, WIDTH) if scale == "standard" or not is_own else 1,
    )
    raw = [LinearConstraint(sparse.csr_array(rows.A * units), rows.lb, rows.ub), Bounds(-0.6 / units, np.inf)]
    l1 = 0.05 if np.ndim(units) == 0 else 0
    given = {"local_constraint": raw if RANK == 0 else None} if is_own else {"constraint": raw}
    result = data.solve("squared", units, l2=0, l1=l1, free_intercept=True, scale=scale, **given)
    check(result, data.best("squared", [rows, Bounds(-0.6, np.inf)], l1=l1, intercept=True), units=units)


def test_l1_beside_rows_gives_exact_zeros():
    data, total = case(), LinearConstraint(np.ones(WIDTH), 0, 0)
    result, best = (
        data.solve("squared", l2=0.01, l1=0.4, constraint=total),
        data.best("squared", total, l2=0.01, l1=0.4),
    )
    check(result, best)
    assert (result.coef == 0).tolist() == (np.abs(best[1]) < 1e-7).tolist() and (result.coef == 0).any()


def test_a_wide_lasso_whose_coefficients_sum_to_zero_is_proven_in_few_steps():
    import cvxpy

    random = np.random.default_rng(0)
    rows, total = random.normal(size=(30 * SIZE, 400)), LinearConstraint(np.ones(400), 0, 0)
    targets, x = rows[:, 0] - rows[:, 1] + random.normal(size=len(rows)), cvxpy.Variable(400)
    best = clarabel(
        cvxpy, cvxpy.sum_squares(rows @ x - targets) / (2 * len(rows)) + cvxpy.norm1(x) / 20, [cvxpy.sum(x) == 0]
    )
    result = mpidec.solve(rows[RANK::SIZE], targets[RANK::SIZE], loss="squared", l1=0.05, l2=0, constraint=total)
    check(result, (best, x.value))
    assert result.iterations <= 5 and result.gap_bound is not None and np.count_nonzero(result.coef) <= len(rows) + 1


@pytest.mark.parametrize(("name", "least"), [("auto", -1e5), ("lbfgs", -1e5), ("auto", 0)])
def test_bounds_leave_a_badly_conditioned_function_solvable(name, least):
    from scipy.optimize import lsq_linear

    random = np.random.default_rng(0)
    root = np.geomspace(1, 1e4, WIDTH)[:, None] * np.linalg.qr(random.normal(size=(WIDTH, WIDTH)))[0]
    targets = root @ random.normal(size=WIDTH) + 1
    best = lsq_linear(root, targets, (least, 1e5), "bvls")

    def fun(x):
        return 1 + (root @ x - targets) @ (root @ x - targets) / 2, (root @ x - targets) @ root

    result = mpidec.minimize(fun, np.zeros(WIDTH), constraint=Bounds(least, 1e5), algorithm=name, max_iter=1500)
    assert result.status == "converged" and result.objective == pytest.approx(1 + best.cost, rel=1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array, aslinearoperator])
@pytest.mark.parametrize("is_constrained", [False, True])
def test_a_given_hessian_saves_the_differences(form, is_constrained):
    data = case()
    own, rows = data.rows[RANK::SIZE], data.constraint(5, equalities=1) if is_constrained else None
    result = mpidec.minimize(
        data.function, np.zeros(WIDTH), constraint=rows, hess=lambda x: form(own.T @ own / len(own))
    )
    check(result, data.best("squared", rows))
    assert result.summary["algorithm"] == "newton" and result.summary["gradient_evaluations"] <= 3 * SIZE


@pytest.mark.parametrize("name", ["auto", "acc-vr-extra"])
def test_a_function_that_is_far_from_quadratic(name):
    data = case()
    own, labels, rows = data.rows[RANK::SIZE], data.labels[RANK::SIZE], data.constraint(5, equalities=1)

    def fun(x):
        return np.logaddexp(0, -labels * (own @ x)).mean(), -(labels * expit(-labels * (own @ x))) @ own / len(own)

    result = mpidec.minimize(fun, np.full(WIDTH, 30.0), constraint=rows, l2=1e-3, algorithm=name)
    check(result, data.best("logistic", rows, l2=1e-3))
    assert name != "auto" or result.summary["algorithm"] == "newton" and result.iterations <= 30


def test_bounds_are_the_box_that_a_pair_gives():
    data, low = case(), np.linspace(-1, 0, WIDTH)
    pair, scipys = (data.solve("logistic", constraint=given) for given in ((low, 0.2), Bounds(low, 0.2)))
    assert np.array_equal(pair.coef, scipys.coef) and scipys.violation == 0 == len(scipys.prices)
    check(data.solve("squared", l2=0, constraint=[Bounds(low), Bounds(ub=0.2)]), data.best("squared", Bounds(low, 0.2)))


@pytest.mark.parametrize("name", ["simplex", "ball:0.9", "l1-ball:2", "nonnegative"])
def test_a_list_combines_rows_with_a_named_set(name):
    def limits(cvxpy, x):
        sets = {"ball:0.9": [cvxpy.norm(x) <= 0.9], "l1-ball:2": [cvxpy.norm1(x) <= 2], "nonnegative": [x >= 0]}
        return sets.get(name, [x >= 0, cvxpy.sum(x) == 1])

    data, rows = case(), [LinearConstraint(np.eye(WIDTH)[0] - np.eye(WIDTH)[1], 0.1, 0.1), Bounds(ub=0.35)]
    check(data.solve("squared", l2=0.1, constraint=[name, *rows]), data.best("squared", rows, l2=0.1, more=limits))


def test_softmax_has_a_column_for_each_class_and_feature():
    data, same = case(), np.zeros((1, 3 * WIDTH))
    same[0, [0, WIDTH]] = 1, -1
    labels = np.digitize(data.targets, np.quantile(data.targets, [0.3, 0.7]))[RANK::SIZE]
    options = {"loss": "softmax", "l2": 0.05, "free_intercept": True}
    result = mpidec.solve(data.rows[RANK::SIZE], labels, constraint=LinearConstraint(same, 1, 1), **options)
    assert result.status == "converged" and result.coef[0, 0] - result.coef[1, 0] == pytest.approx(1)
    moved = mpidec.solve(data.rows[RANK::SIZE], labels, constraint=LinearConstraint(same, 1.01, 1.01), **options)
    assert SIZE * (result.objective - moved.objective) / 0.01 == pytest.approx(result.prices[0], rel=0.02)


@pytest.mark.thorough
def test_a_loss_with_a_kink():
    data, total = case(), LinearConstraint(np.ones(WIDTH), 0, 0)
    check(data.solve("hinge", l2=0.5, constraint=total, tol=1e-2), data.best("hinge", total, l2=0.5), tol=1e-2)


@pytest.mark.parametrize("way", ["solve", "minimize"])
def test_the_penalty_method_runs_by_name(way):
    data = case()
    rows = data.constraint(4, equalities=4)
    rows = rows if way == "solve" else LinearConstraint(rows.A, 0, 0)
    options = {"constraint": rows, "algorithm": "pstm", "l2": 0.05, "topology": "path"}
    result = (
        data.solve("squared", **options)
        if way == "solve"
        else mpidec.minimize(data.function, np.ones(WIDTH), **options)
    )
    check(result, data.best("squared", rows, l2=0.05))
    assert breach(rows, result.node_coef) < 1e-5


def own_rows(data):
    return [data.constraint(2) for _ in range(SIZE)]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"precondition": "off"},
        {"algorithm": "pg-extra"},
        {"algorithm": "nids"},
        {"algorithm": "nids+precondition"},
        {"algorithm": "admm", "message_loss": 0.3},
    ],
)
def test_each_rank_has_rows_of_its_own(options):
    data = case(2)
    shared, own = data.constraint(1, equalities=1), own_rows(data)
    result = data.solve("logistic", l2=0.1, constraint=shared, local_constraint=own[RANK], topology="path", **options)
    best = data.best("logistic", shared, own, l2=0.1)
    check(result, best)
    assert max(breach(part, result.coef) for part in (shared, *own)) < 1e-7 and result.gap_bound is not None
    assert result.prices == pytest.approx(SIZE * best[2], rel=1e-3)


@pytest.mark.parametrize("name", ["auto", "nids", "admm"])
def test_sets_of_all_forms_on_different_ranks(name):
    def onto_ball(x):
        return centre + (x - centre) * min(1, 1 / np.linalg.norm(x - centre))

    data, centre = case(), np.full(WIDTH, 0.1)
    forms = [onto_ball, Bounds(-0.3, np.inf), None, "box:-9:0.5", [(-9, 9)] * WIDTH]
    best = data.best(
        "squared",
        Bounds(-0.3 if SIZE > 1 else -9, 0.5 if SIZE > 3 else 9),
        more=lambda cvxpy, x: [cvxpy.norm(x - centre) <= 1],
    )
    check(mpidec.minimize(data.function, np.zeros(WIDTH), local_constraint=forms[RANK], algorithm=name), best)


@pytest.mark.parametrize(("seed", "equalities"), [(0, 0), (2, 2), (4, 2), (4, 3)])
@pytest.mark.thorough
def test_a_linear_programme_whose_rows_lie_on_different_ranks(seed, equalities):
    from scipy.optimize import milp

    data = case(seed)
    own, costs = [data.constraint(6, equalities) for _ in range(SIZE)], data.random.normal(size=(SIZE, WIDTH))
    best = milp(costs.mean(axis=0), constraints=own, bounds=Bounds(-2, 2))
    options = {"constraint": Bounds(-2, 2), "local_constraint": own[RANK], "max_iter": 1000}
    check(mpidec.minimize(lambda x: (costs[RANK] @ x, costs[RANK]), np.zeros(WIDTH), **options), (best.fun, best.x))


def test_many_rows_on_each_rank():
    data = case(3)
    own = [data.constraint(60) for _ in range(SIZE)]
    result = mpidec.minimize(data.function, np.zeros(WIDTH), local_constraint=own[RANK], max_iter=1000)
    check(result, data.best("squared", None, own))


def test_a_tiny_slope_that_no_set_offsets_is_not_taken_for_the_end():
    def fun(x):
        return x[0] ** 2 + (1e-10 * x[1] - 1) ** 2, np.array([2 * x[0], 2e-10 * (1e-10 * x[1] - 1)])

    result = mpidec.minimize(
        fun, np.zeros(2), local_constraint=Bounds([1, -np.inf], np.inf), algorithm="nids", max_iter=300
    )
    assert result.status == "budget" and result.objective == pytest.approx(2) and result.violation < 1e-8


@pytest.mark.parametrize("name", ["constraint", "local_constraint"])
def test_a_resume_refuses_other_constraints(name, folder):
    data = case()
    data.solve("logistic", max_iter=3, out=folder, **{name: data.constraint(3)})
    with pytest.raises(mpidec.InputError, match=f"cannot resume .*{name}"):
        data.solve("logistic", out=folder, resume=True, **{name: data.constraint(2)})


def test_cross_validation_keeps_to_the_sets():
    data = case()
    own = own_rows(data)
    result = data.solve("squared", cv=2, l2=[1, 0.01], local_constraint=own[RANK])
    check(result, data.best("squared", None, own, l2=result.summary["cv"]["choice"]["l2"]))


FIRST = np.eye(WIDTH)[0]
AT_ODDS = LinearConstraint([np.ones(WIDTH), FIRST, np.eye(WIDTH)[1], -1e4 * FIRST], [0, 2, -5, -1e4], np.inf)


@pytest.mark.parametrize("way", ["solve", "minimize"])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"constraint": AT_ODDS}, "no point meets row 1, 3 of the constraint"),
        ({"constraint": [LinearConstraint(FIRST, 2, 3), "ball:1"]}, "no point meets row 0 and the other limits"),
        ({"local_constraint": AT_ODDS if RANK == SIZE - 1 else None}, f"on rank {SIZE - 1}, no point meets row 1, 3"),
        ({"constraint": Bounds(0, 1), "local_constraint": Bounds(2, 3)}, "on rank 0, no point meets all the bounds"),
    ],
)
def test_an_empty_set_is_named_before_any_iteration(given, message, way):
    data = case()
    result = (
        data.solve("squared", **given) if way == "solve" else mpidec.minimize(data.function, np.zeros(WIDTH), **given)
    )
    assert (result.status, result.iterations) == ("infeasible", 0) and message in result.summary["warnings"][0]


@pytest.mark.skipif(SIZE < 3, reason="needs a rank that is not at fault")
@pytest.mark.parametrize("name", ["auto", "nids", "admm"])
@pytest.mark.parametrize("form", ["rows", "balls"])
def test_sets_with_no_common_point_are_infeasible(form, name):
    def ball(centre):
        return lambda x: centre + (x - centre) / max(1, np.linalg.norm(x - centre))

    ones = np.ones(WIDTH)
    apart = [LinearConstraint(ones, 1, np.inf), LinearConstraint(ones, -np.inf, 0.9)]
    own = {0: apart[0], 2: apart[1]} if form == "rows" else {0: ball(0 * ones), 2: ball(ones)}
    result = case().solve("squared", local_constraint=own.get(RANK, Bounds(-50, 50)), algorithm=name)
    assert result.status == "infeasible" and result.iterations < 1000
    assert "the sets of rank 0, 2 have no point in common" in result.summary["warnings"][0]


@pytest.mark.parametrize("constraint", [None, [LinearConstraint([[1, -1]], ub=4), Bounds(0, np.inf)]])
def test_an_objective_that_falls_without_end_is_named(constraint):
    result = mpidec.minimize(lambda x: (-x.sum(), -np.ones(2)), np.zeros(2), constraint=constraint)
    assert result.status == "diverged" and "seems unbounded" in result.summary["warnings"][0]


ONES = np.ones(WIDTH)
BAD = {
    "has 3 columns, but needs one for each of 8": LinearConstraint(np.ones(3), 0, 1),
    "row 1 has NaN": LinearConstraint([ONES, np.nan * ONES], 0, 1),
    "row 0 has a bound that is NaN": LinearConstraint(ONES, 0, np.nan),
    "row 0 has a lower bound above": LinearConstraint(ONES, 1, 0),
    "is empty": Bounds(np.nan, 1),
    "that the list makes is empty": [Bounds(0, 1), Bounds(2, 3)],
    "bounds must be numbers or have": Bounds(np.zeros(3), 1),
    "differ in their counts of columns": [LinearConstraint(ONES, 0, 1), LinearConstraint(np.ones(3), 0, 1)],
    "none that is not linear": NonlinearConstraint(np.sum, 0, 1),
}


@pytest.mark.every_case
@pytest.mark.parametrize("keyword", ["constraint", "local_constraint"])
@pytest.mark.parametrize("message", BAD)
def test_bad_constraints_are_refused_on_all_ranks(message, keyword):
    data, given = case(), {keyword: BAD[message] if keyword == "constraint" or RANK == SIZE - 1 else None}
    with pytest.raises(mpidec.InputError, match=message):
        data.solve("squared", **given)
    with pytest.raises(mpidec.InputError, match=message):
        mpidec.minimize(data.function, np.zeros(WIDTH), **given)


@pytest.mark.every_case
@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"constraint": LinearConstraint(ONES, 0, 1), "algorithm": "pstm"},
            "penalises only constraints that are equalities",
        ),
        (
            {"constraint": LinearConstraint(ONES, 0, 1), "algorithm": "newton-cg"},
            "needs a prox in the norm of its Hessian",
        ),
        ({"constraint": np.abs}, "goes into local_constraint"),
        (
            {"local_constraint": "ball:1", "algorithm": "vr-extra"},
            "methods that can: pg-extra, nids, admm, multipliers",
        ),
        ({"local_constraint": "ball:1", "loss": "hinge"}, "needs exact gradients"),
        ({"local_constraint": np.abs, "scale": "standard"}, "not known for scaled columns"),
        ({"local_constraint": np.abs, "constraint": "ball:1"}, "can take only one"),
        *[({"constraint": LinearConstraint(ONES, 0, 1 + RANK)}, "differ in constraint")] * (SIZE > 1),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(mpidec.InputError, match=message):
        case().solve(**{"loss": "squared"} | options)
