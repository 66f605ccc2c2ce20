import pytest
from sklearn.utils.estimator_checks import check_estimator

from mpidec import linear_model


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", linear_model.__all__)
def test_scikit_learns_own_checks(name):
    results = check_estimator(getattr(linear_model, name)())
    assert sum(result["status"] == "passed" for result in results) > 40
