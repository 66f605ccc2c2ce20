"""Estimators whose parameters are keywords of `solve`. Every rank calls `fit` with its own rows."""

import warnings
from typing import Any

import numpy as np

from .estimator_core import DistributedEstimator

# isort: split
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_array, check_is_fitted

from .common.state import Array
from .data.readers.arrays import as_matrix
from .data.readers.frames import as_floats, is_frame, matrix_of
from .data.schema import Schema
from .errors import InputError
from .methods.catalogue import CATALOGUE, SUFFIX
from .methods.traits import takes_a_free_intercept
from .model import Model
from .problems.losses import BUILT_IN, Loss, find_loss

_ABOUT_THE_PENALTY = {"l2", "l1", "penalty", "algorithm"}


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


class _Estimator(DistributedEstimator):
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
        self.loss = loss
        self.l2 = l2
        self.l1 = l1
        self.intercept = intercept
        self.scale = scale
        self.algorithm = algorithm
        self.topology = topology
        self.weights = weights
        self.tol = tol
        self.max_iter = max_iter
        self.seed = seed
        self.comm = comm
        self.options = options

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def _loss(self) -> str:
        return self.loss or ("logistic" if self._classifies else "squared")

    def _keywords(self) -> dict[str, Any]:
        keywords = self.get_params(deep=False) | {"loss": self._loss}
        options = keywords.pop("options") or {}
        if options.get("free_intercept"):
            return keywords | {"intercept": False}
        if not self.intercept or {"intercept", "free_intercept"} & options.keys():
            return keywords
        is_free = self._frees_intercept(options)
        return keywords | {
            "intercept": not is_free,
            "free_intercept": is_free,
            "assumed": ("intercept", "free_intercept"),
        }

    def _frees_intercept(self, options: dict[str, Any]) -> bool:
        raise NotImplementedError

    def fit(self, X: Any, y: Any) -> "_Estimator":
        if find_loss(self._loss).classifies != self._classifies:
            raise InputError(f"{type(self).__name__} cannot use the {self._loss} loss")
        if hasattr(y, "shape") and np.shape(y)[1:] == (1,):
            warnings.warn(
                "A column-vector y was passed when a 1d array was expected.", DataConversionWarning, stacklevel=2
            )
        try:  # `solve` checks the rows, because it raises on all ranks together
            result = self._solve(X, [(y, self._keywords())])[0]
        except InputError as error:
            raise _in_sklearn_words(error, X) from None
        if not result._model.schema.columns:
            self.__dict__.pop("feature_names_in_", None)  # of an earlier fit
        self.coef_ = result.coef
        self.intercept_ = result.intercept
        self.n_iter_ = result.iterations
        if self._classifies:
            self.classes_ = result.classes
        return self

    def _predictors(self, X: Any) -> Array:
        check_is_fitted(self)
        model = self.result_._model
        if is_frame(X) and model.schema.types:
            X = matrix_of(X, model.schema, "X")
        if is_frame(X) or np.ma.isMaskedArray(X) or getattr(getattr(X, "dtype", None), "kind", "") in ("m", "M"):
            X = matrix_of(X, Schema(), "X") if is_frame(X) else as_floats(X)
        X = check_array(X, accept_sparse="csr", ensure_min_samples=0, estimator=self, input_name="X")
        if X.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {X.shape[1]} features, but {type(self).__name__} "
                f"is expecting {self.n_features_in_} features as input."
            )
        return model.predictors(as_matrix(X, "X"))


class DecentralizedClassifier(ClassifierMixin, _Estimator):
    """A linear classifier, logistic by default. `options` holds any other keyword of `solve`."""

    _classifies = True

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = BUILT_IN.get(self._loss, Loss()).multiclass
        return tags

    def _frees_intercept(self, options: dict[str, Any]) -> bool:
        """A penalty on it would pull a rare class's probability towards a half. Some named methods need that one."""
        entry = CATALOGUE.get(str(options.get("algorithm", self.algorithm)).removesuffix(SUFFIX))
        return entry is None or takes_a_free_intercept(entry.traits)

    def decision_function(self, X: Any) -> Array:
        return self._predictors(X)

    def predict(self, X: Any) -> Array:
        choices = Model.choices(self._predictors(X))
        return self.classes_[choices]

    @available_if(lambda self: BUILT_IN.get(self._loss, Loss()).has_probabilities)
    def predict_proba(self, X: Any) -> Array:
        predictors = self._predictors(X)
        return self.result_._model.family.probabilities(predictors)


class DecentralizedRegressor(RegressorMixin, _Estimator):
    """Linear regression, least squares by default. `options` holds any other keyword of `solve`."""

    _classifies = False

    def _frees_intercept(self, options: dict[str, Any]) -> bool:
        """A penalty that nobody asked for must not pull the target's mean towards 0."""
        return self.l2 is None and not (self.l1 or _ABOUT_THE_PENALTY & options.keys()) and self.algorithm == "auto"

    def predict(self, X: Any) -> Array:
        predictors = self._predictors(X)
        return self.result_._model.labels(predictors)
