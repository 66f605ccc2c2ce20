"""A checkpoint holds all of a run's state and none of a dropped step's work, or it is refused."""

import collections
import itertools
import types

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import mpidec
import reference
from in_process import own
from mpidec.driver.mpi import signals
from mpidec.methods.catalogue import CATALOGUE

ROWS, LABELS = reference.problem()
Pair = collections.namedtuple("Pair", "last count")


class Momentum(mpidec.Method):
    """With private state, and with constants that no checkpoint can hold."""

    def init(self):
        self._last, self.phase = self.x, "early"
        self.constants, self.slope = types.SimpleNamespace(step=0.3 / self.problem.smoothness), self.problem.gradient

    def step(self):
        ahead = self.x + (0.5 if self.phase == "late" else 0) * (self.x - self._last)
        self._last, self.phase = self.x, "late"
        self.x = self.network.mix(ahead) - self.constants.step * self.slope(ahead)


@pytest.fixture
def solve():
    def run(method, **options):
        mpidec.register_method("own", method)
        return mpidec.solve(*own(ROWS, LABELS), algorithm="own", tol=0, **options)

    yield run
    del CATALOGUE["own"]


def test_private_attributes_and_text_are_saved(solve, folder):
    solve(Momentum, max_iter=5, out=folder)
    resumed = solve(Momentum, max_iter=9, out=folder, resume=True)
    assert np.array_equal(resumed.node_coef, solve(Momentum, max_iter=9).node_coef)


@pytest.mark.parametrize(
    ("first", "change"),
    [
        (lambda: Pair(0, 0), lambda method: setattr(method, "memory", Pair(method.x, 1))),
        (lambda: types.SimpleNamespace(sums=np.zeros(2)), lambda method: method.memory.sums.__iadd__(1)),
        (lambda: (k for k in itertools.count()), lambda method: next(method.memory)),
    ],
    ids=["named tuple", "object", "iterator"],
)
def test_state_that_cannot_be_saved_is_refused_by_name_and_at_once(first, change, solve, folder):
    class Forgetful(Momentum):
        def init(self):
            super().init()
            self.memory = first()

        def step(self):
            super().step()
            if self.network.rank == self.network.size - 1:
                change(self)

    with pytest.raises(mpidec.InputError, match="the attribute 'memory' of Forgetful"):
        solve(Forgetful, max_iter=10**9, out=folder)
    assert solve(Forgetful, max_iter=3).iterations == 3


def coupled(**options):
    random = np.random.default_rng(3)
    slope, rows = random.standard_normal(12), LinearConstraint(random.standard_normal((4, 12)), ub=0.5)
    return mpidec.minimize_coupled(lambda x: (slope @ x, slope), np.zeros(12), rows, constraint=Bounds(0, 1), **options)


def linear(**given):
    return lambda **options: mpidec.solve(*own(ROWS, LABELS), max_iter=25, tol=0, **given, **options)


@pytest.mark.parametrize(
    ("run", "pauses"),
    [(coupled, 3), (linear(algorithm="newton"), 3), (linear(algorithm="lbfgs"), 7), (linear(l1=0.01), 1)],
)
def test_a_dropped_step_leaves_nothing_in_the_counts(run, pauses, folder, monkeypatch):
    whole, count, is_under_way = run(), itertools.count(1), []

    def spend(pace, cost):
        if is_under_way and next(count) == pauses:
            signals.requested.set()
        pace.pause()

    with monkeypatch.context() as patched:
        patched.setattr("mpidec.network.stopping.Pace.spend", lambda pace, cost: pace.pause and spend(pace, cost))
        assert run(out=folder, callback=lambda *_: is_under_way.append(True)).status == "interrupted"
    resumed = run(out=folder, resume=True)
    for name in whole.trace.keys() - {"seconds"}:
        np.testing.assert_array_equal(resumed.trace[name], whole.trace[name], name)
    assert resumed.summary["bytes_sent"] == whole.summary["bytes_sent"]


def test_a_later_release_starts_warm_from_the_stable_part(folder, monkeypatch):
    options = {"loss": "logistic", "scale": "standard", "algorithm": "extra", "out": folder, "resume": True}
    first = mpidec.solve(*own(ROWS, LABELS), max_iter=15, log_every=5, **options)
    for module in ("session", "files.migrate"):
        monkeypatch.setattr(f"mpidec.driver.{module}.__version__", "99")
    later = mpidec.solve(*own(ROWS, LABELS), max_iter=16, **options)
    assert later.objective <= first.objective and later.trace["iteration"].tolist() == [0, 5, 10, 15, 16]
    assert later.summary["rounds"] > first.summary["rounds"]
