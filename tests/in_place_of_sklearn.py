"""A pytest plugin that puts our linear models in the place of scikit-learn's, in the test modules that it ships."""

import sklearn.linear_model

from mpidec import linear_model

OURS = {getattr(sklearn.linear_model, name): getattr(linear_model, name) for name in linear_model.__all__}
MODULES = "base", "common", "coordinate_descent", "sparse_coordinate_descent", "logistic", "quantile", "ridge"
TESTS = [*(f"sklearn.linear_model.tests.test_{name}" for name in MODULES), "sklearn.linear_model._glm.tests.test_glm"]


def pytest_configure():
    """Only the names that tests import change, so scikit-learn's other estimators keep their own parts."""
    for package in (sklearn.linear_model, sklearn.linear_model._glm):
        for theirs, ours in OURS.items():
            if hasattr(package, theirs.__name__):
                setattr(package, theirs.__name__, ours)


def pytest_collection_modifyitems(items):
    for module in {item.module for item in items}:
        for name, value in list(vars(module).items()):
            if isinstance(value, type) and value in OURS:
                setattr(module, name, OURS[value])
