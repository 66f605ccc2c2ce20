"""`minimize_coupled` beside cvxpy and Clarabel."""

import json
from dataclasses import replace
from functools import partial

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog

import coupled_problems as problems
import mpidec
from coupled_problems import KINDS, Node, Problem, make, quadratic
from in_process import WORLD
from mpidec.methods.catalogue import CATALOGUE
from mpidec.methods.traits import Trait

RANK, SIZE = WORLD.rank, WORLD.size
DUAL = [name for name, entry in CATALOGUE.items() if entry.has(Trait.COUPLED) and not entry.has(Trait.NO_L2)]
SLOW = "ramps", "balls", "projections", "entropies"
REPEATED_ROWS = "mixed", "partly flat", "flat", "undeclared", "l1", "entropies"  # whose prices are not unique
UNPROVEN = "open programme", "undeclared", "utilities"


def pooled(problem, result):
    """The rows' values and the mean of the functions, from the variables alone."""
    node = problem.nodes[RANK]
    l1 = problem.options.get("l1", 0) * np.abs(result.coef).sum()
    return WORLD.allreduce(node.matrix @ result.coef), WORLD.allreduce(node.fun(result.coef)[0] + l1) / SIZE


def check(problem, prices=True, variables=1e-3, **options):
    result, best = problem.solve(**options), problem.best()
    values, objective = pooled(problem, result)
    assert result.status == "converged" and result.violation == result.summary["violation"] <= 1e-6
    assert objective == pytest.approx(result.objective, rel=1e-12) == pytest.approx(best.objective, rel=1.01e-6)
    assert result.gap_bound is None or result.gap_bound >= objective - best.objective - 1e-9 * abs(objective)
    terms = np.sqrt(WORLD.allreduce((problem.nodes[RANK].matrix ** 2) @ result.coef**2))
    assert (np.abs(values - values.clip(problem.low, problem.high)) <= 1.01e-6 * np.maximum(terms, abs(values))).all()
    largest = max(np.abs(x).max(initial=0) for x in best.variables)
    np.testing.assert_allclose(result.coef, best.variables[RANK], atol=variables * largest)
    # What the prices charge for each variable is unique, even where repeated rows can share it in any way.
    charges = [np.concatenate([node.matrix.T @ y for node in problem.nodes]) for y in (result.prices, best.prices)]
    if prices is not None:
        np.testing.assert_allclose(*charges, atol=1e-3 * np.abs(charges[1]).max())
    if prices:
        np.testing.assert_allclose(result.prices, best.prices, rtol=1e-2, atol=1e-4 * np.abs(best.prices).max())
    assert all(np.array_equal(result.prices, other) for other in WORLD.allgather(result.prices))
    return result


@pytest.mark.parametrize(
    ("kind", "seed", "topology"),
    [
        pytest.param(kind, seed, topology, marks=[pytest.mark.thorough] * (kind in SLOW or seed > 0))
        for kind in KINDS
        for seed, topology in enumerate(["path", "ring"])
    ],
)
@pytest.mark.every_case
def test_values_variables_and_prices(kind, seed, topology):
    prices = None if kind == "entropies" else kind not in REPEATED_ROWS
    result = check(make(kind, seed), prices, variables=1e-2 if "programme" in kind else 1e-3, topology=topology)
    assert result.gap_bound is not None or kind in UNPROVEN


@pytest.mark.parametrize("name", [*DUAL, "interior-point", "multipliers"])
@pytest.mark.parametrize("kind", ["dispatch", "charging", "mixed"])
def test_methods_by_name(name, kind):
    assert check(make(kind), kind != "mixed", algorithm=name, topology="path").summary["algorithm"] == name


FAULTS = {
    "loss": {"message_loss": 0.3},
    "links": {"link_failure": 0.3},
    "sleep": {"sleep": 0.3},
    "peers": {"topology": "one-peer"},
    "all": {"message_loss": 0.2, "link_failure": 0.2, "sleep": 0.2},
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("kind", ["dispatch", "charging", pytest.param("programme", marks=pytest.mark.thorough)])
def test_admm_bears_faults(kind, fault):
    assert check(make(kind), variables=1e-2, **FAULTS[fault]).summary["algorithm"] == "admm"


@pytest.mark.parametrize(
    "build",
    [partial(problems.power_flow, curvature=0), problems.routes, partial(problems.programme, size=10, rows=50)],
    ids=["power flow", "routes", "caps"],
)
def test_a_linear_programme_with_many_rows_takes_few_iterations(build):
    result = check(build(np.random.default_rng(0), SIZE), prices=None, variables=1e-2)
    assert result.summary["algorithm"] == "interior-point" and result.iterations <= 20


@pytest.mark.parametrize(
    "build",
    [problems.agreement, problems.power_flow, partial(problems.power_flow, curvature=1e-4)],
    ids=["singular", "power flow", "nearly linear"],
)
@pytest.mark.thorough
def test_admm_copes_with_functions_that_hardly_curve(build):
    check(build(np.random.default_rng(0), SIZE), prices=None, variables=1e-2, message_loss=0.3, max_iter=4000)


def test_l1_terms_give_exact_zeros():
    random = np.random.default_rng(0)
    problem = replace(problems.null_space(random, SIZE, size=12, rows=4), options={"l1": 0.3})
    result = check(problem, algorithm="interior-point", topology="complete")
    assert (result.coef == 0).tolist() == (np.abs(problem.best().variables[RANK]) < 1e-7).tolist()
    assert WORLD.allreduce((result.coef == 0).sum()) and result.summary["rounds"] <= 7 * result.iterations <= 140


def test_prices_climb_to_a_dear_last_resort_under_loss():
    """The generators fall 10 short on each node, so load is shed at 10,000. Spilling power is free."""
    limits, columns = Bounds(0, [60, 1e9, 1e9]), np.array([[1.0, 1, -1]])
    nodes = [quadratic(np.array([0.1, 0, 0]), np.array([20 + k, 1e4, 0]), columns, limits) for k in range(SIZE)]
    result = Problem(nodes, *np.full((2, 1), 70.0 * SIZE)).solve(message_loss=0.3, max_iter=600)
    assert result.status == "converged" and result.prices[0] == pytest.approx(-1e4, rel=1e-4)
    assert result.objective == pytest.approx(1e5 + 180 + 60 * (20 + (SIZE - 1) / 2), rel=1.01e-6)


def test_a_directed_ring_takes_the_tree():
    result = check(make("dispatch"), topology=nx.cycle_graph(SIZE, nx.DiGraph))
    assert result.summary["algorithm"] == ("interior-point" if SIZE > 2 else "admm")


def test_the_recursion_is_the_relaxed_admm():
    """With exact local steps in NumPy, for one balance and no bounds."""
    random = np.random.default_rng(0)
    curvatures, slopes, rho = random.uniform(1, 3, SIZE), random.normal(size=SIZE), 0.7
    nodes = [quadratic(curvatures[[k]], slopes[[k]], np.ones((1, 1))) for k in range(SIZE)]
    options = {"algorithm": "admm", "topology": "path", "step_size": 1 / rho, "tol": 0, "max_iter": 9}
    found = Problem(nodes, np.array([5.0]), np.array([5.0])).solve(**options)
    rho *= np.mean(1 / curvatures)  # in the user's units
    links = nx.to_numpy_array(nx.path_graph(SIZE))
    z, softness = np.zeros((SIZE, SIZE)), rho * links.sum(axis=1)
    for _ in range(9):
        pull = z.sum(axis=1) - 5 / SIZE
        x = -(slopes + pull / softness) / (curvatures + 1 / softness)
        y = (x + pull) / softness
        z = links * (0.1 * z + 0.9 * (2 * rho * y[:, None] - z).T)
    assert [found.coef[0], found.prices[0]] == pytest.approx([x[RANK], y.mean()], rel=1e-4)
    assert (found.summary["rounds"], found.summary["bytes_sent"]) == (9, 9 * 8 * links.sum())


def test_a_price_is_how_much_the_sum_falls_as_its_bound_rises():
    problem = make("charging")
    first = problem.solve(tol=1e-10)
    row = int(first.prices.argmax())
    problem.high[row] += 1e-3
    fall = SIZE * (first.objective - problem.solve(tol=1e-10).objective)
    assert fall / 1e-3 == pytest.approx(first.prices[row], rel=1e-2) and first.prices.min() == 0 < fall


@pytest.mark.parametrize("kind", ["null space", "dispatch", "programme"])
def test_the_units_of_the_variables_do_not_matter(kind):
    problem = make(kind)
    converted, units = problems.in_other_units(problem, np.random.default_rng(1), decades=6)
    result, best = converted.solve(), problem.best()
    assert result.status == "converged" and result.objective == pytest.approx(best.objective, rel=1.01e-6)
    np.testing.assert_allclose(units[RANK] * result.coef, best.variables[RANK], atol=1e-2)


def share_of(total, fun, x0=(0.0,), **options):
    """One variable a rank, which must sum to the total."""
    return mpidec.minimize_coupled(fun, x0, LinearConstraint(np.ones((1, np.size(x0))), total, total), **options)


@pytest.mark.parametrize(
    ("factor", "constant", "start"), [(1e-15, 0, 0), (1e15, 0, 0), (1, 1e9, 0), (1, 0, 1e9), (1, -1, 0)]
)
def test_no_scale_constant_or_far_start_loosens_the_stop(factor, constant, start):
    """The least is 1 + constant, at x = rank + 1."""

    def fun(x):
        return factor * (x[0] - RANK) ** 2 + constant, 2 * factor * (x - RANK)

    result = share_of(SIZE * (SIZE + 1) / 2, fun, [float(start)])
    assert result.status == "converged" and result.coef[0] == pytest.approx(RANK + 1, abs=1e-3)
    assert result.prices[0] == pytest.approx(-2 * factor, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"algorithm": "admm"}])
@pytest.mark.parametrize("slack", [0.0, 1.0])
def test_a_search_for_any_feasible_point_ends_soon_with_no_prices(slack, options):
    """The last variable makes up for a shortfall, which there need not be."""
    costs, limits = np.array([0, 0, slack]), Bounds(0, [1 + RANK, 0.5, np.inf if slack else 0])
    result = share_of(1.2 * SIZE, lambda x: (costs @ x, costs), np.zeros(3), constraint=limits, **options)
    assert (result.status, result.objective) == ("converged", 0) and result.iterations < 200
    assert abs(result.prices[0]) < 1e-12
    assert WORLD.allreduce(result.coef.sum()) == pytest.approx(1.2 * SIZE, rel=1e-6)


@pytest.mark.parametrize("bound", [1e3, 1e6, 1e12, 1e30])
@pytest.mark.parametrize("kind", ["programme", "market"])
def test_a_huge_bound_that_stands_for_none_changes_little(kind, bound):
    huge, plain = (getattr(problems, kind)(np.random.default_rng(0), SIZE, most=most) for most in (bound, np.inf))
    result = huge.solve()
    assert result.status == "converged" and result.iterations <= 30
    assert result.objective == pytest.approx(plain.best().objective, rel=1.01e-6)


def test_a_far_bound_that_holds_is_reached():
    """What the last rank buys without limit costs a hundred-thousandth less than it earns."""
    nodes = [quadratic(np.zeros(2), np.array([1.0, -9]), np.array([[1.0, -1]]), Bounds(0, 1)) for _ in range(SIZE)]
    nodes[-1] = quadratic(np.zeros(2), np.array([2, -2.00002]), np.array([[1.0, -1]]), Bounds(0, 1e9))
    result = Problem(nodes, np.zeros(1), np.zeros(1)).solve()
    assert result.status == "converged" and result.objective == pytest.approx(-(2e4 + 8 * (SIZE - 1)) / SIZE, rel=2e-6)


def test_an_optimum_at_zero():
    result = share_of(0, lambda x: (x @ x, 2 * x), [RANK + 1.0])
    assert result.status == "converged" and abs(result.coef[0]) < 1e-6


def test_a_tiny_slope_on_a_long_way_is_not_taken_for_the_end():
    def fun(x):
        return x[0] ** 2 + (1e-12 * x[1] - 1) ** 2, np.array([2 * x[0], 2e-12 * (1e-12 * x[1] - 1)])

    result = mpidec.minimize_coupled(fun, np.zeros(2), LinearConstraint([[1, 0]], SIZE, SIZE))
    assert result.status == "converged" and result.objective == pytest.approx(1, rel=1e-6)


@pytest.mark.thorough
def test_rows_that_only_the_origin_meets():
    result = problems.null_space(np.random.default_rng(0), SIZE, size=2, rows=3 * SIZE).solve()
    assert result.status == "converged" and np.abs([*result.coef, result.objective]).max() < 1e-11


@pytest.mark.parametrize("name", ["auto", "admm"])
@pytest.mark.thorough
def test_a_kink_ends_the_run_soon_with_its_cause(name):
    def fun(x):
        return (1 + RANK) * abs(x[0] - 1), (1 + RANK) * np.sign(x - 1)

    result = share_of(SIZE + 2.0, fun, constraint=Bounds(0, 9), algorithm=name)
    assert result.status == "budget" and result.iterations < 400 and "must be smooth" in result.summary["warnings"][0]
    assert result.gap_bound >= result.objective - 2 / SIZE - 1e-9


def test_forms_of_the_input_change_no_bit():
    problem = make("charging")
    node, first = problem.nodes[RANK], problem.solve()
    halves = [
        LinearConstraint(sparse.coo_matrix(node.matrix[rows]), ub=problem.high[rows])
        for rows in np.split(np.arange(12), 2)
    ]
    limits = [
        (0, node.constraint[0].ub),
        LinearConstraint(sparse.csc_array(np.ones((1, 12))), *[node.constraint[1].lb] * 2),
    ]

    def fun(x):
        value, gradient = node.fun(x.ravel())
        return value, gradient.reshape(3, 4)

    other = mpidec.minimize_coupled(fun, np.zeros((3, 4), int), halves, constraint=limits, convexity=node.convexity)
    assert other.coef.shape == (3, 4) and np.array_equal(other.coef.ravel(), first.coef)
    assert np.array_equal(other.node_coef, other.coef)


def test_a_rank_with_no_variables_needs_no_function():
    size = 2 * (RANK > 0) if SIZE > 1 else 2
    fun = (lambda x: (x @ x, 2 * x)) if size else None
    result = share_of(4.0 * max(1, SIZE - 1), fun, np.zeros(size), constraint=Bounds(0, 5))
    np.testing.assert_allclose(result.coef, np.full(size, 2.0), rtol=1e-4)


def test_a_polytope_of_rows_alone_gives_a_proven_bound():
    turned = np.linalg.qr(np.random.default_rng(RANK).normal(size=(3, 3)))[0]
    nodes = WORLD.allgather((turned, np.cos(np.arange(3.0) + RANK)))
    parts = [quadratic(np.zeros(3), slope, np.ones((1, 3)), LinearConstraint(rows, -1, 1)) for rows, slope in nodes]
    assert check(Problem(parts, np.array([0.5]), np.array([0.5]))).gap_bound is not None


def hopeless(problem, status, most=200, **options):
    result = problem.solve(**options)
    assert result.status == status and result.gap_bound is None
    assert result.iterations <= (1000 if status == "unbounded" else 400 if options.get("algorithm") in DUAL else most)
    return result.summary["warnings"][0]


WAYS = [{}, {"algorithm": "interior-point"}, {"algorithm": "dual-stm"}, {"message_loss": 0.3}]


@pytest.mark.parametrize("options", WAYS)
@pytest.mark.parametrize("case", ["demand", "barely", "two caps", "energy", "contradiction", "empty row"])
def test_infeasible_rows_are_named(case, options):
    problem = make({"demand": "dispatch", "barely": "dispatch", "contradiction": "null space"}.get(case, "charging"))
    if case in ("demand", "barely"):
        capacity = sum(node.constraint.ub.sum() for node in problem.nodes)
        problem.low[:], rows = capacity * (1.5 if case == "demand" else 1.001), "0"
    elif case == "two caps":
        problem.high[[3, 7]], rows = [-1, -0.01], "3, 7"
    elif case == "energy":
        for node in problem.nodes:  # each needs 12, and can take only 1.5 in each of the first six hours
            node.constraint = [Bounds(0, [1.5] * 6 + [4] * 6), LinearConstraint(np.ones(12), 12, 12)]
        problem.high[6:], rows = 0.45 * SIZE, "6, 7, 8, 9, 10, 11"
    elif case == "contradiction":
        for node in problem.nodes:
            node.matrix[5] = 300 * node.matrix[2]
        problem.low[5] = problem.high[5] = 100
        rows = "2, 5"
    else:
        for node in problem.nodes:
            node.matrix[4] = 0
        problem.high[4], rows = -1, "4"
    most = 250 if case == "contradiction" else 200  # its free variables need weights that cancel to 1e-11
    assert f"meets row {rows} of the coupling" in hopeless(problem, "infeasible", most, **options)


def test_a_demand_that_takes_all_capacity_is_feasible():
    problem = make("dispatch")
    problem.low[:] = sum(node.constraint.ub.sum() for node in problem.nodes)
    result = problem.solve()
    assert result.status == "converged"
    np.testing.assert_allclose(result.coef, problem.nodes[RANK].constraint.ub, rtol=1e-4)


def test_a_ranks_own_empty_set_is_named_at_once(folder):
    problem = make("charging")
    problem.nodes[-1].constraint += [LinearConstraint(np.eye(12)[:2], 0, 1), LinearConstraint(np.ones(12), 99, np.inf)]
    assert f"on rank {SIZE - 1}, no point meets row" in hopeless(problem, "infeasible", out=folder)
    WORLD.Barrier()
    assert json.loads((folder / "summary.json").read_text())["iterations"] == 0 and not (folder / "model.npz").exists()


@pytest.mark.parametrize(
    ("case", "options"),
    [
        *((case, {}) for case in ("alone", "trade", "logarithm")),
        *((case, {"algorithm": "admm"}) for case in ("alone", "logarithm")),  # in a trade it never meets the row
    ],
)
def test_an_unbounded_problem_says_so(case, options):
    problem = make("utilities" if case == "logarithm" else "dispatch")
    if case == "alone":
        problem.nodes[-1] = quadratic(
            np.array([0.1, 0]), np.array([20, -1e-3]), np.array([[1.0, 0]]), Bounds(0, np.inf)
        )
    elif case == "trade":  # one buys at 5 what another sells at 3
        problem.nodes[0] = quadratic(np.zeros(1), np.array([3.0]), np.ones((1, 1)), Bounds(0, np.inf))
        problem.nodes[-1] = quadratic(np.zeros(1), np.array([-5.0]), -np.ones((1, 1)), Bounds(0, np.inf))
    else:
        problem.nodes[-1].matrix[:, 0] = 0
    assert f"{SIZE - 1} grow" in hopeless(problem, "unbounded", **options)


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_a_hopeless_programme_is_found_out(status):
    """No variable has an upper bound, so the proof needs more digits than noisy gossip has. That must not pass."""
    random, rows = np.random.default_rng(1), 9 * SIZE if status == "infeasible" else 2 * SIZE
    matrices, slopes = random.normal(size=(SIZE, rows, 10)), random.normal(size=(SIZE, 10)) - 1
    values = matrices.sum(axis=(0, 2)) + 30 * random.normal(size=rows) * (status == "infeasible")
    slopes = np.abs(slopes) if status == "infeasible" else slopes
    assert status in linprog(slopes.ravel(), A_eq=np.hstack(matrices), b_eq=values).message
    nodes = [quadratic(np.zeros(10), *parts, Bounds(0, np.inf)) for parts in zip(slopes, matrices, strict=True)]
    hopeless(Problem(nodes, values, values), status, most=20)
    assert Problem(nodes, values, values).solve(message_loss=0.3, max_iter=60).status in (status, "budget")


@pytest.mark.parametrize("gap", [1e-3, -1e-3])
@pytest.mark.parametrize("seed", range(3))
def test_a_cost_that_falls_without_end_does_not_hide_whether_a_point_is_feasible(seed, gap):
    """The first row and the last are the same, and their bounds leave this gap."""
    random = np.random.default_rng(seed)
    matrices, slopes = random.normal(size=(SIZE, 2, 3))[:, [0, 1, 0]], 1e4 * random.normal(size=(SIZE, 3))
    nodes = [quadratic(np.zeros(3), *parts) for parts in zip(slopes, matrices, strict=True)]
    problem = Problem(nodes, np.array([1, 2, -np.inf]), np.array([np.inf, 2, 1 + gap]))
    hopeless(problem, "unbounded" if gap > 0 else "infeasible", most=100)


def test_a_far_optimum_is_not_called_unbounded():
    def fun(x):
        return x[0] ** 2 - x[1] + 1e-11 * x[1] ** 2 / 2, np.array([2 * x[0], 1e-11 * x[1] - 1])

    result = mpidec.minimize_coupled(fun, np.zeros(2), LinearConstraint([[1, 0]], 1, 1))
    assert result.status == "converged" and result.coef[1] == pytest.approx(1e11, rel=1e-3)


@pytest.mark.parametrize("change", ["bound", "cost", "matrix", "limit"])
def test_a_resume_refuses_another_problem(change, folder):
    problem = make("dispatch")
    problem.solve(max_iter=2, out=folder)
    last = problem.nodes[-1]
    if change == "bound":
        problem.low += 1
    elif change == "cost":
        fun = last.fun
        last.fun = lambda x: (fun(x)[0] + (x - 5) @ (x - 5) / 100, fun(x)[1] + (x - 5) / 50)
    elif change == "matrix":
        last.matrix[0, 1] = 0.9
    else:
        last.constraint.ub[0] += 1
    with pytest.raises(mpidec.InputError, match="cannot resume .* its coupling differ"):
        problem.solve(out=folder, resume=True)


@pytest.mark.thorough
def test_a_comparison_returns_each_ranks_own_variables():
    problem = make("dispatch")
    results, best = problem.solve(algorithms=["admm", "ssda"], tune="rounds" if SIZE < 4 else False), problem.best()
    for result in results.values():
        np.testing.assert_allclose(result.coef, best.variables[RANK], atol=0.1)
    assert [result.status for result in results.values()] == ["converged"] * 2


def _square(x):
    return x @ x, 2 * x


ONES = np.ones((1, 2))
BAD = {
    "needs a column for each of x0's 2": {"coupling": LinearConstraint(np.ones((1, 3)), 1, 1)},
    "has 2 rows on rank": {"coupling": LinearConstraint(np.ones((2, 2)), 1, 1)},
    "differ in the coupling's bounds": {"coupling": LinearConstraint(ONES, 1, 2)},
    "row 0 has NaN": {"coupling": LinearConstraint([[1, np.nan]], 1, 1)},
    "row 0 has a bound that is NaN": {"coupling": LinearConstraint(ONES, np.nan, 1)},
    "row 0 has a lower bound above": {"coupling": LinearConstraint(ONES, 2, 1)},
    "coupling must be SciPy's": {"coupling": ONES},
    "is empty": {"constraint": Bounds(2, 1)},
    "has 3 columns": {"constraint": LinearConstraint(np.ones(3), 0, 1)},
    "must return finite numbers in the shape": {"constraint": lambda x: x[:1]},
    "fun returned NaN": {"fun": lambda x: (np.nan, x)},
    "gradient of shape": {"fun": lambda x: (0.0, x[:1])},
    "only finite ones": {"x0": [np.inf, 0]},
    "convexity must be": {"convexity": -1},
    "hess must be a function": {"hess": np.eye(2)},
    "hess returned the shape": {"hess": lambda x: np.eye(3)},
    "hess returned NaN": {"hess": lambda x: np.full((2, 2), np.nan)},
    "in a row with no term": {"coupling": LinearConstraint(ONES, np.nan, np.nan)},
    "unknown keyword 'terms'": {"terms": 3},
}


@pytest.mark.skipif(SIZE == 1, reason="needs two ranks")
@pytest.mark.every_case
@pytest.mark.parametrize("message", BAD)
def test_one_ranks_bad_input_is_refused_on_all(message):
    given = {"fun": _square, "x0": np.zeros(2), "coupling": LinearConstraint(ONES, 1, 1)}
    with pytest.raises(mpidec.InputError, match=message):
        mpidec.minimize_coupled(**given | (BAD[message] if RANK == SIZE - 1 else {}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "pdstm"}, "must give its convexity; methods that can: admm, multipliers"),
        ({"algorithm": "extra"}, "extra cannot minimise over coupled variables"),
        ({"algorithm": "ssda", "convexity": 2, "sleep": 0.1}, "methods that can: admm"),
        ({"compress": 8}, "no method can"),
        ({"save_nodes": True}, "no rank sends its variables"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(mpidec.InputError, match=message):
        share_of(1.0, _square, **options)


def test_a_wrong_gradient_gets_a_warning():
    problem = make("dispatch")
    right = problem.nodes[-1]
    problem.nodes[-1] = Node(lambda x: (right.fun(x)[0], 2 * right.fun(x)[1]), None, right.matrix, right.constraint)
    assert f"on rank {SIZE - 1}, fun's gradient disagrees" in problem.solve(max_iter=1).summary["warnings"][0]
