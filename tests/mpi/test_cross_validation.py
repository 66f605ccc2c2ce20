"""Folds, and a search that is stopped and resumed."""

import numpy as np
import pytest
from sklearn.model_selection import StratifiedKFold

import mpidec
import reference
from in_process import WORLD, own, session
from mpidec.driver import cross_validation as validation
from mpidec.driver import folds
from mpidec.driver.mpi import signals

ROWS, LABELS = reference.problem(features=3)
CLASSES = np.random.default_rng(0).choice([5, 1, 3], len(ROWS), p=[0.8, 0.15, 0.05])


@pytest.mark.parametrize("split", [None, "shuffle", "by-label"])
@pytest.mark.parametrize("in_blocks", [False, True])
def test_a_class_is_dealt_to_the_folds_in_turn_or_as_scikit_learn_does(split, in_blocks, folder):
    expected = np.zeros(len(ROWS), int)
    by_class = np.concatenate([np.flatnonzero(label == CLASSES) for label in dict.fromkeys(CLASSES)])
    expected[by_class] = np.arange(len(ROWS)) % 4
    for fold, (_, test) in enumerate(StratifiedKFold(4).split(ROWS, CLASSES) if in_blocks else ()):
        expected[test] = fold
    path = reference.write_libsvm(folder / f"rows-{WORLD.rank}", ROWS, CLASSES)
    with (
        session(data=path, split=split, loss="softmax") if split else session(*own(ROWS, CLASSES), loss="softmax") as s
    ):
        s.subject.conventions.folds_in_blocks = in_blocks
        found, warnings = folds.deal(s.subject, 4)
        assert not warnings
        assert np.array_equal(found, expected[s.subject.dataset.numbers] if split else own(ROWS, expected)[1])


def test_a_class_with_one_row_is_never_held_out(capfd):
    labels = np.where(np.arange(len(ROWS)) == 7, "rare", "common")
    scores = mpidec.solve(*own(ROWS, labels), cv=3, l2=[1, 0.1], free_intercept=True).summary["cv"]["scores"]
    assert max(scores) < 0.05 and ("only one row has the class 'rare'" in capfd.readouterr().err) == (WORLD.rank == 0)


@pytest.mark.parametrize("fits", [1, 3, 5])
def test_a_stopped_search_goes_on_to_the_same_bits(fits, folder, monkeypatch):
    def solve(**more):
        return mpidec.solve(*own(ROWS, LABELS), **{"cv": 3, "l2": [1, 0.1, 0.01]} | more)

    whole, done, minimise = solve(), [], validation.Search._minimise

    def counting(self, problem):
        done.append(minimise(self, problem))
        if len(done) == fits and WORLD.rank == WORLD.size - 1:
            signals.requested.set()
        return done[-1]

    monkeypatch.setattr(validation.Search, "_minimise", counting)
    assert solve(out=folder).status == "interrupted" and len(done) == fits and not (folder / "model.npz").exists()
    for other, message in (({}, "already holds a run"), ({"l2": [1, 0.2], "resume": True}, "other penalties")):
        with pytest.raises(mpidec.InputError, match=message):
            solve(out=folder, **other)
    for _ in range(2):
        resumed = solve(out=folder, resume=True)
        assert len(done) == 9 and np.array_equal(resumed.coef, whole.coef)
        assert [resumed.summary[name] for name in ("cv", "rounds")] == [
            whole.summary[name] for name in ("cv", "rounds")
        ]


def test_too_many_folds_leave_the_earlier_run_as_it_is(folder):
    rows, keywords = np.eye(4), {"loss": "squared", "out": folder, "overwrite": True}
    mpidec.solve(rows, np.arange(4.0), **keywords)
    with pytest.raises(mpidec.InputError, match="leaves a fold without rows"):
        mpidec.solve(rows, np.arange(4.0), cv=50, **keywords)
    assert (folder / "model.npz").exists()
