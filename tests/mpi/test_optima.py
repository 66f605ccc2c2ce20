"""Every method against an independent optimum, on uneven shards sorted by label."""

import numpy as np
import pytest
from scipy import sparse

import mpidec
import reference
from in_process import WORLD, own, stacked
from mpidec.methods.catalogue import CATALOGUE
from mpidec.methods.traits import Trait
from mpidec.network.graphs import NAMES


def having(traits):
    return [name for name, entry in CATALOGUE.items() if entry.has(traits)]


def check(loss="logistic", l2=0.05, l1=0.0, shape=None, share=own, **options):
    rows, labels = reference.problem(loss, **(shape or {}))
    result = mpidec.solve(*share(rows, labels), loss=loss, l2=l2, l1=l1, **{"topology": "path", **options})
    best, x = reference.optimum(rows, labels, loss, l2, l1)
    allowed = result.summary["tol"] * reference.objective(rows, labels, 0 * x, loss) + 1e-12
    value = reference.objective(rows, labels, result.coef, loss, l2, l1)
    at_nodes = [reference.objective(rows, labels, node, loss, l2, l1) for node in stacked(result.node_coef)]
    assert result.status == "converged"
    assert result.objective == pytest.approx(value, abs=1e-13)
    assert -1e-7 <= value - best <= allowed
    assert np.mean(at_nodes) - best <= allowed
    assert result.gap_bound >= value - best - 1e-13
    return result, x


@pytest.mark.parametrize("name", having(Trait.SMOOTH) + having(Trait.LIPSCHITZ))
@pytest.mark.every_case
def test_every_method(name):
    check(algorithm=name, l2=0.2 if "sgd" in name else 0.05)


@pytest.mark.parametrize("loss", ["squared", "squared-hinge"])
@pytest.mark.parametrize("name", ["auto", "vr-extra", "nids", "pmgt-saga", "acc-dvr", "pstm", "dual-stm"])
def test_other_smooth_losses(name, loss):
    check(loss, algorithm=name)


@pytest.mark.parametrize("name", having(Trait.PROX | Trait.SMOOTH))
def test_l1_gives_exact_zeros(name):
    result, x = check(l1=0.04, algorithm=name)
    assert (x == 0).any() and np.array_equal(result.coef == 0, x == 0)


@pytest.mark.parametrize("name", ["auto", "extra", "vr-extra", "diging", "gt-saga", "pmgt-lsvrg"])
def test_no_penalty(name):
    check("squared", l2=0, algorithm=name)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_lasso_is_certified(loss):
    check(loss, l2=0, l1=0.04, tol=1e-7)


@pytest.mark.parametrize(
    "name", ["auto", *(name for name in having(Trait.DIRECTED | Trait.SMOOTH) if "sgd" not in name)]
)
def test_directed_graph(name):
    check(algorithm=name, topology="exp2-directed")


def test_weights_that_are_not_symmetric():
    one_way = 0.6 * np.eye(WORLD.size) + 0.4 * np.roll(np.eye(WORLD.size), 1, axis=0)
    result, _ = check(l2=0.2, l1=0.02, topology=None, weights=one_way)
    assert result.summary["topology"]["directed"] == (WORLD.size > 2)


@pytest.mark.parametrize("loss", ["hinge", "absolute"])
@pytest.mark.parametrize("name", ["auto", *having(Trait.NONSMOOTH), *having(Trait.LIPSCHITZ)])
def test_kinked_losses(name, loss):
    check(loss, l2=0.1, algorithm=name, tol=3e-3 if name == "sliding" else None)


@pytest.mark.parametrize("loss", ["hinge", "absolute"])
@pytest.mark.parametrize("batch", [None, 10])
def test_sliding_against_linprog(loss, batch):
    check(loss, l2=0, tol=2e-2, batch_size=batch, algorithm="sliding")


@pytest.mark.parametrize("name", ["auto", "r-sliding"])
def test_kinked_loss_with_l1(name):
    result, x = check("hinge", l2=0.1, l1=0.1, algorithm=name)
    assert (x == 0).any() and (result.coef == 0).any()


@pytest.mark.parametrize("weights", ["metropolis", "laplacian"])
@pytest.mark.parametrize("topology", [name.removesuffix("[:P]") for name in NAMES])
def test_every_topology(topology, weights):
    check(topology=topology, weights=weights)


@pytest.mark.parametrize("name", ["auto", "dsa", "dual-stm"])
def test_sparse_wide_rows(name):
    def share(rows, labels):
        return own(sparse.csr_array(rows), labels)

    check("squared", l2=0.3, shape={"count": 60, "features": 80, "density": 0.1}, share=share, algorithm=name)


@pytest.mark.parametrize("name", ["auto", "gt-saga", "dvr", "pbstm", "ssda", "r-sliding"])
def test_ranks_without_rows(name):
    def share(rows, labels):
        return (rows, labels) if WORLD.rank == WORLD.size - 1 else (rows[:0], labels[:0])

    check(l2=0.3, shape={"count": 60}, share=share, algorithm=name)


@pytest.mark.parametrize("name", having(Trait.THEORY | Trait.SMOOTH))
def test_theorem_constants_converge_too(name):
    options = {"l2": 1.0, "shape": {"count": 40}, "algorithm": name, "topology": "complete", "tol": 1e-3}
    theory, _ = check(parameters="theory", **options)
    assert (
        theory.objective != check(**options)[0].objective
        or name in ("pstm", "pbstm", "bstm", "spdstm")
        or WORLD.size == 1
    )


def test_acc_dvr_with_a_few_very_long_rows():
    rows, labels = reference.problem("squared", count=200)
    rows = rows * np.exp(np.random.default_rng(1).standard_normal((200, 1))) + 2
    result = mpidec.solve(*own(rows, labels), loss="squared", l2=0.1, algorithm="acc-dvr", tol=1e-5)
    assert result.objective == pytest.approx(reference.optimum(rows, labels, "squared", 0.1)[0], abs=1e-4)


def test_the_default_step_is_stable_where_every_node_attains_l():
    """On a ring of four, a step of 1/L diverges here."""
    rows, targets = np.diag([1, 0.5, 0.1, 0.01]), np.random.default_rng(WORLD.rank).standard_normal(4)
    result = mpidec.solve(rows, targets, loss="squared", l2=1e-5, topology="ring")
    pooled = np.tile(rows, (WORLD.size, 1)), np.concatenate(stacked(targets))
    assert result.status == "converged"
    assert result.objective == pytest.approx(reference.optimum(*pooled, "squared", 1e-5)[0], abs=1e-8)


def test_zero_sample_strategy():
    if WORLD.size < 4:
        pytest.skip("needs a graph that is worse conditioned than the problem")
    result, _ = check(l2=1.0, shape={"count": 30}, algorithm="vr-diging")
    assert result.summary["parameters"]["sample_probability"] < 1


@pytest.mark.parametrize(
    "name, l2", [("vr-extra", 1e-4), ("pmgt-lsvrg", 1e-4), ("auto", 1e-4), ("acc-vr-extra-ca", 1e-4), ("pmgt-saga", 0)]
)
@pytest.mark.parametrize("features", [10, 40, 1000])
def test_a_derived_batch_never_costs_more_than_the_exact_gradient(name, l2, features):
    rows = np.random.default_rng(WORLD.rank).standard_normal((40, features))
    run = mpidec.solve(rows, np.sign(rows[:, 0]), algorithm=name, l2=l2, tol=0, max_iter=200).summary
    assert run["gradient_evaluations"] <= 1.15 * 200 * run["rows"]  # the accelerated forms keep rare snapshots


def test_a_run_short_of_its_tolerance_says_budget():
    result = mpidec.solve(*own(*reference.problem("hinge")), loss="hinge", tol=1e-9, max_iter=3)
    assert (result.status, result.iterations) == ("budget", 3)


def test_sliding_keeps_moving_along_a_flat_direction():
    random = np.random.default_rng(3)
    rows = random.standard_normal((60, 3)) * [1, 0.1, 0.1]
    targets = rows @ [1, 6, -4] + 0.2 * random.standard_normal(60)
    result = mpidec.solve(*own(rows, targets), loss="absolute", l2=0, l1=1e-3, tol=0.1, algorithm="sliding")
    assert result.status == "converged"
    assert result.objective - reference.optimum(rows, targets, "absolute", 0, 1e-3)[0] <= result.gap_bound


@pytest.mark.parametrize("name", ["pmgt-saga", "pmgt-lsvrg", "gt-saga", "auto", "nids"])
def test_weights_with_a_negative_eigenvalue(name):
    shift = np.roll(np.eye(WORLD.size), 1, axis=0)
    check("squared", algorithm=name, topology=None, weights=0.1 * np.eye(WORLD.size) + 0.45 * (shift + shift.T))


def test_the_derived_step_given_by_hand_changes_nothing():
    derived = check(algorithm="acc-vr-extra", l2=1e-5)[0]
    given = check(algorithm="acc-vr-extra", l2=1e-5, step_size=derived.summary["parameters"]["step_size"])[0]
    assert np.array_equal(given.coef, derived.coef) and given.summary["rounds"] == derived.summary["rounds"]


def test_the_batch_of_pmgt_follows_the_cost_of_a_round():
    cheap, dear = (check(algorithm="pmgt-saga", comm_cost=tau)[0].summary["parameters"] for tau in (1, 500))
    assert dear["batch_size"] > 2 * cheap["batch_size"]
