"""The driver only watches, and what it reports is true."""

from collections import Counter

import numpy as np
import pytest
from mpi4py import MPI

import mpidec
import reference
from in_process import WORLD, own
from mpidec.methods.catalogue import CATALOGUE

ROWS, LABELS = reference.problem()


@pytest.mark.parametrize(
    ("name", "loss"),
    [
        *((name, "hinge" if name in ("interior-point", "multipliers") else "logistic") for name in CATALOGUE),
        ("pdstm", "hinge"),
        ("r-sliding", "hinge"),
    ],
)
def test_same_bits_with_the_monitor_on_and_off(name, loss):
    options = {"algorithm": name, "loss": loss, "l2": 0.05, "tol": 0, "max_iter": 40}
    first, *others = (mpidec.solve(*own(ROWS, LABELS), log_every=every, **options) for every in (0, 7, None))
    for other in others:
        assert np.array_equal(first.node_coef, other.node_coef)
        assert first.summary["gradient_evaluations"] == other.summary["gradient_evaluations"]
    assert first.trace["iteration"].tolist() == [40]
    assert others[0].trace["iteration"].tolist() == [0, 7, 14, 21, 28, 35, 40]


@pytest.mark.parametrize("every", [1, None])
@pytest.mark.parametrize(
    ("loss", "l2", "l1"),
    [
        ("logistic", 1e-3, 0),
        ("squared", 0.1, 0.05),
        ("squared-hinge", 0, 0.05),
        ("hinge", 0.1, 0),
        ("absolute", 0.1, 0.1),
    ],
)
def test_gap_bound_is_never_below_the_gap(loss, l2, l1, every):
    rows, labels = reference.problem(loss)
    options = {"loss": loss, "l2": l2, "l1": l1, "tol": 0, "max_iter": 60 if every else 1500, "topology": "path"}
    trace = mpidec.solve(*own(rows, labels), log_every=every, **options).trace
    gaps = trace["objective"] - reference.optimum(rows, labels, loss, l2, l1)[0]
    assert len(gaps) > 1 and (trace["gap_bound"] >= gaps - 1e-13).all()


class Counting(MPI.Intracomm):
    """Counts every use of the job's communicator. Neighbour exchanges go through another."""

    uses = Counter()

    def __getattribute__(self, name):
        Counting.uses[name] += 1
        return super().__getattribute__(name)


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("name", ["auto", "pmgt-saga", "r-sliding", "r-rrma-acsa2"])
def test_global_operations_do_not_grow_with_the_iterations(name, folder):
    def uses(iterations, every):
        Counting.uses.clear()
        options = {"tol": 0, "max_iter": iterations, "out": folder, "overwrite": True, "checkpoint_every": 100}
        mpidec.solve(*own(ROWS, LABELS), comm=Counting(WORLD), algorithm=name, l2=0.05, log_every=every, **options)
        return Counting.uses.total()

    assert uses(5, 0) == uses(300, 0) < uses(300, 100)


@pytest.mark.parametrize("every", [None, 0])
@pytest.mark.parametrize(("loss", "name"), [("squared", "auto"), ("squared", "extra"), ("logistic", "diging")])
def test_too_long_a_step_is_reported_as_divergence(loss, name, every):
    options = {"loss": loss, "algorithm": name, "step_size": 100, "l2": 0.05, "max_iter": 100_000}
    result = mpidec.solve(*own(ROWS, LABELS), log_every=every, **options)
    assert result.status == "diverged" and result.iterations < 100_000


def test_the_seed_fixes_the_bits():
    first, again, other = (mpidec.solve(*own(ROWS, LABELS), batch_size=2, max_iter=30, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.coef, again.coef) and not np.array_equal(first.coef, other.coef)


@pytest.mark.parametrize(("budget", "column"), [("max_rounds", "rounds"), ("max_passes", "gradient_evaluations")])
def test_budgets_of_work(budget, column):
    result = mpidec.solve(*own(ROWS, LABELS), algorithm="extra", tol=0, log_every=1, **{budget: 12})
    assert result.status == "budget" and result.trace[column][-1] == (12 if column == "rounds" else 12 * len(LABELS))


def test_all_ranks_stop_together_on_a_time_budget():
    result = mpidec.solve(*own(ROWS, LABELS), tol=0, max_iter=10**12, max_seconds=0.2, log_every=0)
    assert result.status == "budget" and len(set(WORLD.allgather(result.iterations))) == 1
