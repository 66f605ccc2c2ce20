"""What a registered method has to work with, and the script's callback."""

import collections

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import coupled_problems
import mpidec
import reference
from in_process import WORLD, own
from mpidec.methods.catalogue import CATALOGUE

RANK, SIZE = WORLD.rank, WORLD.size
ROWS, LABELS = reference.problem()
ALL_FAULTS = "link-failure", "message-loss", "sleep", "changing-graph"
PAIRS = [nx.compose(nx.empty_graph(SIZE), nx.Graph([(k, k + 1)])) for k in range(SIZE - 1)]


@pytest.fixture
def register():
    def add(kind, **claims):
        mpidec.register_method("own", kind, **claims)
        return "own"

    yield add
    CATALOGUE.pop("own", None)


def run(name, iterations, rows=ROWS, labels=LABELS, **options):
    return mpidec.solve(*own(rows, labels), algorithm=name, tol=0, max_iter=iterations, **{"l2": 0.1} | options)


def stepping(step):
    return type("Stepping", (mpidec.Method,), {"step": step})


class LocalTraining(mpidec.Method):
    """ADMM with drawn gradients, whose state is in containers of every kind."""

    def init(self):
        self.z = collections.defaultdict(lambda: np.zeros(len(self.x)))
        self.recent, self.heard_from, self.calls = collections.deque(maxlen=3), set(), [0, (np.float32(1), "text")]
        self.helpers = [len]  # which no checkpoint can hold

    def step(self):
        problem, links, rho = self.problem, self.network.neighbours, 0.1
        if self.network.awake:
            anchor, whole, pull = self.x, problem.gradient(self.x), sum(self.z[j] for j in links)
            for _ in range(4):
                drawn = self.rng.integers(problem.terms, size=8)
                estimate = whole + problem.gradient(self.x, drawn) - problem.gradient(anchor, drawn)
                self.x = self.x - (estimate + rho * len(links) * self.x - pull) / (2 * problem.smoothness + 1)
        for j, message in self.network.exchange({j: 2 * rho * self.x - self.z[j] for j in links}).items():
            self.z[j] = (self.z[j] + message) / 2
            self.heard_from.add(j)
        self.recent.append(self.x)
        self.calls[0] += self.helpers[0](self.recent)
        self.parameters["state"] = repr([self.calls, sorted(self.heard_from), self.recent])


FAULTS = {
    "link-failure": {"link_failure": 0.3},
    "message-loss": {"message_loss": 0.3},
    "sleep": {"sleep": 0.3},
    "changing-graph": {"topology": PAIRS},
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_method_runs_under_just_the_faults_that_it_claims(fault, register):
    result = mpidec.solve(
        *own(ROWS, LABELS), l2=0.1, algorithm=register(LocalTraining, faults=[fault]), **FAULTS[fault]
    )
    best = mpidec.solve(*own(ROWS, LABELS), l2=0.1, algorithm="newton")
    assert result.status == "converged" and result.objective == pytest.approx(best.objective, abs=1e-8)
    with pytest.raises(mpidec.InputError, match="own (does not claim|needs)"):
        run(register(LocalTraining, faults=set(ALL_FAULTS) - {fault}), 1, **FAULTS[fault])


def test_an_unknown_fault_is_refused(register):
    with pytest.raises(mpidec.InputError, match="unknown fault 'loss'; choose from: link-failure"):
        register(LocalTraining, faults=["loss"])


def test_each_node_and_seed_has_its_own_generator_unless_the_method_brings_one(register):
    def step(self):
        self.x = self.rng.random(len(self.x))

    name = register(stepping(step))
    drawn = [run(name, 1, seed=seed).node_coef[0] for seed in (0, 0, 1)]
    assert drawn[0] == drawn[1] and len({*WORLD.allgather(drawn[0]), *WORLD.allgather(drawn[2])}) == 2 * SIZE

    class Own(stepping(step)):
        def init(self):
            self.rng = np.random.default_rng(5)

    assert run(register(Own), 1).node_coef[0] == np.random.default_rng(5).random()


@pytest.mark.parametrize("topology", ["ring", "star", "exp2-directed"])
def test_messages_keep_their_shape_and_type_and_are_counted(topology, register):
    def message(sender, receiver):
        kinds = [np.arange(sender + 2, dtype=np.int8), np.full((2, receiver), 0.5, np.float32), sender + 0.25]
        return None if (sender, receiver) == (1, 0) else np.asarray(kinds[(sender + receiver) % 3])

    seen = {}

    def step(self):
        seen["out"] = {j: message(RANK, j) for j in self.network.neighbours if message(RANK, j) is not None}
        seen["in"] = self.network.exchange(seen["out"])

    summary = run(register(stepping(step), directed=True), 1, topology=topology).summary
    sent = WORLD.allgather(seen["out"])
    expected = {sender: out[RANK] for sender, out in enumerate(sent) if RANK in out}
    assert repr(sorted(seen["in"].items())) == repr(sorted(expected.items()))
    assert (summary["rounds"], summary["bytes_sent"]) == (1, sum(part.nbytes for out in sent for part in out.values()))


@pytest.mark.parametrize(("fault", "share"), [("message_loss", 0.7), ("sleep", 0.7), ("link_failure", 0.7)])
def test_faults_reach_both_kinds_of_round(fault, share, register):
    counts = collections.Counter()

    def step(self):
        network, awake = self.network, self.network.awake
        counts["exchanged"] += len(network.exchange(dict.fromkeys(network.neighbours, 1.0)))
        counts["mixed"] += np.count_nonzero(np.delete(network.mix(np.eye(SIZE)[RANK]), RANK))
        counts["links"] += len(network.neighbours)
        counts["asleep"] += not awake
        assert network.awake == awake  # for the whole iteration

    run(register(stepping(step), faults=ALL_FAULTS), 150, **{fault: 0.3})
    total = WORLD.allreduce(counts)
    assert [total[kind] / total["links"] for kind in ("exchanged", "mixed")] == pytest.approx([share] * 2, abs=0.08)
    assert total["asleep"] / (150 * SIZE) == pytest.approx(0.3 if fault == "sleep" else 0, abs=0.08)


@pytest.mark.parametrize("case", ["dense", "sparse", "weights", "softmax", "function"])
def test_drawn_gradients_are_unbiased_and_counted(case, register):
    found = {}

    def step(self):
        problem, x = self.problem, np.cos(np.arange(len(self.x)))
        singles = [problem.gradient(x, [k]) for k in range(problem.terms)]
        np.testing.assert_allclose(np.mean(singles, axis=0), problem.gradient(x), atol=1e-12)
        np.testing.assert_allclose(problem.gradient(x, np.array([2, 0, 2])), (singles[0] + 2 * singles[2]) / 3)
        assert np.std(singles, axis=0).max() > 0.01
        found["terms"] = problem.terms
        for bad in ([problem.terms], [], [0.5], [-1]):
            with pytest.raises(mpidec.InputError, match="whole numbers below problem.terms"):
                problem.gradient(x, bad)

    name, (rows, _) = register(stepping(step)), own(ROWS, LABELS)
    if case == "function":

        def squares(x, indices):
            return np.mean((rows[indices] @ x) ** 2) / 2, rows[indices].T @ (rows[indices] @ x) / len(indices)

        options = {"terms": len(rows), "smoothness": 99, "tol": 0, "max_iter": 1, "l2": 0.1}
        result = mpidec.minimize(squares, np.ones(ROWS.shape[1]), algorithm=name, **options)
    elif case == "softmax":
        result = run(name, 1, labels=np.arange(len(ROWS)) % 3, loss="softmax", free_intercept=True)
    else:
        weights = {"sample_weight": 1 + rows[:, 0] ** 2, "offset": rows[:, 1]} if case == "weights" else {}
        result = run(name, 1, rows=sparse.csr_matrix(ROWS * (ROWS > 0)) if case == "sparse" else ROWS, **weights)
    assert found["terms"] == len(rows) and result.summary["gradient_evaluations"] == 2 * len(ROWS) + 3 * SIZE


def test_a_callback_sees_each_row_once_and_changes_no_bit():
    seen = []
    options = {"loss": "poisson", "labels": 1 + LABELS, "log_every": 4, "precondition": "on"}
    watched = run("extra", 10, callback=lambda row, x: seen.append((row, x.copy())) or x.fill(0), **options)
    assert [row["iteration"] for row, _ in seen] == [0, 4, 8, 10]
    assert all(row.keys() == watched.trace.keys() for row, _ in seen)
    assert [row["objective"] for row, _ in seen] == watched.trace["objective"].tolist()
    assert np.array_equal(seen[-1][1], watched.node_coef)
    assert np.array_equal(watched.node_coef, run("extra", 10, **options).node_coef)


def test_a_callback_on_one_rank_stops_the_run_which_then_resumes(folder):
    def enough(row, x):
        return RANK == SIZE - 1 and row["iteration"] >= 6

    stopped = run("extra", 20, callback=enough, log_every=3, out=folder)
    assert (stopped.status, stopped.iterations) == ("stopped", 6)
    assert np.array_equal(run("extra", 20, log_every=3, out=folder, resume=True).coef, run("extra", 20).coef)
    with pytest.raises(mpidec.InputError, match="differ in callback"):
        run("extra", 1, callback=enough if RANK else None)


def test_solve_compares_a_registered_method_under_its_faults(register):
    names = [register(LocalTraining, faults=["message-loss"]), "admm"]
    results = mpidec.solve(*own(ROWS, LABELS), l2=0.1, algorithms=names, message_loss=0.3, tol=1e-6)
    assert {name: result.status for name, result in results.items()} == dict.fromkeys(names, "converged")


def test_the_networks_sum_and_constants(register):
    found = {}

    def step(self):
        network = self.network
        found.update(total=network.sum([network.rank, 1]), gap=network.spectral_gap, size=network.size)

    result = run(register(stepping(step)), 2, topology="path")
    weights = reference.metropolis(nx.path_graph(SIZE))
    assert found["total"].tolist() == [SIZE * (SIZE - 1) / 2, SIZE] and found["size"] == SIZE
    assert found["gap"] == pytest.approx(1 - np.linalg.svd(weights)[1][1])
    assert result.summary["rounds"] == 2 * (SIZE - 1) and result.summary["bytes_sent"] == 2 * 2 * (SIZE - 1) * 16


class Nids(mpidec.Method):
    def init(self):
        self.alpha, self.z, self.descent = 1 / self.problem.smoothness, None, None

    def step(self):
        descent = self.x - self.alpha * self.problem.gradient(self.x)
        if self.descent is None:
            self.z = descent
        else:
            moved = self.x + descent - self.descent
            self.z = self.z - self.x + (moved + self.network.mix(moved)) / 2
        self.x, self.descent = self.problem.prox(self.z, self.alpha), descent


@pytest.mark.parametrize("l1", [0, 0.01])
def test_an_own_method_runs_in_the_learned_preconditioner(l1, register, folder):
    name, rows = register(Nids, l1=True, precondition=True), ROWS * np.geomspace(1, 100, ROWS.shape[1])

    def solve(algorithm, **options):
        return mpidec.solve(*own(rows, LABELS), l2=1e-3, l1=l1, algorithm=algorithm, **options)

    ours, built_in = solve(name, precondition="on"), solve("nids", precondition="on")
    assert ours.status == "converged" and ours.objective == pytest.approx(built_in.objective, rel=1e-7)
    assert ours.summary["precondition"] and ours.iterations <= 3 * built_in.iterations
    assert solve(name, max_iter=ours.iterations).status == "budget"
    solve(name, precondition="on", max_iter=ours.iterations // 2, out=folder)
    assert np.array_equal(solve(name, precondition="on", out=folder, resume=True).coef, ours.coef)
    with pytest.raises(mpidec.InputError, match="cannot take precondition"):
        solve(register(Nids, l1=True), precondition="on")


class TrackingAdmm(mpidec.Method):
    """Of Falsone, Notarnicola, Notarstefano and Prandini (2020), for equalities."""

    def init(self):
        problem = self.problem
        self.prices, self.penalty = np.zeros(len(problem.low)), 0.05
        self.excess = problem.columns @ self.x - problem.low / self.network.size

    def step(self):
        columns, before, both = self.problem.columns, self.x, np.array([self.excess, self.prices])
        excess, prices = (both + self.network.mix(both)) / 2
        linear = (prices + self.penalty * (excess - columns @ before)) @ columns
        self.x = self.problem.minimize(linear, self.penalty * columns.T @ columns)
        self.excess = excess + columns @ (self.x - before)
        self.prices = prices + self.penalty * self.excess


def test_an_own_method_for_coupled_variables(register, folder):
    problem, name = coupled_problems.make("dispatch"), register(TrackingAdmm, coupled=True)
    result, best = problem.solve(algorithm=name), problem.best()
    assert result.status == "converged" and result.summary["rounds"] == result.iterations
    assert [result.objective, *result.prices] == pytest.approx([best.objective, *best.prices], rel=1e-4)
    problem.solve(algorithm=name, max_iter=9, out=folder)
    assert np.array_equal(problem.solve(algorithm=name, out=folder, resume=True).coef, result.coef)
    with pytest.raises(mpidec.InputError, match="own cannot minimise"):
        run(name, 1)
    with pytest.raises(mpidec.InputError, match="must keep .* its estimate of the 1 prices"):
        problem.solve(algorithm=register(stepping(lambda self: None), coupled=True))


@pytest.mark.parametrize("quadratic", [0.3, [0.1, 0.2, 0.3], sparse.csr_array(np.ones((3, 3)))], ids=["", "", ""])
def test_the_minimiser_that_such_a_method_gets(quadratic, register):
    import cvxpy

    problem, found, linear = coupled_problems.make("dispatch"), [], np.array([-60.0, -30, -45])

    def init(self):
        self.prices = np.zeros(1)
        found.append(self.problem.minimize(linear, quadratic))

    problem.solve(algorithm=register(type("Once", (mpidec.Method,), {"init": init}), coupled=True), max_iter=0)
    node, x = problem.nodes[RANK], cvxpy.Variable(3)
    matrix = quadratic.toarray() if sparse.issparse(quadratic) else np.diag(quadratic + np.zeros(3))
    cost = node.cost(cvxpy, x) + linear @ x + cvxpy.quad_form(x, cvxpy.psd_wrap(matrix)) / 2
    coupled_problems.clarabel(cvxpy, cost, coupled_problems.limits_from(node.constraint, x))
    np.testing.assert_allclose(found[0], x.value, rtol=1e-6)
