"""Data frames, labels and scikit-learn's wrappers, where ranks differ."""

import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mpidec
import reference
from in_process import WORLD, own

ROWS, TARGETS = reference.problem("squared", features=3)
NAMES = ["dose", "age", "mass"]
several = pytest.mark.mpi(min_size=2)


@pytest.mark.parametrize("library", [pd, pl])
def test_frames_are_matched_by_name(library):
    rows, targets = own(ROWS, TARGETS)
    frame = library.DataFrame({name: rows[:, NAMES.index(name)] for name in np.roll(NAMES, WORLD.rank).tolist()})
    model = mpidec.DecentralizedRegressor(intercept=False, tol=1e-14).fit(frame, targets)
    peer = Ridge(1, fit_intercept=False).fit(ROWS, TARGETS)
    assert model.feature_names_in_.tolist() == NAMES
    np.testing.assert_allclose(model.predict(frame), peer.predict(rows), atol=1e-6)


@several
def test_dense_rows_may_lack_no_column():
    wards = pd.Series(np.digitize(TARGETS, [-1, 0, 1])).map("abcd".__getitem__)
    dummies, targets = pd.get_dummies(own(wards, TARGETS)[0]), own(wards, TARGETS)[1]
    with pytest.raises(mpidec.InputError, match="lacks the column .* frame.reindex"):
        mpidec.solve(dummies, targets, loss="squared")
    result = mpidec.solve(dummies.reindex(columns=[*"abcd"], fill_value=0), targets, loss="squared", tol=1e-14)
    peer = Ridge(1, fit_intercept=False).fit(pd.get_dummies(wards), TARGETS)
    np.testing.assert_allclose(result.coef, peer.coef_, atol=1e-6)
    with pytest.raises(mpidec.InputError, match="rank 1 has 2 columns, but another rank has 3"):
        mpidec.solve(ROWS[:, : 3 - (WORLD.rank == 1)], TARGETS, loss="squared")
    with pytest.raises(mpidec.InputError, match="has 2 columns, but the model has 3"):
        mpidec.solve(ROWS, TARGETS, loss="squared", test_data=(ROWS[:, :2], TARGETS))
    with pytest.raises(mpidec.InputError, match="rank 1 lacks the column 'mass'"):
        mpidec.solve(pd.DataFrame(ROWS, columns=NAMES).iloc[:, : 3 - (WORLD.rank == 1)], TARGETS, loss="squared")


@pytest.mark.parametrize(
    "pair",
    [
        *map(np.array, (["benign", "Malignant"], [" yes", " no"], ["1", "0"], ["NA", "EU"], ["up", "UP"], ["9", "10"])),
        *map(np.array, ([True, False], [1.0, 0.0], [2**60 + 1, 2**60], [b"a", b"B"])),
        np.array(["b", "a"], dtype=object),
        np.array([3, -3], dtype=np.int8),
    ],
    ids=str,
)
def test_labels_come_back_as_they_went_in(pair):
    labels = pair[(TARGETS > 0).astype(int)]
    model = mpidec.DecentralizedClassifier().fit(*own(ROWS, labels))
    assert model.classes_.tolist() == np.unique(labels).tolist() and model.classes_.dtype == labels.dtype
    assert np.mean(model.predict(ROWS) == labels) > 0.8


DAYS = pd.Series(pd.date_range("2024-01-01", periods=4))


@pytest.mark.parametrize(
    ("rows", "labels"),
    [
        (pd.DataFrame({"day": DAYS.mask(DAYS.index == 2)}), np.arange(4)),
        (pd.DataFrame({"day": (DAYS - DAYS[0]).mask(DAYS.index == 2)}).to_numpy(), np.arange(4)),
        (pd.DataFrame({"count": pd.array([1, 2, None, 4])}), np.arange(4)),
        (pl.DataFrame({"count": [1, 2, None, 4]}), np.arange(4)),
        (np.ma.masked_equal([[1], [2], [-9], [4]], -9), np.arange(4)),
        (np.ones((4, 1)), np.ma.masked_equal([1, 2, -9, 4], -9)),
        (np.ones((4, 1)), [1, 2, None, 4]),
    ],
)
def test_missing_values_are_refused(rows, labels):
    with pytest.raises(mpidec.InputError, match="row 2.*NaN"):
        mpidec.solve(rows, labels, loss="squared")


def test_an_estimator_on_a_split_communicator_pickles():
    model = mpidec.DecentralizedRegressor(comm=(comm := WORLD.Split(WORLD.rank))).fit(ROWS, TARGETS)
    again = pickle.loads(pickle.dumps(model))
    assert np.array_equal(again.predict(ROWS), model.predict(ROWS)) and model.comm is comm
    with pytest.raises(mpidec.InputError, match="lost its communicator"):
        again.fit(ROWS, TARGETS)


@several
def test_one_against_the_rest_needs_the_same_classes_everywhere():
    classes = np.digitize(TARGETS, [-0.5, 0.5])
    wrapper, turn = OneVsRestClassifier(mpidec.DecentralizedClassifier()), slice(WORLD.rank, None, WORLD.size)
    assert wrapper.fit(ROWS[turn], classes[turn]).score(ROWS, classes) > 0.6
    with pytest.raises(mpidec.InputError, match="OneVsRestClassifier.*softmax"):
        wrapper.fit(ROWS, classes + WORLD.rank)


@several
def test_a_search_that_splits_the_ranks_names_cv():
    search = GridSearchCV(
        mpidec.DecentralizedRegressor(),
        {"l2": [0.1, 9.0]},
        cv=2,
        scoring=lambda model, *_: model.l2 * (WORLD.rank - 0.5),
    )
    with pytest.raises(mpidec.InputError, match="in l2; GridSearchCV.*cv"):
        search.fit(*own(ROWS, TARGETS))


@several
def test_a_step_that_learns_from_own_rows_is_refused(recwarn):
    make_pipeline(StandardScaler(), mpidec.DecentralizedRegressor()).fit(ROWS, TARGETS)
    assert not [str(warning.message) for warning in recwarn]
    with pytest.raises(mpidec.InputError, match="'standardscaler' has learned something else"):
        make_pipeline(StandardScaler(), mpidec.DecentralizedRegressor()).fit(*own(ROWS, TARGETS))


def test_images_on_a_grid_of_another_shape_are_refused():
    with pytest.raises(mpidec.InputError, match="shape 5x9"):
        mpidec.solve(np.ones((2, 5, 9)), problem="barycenter", support="9x5", entropy=0.1)


@pytest.mark.parametrize("algorithm", ["auto", "newton", "lbfgs"])
def test_a_call_lets_go_of_its_rows_as_it_returns(algorithm):
    """Else a script's next fit would need memory beside that of the last."""
    rows, targets = (np.array(part) for part in own(ROWS, TARGETS))
    held = weakref.ref(rows)
    gc.disable()
    try:
        result = mpidec.solve(rows, targets, loss="squared", algorithm=algorithm)
        del rows
        assert result.status == "converged" and held() is None
    finally:
        gc.enable()
