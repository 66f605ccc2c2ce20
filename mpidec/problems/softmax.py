"""Cross-entropy over K classes. x holds a vector for each class, and margins a row for each."""

import numpy as np

from ..state import Array
from ._products import combine_classes, dot_classes
from .linear import LinearProblem
from .losses.special import divergence, log_softmax
from .multipliers import Multipliers


class Probabilities(Multipliers):
    """Here it is single classes of a row that are set aside, and the rest share their probability."""

    def __init__(self, problem: "SoftmaxProblem", margins: Array) -> None:
        self._problem, self._logs, self._aside = problem, log_softmax(margins), np.zeros(margins.shape, bool)
        self._own = np.arange(problem.classes)[:, None] == problem.labels
        self._share_out()

    def _share_out(self) -> None:
        self._cost = -np.log1p(-np.where(self._aside, np.exp(self._logs), 0).sum(axis=0))
        self._chances = np.where(self._aside, 0, np.exp(self._logs + self._cost))
        others = np.where(self._own, 0, self._chances)
        self.slopes = self._problem.weighed(np.where(self._own, -others.sum(axis=0), others))
        self.weights = self._problem.weighed(self._chances)

    def gaps(self, change: Array) -> Array:
        problem = self._problem
        return problem.weighed(divergence(problem.unweighed(change), self._chances).sum(axis=0) + self._cost)

    def set_aside(self, change: Array, outside: Array) -> float:
        self._aside |= (self._problem.unweighed(change) < -0.5 * self._chances) & ~self._own
        self._share_out()
        return float(self._problem.weighed(self._cost).sum())


class SoftmaxProblem(LinearProblem):
    @property
    def shape(self) -> tuple[int, ...]:
        return self.classes, self.own_rows

    def products(self, x: Array) -> Array:
        return dot_classes(self.rows, np.ascontiguousarray(x), self.classes)

    def combine(self, slopes: Array) -> Array:
        return combine_classes(self.rows, np.ascontiguousarray(self.weight * slopes))

    def losses(self, margins: Array) -> Array:
        return self.weighed(self.loss.value(margins, self.labels))

    def slopes(self, margins: Array) -> Array:
        return self.weighed(self.loss.slope(margins, self.labels))

    def envelope_of(self, rows: slice, margins: Array, ahead: Array | None, reach: float) -> Array:
        """Twice the probabilities, or more for a class that is gaining."""
        chances = np.exp(margins - margins.max(axis=0))
        chances /= chances.sum(axis=0)
        gain = (
            reach * np.log(2)
            if ahead is None
            else np.clip(ahead - (chances * ahead).sum(axis=0), reach * np.log(2), 600)
        )
        return self.weighed(np.minimum(chances * np.exp(gain), 1.0), rows)

    def newton_weights(self, margins: Array) -> Array:
        return np.maximum(self.curvatures(margins), 1e-14 * np.abs(self.slopes(margins)))

    def multipliers(self, margins: Array) -> Multipliers:
        return Probabilities(self, margins)
