import pytest
from sklearn.utils.estimator_checks import check_estimator

from mpidec import linear_model


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", linear_model.__all__)
def test_scikit_learns_own_checks(name):
    results = check_estimator(getattr(linear_model, name)())
    assert sum(result["status"] == "passed" for result in results) > 40


def test_a_clone_keeps_what_scikit_learn_has_set_on_it():
    import sklearn
    from mpi4py import MPI

    with sklearn.config_context(enable_metadata_routing=True):
        model = linear_model.Ridge(comm=MPI.COMM_SELF).set_fit_request(sample_weight=True)
        copy = sklearn.clone(model)
        assert copy.get_metadata_routing().fit.requests["sample_weight"] is True and copy.comm is MPI.COMM_SELF
