"""The Hessian of a user's function: as the user gives it, or from differences of the gradient."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...common.costs import MOST_DIFFERENCES
from ...common.state import Array, Stateful
from ...linalg.safe import EPSILON
from ..kernels._rows import noise

PROBE = 1e-5  # of a variable's size. Rounding then costs a difference five digits, and a third derivative as many
FEW = 6  # variables, for which a test of separability would save no call
ROUNDING = 2e-15  # of a derivative: a change below this is taken for none
WEAK = 1e-6  # of a variable's effect on its own derivative: an effect on others that does not count
MOST_IN_A_COLUMN = 100  # entries, for a larger Hessian to count as sparse


class Differences:
    """Of the gradient around x, over short `steps` that the variables have room for. A step may be 0."""

    def __init__(self, gradient_at: Callable[[Array], Array], x: Array, gradient: Array, steps: Array) -> None:
        self._gradient_at = gradient_at
        self.x = x
        self.gradient = gradient
        self.steps = (x + steps) - x
        self.per_step = np.divide(1, self.steps, out=np.zeros(len(x)), where=self.steps != 0)

    def along(self, moving: Array) -> Array:
        """When the variables of this mask take their steps."""
        change = self._gradient_at(self.x + np.where(moving, self.steps, 0.0)) - self.gradient
        return np.where(np.isfinite(change) & (np.abs(change) > ROUNDING * np.abs(self.gradient)), change, 0.0)

    def column(self, variable: int) -> Array:
        return np.where(self.steps != 0, self.along(np.arange(len(self.x)) == variable), 0.0)

    def diagonal_if_separable(self, seed: int) -> Array | None:
        """From two calls, each with a random half of the variables. Neither half may feel the other."""
        if len(self.x) <= FEW:
            return None
        half = noise(len(self.x), seed) > 0
        first, second = self.along(half), self.along(~half)
        own, foreign = np.where(half, first, second), np.where(half, second, first)
        if (np.abs(foreign) > WEAK * np.abs(own))[self.steps != 0].any():
            return None
        return np.maximum(own * self.per_step, 0)

    def are_affordable(self) -> bool:
        """Whether the Hessian is small, or some of its columns show it to be sparse."""
        size = len(self.x)
        samples = (self.column(variable) for variable in range(size // 8, size, 1 + size // 4))
        return size <= MOST_DIFFERENCES or all(np.count_nonzero(column) <= MOST_IN_A_COLUMN for column in samples)


def within(steps: Array, x: Array, low: Array, high: Array) -> Array:
    """Steps of about these lengths, each towards its variable's farther bound."""
    up, down = high - x, x - low
    return np.where(up >= down, np.minimum(steps, up / 2), -np.minimum(steps, down / 2))


class Hessian(Stateful):
    """Its `diagonal`, and the entries above that. It is replaced and never changed, so a step can be undone."""

    def __init__(self, size: int) -> None:
        self.diagonal = np.zeros(size)
        self.places = np.zeros((2, 0), int)
        self.values = np.zeros(0)
        self.estimates = 0  # so far. Each tests the separability on other halves
        self._above: Any = None

    def _restored(self) -> None:
        self._above = None

    @property
    def above(self) -> Any:
        """As a sparse matrix, or None if there are none."""
        if self._above is None and len(self.values):
            from scipy import sparse

            self._above = sparse.csr_array((self.values, tuple(self.places)), (len(self.diagonal),) * 2)
            self._below = self._above.T
        return self._above

    def times(self, move: Array) -> Array:
        above = self.above
        return self.diagonal * move if above is None else self.diagonal * move + above @ move + self._below @ move

    def as_matrix(self) -> Array:
        """Only its upper triangle."""
        matrix = np.diag(self.diagonal)
        matrix[tuple(self.places)] = self.values
        return matrix

    def take(self, matrix: Any) -> None:
        """A symmetric one, dense or sparse, or only its diagonal. It may cover only the first variables."""
        diagonal, places, values = matrix, np.zeros((2, 0), int), np.zeros(0)
        if matrix.ndim == 2:
            from scipy import sparse

            above = sparse.triu(matrix, 1, "coo")
            diagonal, places, values = matrix.diagonal(), np.array([above.row, above.col], int), above.data
        self.diagonal = np.append(np.maximum(diagonal, 0), np.zeros(len(self.diagonal) - len(diagonal)))
        self.places, self.values = places[:, values != 0], values[values != 0]
        self._above = None

    def estimate(self, differences: Differences, check: Callable[[], None]) -> None:
        """Unless the function is separable, it takes a call for each variable."""
        from scipy import sparse

        self.estimates += 1
        diagonal = None if len(self.values) else differences.diagonal_if_separable(self.estimates)
        if diagonal is not None:
            return self.take(diagonal)
        steps = differences.steps
        rows, changes = [np.zeros(0, int)], [np.zeros(0)]
        for variable in range(len(steps)):
            check()
            column = differences.column(variable) * np.sign(steps[variable])
            rows.append(np.flatnonzero(column))
            changes.append(column[rows[-1]])
        starts = np.cumsum([len(found) for found in rows])
        by_column = sparse.csc_array((np.concatenate(changes), np.concatenate(rows), starts), (len(steps),) * 2)
        # An entry is found from both its variables. The one with the longer step has less rounding, and counts more.
        both = (by_column + by_column.T).tocoo()
        lengths = np.abs(steps[both.row]) + np.abs(steps[both.col])
        both.data /= lengths
        # Rounding could leave a singular Hessian indefinite. As much on the diagonal keeps it from that.
        terms = np.abs(differences.gradient) + abs(both) @ np.abs(differences.x)
        errors = EPSILON * (terms[both.row] + terms[both.col]) / lengths * (both.row != both.col)
        self.take(both + sparse.diags_array(np.bincount(both.row, errors, len(steps)), dtype=float))
