"""The public API, on one rank."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import ElasticNet
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.utils.estimator_checks import check_estimator

import mpidec
import reference

ROWS, LABELS = reference.problem()


def test_the_regressor_is_an_elastic_net():
    rows, targets = reference.problem("squared")
    ours = mpidec.DecentralizedRegressor(l1=0.05, l2=0.05, intercept=False, tol=1e-14).fit(
        sparse.coo_array(rows), targets
    )
    peer = ElasticNet(alpha=0.1, fit_intercept=False, tol=1e-12).fit(rows, targets)
    np.testing.assert_allclose(ours.predict(rows), peer.predict(rows), atol=1e-5)


def test_the_classifier_is_a_linear_svm():
    names = np.where(LABELS > 0, "yes", "no")
    ours = mpidec.DecentralizedClassifier("hinge", tol=1e-9).fit(ROWS, names)
    peer = LinearSVC(loss="hinge", tol=1e-9, max_iter=10**6).fit(ROWS, names)
    np.testing.assert_allclose(ours.decision_function(ROWS), peer.decision_function(ROWS), atol=5e-3)
    assert ours.classes_.tolist() == ["no", "yes"] and not hasattr(ours, "predict_proba")


def test_pipelines_searches_and_pickles():
    pipeline = make_pipeline(StandardScaler(), mpidec.DecentralizedClassifier())
    search = GridSearchCV(pipeline, {"decentralizedclassifier__l1": [0.0, 10.0]}, cv=2).fit(ROWS, LABELS > 0)
    assert search.best_params_ == {"decentralizedclassifier__l1": 0.0} and search.best_score_ > 0.6
    again = pickle.loads(pickle.dumps(search))
    assert again.predict(ROWS).dtype == bool
    assert np.array_equal(again.predict_proba(ROWS)[:, 1] > 0.5, search.predict(ROWS))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"l3": 1}, "unknown keyword 'l3'.*l2"),
        ({"l2": -1}, "^l2 must be at least 0"),
        ({"l2": float("nan")}, "finite"),
        ({"max_iter": 1.5}, "whole number"),
        ({"loss": "huber?"}, "unknown loss.*squared-hinge"),
        ({"split": "shuffle"}, "unknown keyword"),
        ({"algorithm": "diging", "l1": 0.1}, "diging.* l1.*can: .*pg-extra"),
        ({"algorithm": "acc-vr-extra", "l2": 0}, "l2=0.*can: .*gt-saga"),
        ({"algorithm": "extra", "loss": "hinge"}, "hinge.*can: sliding"),
        ({"algorithm": "pdstm", "l1": 0.1}, "take l1"),
        ({"problem": "barycenter"}, "needs support"),
        ({"log_every": 0, "max_rounds": 5}, "log_every cannot be 0"),
    ],
)
def test_bad_keywords(options, message):
    with pytest.raises(mpidec.InputError, match=message):
        mpidec.solve(ROWS, LABELS, **options)


def test_the_callers_arrays_are_left_alone():
    rows, labels = sparse.csr_matrix(ROWS), LABELS.copy()
    mpidec.solve(rows, labels, scale="standard")
    assert np.array_equal(rows.toarray(), ROWS) and np.array_equal(labels, LABELS)


def test_unscaled_data_gets_a_warning(capsys):
    mpidec.solve(ROWS * [1e5, 1, 1, 1, 1, 1], LABELS, max_iter=1, precondition=False)
    assert "badly conditioned" in capsys.readouterr().err
    assert mpidec.solve(ROWS * [1e5, 1, 1, 1, 1, 1], LABELS).status == "converged"
    assert capsys.readouterr().err == ""


def test_built_in_names_cannot_be_replaced():
    with pytest.raises(mpidec.InputError, match="built-in"):
        mpidec.register_method("extra", mpidec.Method)
    with pytest.raises(mpidec.InputError, match="built-in"):
        mpidec.register_loss("logistic", value=np.add, derivative=np.add, curvature=1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["DecentralizedClassifier", "DecentralizedRegressor"])
def test_scikit_learns_own_checks(kind):
    assert sum(check["status"] == "passed" for check in check_estimator(getattr(mpidec, kind)())) > 40
