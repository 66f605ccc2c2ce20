"""The interior-point method on real programmes, beside HiGHS and Clarabel, and where their numbers travel."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import coupled_problems
import mpidec
import power_grids
from coupled_problems import CURVES, Problem, quadratic
from in_process import WORLD
from mpidec.network import _long, encodings
from mpidec.network.post import Post
from support import outside_data

RANK, SIZE = WORLD.rank, WORLD.size
GRIDS = "14_ieee", "30_ieee", "57_ieee", "73_ieee_rts", "118_ieee", "300_ieee", "1354_pegase"
QUADRATIC = "CVXQP1_S", "DUALC1", "HS118", "HS268", "PRIMALC1", "QADLITTL", "QAFIRO", "QPCBLEND", "QSC205", "QSHARE2B"


def grid(buses=30, seed=0, **shape):
    return power_grids.random_grid(np.random.default_rng(seed), SIZE, buses, **shape)


def check(programme, **options):
    result = programme.solve(**options)
    cost, prices = WORLD.bcast(programme.reference() if RANK == 0 else None)
    assert result.status == "converged" and SIZE * result.objective == pytest.approx(cost, rel=1e-7)
    assert result.summary["algorithm"] == "interior-point" and result.iterations <= 30
    is_unique = ~np.isnan(prices + result.prices)
    np.testing.assert_allclose(result.prices[is_unique], prices[is_unique], atol=1e-4 * np.nanmax(np.abs(prices)))
    x = np.zeros(len(programme.slope))
    x[programme.owners == RANK] = result.coef
    x = WORLD.allreduce(x)
    values = programme.rows.A @ x
    np.testing.assert_allclose(values, values.clip(programme.rows.lb, programme.rows.ub), atol=1e-5)
    assert np.array_equal(x, x.clip(programme.bounds.lb, programme.bounds.ub))
    return result


@pytest.mark.parametrize("topology", ["path", "star", "complete", nx.cycle_graph(SIZE, nx.DiGraph)])
@pytest.mark.parametrize("curvature", [0, 500])
@pytest.mark.parametrize("model", [power_grids.hour, power_grids.day])
def test_power_flows(model, curvature, topology):
    check(model(*grid(12 if model is power_grids.day else 40, curvature=curvature)), topology=topology)


@pytest.mark.thorough
@pytest.mark.parametrize(("name", "model"), [*((name, "hour") for name in GRIDS), ("118_ieee", "day")])
def test_the_grids_of_pglib(name, model):
    case = power_grids.read_case(outside_data(f"grids/case{name}.m"))
    programme = getattr(power_grids, model)(case, power_grids.areas_of(case, SIZE))
    assert check(programme, topology=programme.links).summary["rounds"] <= 200


@pytest.mark.thorough
@pytest.mark.parametrize("name", QUADRATIC)
def test_the_programmes_of_maros_and_meszaros(name):
    programme = power_grids.read_quadratic(outside_data(f"qp/{name}.mat"), SIZE)
    cost = pytest.approx(WORLD.bcast(programme.by_clarabel(1e-11).cost), rel=1e-7, abs=1e-6)
    assert (result := programme.as_one_model()).status == "converged" and result.objective == cost
    if programme.owners.max() == SIZE - 1:
        assert (result := programme.solve()).status == "converged" and SIZE * result.objective == cost


def test_a_degenerate_programme_as_one_model():
    programme = power_grids.day(*grid(8), power_grids.DAY[:3])
    result = programme.as_one_model()
    assert result.status == "converged" and result.iterations <= 6
    assert result.objective == pytest.approx(programme.by_highs().cost, rel=1e-8)


@pytest.mark.parametrize("is_separable", [False, True])
@pytest.mark.parametrize("curve", CURVES)
def test_any_smooth_convex_function(curve, is_separable):
    problem = coupled_problems.curved(np.random.default_rng(0), SIZE, curve, is_separable=is_separable)
    result = problem.solve(algorithm="interior-point")
    assert result.status == "converged" and result.iterations <= 40
    assert result.objective == pytest.approx(problem.best().objective, rel=1e-6)


@pytest.mark.parametrize("kind", ["balls", "projections"])
def test_sets_without_a_barrier(kind):
    problem = coupled_problems.make(kind)
    result = problem.solve(algorithm="multipliers")
    assert result.status == "converged" and result.objective == pytest.approx(problem.best().objective, rel=1e-6)
    assert np.linalg.norm(result.coef) <= 2 + 1e-12


@pytest.mark.parametrize("is_given", [False, True])
def test_a_large_sparse_hessian(is_given):
    size = 2100 if is_given else 300
    chain = sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(size, size), format="csr")
    wanted = np.sin(np.arange(size) + RANK)
    result = mpidec.minimize_coupled(
        lambda x: ((x - wanted) @ chain @ (x - wanted) / 2, chain @ (x - wanted)),
        np.zeros(size),
        LinearConstraint(np.ones(size), 5, 5),
        hess=(lambda x: chain) if is_given else None,
    )
    response = sparse.linalg.spsolve(chain.tocsc(), np.ones(size))
    price = (WORLD.allreduce(wanted.sum()) - 5) / (SIZE * response.sum())
    np.testing.assert_allclose(result.coef, wanted - price * response, atol=1e-7)
    assert result.status == "converged" and result.summary["gradient_evaluations"] <= SIZE * (
        20 + size * (not is_given)
    )


@pytest.mark.parametrize("cause", ["load", "ties", "own"])
def test_a_grid_that_cannot_be_served(cause):
    case, area = grid(80)
    is_last = area[case.sites] == SIZE - 1
    if cause == "load":
        case = case._replace(loads=5 * case.loads, ratings=1e3 * case.ratings)
    elif cause == "ties":  # the last area has no generation
        case = case._replace(limits=case.limits * ~is_last)
    else:
        case.loads[-20] = 100
    result = power_grids.hour(case, area).solve()
    assert result.status == "infeasible" and result.iterations <= 25
    assert ("of the coupling" if cause == "load" else "no point") in result.summary["warnings"][0]
    assert cause != "own" or f"on rank {SIZE - 1}, no point" in result.summary["warnings"][0]


def test_a_grid_that_pays_without_end():
    case, area = grid()
    case.limits[:, [0, -1]], case.costs[1, [0, -1]] = [[0, -np.inf], [np.inf, 0]], [10, 20]
    result = power_grids.hour(case._replace(ratings=np.inf * case.ratings), area).solve()
    assert result.status == "unbounded" and result.iterations <= 25


@pytest.fixture
def heard(monkeypatch):
    """All messages that pass this rank from point to point."""
    messages, receive, send = [], Post.receive, Post.send
    monkeypatch.setattr(Post, "receive", lambda *given: messages.append((found := receive(*given)).copy()) or found)
    monkeypatch.setattr(Post, "send", lambda post, data, *rest: messages.append(data.copy()) or send(post, data, *rest))
    return messages


def numbers_in(messages):
    """Read as floats, and as long integers of each form."""
    found = []
    for words in (message[: len(message) // 8 * 8].view(np.uint64) for message in messages):
        found.append(words.view(float))
        for width, lowest in (encodings.USUAL, encodings.ROOMY, encodings.WHOLE):
            found.append(np.empty(len(words) // width))
            _long.decode(words[: len(found[-1]) * width].copy(), found[-1], width, lowest)
    return np.concatenate(found)


def ends_of_a_path(bounds, curvature=1.0):
    """One constraint ties the first rank to the last. Those between have a variable, but no term."""
    is_end = RANK in (0, SIZE - 1)
    hessian, slope = np.array([curvature * (1.37 + RANK)]), np.array([-4.21 - RANK])
    node = quadratic(hessian, slope, np.array([[1.0 * is_end]]), Bounds(0, 50))
    return Problem([node] * SIZE, *[np.array([3.14159 if is_end else bounds])] * 2)


@pytest.mark.skipif(SIZE < 3, reason="needs a rank on the way")
@pytest.mark.parametrize("name", ["interior-point", "admm", "ssda"])
def test_a_rank_that_gives_nan_learns_neither_the_bounds_nor_the_price(name, heard, folder):
    openly = ends_of_a_path(3.14159).solve(algorithm=name, topology="path")
    assert len(set(WORLD.allgather(float(openly.prices[0])))) == 1
    sees_the_price = np.isclose(numbers_in(heard), openly.prices[0], rtol=1e-9, atol=0).any()
    assert WORLD.bcast(sees_the_price, root=1)  # so the search below can find it
    heard.clear()
    result = ends_of_a_path(np.nan).solve(algorithm=name, topology="path", out=folder)
    assert result.status == "converged" and np.array_equal(result.coef, openly.coef)
    is_end, seen = RANK in (0, SIZE - 1), np.abs(numbers_in(heard))[:, None]
    assert np.array_equal(result.prices, openly.prices if is_end else [np.nan], equal_nan=True)
    assert is_end or not np.isclose(seen, [3.14159, abs(openly.prices[0])], 1e-5, 0).any()


def test_areas_that_know_only_their_own_ties():
    programme = power_grids.hour(*grid())
    result = check(programme, secret=True, topology="star")
    assert np.array_equal(np.isnan(result.prices), ~programme.terms[programme.is_shared, RANK])


def test_bounds_that_nobody_gives_are_refused():
    with pytest.raises(mpidec.InputError, match="row 1 are NaN on every rank"):
        mpidec.minimize_coupled(lambda x: (x @ x, 2 * x), [0.0], LinearConstraint([[1], [0]], *[[1, np.nan]] * 2))


@pytest.mark.parametrize("name", ["admm", "interior-point"])
def test_a_link_carries_only_its_own_constraints(name):
    """Each ties two neighbours on a path. So what crosses a link does not grow with the constraints elsewhere."""

    def bytes_with(far_ones):
        widths = [10] + [far_ones] * (SIZE - 2)
        signs = np.eye(SIZE - 1, SIZE) - np.eye(SIZE - 1, SIZE, 1)
        matrix = np.vstack([sign * np.eye(width, 40) for sign, width in zip(signs[:, RANK], widths, strict=True)])
        node = quadratic(np.ones(40), np.cos(np.arange(40.0) + RANK), matrix)
        traffic = []
        problem = Problem([node] * SIZE, np.zeros(len(matrix)), np.zeros(len(matrix)))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("mpidec.driver.runner.conclude", noting(traffic))
            problem.solve(algorithm=name, topology="path", max_iter=3, tol=0)
        return WORLD.bcast(traffic[0])

    assert bytes_with(1) == bytes_with(40) and (name != "admm" or bytes_with(1) == 3 * 10 * 8)


def noting(traffic):
    from mpidec.driver.outcome import conclude

    return lambda run, *rest: traffic.append(run.session.network.traffic.bytes_sent) or conclude(run, *rest)


def test_a_stop_inside_a_step_is_resumed_to_the_same_bits(folder, monkeypatch):
    from mpidec.driver.progress.watch import Watch

    programme, pauses = power_grids.hour(*grid(300)), []
    whole = programme.solve()
    monkeypatch.setattr(Watch, "is_late", lambda watch: pauses.append(1) or len(pauses) > 9)
    stopped = programme.solve(out=folder, max_seconds=1e3)
    monkeypatch.undo()
    assert stopped.status == "budget" and 0 < stopped.iterations < whole.iterations
    resumed = programme.solve(out=folder, resume=True)
    assert np.array_equal(resumed.coef, whole.coef) and resumed.summary["rounds"] == whole.summary["rounds"]


@pytest.mark.parametrize("after", [0, 3, 6, 9, 12])
def test_a_run_that_is_stopped_ends_without_a_local_solve(after, folder, monkeypatch):
    """That, or a projection, would take as long as the whole run. The first stops fall in the set-up."""
    from mpidec.driver.progress.watch import Watch
    from mpidec.problems.constrained.quadratic import SparseProjector

    pauses = []
    monkeypatch.setattr(Watch, "is_late", lambda watch: pauses.append(1) or len(pauses) > after)
    monkeypatch.delattr(SparseProjector, "project")
    assert power_grids.hour(*grid(400)).solve(max_seconds=1e3, out=folder).status == "budget"


def test_all_constraints_may_be_given_as_the_coupling():
    """Those of one rank then stay there, and do not count towards the limit."""
    programme = power_grids.hour(*grid(500))
    own = programme.for_this_rank()
    rows = LinearConstraint(programme.rows.A[:, programme.owners == RANK], programme.rows.lb, programme.rows.ub)
    result = mpidec.minimize_coupled(**own | {"coupling": rows, "constraint": own["constraint"][0]})
    best = WORLD.bcast(programme.by_highs())
    assert result.status == "converged" and SIZE * result.objective == pytest.approx(best.cost, rel=1e-7)
    np.testing.assert_allclose(result.prices[: 500 * SIZE], best.prices[: 500 * SIZE], rtol=1e-4)


def test_too_many_constraints_through_one_rank_are_left_to_gossip():
    node = quadratic(np.zeros(3100), np.ones(3100), sparse.eye_array(3100, format="csr"), Bounds(0, 1))
    problem = Problem([node] * SIZE, np.ones(3100), np.ones(3100))
    assert replace(problem, options={"max_iter": 0}).solve().summary["algorithm"] == "admm"
    with pytest.raises(mpidec.InputError, match="at most 3,072, but 3,100 pass through one rank"):
        problem.solve(algorithm="interior-point")
