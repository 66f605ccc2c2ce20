"""Injected faults, changing and lopsided graphs, and compression."""

import networkx as nx
import numpy as np
import pytest
from test_optima import check, having

import mpidec
import reference
from in_process import WORLD, build, own, session, stacked
from mpidec.methods.traits import Trait
from mpidec.network.exchange import Conditions
from mpidec.network.faults import Faults

SIZE = WORLD.size
LOPSIDED = nx.DiGraph([(k, (k + 1) % SIZE) for k in range(SIZE)] + [(0, k) for k in range(2, SIZE)])
PAIRS = [nx.compose(nx.empty_graph(SIZE), nx.Graph([(k, k + 1)])) for k in range(SIZE - 1)]
CASES = {
    "links": {"link_failure": 0.4},
    "loss": {"message_loss": 0.3},
    "sleep": {"sleep": 0.5},
    "one-peer": {"topology": "one-peer"},
    "in turn": {"topology": PAIRS},
    "all": {"topology": "one-peer", "link_failure": 0.2, "message_loss": 0.2, "sleep": 0.2},
    "lopsided": {"topology": LOPSIDED},
    "lopsided links": {"topology": LOPSIDED, "link_failure": 0.5},
    "8 bits": {"compress": 8},
    "4 bits": {"compress": 4},
    "thin links": {"compress": 4, "link_failure": 0.3},
    "thin peers": {"compress": 8, "topology": "one-peer"},
}


@pytest.mark.parametrize("case", CASES)
def test_auto_reaches_a_certified_optimum(case):
    assert check(l2=1e-3, **CASES[case])[0].summary["tol"] == 1e-8


@pytest.mark.parametrize("case", CASES)
def test_raw_columns(case):
    rows, labels = reference.problem()
    rows = own(rows * np.geomspace(1e-3, 1e4, rows.shape[1]) + 100, labels)
    result, best = (mpidec.solve(*rows, free_intercept=True, **more) for more in (CASES[case], {"algorithm": "newton"}))
    assert result.status == "converged" and result.objective == pytest.approx(best.objective, abs=1e-8)


@pytest.mark.parametrize("precondition", ["on", "off"])
@pytest.mark.parametrize(
    ("name", "case"),
    [
        *(
            (name, case)
            for name in having(Trait.CHANGING)
            if "sgd" not in name
            for case in ("links", "one-peer", "in turn")
        ),
        *((name, "4 bits") for name in having(Trait.COMPRESS)),
        *((name, "lopsided") for name in ("push-diging", "push-saga", "lbfgs")),
    ],
)
def test_each_method_bears_what_it_claims(name, case, precondition):
    check(algorithm=name, precondition=precondition, **CASES[case])


@pytest.mark.parametrize("case", ["all", "8 bits", "lopsided"])
def test_with_l1(case):
    result, x = check(l1=0.04, **CASES[case])
    assert np.array_equal(result.coef == 0, x == 0)


@pytest.mark.parametrize(
    ("name", "case", "able"),
    [
        ("extra", "links", "diging"),
        ("diging", "loss", "admm"),
        ("newton", "sleep", "admm"),
        ("gt-saga", "lopsided", "push-saga"),
        ("admm", "lopsided", "push-diging"),
        ("pmgt-saga", "8 bits", "acc-vr-extra"),
    ],
)
def test_a_method_that_cannot_names_those_that_can(name, case, able):
    with pytest.raises(mpidec.InputError, match=f"methods that can: .*{able}"):
        check(algorithm=name, **CASES[case])


def test_failed_links_leave_a_symmetric_stochastic_matrix_and_send_nothing():
    with session(*own(*reference.problem()), topology="complete") as opened:
        opened.network.begin(Conditions(Faults(link_failure=0.3, seed=5)))
        matrices = np.array([stacked(opened.network.mix(np.eye(SIZE)[WORLD.rank])) for _ in range(300)])
        sent = WORLD.allreduce(opened.network.traffic.bytes_sent)
    used = (matrices * (1 - np.eye(SIZE)) != 0).sum()
    assert np.array_equal(matrices, matrices.transpose(0, 2, 1)) and np.allclose(matrices.sum(axis=1), 1)
    assert used / (300 * SIZE * (SIZE - 1)) == pytest.approx(0.7, abs=0.05) and sent == 8 * SIZE * used


def test_messages_are_lost_at_the_rate_asked_for():
    with session(*own(*reference.problem()), topology="complete") as opened:
        opened.network.begin(Conditions(Faults(message_loss=0.3, sleep=0.5)))
        arrived = [opened.network.links.trade(np.ones((SIZE - 1, 1)))[1] for _ in range(600)]
    assert np.mean(stacked(arrived)) == pytest.approx(0.35, abs=0.04)


def test_push_diging_follows_its_recursion():
    rows, labels = reference.problem()
    with session(*own(rows, labels), "push-diging", topology=LOPSIDED, l2=0.1) as opened:
        method = build(opened)
        mixing = np.eye(SIZE) + nx.to_numpy_array(LOPSIDED, range(SIZE)).T
        mixing /= mixing.sum(axis=0)
        u, v = stacked(method.x), np.ones((SIZE, 1))
        tracker = gradient = stacked(method.problem.gradient(method.x))
        for _ in range(20):
            method.step()
            u, v = mixing @ (u - method.alpha * tracker), mixing @ v
            new = stacked(method.problem.gradient((u / v)[WORLD.rank]))
            tracker, gradient = mixing @ tracker + new - gradient, new
        assert stacked(method.x) == pytest.approx(u / v, abs=1e-12)


@pytest.mark.parametrize(("bits", "each"), [(8, 8 + 401), (4, 8 + 201)])
def test_compression_sends_fewer_bytes(bits, each):
    rows = np.random.default_rng(WORLD.rank).standard_normal((20, 401))
    summary = mpidec.solve(rows, rows[:, 0] > 0, algorithm="extra", topology="path", compress=bits, max_iter=10).summary
    assert summary["bytes_sent"] == 10 * 2 * (SIZE - 1) * each
