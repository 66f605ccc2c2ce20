"""What a user's own method sees of coupled variables: all in the user's units."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.state import Array, Stateful
from ...errors import InputError
from .local import Terms
from .system import dense

if TYPE_CHECKING:
    from .coupled import CoupledProblem

SHARE = 1e-8  # of its move, that a minimisation may leave undone. Most theories assume that it is exact


class OpenProblem(Stateful):
    def __init__(self, problem: "CoupledProblem") -> None:
        self._problem = problem
        self.columns, self.low, self.high = problem.own.coupling
        self.start = problem.start
        self.local = problem.new_local()
        self.local.take_function(self._evaluate)
        self.quadratic = np.zeros(len(self.start))

    def _evaluate(self, x: Array) -> tuple[float, Array]:
        value, gradient = self._problem.own.evaluate(x)
        force = self.quadratic * x if self.quadratic.ndim == 1 else self.quadratic @ x
        return value + float(force @ x) / 2, gradient + force

    def minimize(self, linear: Any = 0.0, quadratic: Any = 0.0) -> Array:
        """The least point of f(x) + linear . x + x' quadratic x / 2 in this node's set."""
        local, size = self.local, len(self.start)
        linear = np.asarray(linear, float)
        quadratic = np.array(dense(quadratic) if hasattr(quadratic, "toarray") else quadratic, float)
        if linear.shape not in ((), (size,)) or quadratic.shape not in ((), (size,), (size, size)):
            raise InputError(
                f"problem.minimize needs terms for {size} variables, not shapes {linear.shape} and {quadratic.shape}"
            )
        quadratic = (quadratic + quadratic.T) / 2 + np.zeros(size)
        if not np.array_equal(quadratic, self.quadratic):
            self.quadratic = quadratic
            local.move_to(local.x)
            local.curvature.probe(local.differences())
        self._problem.evaluations += local.minimise(Terms(tilt=linear), SHARE)
        return local.x.copy()
