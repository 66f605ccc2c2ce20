"""What all the scikit-learn estimators share: fitting through `solve`, and keeping their communicator."""

import pickle
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

try:
    from sklearn.base import BaseEstimator
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils.validation import validate_data as validate_data  # which is new in 1.6
except ImportError as error:
    raise ImportError("mpidec's estimators need scikit-learn 1.6 or later: pip install scikit-learn") from error

from .driver.result import Result
from .errors import InputError
from .frontend import calls


class LostCommunicator:
    """Stands in a pickled estimator for its `comm`. Falling back to all ranks would fit another problem."""

    def Get_size(self) -> int:
        raise InputError("a pickled estimator has lost its communicator; give it one with set_params(comm=...)")


class DistributedEstimator(BaseEstimator):
    """A subclass has the parameters `comm`, `topology` and `options`, and turns its others into keywords of `solve`."""

    def __sklearn_clone__(self) -> Any:
        """scikit-learn's own, but for what must not be copied: a communicator, and the functions among the options."""
        shared = {name: getattr(self, name) for name in ("comm", "topology", "options")}
        bare = object.__new__(type(self))
        bare.__dict__.update(vars(self) | dict.fromkeys(shared))
        return BaseEstimator.__sklearn_clone__(bare).set_params(**shared)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        try:
            pickle.dumps(state["comm"])
        except (ValueError, TypeError):  # only MPI's own communicators mean anything in another process
            state["comm"] = LostCommunicator()
        return state

    def _solve(
        self,
        X: Any,
        problems: list[tuple[Any, dict[str, Any]]],
        conventions: Callable[[], Any] | None = None,
        fault: str | None = None,
    ) -> list[Result]:
        """Fit the rows to each pair of targets and keywords. Any rank's `fault` is raised on all."""
        results = []
        for y, keywords in problems:
            keywords = {"topology": self.topology} | keywords | (self.options or {})
            results.append(calls.solve(X, y, keywords.pop("comm", self.comm), keywords, conventions, fault))
        for status in sorted({result.status for result in results} - {"converged"}):
            warnings.warn(f"mpidec ended with status {status!r}", ConvergenceWarning, stacklevel=3)
        self.result_ = results[0]
        self.n_features_in_ = results[0].coef.shape[-1]
        if names := self.result_._model.schema.columns:
            self.feature_names_in_ = np.array(names, dtype=object)
        return results
