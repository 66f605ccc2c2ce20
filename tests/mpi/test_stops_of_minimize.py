"""Awkward convex functions whose optima are known. A run may fail on them, but must never claim what is not so."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from scipy import special
from scipy.optimize import LinearConstraint

import mpidec
from in_process import WORLD
from mpidec.methods.catalogue import CATALOGUE
from mpidec.methods.traits import Trait

D = 4
SHARE = 2 * (WORLD.rank + 1) / (WORLD.size + 1)  # the nodes' functions differ by these factors, whose mean is 1


class Case(NamedTuple):
    """`gap` is exact, and `unit` is the gap at a natural distance from the optimum."""

    fun: object
    gap: object
    x0: np.ndarray
    unit: float
    keywords: dict


def in_any_units(random, gap, slope, centre, x0, **keywords):
    size, shift = 10.0 ** random.integers(-12, 13), random.choice([0, 1, -1e3])
    keywords |= {"convexity": size * keywords["convexity"]} if "convexity" in keywords else {}

    def fun(x):
        return SHARE * size * (gap(x) + shift), SHARE * size * slope(x)

    return Case(fun, lambda x: size * gap(x), x0, size * max(1.0, gap(0 * centre)), keywords)


def steep(random):
    centre = random.uniform(-2, 2, D)
    x0 = centre + random.uniform(15, 60, D)
    return in_any_units(
        random, lambda x: np.sum(np.expm1(x - centre) - (x - centre)), lambda x: np.expm1(x - centre), centre, x0
    )


def flat(random):
    centre = random.uniform(-2, 2, D)
    x0 = centre + 10.0 ** random.integers(0, 4) * random.standard_normal(D)
    return in_any_units(random, lambda x: np.sum((x - centre) ** 4), lambda x: 4 * (x - centre) ** 3, centre, x0)


def far(random):
    centre, curvature = random.uniform(-2, 2, D), random.uniform(1, 5, D)
    return in_any_units(
        random,
        lambda x: curvature @ (x - centre) ** 2 / 2,
        lambda x: curvature * (x - centre),
        centre,
        1e8 * random.standard_normal(D),
        convexity=1.0,
    )


def uneven(random):
    units = 10.0 ** random.permutation([-7, -2, 1, 6])
    return in_any_units(
        random, lambda x: np.sum((units * x - 1) ** 2) / 2, lambda x: units * (units * x - 1), 1 / units, np.zeros(D)
    )


def edge(random):
    cost = random.uniform(0, 6, D)
    return in_any_units(
        random,
        lambda x: special.rel_entr(within(x, 0), special.softmax(-cost)).sum(),
        lambda x: np.log(x) + cost + special.logsumexp(-cost) + 1,
        np.zeros(D),
        random.dirichlet(np.ones(D)),
        constraint="simplex",
    )


def barrier(random):
    price = random.uniform(1, 20, D)

    def gap(x):
        return np.sum(price * within(x, 1e-9) - 1 - np.log(price * x))

    x0 = np.where(random.random(D) < 0.5, 1e-9, 3.0)
    return in_any_units(random, gap, lambda x: price - 1 / x, np.full(D, np.nan), x0, constraint="box:1e-9:5")


def single(random):
    rows, targets = (random.standard_normal(shape).astype(np.float32) for shape in ((30, D), 30))
    best = np.linalg.lstsq(rows.astype(float), targets.astype(float), rcond=None)[0]

    def fun(x):
        errors = rows @ x.astype(np.float32) - targets
        return np.float32(SHARE) * errors @ errors / 60, np.float32(SHARE) * rows.T @ errors / 30

    keywords = {"convexity": 0.1} if random.random() < 0.5 else {}
    return Case(fun, lambda x: np.sum((rows @ (x - best)) ** 2) / 60, np.zeros(D), 1.0, keywords)


def kinked(random):
    centre, bend = random.uniform(-2, 2, D), random.choice([0.0, 1.0])
    units = 10.0 ** random.choice([0, 0, -6], D) if not bend else np.ones(D)
    return in_any_units(
        random,
        lambda x: np.sum(np.abs(units * x - centre) + bend * (x - centre) ** 2 / 2),
        lambda x: units * np.sign(units * x - centre) + bend * (x - centre),
        centre,
        10.0 ** random.integers(0, 8) * random.standard_normal(D),
        smooth=False,
        convexity=bend,
    )


def steep_and_kinked(random):
    return (case := steep(random))._replace(keywords=case.keywords | {"smooth": False})


def within(x, least):
    assert np.isnan(x).all() or x.min() >= least, "fun was called outside its set"
    return x


def is_able(name, kind):
    if name == "auto":
        return True
    if name == "newton" and kind is edge:  # it takes no simplex
        return False
    needs = Trait.FUNCTION | (Trait.LIPSCHITZ if kind in (kinked, steep_and_kinked) else Trait.SMOOTH)
    needs |= Trait.PROX if kind in (edge, barrier) else Trait(0)
    return CATALOGUE[name].has(needs if kind is far else needs | Trait.NO_L2)


KINDS = steep, flat, far, uneven, edge, barrier, single, kinked, steep_and_kinked


def run(case, **options):
    """Checks whatever the run claims."""
    with np.errstate(all="ignore"):
        result = mpidec.minimize(case.fun, case.x0, **case.keywords, **options)
        gap = case.gap(result.coef) if result.status != "diverged" else math.nan
    if result.status != "diverged" and result.gap_bound is not None:
        assert gap * (1 - 1e-9) - 1e-14 * case.unit <= result.gap_bound < math.inf
    if result.status == "converged":
        assert gap <= 10 * result.summary["tol"] * case.unit
        assert 0 <= result.summary["stop_goal"] < math.inf
    return result


@pytest.mark.parametrize(
    ("name", "kind"), [(name, kind) for name in ("auto", *CATALOGUE) for kind in KINDS if is_able(name, kind)]
)
def test_no_method_claims_what_is_not_so(name, kind):
    random = np.random.default_rng([21, KINDS.index(kind), *name.encode()])
    for tol in (None, 1e-2):
        run(kind(random), algorithm=name, tol=tol, max_iter=150)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", [steep, flat, far, uneven, edge, barrier, single])
def test_the_default_method_solves_the_smooth_ones(kind, seed):
    result = run(kind(np.random.default_rng([seed, KINDS.index(kind)])))
    assert result.status == "converged" and result.iterations < 3000


def distance(x):
    return (x - 5) @ (x - 5), 2 * (x - 5)


@pytest.mark.parametrize("start", [[2.0, 9, 13], [1.0, 1, 5], [7.0, 3, 3], [1e3, 1, 27]])
def test_an_indicator_bears_the_rounding_of_its_projection(start):
    ball = (lambda x: 0.0 if np.linalg.norm(x) <= 1 else np.inf), lambda x, step: x / max(1, np.linalg.norm(x))
    result = mpidec.minimize(distance, np.array(start), penalty=ball)
    assert result.status == "converged" and result.coef == pytest.approx(3**-0.5, abs=1e-4)


def test_a_penalty_that_is_never_finite_is_refused():
    with pytest.raises(mpidec.InputError, match="penalty's value is not finite"):
        mpidec.minimize(distance, np.ones(2), penalty=(lambda x: np.inf, lambda x, step: x))


@pytest.mark.parametrize(
    ("bounds", "right"),
    [
        ([(0, 1), (2, 3), (6, None)], [1, 3, 6]),
        ([(0, 1), (0, 1)], [1, 1]),
        (((None, 1), (7, None)), [1, 7]),
        ([(0, 9), (1, 2)], [5, 2]),
        (np.array([[0, 1], [0, 1]]), [1, 1]),
        (([0, 1], [2, 3]), [2, 3]),
        ((np.array([0, 1]), np.array([2, 3])), [2, 3]),
    ],
)
def test_bounds_in_either_form(bounds, right):
    assert mpidec.minimize(distance, np.zeros(len(right)), constraint=bounds).coef == pytest.approx(right, abs=1e-3)


@pytest.mark.parametrize(
    ("fun", "x0", "keywords", "message"),
    [
        (distance, np.zeros(2), {"constraint": ((0, 1), (2, 3))}, "may be .lows, highs., or"),
        (distance, np.zeros(2), {"constraint": np.array([[-1, 0], [2, 3]])}, "may be .lows, highs., or"),
        (distance, np.zeros(2), {"constraint": [(4, 4), (5, 6)]}, "may be .lows, highs., or"),
        (distance, np.zeros(2), {"constraint": LinearConstraint([1, 1], ub=1, keep_feasible=True)}, "keep_feasible"),
        (distance, np.zeros(2, complex), {}, "x0 is complex"),
        (lambda x: (x @ x, 2 * x + 1j), np.zeros(2), {}, "complex numbers"),
        (lambda x: (x @ x + 1j, 2 * x), np.zeros(2), {}, "complex numbers"),
    ],
)
def test_what_could_be_misread_is_refused(fun, x0, keywords, message):
    with pytest.raises(mpidec.InputError, match=message):
        mpidec.minimize(fun, x0, **keywords)


def test_a_scripts_method_is_not_rescued_in_silence():
    class TooBold(mpidec.Method):
        def step(self):
            self.x = self.network.mix(self.x) - 3 / self.problem.smoothness * self.problem.gradient(self.x)

    mpidec.register_method("too-bold", TooBold)
    try:
        assert "was restarted" in mpidec.minimize(distance, np.zeros(2), algorithm="too-bold").summary["warnings"][0]
    finally:
        del CATALOGUE["too-bold"]


def test_a_comparison_without_out_writes_nothing(folder, monkeypatch):
    monkeypatch.chdir(folder)
    results = mpidec.minimize(distance, np.zeros(2), l2=0.1, algorithms=["extra", "nids"], repeats=2)
    WORLD.Barrier()
    assert [result.status for result in results.values()] == ["converged"] * 2 and not list(folder.iterdir())
