"""A checkpoint holds all of the state of a script's own method, or the run is refused."""

import collections
import itertools
import types

import numpy as np
import pytest

import mpidec
import reference
from in_process import own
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


def test_a_later_release_starts_warm_from_the_stable_part(folder, monkeypatch):
    options = {"loss": "logistic", "scale": "standard", "algorithm": "extra", "out": folder, "resume": True}
    first = mpidec.solve(*own(ROWS, LABELS), max_iter=15, log_every=5, **options)
    for module in ("session", "files.migrate"):
        monkeypatch.setattr(f"mpidec.driver.{module}.__version__", "99")
    later = mpidec.solve(*own(ROWS, LABELS), max_iter=16, **options)
    assert later.objective <= first.objective and later.trace["iteration"].tolist() == [0, 5, 10, 15, 16]
    assert later.summary["rounds"] > first.summary["rounds"]
