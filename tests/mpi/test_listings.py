"""Under `theory`, the papers' own algorithms beside their listings, written with whole matrices, on the same draws."""

import networkx as nx
import numpy as np
import pytest

import mpidec
import reference
from in_process import WORLD, stacked

M, N, D, STEPS, L, MU = WORLD.size, 12, 3, 40, 4.0, 0.5
RANDOM = np.random.default_rng(0)
CURVATURES, CENTRES = RANDOM.uniform(MU, L, (M, N, D)), RANDOM.standard_normal((M, N, D))
W, START = reference.metropolis(nx.path_graph(M)), np.ones((M, D))
GAP = 1 - np.linalg.eigvalsh(W)[-2] if M > 1 else 1.0


def gradient(node, x, terms=slice(None)):
    return np.mean(CURVATURES[node, terms] * (x - CENTRES[node, terms]), axis=0)


def run(name, **options):
    """The iterates, the parameters, and each node's draws after its set-up."""

    def logged(iterations):
        calls = []

        def fun(x, terms):
            calls.append(terms.tolist())
            return np.mean(CURVATURES[WORLD.rank, terms] * (x - CENTRES[WORLD.rank, terms]) ** 2) * D / 2, gradient(
                WORLD.rank, x, terms
            )

        fixed = {"parameters": "theory", "topology": "path", "log_every": 0, "tol": 0, "max_iter": iterations}
        return mpidec.minimize(
            fun, START[0], terms=N, smoothness=L, convexity=MU, algorithm=name, **fixed, **options
        ), calls

    (_, set_up), (result, calls) = logged(0), logged(STEPS)
    measuring = 1 + ("l1" in options)
    return (
        stacked(result.node_coef),
        result.summary["parameters"],
        WORLD.allgather(calls[len(set_up) - measuring : -measuring]),
    )


def saga(draws, second_draw):
    table = [[gradient(i, START[i], [j]) for j in range(N)] for i in range(M)]

    def at(i, x):
        (j,) = draws[i].pop(0)
        estimate = gradient(i, x, [j]) - table[i][j] + np.mean(table[i], axis=0)
        (j,) = draws[i].pop(0) if second_draw else (j,)
        table[i][j] = gradient(i, x, [j])
        return estimate

    return lambda X: np.array([at(i, x) for i, x in enumerate(X)])


def loopless(draws, snapshots):
    """A call on all terms shows that the node's coin has come up."""

    def at(i, x, new_snapshot):
        terms = draws[i].pop(0)
        assert draws[i].pop(0) == terms and len(terms) < N
        estimate = gradient(i, x, terms) - gradient(i, snapshots[i], terms) + gradient(i, snapshots[i])
        if draws[i] and len(draws[i][0]) == N:
            snapshots[i] = new_snapshot
            draws[i].pop(0)
        return estimate

    return lambda X, new=None: np.array([at(i, x, (X if new is None else new)[i]) for i, x in enumerate(X)])


def fastmix(X, rounds):
    root = np.sqrt(1 - (1 - GAP) ** 2)
    eta, before = (1 - root) / (1 + root), X
    for _ in range(rounds):
        X, before = (1 + eta) * W @ X - eta * before, X
    return X


def test_gt_saga():
    ours, parameters, draws = run("gt-saga")
    estimate, X, Y, old = saga(draws, second_draw=True), START, 0, 0
    for _ in range(STEPS):
        Y, old = W @ (Y + (new := estimate(X)) - old), new
        X = W @ (X - parameters["step_size"] * Y)
    np.testing.assert_allclose(ours, X, atol=1e-13)


@pytest.mark.parametrize("name", ["pmgt-saga", "pmgt-lsvrg"])
def test_pmgt(name):
    ours, _, draws = run(name, l1=0.3)
    step, rounds = 1 / (12 * L), int(np.ceil(np.log(41 * max(24 * L / MU, 4 * N)) / np.sqrt(GAP)))
    estimate, X = saga(draws, second_draw=False) if name == "pmgt-saga" else loopless(draws, START.copy()), START
    S = old = np.array([gradient(i, x) for i, x in enumerate(X)])
    for _ in range(STEPS):
        S, old = fastmix(S + (new := estimate(X)) - old, rounds), new
        X = fastmix(np.sign(X - step * S) * np.maximum(np.abs(X - step * S) - 0.3 * step, 0), rounds)
    np.testing.assert_allclose(ours, X, atol=1e-12)


def test_vr_extra_and_each_node_tosses_its_own_coin():
    ours, parameters, draws = run("vr-extra", batch_size=2)
    assert len({tuple(map(len, own)) for own in draws}) == M
    estimate, step = loopless(draws, START.copy()), parameters["step_size"]
    before, X = START, START - step * (old := estimate(START))
    for _ in range(STEPS - 1):
        X, before, old = X + W @ X - (before + W @ before) / 2 - step * ((new := estimate(X)) - old), X, new
    np.testing.assert_allclose(ours, X, atol=1e-12)


def shifted():
    """The DIGing theorems assume that no eigenvalue of W is below sqrt(2)/2."""
    return np.eye(M) - (np.eye(M) - W) * min(1, (1 - 0.5**0.5) / max(1 - np.linalg.eigvalsh(W)[0], 1e-9))


def test_vr_diging():
    ours, parameters, draws = run("vr-diging", batch_size=2)
    estimate, X = loopless(draws, START.copy()), START
    S = old = np.array([gradient(i, x) for i, x in enumerate(X)])
    for _ in range(STEPS):
        X = shifted() @ X - parameters["step_size"] * S
        S, old = shifted() @ S + (new := estimate(X)) - old, new
    np.testing.assert_allclose(ours, X, atol=1e-12)


@pytest.mark.parametrize("name", ["acc-vr-extra", "acc-vr-diging"])
def test_accelerated(name):
    ours, parameters, draws = run(name, batch_size=3)
    step, theta1, theta2, snapshots = 1 / (10 * L), parameters["theta1"], 1 / 6, START.copy()
    estimate, X, Z, dual, r = loopless(draws, snapshots), START, START, 0 * START, MU * step / theta1
    lap = np.eye(M) - (W if name == "acc-vr-extra" else shifted())
    U2, V2 = (lap / 2, lap / 2) if name == "acc-vr-extra" else (lap @ lap, 2 * lap - lap @ lap)
    for _ in range(STEPS):
        Y = theta1 * Z + theta2 * snapshots + (1 - theta1 - theta2) * X
        Z, before = (r * Y + Z - (step * estimate(Y, X) + dual + theta1 * V2 @ Z) / theta1) / (1 + r), Z
        dual, X = dual + theta1 * U2 @ Z, Y + theta1 * (Z - before)
    np.testing.assert_allclose(ours, X, atol=1e-12)


def test_the_confidence_grows_a_batch_by_its_logarithm():
    def draws(**options):
        rows, labels = reference.problem(count=60_000, seed=WORLD.rank)
        return (
            mpidec.solve(rows, labels, l2=0.1, algorithm="pbstm", max_iter=9, **options).summary["gradient_evaluations"]
            - 60_000 * M
        )

    assert 2 * draws() < draws(confidence=0.05) < draws(confidence=1e-6) / 2


def test_what_a_method_does_in_place_of_what_was_asked_is_said(capsys):
    rows, labels = reference.problem(count=12, features=400)
    mpidec.solve(rows, labels, algorithm="gt-svrg", parameters="theory", max_iter=1, tol=0)
    mpidec.solve(rows, labels, algorithm="vr-extra", max_iter=1, tol=0)
    said = capsys.readouterr().err
    assert WORLD.rank or "no theorem constants" in said and "a batch_size below 12 makes it sample" in said
