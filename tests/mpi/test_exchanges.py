"""Between sites, a call's time is its count of exchanges. These tests count them, and test what keeps the count low."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import Bounds, LinearConstraint

import mpidec
import raw_tables
import reference
from fitting import table
from in_process import WORLD, own
from mpidec import linear_model
from mpidec.driver.mpi.job import Job
from mpidec.methods.parts import first_steps
from mpidec.methods.tree.newton import Newton
from mpidec.network.masked import MaskedTree
from mpidec.network.tree import Tree
from mpidec.preconditioners import factor

M, RANK = WORLD.size, WORLD.rank
pytestmark = pytest.mark.mpi(min_size=3)
SECRET = {"confidential": True, "min_count": 1}


@pytest.fixture
def exchanges(monkeypatch):
    """Where all nodes are neighbours, each of these is one latency, but for a global operation of the driver."""
    made = []

    def count(owner, name):
        call = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, **named: made.append(name) or call(*given, **named))

    for name in ("_by_relay", "_up", "_down"):
        count(Tree, name)
    count(Job, "_begin")
    return made


@pytest.fixture
def expensive_hessians(monkeypatch):
    """Also gives the digits of each one that Newton's method sums, and whether those were too few."""
    summed = []

    def use_factor(*given, **named):
        used = factor.use_factor(*given, **named)
        summed.append((named["digits"], used.was_summed_again))
        return used

    monkeypatch.setattr("mpidec.methods.parts.planning.hessian_is_expensive", lambda solver: True)
    monkeypatch.setattr("mpidec.methods.tree.newton.use_factor", use_factor)
    return summed


def test_a_confidential_fit_with_errors(fits, exchanges):
    frame = table(200 * M).sample(frac=1, random_state=0)[["age", "site", "dose", "logistic"]]
    fits.said(fits.by_site(lambda rank: frame.iloc[rank::M]), "--topology", "complete")
    assert fits.summary()["errors"] == {"kind": "classical"}
    assert exchanges.count("_begin") == 4  # to greet, twice to deal out the graph, and to leave
    assert len(exchanges) - fits.summary()["iterations"] <= 16


@pytest.mark.parametrize(("options", "most"), [({}, 7), (SECRET, 9)])
def test_a_drop_in_model_makes_few_besides_its_steps(options, most, exchanges):
    model = linear_model.LogisticRegression(topology="complete", options=options).fit(*own(*reference.problem()))
    assert model.result_.summary["algorithm"] == "newton" and len(exchanges) - model.result_.iterations <= most


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("options", [{"topology": "complete"}, {"topology": "path", **SECRET}], ids=str)
@pytest.mark.parametrize("l2", [1e-4, 0])
def test_newton_with_fewer_and_rougher_hessians(l2, options, seed, expensive_hessians):
    rows, labels = raw_tables.table(seed, "logistic")
    share = raw_tables.shard(seed, labels, RANK, M)
    result = mpidec.solve(rows[share], labels[share], algorithm="newton", l2=l2, **options)
    value = raw_tables.objective(rows, labels, result.coef, "logistic", l2)
    assert result.status == "converged" and len(expensive_hessians) < result.iterations < 90
    assert value - raw_tables.infimum(rows, labels, "logistic", l2) <= result.gap_bound + 1e-12 * value <= 1e-6 * value


@pytest.mark.parametrize("distance", [0.2, 1.0])
def test_the_first_step_for_normal_classes_nearly_ends_the_fit(distance):
    random = np.random.default_rng(0)
    labels = np.resize([1.0, -1.0], 6000)
    rows = random.standard_normal((6000, 4)) + np.outer(labels, [distance / 2, 0, 0, 0])
    best = reference.optimum(rows, labels, "logistic", 0)[0]
    result = mpidec.solve(*own(rows, labels), algorithm="newton", l2=0, max_iter=2)
    assert result.objective - best < 1e-4 * (np.log(2) - best)


@pytest.fixture
def own_fits(monkeypatch, expensive_hessians):
    """The means that runs have started from."""
    means, mean_of = [], first_steps.mean_of_own_fits
    monkeypatch.setattr(first_steps, "mean_of_own_fits", lambda *given: means.append(mean_of(*given)) or means[-1])
    return means


def many_rows(loss):
    random = np.random.default_rng(0)
    rows = random.standard_normal((400 * M, 10))
    predictors = rows @ np.linspace(-1, 1, 10)
    labels = {
        "logistic": np.sign(predictors + random.logistic(size=400 * M)),
        "poisson": random.poisson(np.exp(predictors)),
    }
    return rows, labels[loss].astype(float)


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_the_mean_of_own_fits_saves_steps_but_not_under_masks(loss, own_fits):
    data = own(*many_rows(loss))
    secret = mpidec.solve(*data, loss=loss, algorithm="newton", l2=1e-4, **SECRET)
    assert not own_fits
    result = mpidec.solve(*data, loss=loss, algorithm="newton", l2=1e-4)
    assert len(own_fits) == 1 and result.iterations < secret.iterations
    assert abs(result.objective - secret.objective) <= result.gap_bound + secret.gap_bound + 1e-14


@pytest.mark.parametrize("sites", ["by class", "by a column", "one is empty", "in other units"])
@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_own_fits_that_disagree_still_lead_to_the_optimum(sites, loss, own_fits):
    rows, labels = many_rows(loss)
    order = np.argsort(labels if sites == "by class" else rows[:, 0])
    shares = [order[:0], *np.array_split(order, M - 1)] if sites == "one is empty" else np.array_split(order, M)
    if sites == "in other units":  # so the mean of the fits is far worse than 0
        rows[shares[0]] /= 1000
    result = mpidec.solve(rows[shares[RANK]], labels[shares[RANK]], loss=loss, algorithm="newton", l2=0, tol=1e-12)
    family = sm.families.Poisson() if loss == "poisson" else sm.families.Binomial()
    assert result.status == "converged" and len(own_fits) == 1 and result.iterations < 25
    np.testing.assert_allclose(result.coef, sm.GLM(labels.clip(0), rows, family).fit(tol=1e-13).params, atol=1e-5)


def test_digits_that_have_proved_too_few_are_not_tried_again(expensive_hessians):
    """The rows' curvature falls towards 0, far below the bound that gives the masks their units."""
    rows = reference.problem()[0]
    result = mpidec.solve(*own(rows, np.sign(rows[:, 0])), l2=0, topology="complete", **SECRET)
    assert result.status == "converged" and result.summary["separable"]
    assert [digits for digits, were_too_few in expensive_hessians if were_too_few] == [*factor.Digits][:2]
    assert expensive_hessians[-1] == (factor.Digits.ALL, False)


@pytest.mark.parametrize("is_expensive", [False, True])
def test_the_root_leads_once_a_cpu_has_rounded_differently(is_expensive, monkeypatch):
    rows, labels = reference.problem()
    newton_point, led = Newton._newton_point, []

    def on_another_cpu(method, upper):
        led.append(method.is_led)
        return newton_point(method, upper) * (1 + 1e-15 * (RANK == 1))

    monkeypatch.setattr("mpidec.methods.parts.planning.hessian_is_expensive", lambda solver: is_expensive)
    monkeypatch.setattr(Newton, "_newton_point", on_another_cpu)
    result = mpidec.solve(*own(rows, labels), algorithm="newton", l2=0.01, topology="complete")
    assert result.status == "converged" and WORLD.allreduce(sum(led)) > 0
    assert len({coef.tobytes() for coef in WORLD.allgather(result.node_coef)}) == 1
    assert result.objective - reference.optimum(rows, labels, "logistic", 0.01)[0] <= result.gap_bound + 1e-14


@pytest.mark.parametrize("algorithm", ["admm", "interior-point"])
def test_no_total_of_coupled_plants_is_a_multiple_of_their_sum_of_squares(algorithm, monkeypatch):
    """Beside the sum of the outputs, it would give each of three plants the other two."""
    totals, outputs, exchange = [[]], [], MaskedTree._exchange

    def recorded(*given, **named):
        results = exchange(*given, **named)
        totals[-1] += [value for result in results if isinstance(result, np.ndarray) for value in result.flat]
        return results

    def measured(row, x):
        outputs.append(np.array(WORLD.allgather(x[0])))
        totals.append([])

    monkeypatch.setattr(MaskedTree, "_exchange", recorded)
    a, b = 0.05 + 0.03 * RANK, 27.0 - 4 * RANK
    mpidec.minimize_coupled(
        lambda x: (a * x @ x / 2 + b * x.sum(), a * x + b),
        np.zeros(1),
        LinearConstraint([[1.0]], 130 * M, 130 * M),
        constraint=Bounds(10, 300),
        algorithm=algorithm,
        callback=measured,
    )
    # The constraint travels in a unit of its own. So a sum of squares over a squared sum shows it, in any unit.
    last, output = np.array(totals[len(outputs) - 1], float), outputs[-1]
    last = last[np.isfinite(last) & (last != 0)]
    assert len(last) > 3 and not np.isclose(last[:, None] / last**2, output @ output / output.sum() ** 2, 1e-6, 0).any()
