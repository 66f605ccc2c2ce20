"""A run that is stopped and resumed ends with the same bits, trace and counts as one that is not.

Each row of the two tables is a call, with the options that all of its runs share.
"""

import itertools
from functools import partial

import numpy as np
import pytest
import test_failing_networks as networks
import test_linear_constraints as constraints
import test_minimize as functions
import test_own_methods as own_methods
import test_stops_of_minimize as stops
import test_wide as wide
from scipy.optimize import Bounds, LinearConstraint

import coupled_problems
import mpidec
import reference
from in_process import WORLD, own
from mpidec.driver.mpi import signals
from mpidec.driver.progress.watch import Watch
from mpidec.methods.catalogue import CATALOGUE
from mpidec.methods.traits import Trait

ROWS, LABELS = reference.problem()


def rows(density=1.0, **options):
    return mpidec.solve(*own(*reference.problem(density=density)), **options)


def inside_its_oracle(**options):
    return rows(density=0.2, l2=0.1, max_iter=40, tol=1e-15, **options)


def wide_rows(table, **options):
    matrix, labels, problem = wide.posed(*table)
    return mpidec.solve(*own(matrix, labels), **problem, **options)


def with_expensive_hessians(**options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mpidec.methods.parts.planning.hessian_is_expensive", lambda solver: True)
        return rows(algorithm="newton", l2=1e-4, **options)


def barycenter(**options):
    return mpidec.solve(*own(np.abs(ROWS), LABELS), problem="barycenter", support="2x3", entropy=0.1, **options)


def constrained(where, **options):
    data = constraints.case()
    sets = {"constraint": data.constraint(6, equalities=2), "local_constraint": constraints.own_rows(data)[WORLD.rank]}
    return data.solve("logistic", l1=0.01, **{where: sets[where]}, **options)


def coupled(kind, **options):
    return coupled_problems.make(kind).solve(**options)


def linear_programme(**options):
    random = np.random.default_rng(3)
    cost, limits = random.standard_normal(12), LinearConstraint(random.standard_normal((4, 12)), ub=0.5)
    return mpidec.minimize_coupled(lambda x: (cost @ x, cost), np.zeros(12), limits, constraint=Bounds(0, 1), **options)


def stream(**options):
    return mpidec.minimize(functions.stream, np.zeros(3), online=True, l2=0.1, **options)


def terms(**options):
    count = len(functions.CENTRES[WORLD.rank])
    return mpidec.minimize(functions.terms_of(WORLD.rank), np.zeros(4), terms=count, l2=0.1, **options)


def steeper_than_at_its_start(**options):
    return mpidec.minimize(functions.steep(WORLD.rank), np.full(3, -3.0), **options)


def in_uneven_units(**options):
    return stops.run(stops.uneven(np.random.default_rng(0)), **options)


def own_method(**options):
    mpidec.register_method("own", own_methods.LocalTraining, faults=own_methods.ALL_FAULTS)
    try:
        return rows(algorithm="own", l2=0.1, **options)
    finally:
        del CATALOGUE["own"]


def label(value):
    return (
        value.__name__ if callable(value) else "-".join(map(str, value.values())) if isinstance(value, dict) else None
    )


def assert_same(whole, resumed):
    assert np.array_equal(whole.node_coef, resumed.node_coef) and np.array_equal(whole.coef, resumed.coef)
    for column in whole.trace.keys() - {"seconds"}:
        np.testing.assert_array_equal(resumed.trace[column], whole.trace[column], column)
    for name in ("status", "iterations", "rounds", "bytes_sent", "gradient_evaluations", "parameters"):
        assert resumed.summary[name] == whole.summary[name], name


# The last column has the iteration at which the first run ends, and that at which the whole one does.
BY_A_BUDGET = [
    *((rows, {"algorithm": name, "l2": 0.05}, (37, 80)) for name in CATALOGUE if CATALOGUE[name].has(Trait.SMOOTH)),
    *((rows, {"algorithm": name, "l2": 0.05, "loss": "hinge"}, (37, 80)) for name in ("sliding", "r-sliding")),
    *((rows, {"algorithm": name, "l1": 0.01}, (37, 80)) for name in ("newton", "lbfgs", "newton-cg")),
    *(
        (rows, {"algorithm": name, "l1": 0.01, "precondition": "on"}, (37, 80))
        for name in ("vr-extra", "nids", "gt-saga")
    ),
    (rows, {"algorithm": "multipliers", "loss": "hinge", "l1": 0.01}, (37, 80)),
    (with_expensive_hessians, {}, (2, 7)),
    (with_expensive_hessians, {"confidential": "on", "min_count": 1}, (3, 7)),
    (rows, {"loss": "hinge"}, (37, 80)),
    (rows, {"loss": "hinge", "l1": 0.01}, (37, 80)),
    (rows, {"batch_size": 3, "l1": 0.01}, (37, 80)),
    (rows, {"l2": 0}, (37, 80)),
    (rows, {"l1": 0.01, "batch_size": 20, "precondition": "on"}, (37, 80)),
    (rows, {"algorithm": "acc-vr-extra", "parameters": "theory"}, (37, 80)),
    (rows, {"algorithm": "gt-saga", "l2": 0}, (37, 80)),
    (rows, {"algorithm": "pdstm", "loss": "hinge", "l1": 0.01}, (37, 80)),
    (rows, {"algorithm": "r-sliding", "loss": "hinge", "batch_size": 5, "l2": 1}, (37, 80)),
    (rows, {"algorithm": "ssda", "loss": "squared"}, (37, 80)),
    *((rows, faults, (13, 30)) for faults in networks.CASES.values()),
    *((barycenter, {"algorithm": name}, (37, 80)) for name in ("spdstm", "ogm-g", "r-rrma-acsa2")),
    *((constrained, {"where": "constraint", "algorithm": name}, (14, 30)) for name in ("auto", "pg-extra", "lbfgs")),
    *((constrained, {"where": "local_constraint", "algorithm": name}, (14, 30)) for name in ("auto", "nids")),
    (constrained, {"where": "local_constraint", "algorithm": "admm", "sleep": 0.2}, (14, 30)),
    (coupled, {"kind": "charging", "message_loss": 0.3, "sleep": 0.2}, (23, 40)),
    (coupled, {"kind": "l1"}, (23, 40)),
    (coupled, {"kind": "utilities"}, (23, 40)),
    (coupled, {"kind": "programme", "algorithm": "admm"}, (23, 40)),
    (coupled, {"kind": "programme"}, (2, 5)),
    (coupled, {"kind": "utilities", "algorithm": "multipliers"}, (2, 5)),
    (coupled, {"kind": "ramps"}, (2, 5)),
    (coupled, {"kind": "balls", "algorithm": "interior-point"}, (4, 9)),
    (coupled, {"kind": "mixed", "algorithm": "pdstm"}, (23, 40)),
    (coupled, {"kind": "charging", "algorithm": "r-ogm-g"}, (23, 40)),
    (stream, {}, (4, 9)),
    (terms, {"algorithm": "gt-saga", "batch_size": 2}, (4, 9)),
    *((steeper_than_at_its_start, {"algorithm": name}, (9, 60)) for name in ("auto", "extra", "pmgt-lsvrg", "pstm")),
    (own_method, {"message_loss": 0.3, "sleep": 0.2, "link_failure": 0.1}, (5, 12)),
]


@pytest.mark.parametrize(("call", "options", "ends"), BY_A_BUDGET, ids=label)
def test_after_a_budget(call, options, ends, folder):
    run, (first, last) = partial(call, tol=0, **options), ends
    run(max_iter=first, out=folder)
    resumed = run(max_iter=last, out=folder, resume=True)
    assert_same(run(max_iter=last), resumed)
    if call in (constrained, coupled):  # whose certificates use the method's own solvers
        assert np.array_equal(run(max_iter=last, log_every=0).node_coef, resumed.node_coef)


@pytest.mark.parametrize(
    ("call", "successor"),
    [(in_uneven_units, "lbfgs"), (partial(coupled, "null space"), "interior_point")],
    ids=["", ""],
)
def test_before_and_after_gossip_hands_over(call, successor, folder, monkeypatch):
    monkeypatch.setattr("mpidec.methods.staged.handover.ToInteriorPoint.patience", 6)
    whole = call()
    handover = whole.summary["parameters"][f"{successor}_from_iteration"]
    for max_iter in (handover - 3, handover + 1, None):
        resumed = call(max_iter=max_iter, out=folder, resume=True)
    assert whole.status == "converged"
    assert_same(whole, resumed)
    assert f"{successor}_from_iteration" not in call(tol=0, max_iter=handover + 3).summary["parameters"]


INSIDE_A_STEP = [
    (wide_rows, {"table": ("fields", "softmax", "intercept"), "tol": 1e-5}),
    (wide_rows, {"table": ("raw-fields", "logistic", "l2"), "tol": 1e-5, **wide.GOSSIP}),
    (wide_rows, {"table": ("text", "logistic", "intercept"), "tol": 1e-5}),
    (wide_rows, {"table": ("text", "logistic", "lasso"), "tol": 1e-5}),
    (wide_rows, {"table": ("dense", "squared", "net"), "tol": 1e-5, "link_failure": 0.1}),
    (wide_rows, {"table": ("raw-fields", "hinge", "l2"), "tol": 1e-5}),
    (wide_rows, {"table": ("text", "absolute", "lasso"), "tol": 1e-5}),
    (wide_rows, {"table": ("dense", "logistic", "intercept"), "tol": 1e-5, "algorithm": "newton"}),
    *((rows, {"algorithm": name, "max_iter": 25, "tol": 0}) for name in ("newton", "lbfgs")),
    (rows, {"l1": 0.01, "max_iter": 25, "tol": 0}),
    *((inside_its_oracle, {"algorithm": name}) for name in ("r-ogm-g", "r-rrma-acsa2", "pdstm")),
    (inside_its_oracle, {"algorithm": "ssda", "loss": "squared"}),
    (linear_programme, {}),
]


@pytest.mark.parametrize(("call", "options"), INSIDE_A_STEP, ids=label)
def test_after_a_signal_in_the_middle_of_long_work(call, options, folder, little_room, monkeypatch, request):
    """The signals come at the first pause, which is in the set-up, and at three more across the run."""
    pauses, signalled_at, pause = itertools.count(), set(), Watch.pause

    def pause_with_signals(watch):
        if watch.may_stop and next(pauses) in signalled_at:
            signals.requested.set()
        pause(watch)

    if call is inside_its_oracle:
        request.getfixturevalue("impatient")
    monkeypatch.setattr("mpidec.network.stopping.STRETCH", 200_000 if call is wide_rows else 1000)
    monkeypatch.setattr(Watch, "pause", pause_with_signals)
    whole = call(out=folder / "whole", resume=True, **options)  # whose set-up cannot stop, and so is not counted
    count = WORLD.bcast(next(pauses))
    later = {1 + count // 3, 1 + count // 2, 2 + count // 2} if count > 8 else set()  # the last are in the last proof
    pauses, signalled_at = itertools.count(), {0, *later}
    runs = [call(out=folder / "stopped", **options)]
    while runs[-1].status == "interrupted":
        runs.append(call(out=folder / "stopped", resume=True, **options))
    assert len(runs) > (2 if later else 1)
    assert_same(whole, runs[-1])
