"""Cross-entropy over K classes. x holds a vector for each class, and predictors a row for each."""

import numpy as np

from ...common.state import Array
from ..kernels._products import combine_classes, dot_classes
from ..losses.special import divergence, log_softmax
from .multipliers import Multipliers
from .problem import LinearProblem


class Probabilities(Multipliers):
    """Here it is single classes of a row that are set aside, and the rest share their probability."""

    def __init__(self, problem: "SoftmaxProblem", predictors: Array) -> None:
        self._problem = problem
        self._logs = log_softmax(predictors)
        self._aside = np.zeros(predictors.shape, bool)
        self._own = np.arange(problem.classes)[:, None] == problem.labels
        self._share_out()

    def _share_out(self) -> None:
        self._cost = -np.log1p(-np.where(self._aside, np.exp(self._logs), 0).sum(axis=0))
        self._chances = np.where(self._aside, 0, np.exp(self._logs + self._cost))
        others = np.where(self._own, 0, self._chances)
        self.derivatives = self._problem.weighted(np.where(self._own, -others.sum(axis=0), others))
        self.weights = self._problem.weighted(self._chances)

    def gaps(self, change: Array) -> Array:
        problem = self._problem
        return problem.weighted(divergence(problem.unweighted(change), self._chances).sum(axis=0) + self._cost)

    def set_aside(self, change: Array, outside: Array) -> float:
        self._aside |= (self._problem.unweighted(change) < -0.5 * self._chances) & ~self._own
        self._share_out()
        return float(self._problem.weighted(self._cost).sum())


class SoftmaxProblem(LinearProblem):
    @property
    def shape(self) -> tuple[int, ...]:
        return self.classes, self.terms

    def products(self, x: Array) -> Array:
        return dot_classes(self.rows, np.ascontiguousarray(x), self.classes)

    def gradient_from(self, derivatives: Array) -> Array:
        return combine_classes(self.rows, np.ascontiguousarray(self.weight * derivatives))

    def losses(self, predictors: Array) -> Array:
        return self.weighted(self.loss.value(predictors, self.labels))

    def derivatives(self, predictors: Array) -> Array:
        return self.weighted(self.loss.derivative(predictors, self.labels))

    def curvature_bound_of(self, rows: slice, predictors: Array, ahead: Array | None, reach: float) -> Array:
        """Twice the probabilities, or more for a class that is gaining."""
        chances = np.exp(predictors - predictors.max(axis=0))
        chances /= chances.sum(axis=0)
        gain = (
            reach * np.log(2)
            if ahead is None
            else np.clip(ahead - (chances * ahead).sum(axis=0), reach * np.log(2), 600)
        )
        return self.weighted(np.minimum(chances * np.exp(gain), 1.0), rows)

    def newton_weights(self, predictors: Array) -> Array:
        return np.maximum(self.curvatures(predictors), 1e-14 * np.abs(self.derivatives(predictors)))

    def multipliers(self, predictors: Array) -> Multipliers:
        return Probabilities(self, predictors)
