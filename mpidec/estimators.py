"""scikit-learn estimators on top of `solve`. Every rank calls `fit` with its own rows."""

import warnings
from typing import Any

import numpy as np

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning, DataConversionWarning
    from sklearn.utils.metaestimators import available_if
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("mpidec's estimators need scikit-learn 1.6 or later: pip install scikit-learn") from error

import pickle

from .api import solve
from .data.readers.arrays import as_matrix
from .data.readers.frames import as_floats, is_frame, matrix_of
from .data.schema import Schema
from .driver.result import Result
from .errors import InputError
from .model import Model
from .problems.losses import BUILT_IN, Loss, find_loss
from .state import Array


class _NotNumbers(InputError, TypeError):
    """scikit-learn raises a TypeError for an object that is no number."""


def _in_sklearn_words(error: InputError, X: Any) -> InputError:
    """Its users, and its own checks, look for these phrases."""
    text = str(error)
    if "float() argument must be" in text:
        return _NotNumbers(text)
    if "no features" in text:
        return InputError(f"X has 0 feature(s) (shape={np.shape(X)}) while a minimum of 1 is required.")
    if "more than two classes" in text:
        return InputError(f"Only binary classification is supported, not a multiclass or continuous target: {text}")
    return error


class _LostCommunicator:
    """Stands in a pickled estimator for its `comm`. Falling back to all ranks would fit another problem."""

    def Get_size(self) -> int:
        raise InputError("a pickled estimator has lost its communicator; give it one with set_params(comm=...)")


class _KeepsCommunicator(BaseEstimator):
    def __sklearn_clone__(self) -> Any:
        return type(self)(**self.get_params(deep=False))  # MPI does not allow copying a communicator

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        try:
            pickle.dumps(state["comm"])
        except (ValueError, TypeError):  # only MPI's own communicators mean anything in another process
            state["comm"] = _LostCommunicator()
        return state


class _Estimator(_KeepsCommunicator):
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
        # A penalty that nobody asked for must not pull the target's mean towards 0.
        if (
            self.intercept
            and not (self._classifies or self.l1 or extra)
            and self.l2 is None
            and self.algorithm == "auto"
        ):
            extra = {"free_intercept": True}
        if extra.get("free_intercept"):
            keywords["intercept"] = False
        if np.shape(y)[1:] == (1,) if hasattr(y, "shape") else False:
            warnings.warn(
                "A column-vector y was passed when a 1d array was expected.", DataConversionWarning, stacklevel=2
            )
        # `solve` checks the rows, because it raises on all ranks together.
        try:
            self._adopt(solve(X, y, **(keywords | extra)))
        except InputError as error:
            raise _in_sklearn_words(error, X) from None
        return self

    def _adopt(self, result: Result) -> None:
        if result.status != "converged":
            warnings.warn(f"mpidec ended with status {result.status!r}", ConvergenceWarning, stacklevel=3)
        self.result_, self.coef_, self.intercept_ = result, result.coef, result.intercept
        self.n_iter_, self.n_features_in_ = result.iterations, result.coef.shape[-1]
        self.__dict__.pop("feature_names_in_", None)
        if names := result._model.schema.columns:
            self.feature_names_in_ = np.array(names, dtype=object)
        if self._classifies:
            self.classes_ = result.classes

    def _margins(self, X: Any) -> Array:
        check_is_fitted(self)
        model = self.result_._model
        if is_frame(X) and model.schema.types:
            X = matrix_of(X, model.schema, "X")
        elif is_frame(X) and hasattr(self, "feature_names_in_"):  # pickled by an older release
            validate_data(self, X, reset=False, skip_check_array=True)
        if is_frame(X) or np.ma.isMaskedArray(X) or getattr(getattr(X, "dtype", None), "kind", "") in ("m", "M"):
            X = matrix_of(X, Schema(), "X") if is_frame(X) else as_floats(X)
        X = check_array(X, accept_sparse="csr", ensure_min_samples=0, estimator=self, input_name="X")
        if X.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {X.shape[1]} features, but {type(self).__name__} "
                f"is expecting {self.n_features_in_} features as input."
            )
        return model.margins(as_matrix(X, "X"))


class DecentralizedClassifier(ClassifierMixin, _Estimator):
    """A two-class linear model, logistic by default. `options` holds any other keyword of `solve`."""

    _classifies = True

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = BUILT_IN.get(self._loss, Loss()).multiclass
        return tags

    def decision_function(self, X: Any) -> Array:
        return self._margins(X)

    def predict(self, X: Any) -> Array:
        choices = Model.choices(self._margins(X))
        return self.classes_[choices]

    @available_if(lambda self: BUILT_IN.get(self._loss, Loss()).has_probabilities)
    def predict_proba(self, X: Any) -> Array:
        margins = self._margins(X)
        return self.result_._model.family.probabilities(margins)


class DecentralizedRegressor(RegressorMixin, _Estimator):
    """Linear regression, least squares by default. `options` holds any other keyword of `solve`."""

    _classifies = False

    def predict(self, X: Any) -> Array:
        margins = self._margins(X)
        return self.result_._model.labels(margins)
