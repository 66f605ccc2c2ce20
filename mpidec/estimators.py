"""scikit-learn estimators on top of `solve`. Every rank calls `fit` with its own rows."""

import warnings
from typing import Any

import numpy as np

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils.metaestimators import available_if
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("mpidec's estimators need scikit-learn 1.6 or later: pip install scikit-learn") from error

from .api import solve
from .data.arrays import as_matrix
from .errors import InputError
from .problems.losses import find_loss, sigmoid
from .state import Array


class _Estimator(BaseEstimator):
    _classifies: bool

    def __init__(
        self,
        loss: str | None = None,
        *,
        l2: float | None = None,
        l1: float = 0.0,
        intercept: bool = True,
        scale: str = "none",
        algorithm: str = "auto",
        topology: Any = None,
        weights: Any = "metropolis",
        tol: float | None = None,
        max_iter: int | None = None,
        seed: int = 0,
        comm: Any = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.loss, self.l2, self.l1, self.intercept, self.scale = loss, l2, l1, intercept, scale
        self.algorithm, self.topology, self.weights = algorithm, topology, weights
        self.tol, self.max_iter, self.seed, self.comm, self.options = tol, max_iter, seed, comm, options

    def __sklearn_clone__(self) -> "_Estimator":
        return type(self)(**self.get_params(deep=False))  # MPI does not allow copying a communicator

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def _loss(self) -> str:
        return self.loss or ("logistic" if self._classifies else "squared")

    def fit(self, X: Any, y: Any) -> "_Estimator":
        if find_loss(self._loss).classifies != self._classifies:
            raise InputError(f"{type(self).__name__} cannot use the {self._loss} loss")
        keywords = self.get_params(deep=False) | {"loss": self._loss}
        extra = keywords.pop("options") or {}
        # `solve` checks the rows, because it raises on all ranks together.
        self.result_ = result = solve(X, y, **(keywords | extra))
        if result.status != "converged":
            warnings.warn(f"mpidec ended with status {result.status!r}", ConvergenceWarning, stacklevel=2)
        validate_data(self, X, skip_check_array=True)
        self.coef_, self.intercept_, self.n_iter_ = result.coef, result.intercept, result.iterations
        self.n_features_in_ = len(result.coef)
        if self._classifies:
            classes, own = result.classes, np.asarray(y)
            same_kind = classes.dtype.kind in "if" and own.dtype.kind in "bf" and len(own)
            self.classes_ = classes.astype(own.dtype) if same_kind else classes
        return self

    def _margins(self, X: Any) -> Array:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", reset=False, ensure_min_samples=0)
        return self.result_._model.margins(as_matrix(X, "X"))


class DecentralizedClassifier(ClassifierMixin, _Estimator):
    """A two-class linear model, logistic by default. `options` holds any other keyword of `solve`."""

    _classifies = True

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def decision_function(self, X: Any) -> Array:
        return self._margins(X)

    def predict(self, X: Any) -> Array:
        positive = self._margins(X) > 0
        return self.classes_[positive.astype(int)]

    @available_if(lambda self: self._loss == "logistic")
    def predict_proba(self, X: Any) -> Array:
        margins = self._margins(X)
        return np.column_stack([sigmoid(-margins), sigmoid(margins)])


class DecentralizedRegressor(RegressorMixin, _Estimator):
    """Linear regression, least squares by default. `options` holds any other keyword of `solve`."""

    _classifies = False

    def predict(self, X: Any) -> Array:
        return self._margins(X)
