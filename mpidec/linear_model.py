"""scikit-learn's linear models, fitted over the rows of all ranks.

Each class takes the parameters of its namesake, and `topology`, `comm` and `options`, which holds keywords of
`mpidec.solve`. Parameters that steer scikit-learn's own solvers, such as `tol` and `max_iter`, have no effect.
"""

import functools
import inspect
from typing import Any

import numpy as np

from .estimator_core import DistributedEstimator, validate_data

# isort: split
from sklearn import linear_model as _sklearn
from sklearn.utils.validation import _check_sample_weight

from .data.readers.frames import is_frame
from .driver.mpi import launcher
from .driver.result import Result
from .options import Options

__all__ = [
    "ElasticNet",
    "Lasso",
    "LinearRegression",
    "LogisticRegression",
    "PoissonRegressor",
    "QuantileRegressor",
    "Ridge",
]

_ADDED = ("topology", "comm", "options")
_TOL = 1e-10


def _is_float32(X: Any) -> bool:
    kinds = list(X.dtypes) if is_frame(X) else [getattr(X, "dtype", None)]
    return all(str(kind).lower() == "float32" for kind in kinds)


class _Pooled(DistributedEstimator):
    """Fits in the place of the scikit-learn class that follows it among the bases."""

    _summed = False  # whether the penalty stands beside the sum of the losses, not their mean
    coef_: Any
    intercept_: Any

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if cls.__module__ != __name__:
            return
        base: Any = cls.__bases__[-1]

        def init(
            self: Any, *given: Any, topology: Any = None, comm: Any = None, options: Any = None, **named: Any
        ) -> None:
            base.__init__(self, *given, **named)
            self.topology = topology
            self.comm = comm
            self.options = options

        # The installed release decides the parameters, and scikit-learn reads them from the signature.
        signature = inspect.signature(base.__init__)
        added = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in _ADDED]
        init.__signature__ = signature.replace(parameters=[*signature.parameters.values(), *added])  # type: ignore[attr-defined]
        cls.__init__ = init  # type: ignore[method-assign]

    def _problem(self, target: int) -> dict[str, Any]:
        """The keywords of `solve` for one column of y."""
        raise NotImplementedError

    def _check_parameters(self, y: Any) -> None:
        """What the parameters' own constraints cannot tell."""

    def _l1_ratio(self) -> float | None:
        """Of the penalty that `cv` tunes, if the model has one."""
        return 0.0

    def _keywords(self, target: int) -> dict[str, Any]:
        """A cross-validation tunes the model's own kind of penalty, unless the options say what to try."""
        problem = self._problem(target)
        options = self.options or {}
        l1_ratio = self._l1_ratio()
        if options.get("cv") and not {"l1", "l2"} & options.keys():
            if l1_ratio is None:
                raise ValueError(f"{type(self).__name__} has no penalty for cv to choose; use Ridge or Lasso")
            problem |= {"l1": 0.0, "l2": float(l1_ratio < 1) if l1_ratio else None}
        return problem | self._start(target)

    def _checked(self, X: Any, y: Any, sample_weight: Any, alone: bool) -> tuple[Any, Any, Any]:
        self._validate_params()
        if not (alone or np.shape(X)[0]):  # a node among others may have no rows
            return X, np.asarray(y), sample_weight
        tags = self.__sklearn_tags__()
        rows, y = validate_data(
            self,
            X,
            y,
            accept_sparse="csr",
            dtype=[np.float64, np.float32],
            multi_output=tags.target_tags.multi_output,
            y_numeric=tags.estimator_type != "classifier",
        )
        if sample_weight is not None and alone:  # a node's weights may all be 0, if another's are not
            sample_weight = _check_sample_weight(sample_weight, rows, dtype=np.float64)
        self._check_parameters(y)
        return X if is_frame(X) and not alone else rows, y, sample_weight

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Any:
        """Every rank calls this with its own rows, and gets the model of all rows."""
        alone = (self.comm or launcher.world(Options.timeout)).Get_size() == 1
        fault = None
        try:
            X, y, sample_weight = self._checked(X, y, sample_weight, alone)
        except (ValueError, TypeError) as error:
            if alone:
                raise
            y = np.zeros(0)
            fault = str(error)
        shared = {"free_intercept": self.fit_intercept, "tol": _TOL, "sample_weight": sample_weight}
        if getattr(self, "positive", False):
            shared["constraint"] = "nonnegative"
        problems = [
            (column, shared if fault else shared | self._keywords(k))
            for k, column in enumerate(y.T if y.ndim > 1 else [y])
        ]
        conventions = functools.cache(functools.partial(self._conventions, _is_float32(X)))
        self._adopt(self._solve(self._as_solved(X), problems, conventions, fault), y.ndim > 1)
        if conventions().in_float32 and self._keeps_float32:
            self.coef_, self.intercept_ = self.coef_.astype(np.float32), self.intercept_.astype(np.float32)
        return self

    def _as_solved(self, X: Any) -> Any:
        return X

    @property
    def _keeps_float32(self) -> bool:
        return True

    def _conventions(self, in_float32: bool) -> Any:
        from .statistics.scikit_learn import ScikitLearnConventions  # which starts MPI

        classifies = self.__sklearn_tags__().estimator_type == "classifier"
        l1_ratio = self._l1_ratio()
        return ScikitLearnConventions(
            classifies, self._summed, (1 - l1_ratio) / l1_ratio if l1_ratio else 0.0, in_float32
        )

    def _start(self, target: int) -> dict[str, Any]:
        if not (getattr(self, "warm_start", False) and hasattr(self, "coef_")):
            return {}
        earlier = np.atleast_2d(self.coef_)
        if self.fit_intercept:
            earlier = np.column_stack([earlier, np.atleast_1d(self.intercept_)])
        return {"init": earlier if hasattr(self, "classes_") else earlier[target]}

    def _adopt(self, results: list[Result], columns: bool) -> None:
        several = len(results) > 1 or columns and isinstance(self, LinearRegression)
        self.coef_ = np.array([result.coef for result in results]) if several else results[0].coef
        self.intercept_ = (
            np.array([result.intercept for result in results])
            if columns and self.fit_intercept
            else np.float64(results[0].intercept)
        )
        self.n_iter_: Any = (
            [max(1, result.iterations) for result in results] if several else max(1, results[0].iterations)
        )


class LogisticRegression(_Pooled, _sklearn.LogisticRegression):
    """Logistic regression, multinomial for more than two classes."""

    _summed = True

    @property
    def _kind(self) -> str | None:
        return getattr(self, "penalty", "deprecated")

    @property
    def _unit(self) -> float:
        """liblinear alone penalises the intercept, as the weight of a column of this value. Otherwise it is 0."""
        return float(self.intercept_scaling) if self.solver == "liblinear" and self.fit_intercept else 0.0

    @property
    def _keeps_float32(self) -> bool:
        return self.solver != "liblinear"

    def _check_parameters(self, y: Any) -> None:
        if self._kind == "elasticnet" and self.l1_ratio is None:
            raise ValueError("penalty='elasticnet' needs an l1_ratio")

    def _l1_ratio(self) -> float | None:
        return None if self._kind is None else {"l2": 0.0, "l1": 1.0}.get(self._kind, self.l1_ratio or 0.0)

    def _problem(self, target: int) -> dict[str, Any]:
        l1_ratio = self._l1_ratio() or 0.0
        strength = 0.0 if self._kind is None else 1 / self.C
        unit = self._unit or 1.0
        problem = {"l2": strength * (1 - l1_ratio) / unit**2, "l1": strength * l1_ratio / unit}
        intercept = {"free_intercept": False, "intercept": True} if self._unit else {}
        return problem | intercept | {"class_weight": self.class_weight}

    def _as_solved(self, X: Any) -> Any:
        """Dividing all columns by the unit makes the intercept's a column of ones."""
        return X if self._unit in (0, 1) or not np.shape(X)[0] else X.astype(float) / self._unit

    def _adopt(self, results: list[Result], columns: bool) -> None:
        result = results[0]
        self.coef_ = np.atleast_2d(result.coef) / (self._unit or 1.0)
        self.intercept_ = np.atleast_1d(result.intercept)
        self.classes_ = result.classes
        self.n_iter_ = np.array([max(1, result.iterations)], np.int32)

    def predict_proba(self, X: Any) -> Any:
        scores = self.decision_function(X)
        scores = np.column_stack([0 * scores, scores]) if scores.ndim == 1 else scores
        chances = np.exp(scores - scores.max(axis=1, keepdims=True))
        return chances / chances.sum(axis=1, keepdims=True)


class LinearRegression(_Pooled, _sklearn.LinearRegression):
    """Least squares. Of equally good fits it gives the shortest."""

    def _problem(self, target: int) -> dict[str, Any]:
        return {"loss": "squared", "l2": 0}

    def _l1_ratio(self) -> None:
        return None

    def _adopt(self, results: list[Result], columns: bool) -> None:
        super()._adopt(results, columns)
        if "rank" in (found := results[0].summary):
            self.rank_ = found["rank"]
            self.singular_ = np.array(found["singular_values"])


class Ridge(_Pooled, _sklearn.Ridge):
    """Least squares plus alpha |w|^2."""

    _summed = True

    def _problem(self, target: int) -> dict[str, Any]:
        alphas = np.ravel(self.alpha)
        return {"loss": "squared", "l2": float(alphas[target if len(alphas) > 1 else 0])}

    def _check_parameters(self, y: Any) -> None:
        if np.size(self.alpha) not in (1, targets := y.shape[1] if y.ndim > 1 else 1):
            raise ValueError(
                f"alpha has {np.size(self.alpha)} values, but y has {targets} columns; give one, or one for each"
            )

    def _adopt(self, results: list[Result], columns: bool) -> None:
        super()._adopt(results, columns)
        self.n_iter_ = np.ravel(self.n_iter_)
        self.solver_ = results[0].summary["algorithm"]


class _Sparse:
    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Any:
        """Every rank calls this with its own rows, and gets the model of all rows. The input is always checked."""
        return super().fit(X, y, sample_weight)  # type: ignore[misc]

    def _l1_ratio(self: Any) -> float:
        return self.l1_ratio

    def _adopt(self, results: list[Result], columns: bool) -> None:
        super()._adopt(results, columns)  # type: ignore[misc]
        self._gaps = np.array([result.gap_bound for result in results], float)

    def _problem(self: Any, target: int) -> dict[str, Any]:
        return {"loss": "squared", "l2": self.alpha * (1 - self.l1_ratio), "l1": self.alpha * self.l1_ratio}

    @property
    def dual_gap_(self: Any) -> Any:
        return self._gaps if len(getattr(self, "_gaps", ())) > 1 else self.result_.gap_bound


class ElasticNet(_Sparse, _Pooled, _sklearn.ElasticNet):
    """Half the mean squared error, with l1 and l2 penalties."""


class Lasso(_Sparse, _Pooled, _sklearn.Lasso):
    """Half the mean squared error plus alpha |w|_1."""


class PoissonRegressor(_Pooled, _sklearn.PoissonRegressor):
    """Counts, with a log link."""

    def _problem(self, target: int) -> dict[str, Any]:
        self._base_loss = self._get_loss()  # which scikit-learn's `predict` and `score` read
        return {"loss": "poisson", "l2": self.alpha}


class QuantileRegressor(_Pooled, _sklearn.QuantileRegressor):
    """The mean pinball loss plus alpha |w|_1."""

    def _problem(self, target: int) -> dict[str, Any]:
        return {"loss": "quantile", "quantile": self.quantile, "l2": 0, "l1": self.alpha, "tol": None}

    def _l1_ratio(self) -> float:
        return 1.0

    @property
    def _keeps_float32(self) -> bool:
        return False
