"""The methods beside the same recursions written with whole matrices."""

from functools import partial

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import mpidec
import reference
from in_process import WORLD, build, own, session, stacked
from mpidec.methods.gossip.accelerated import Accelerated

M, L2, ALPHA, STEPS = WORLD.size, 0.05, 0.1, 25
ROWS, LABELS = reference.problem()
W = reference.metropolis(nx.path_graph(M))
LAP = np.eye(M) - W
LO, HI = np.linalg.eigvalsh(LAP)[[1, -1]] if M > 1 else (1.0, 1.0)
SHARDS = reference.uneven_shards(len(LABELS), M)
ZERO = np.zeros((M, ROWS.shape[1]))


def gradient(X, loss="logistic"):
    slope = reference.LOSSES[loss][1]
    own = [ROWS[part].T @ slope(ROWS[part] @ x, LABELS[part]) for part, x in zip(SHARDS, X, strict=True)]
    return M / len(LABELS) * np.array(own) + L2 * X


def prox(X, threshold):
    return np.sign(X) * np.maximum(np.abs(X) - threshold, 0)


def extra(l1):
    """Shi, Ling, Wu and Yin's two-term form, which has no dual variable."""
    before, Z = ZERO, -ALPHA * gradient(ZERO)
    while True:
        yield (X := prox(Z, ALPHA * l1))
        Z, before = Z + W @ X - (before + W @ before) / 2 - ALPHA * (gradient(X) - gradient(before)), X


def nids(l1):
    before, Z = ZERO, -ALPHA * gradient(ZERO)
    while True:
        yield (X := prox(Z, ALPHA * l1))
        V = 2 * X - before - ALPHA * (gradient(X) - gradient(before))
        Z, before = Z - X + (V + W @ V) / 2, X


def diging(l1):
    X, S = ZERO, gradient(ZERO)
    while True:
        X, before = W @ X - ALPHA * S, X
        S = W @ S + gradient(X) - gradient(before)
        yield X


def tracking(l1):
    X = S = old = ZERO
    while True:
        S, old = W @ (S + gradient(X) - old), gradient(X)
        yield (X := W @ prox(X - ALPHA * S, ALPHA * l1))


def apapc(l1):
    tau = min(1, np.sqrt(HI / LO * L2 * ALPHA) / 2)
    eta, X, Z, dual = ALPHA / (4 * tau), ZERO, ZERO, ZERO
    while True:
        G = tau * Z + (1 - tau) * X
        U = Z - eta * (gradient(G) - L2 * G)
        dual = dual + LAP @ (U - eta * dual) / (1 + eta * L2) / (eta * HI)
        Z, before = (U - eta * dual) / (1 + eta * L2), Z
        yield (X := G + 2 * tau / (2 - tau) * (Z - before))


def accelerated(l1, theta1, tracks):
    X = Z = dual = pull = ZERO
    r = L2 * ALPHA / theta1
    lap = LAP * min(1, (1 - 0.5**0.5) / HI)  # the DIGing theorem asks that no eigenvalue of W be below sqrt(2)/2
    while True:
        Y = theta1 * Z + (1 - theta1) * X
        moved = (r * Y + Z - (ALPHA * gradient(Y) + pull) / theta1) / (1 + r)
        Z, before = prox(moved, l1 * ALPHA / (theta1 * (1 + r))), Z
        if tracks:
            pull, dual = lap @ (dual + 2 * theta1 * Z), dual + theta1 * lap @ Z
        else:
            dual = dual + theta1 * LAP @ Z / 2
            pull = dual + theta1 * LAP @ Z / 2
        yield (X := Y + theta1 * (Z - before))


def iterates(name, l1=0.0, **options):
    fixed = {"topology": "path", "l2": L2, "step_size": ALPHA, "tol": 0, "max_iter": STEPS}
    result = mpidec.solve(*own(ROWS, LABELS), algorithm=name, l1=l1, **fixed | options)
    return stacked(result.node_coef), result.summary["parameters"]


def last(recursion):
    return [next(recursion) for _ in range(STEPS)][-1]


@pytest.mark.parametrize(
    ("name", "recursion", "l1"),
    [
        ("extra", extra, 0),
        ("pg-extra", extra, 0.03),
        ("nids", nids, 0),
        ("nids", nids, 0.03),
        ("diging", diging, 0),
        ("apapc", apapc, 0),
        ("vr-extra", extra, 0.03),
        ("dsa", extra, 0),
        ("vr-diging", diging, 0),
        ("gt-svrg", diging, 0),
        ("gt-saga", tracking, 0.03),
    ],
)
def test_with_exact_gradients(name, recursion, l1):
    ours, _ = iterates(name, l1, batch_size=len(LABELS))
    np.testing.assert_allclose(ours, last(recursion(l1)), rtol=0, atol=1e-12)


@pytest.mark.parametrize(("name", "l1"), [("acc-vr-extra", 0), ("acc-vr-extra", 0.03), ("acc-vr-diging", 0)])
def test_accelerated(name, l1):
    ours, parameters = iterates(name, l1, batch_size=len(LABELS), parameters="theory")  # whose theta1 is constant
    expected = last(accelerated(l1, parameters["theta1"], "diging" in name))
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-12)


def test_dual_methods():
    def oracle(Y):
        w, eye = M / len(LABELS), np.eye(ROWS.shape[1])
        parts = [(ROWS[part], LABELS[part]) for part in SHARDS]
        return np.array(
            [np.linalg.solve(w * A.T @ A + L2 * eye, y + w * A.T @ b) for (A, b), y in zip(parts, Y, strict=True)]
        )

    Y = Z = mean = ZERO
    t, g = 1, 1 / ALPHA
    for _ in range(STEPS):
        X = oracle((1 - t) * Y + t * Z)
        Z = Z - t / g * LAP @ X
        Y, mean = (1 - t) * Y + t * Z, (1 - t) * mean + t * X
        t = 2 / (1 + np.sqrt(1 + 4 / ALPHA / g))
        g *= 1 - t
    np.testing.assert_allclose(iterates("pdstm", loss="squared")[0], mean, rtol=0, atol=1e-12)

    ours, parameters = iterates("ssda", loss="squared")
    Y, V, q = ZERO, ZERO, np.sqrt(parameters["L"] / (ALPHA * LO))
    for _ in range(STEPS):
        X = oracle(Y)
        V, before = Y - ALPHA * LAP @ X, V
        Y = V + (q - 1) / (q + 1) * (V - before)
    np.testing.assert_allclose(ours, X, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("features", "precondition"), [(600, False), (30, True), (1100, True)])
@pytest.mark.parametrize("batch", [3, 1000])
@pytest.mark.parametrize("l1", [0, 0.02])
@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
def test_fused_step_equals_the_plain_one(form, l1, batch, features, precondition):
    rows, labels = reference.problem(features=features, density=1.0 if form is np.array else 0.05)
    rows[:, :3] *= 30 if precondition else 1
    with session(*own(form(rows), labels), "acc-vr-extra", l2=L2, l1=l1, topology="ring") as opened:
        fused = build(opened, batch_size=batch, precondition=precondition)
        plain = build(opened, partial(Accelerated, coupling="extra"), batch_size=batch, precondition=precondition)
        assert fused.compiled and type(plain) is Accelerated
        assert sum(fused.iterate(120)) == sum(plain.iterate(120)) == 120
    assert np.abs(plain.x).max() > 1e-3
    np.testing.assert_allclose(fused.x, plain.x, rtol=0, atol=1e-10 if precondition else 1e-12)


@pytest.mark.mpi(min_size=4)
@pytest.mark.parametrize("name", ["extra", "diging", "nids", "vr-extra", "acc-vr-extra", "gt-saga", "dsgd"])
def test_data_travels_one_hop_a_round(name):
    def after(iterations, labels):
        options = {"l2": L2, "step_size": ALPHA, "batch_size": 4, "tol": 0, "max_iter": iterations}
        return mpidec.solve(*own(ROWS, labels), algorithm=name, topology="path", **options)

    changed = LABELS.copy()
    changed[SHARDS[0]] *= -1
    for iterations in (1, 2, 3 * M):
        first, second = after(iterations, LABELS), after(iterations, changed)
        differs = (stacked(first.node_coef) != stacked(second.node_coef)).any(axis=1)
        assert differs[0] and not differs[first.summary["rounds"] + 1 :].any()
    assert differs.all()
