"""Preconditioned conjugate gradients (Nocedal and Wright, Numerical Optimization, Algorithm 5.3)."""

from collections.abc import Callable

import numpy as np

from ..common.state import Array

Operator = Callable[[Array], Array]


class ConjugateGradients:
    """Solves H x = b from x = 0, for a symmetric H that is given by its products. The caller says when to stop:

        solver = ConjugateGradients(times, b)
        while solver.size > enough and solver.step():
            pass

    `size` is r' M^-1 r for the `residual` r = b - H x, and `gain` is b . x, which rises to b' H^-1 b.
    """

    def __init__(self, times: Operator, b: Array, solve: Operator | None = None, kept: int = 0) -> None:
        """`solve` applies M^-1. Without one, the first `kept` residuals can be stored, and later ones are then made
        orthogonal to them again, since rounding spoils that on a badly conditioned H.
        """
        self._times = times
        self._solve = solve
        self._earlier = np.empty((kept, len(b)))
        self.x = np.zeros_like(b)
        self.residual = b
        self.direction = solve(b) if solve else b
        self.size = float(b @ self.direction)
        self.gain = 0.0
        self.steps = 0

    def step(self, flat: float = 0.0) -> bool:
        """Returns False, and leaves x as it is, if H has no curvature along `direction`, or no more than `flat` of M's.

        `product` is then H times that direction.
        """
        self.product = self._times(self.direction)
        curvature = float(self.direction @ self.product)
        if not flat * self.size < curvature < np.inf:
            return False
        if self.steps < len(self._earlier):
            self._earlier[self.steps] = self.residual / self.size**0.5
        self.steps += 1
        length = self.size / curvature
        self.x = self.x + length * self.direction
        self.gain += length * self.size
        self.residual = self.residual - length * self.product
        if len(self._earlier):
            earlier = self._earlier[: self.steps]
            self.residual -= (earlier @ self.residual) @ earlier
        scaled = self._solve(self.residual) if self._solve else self.residual
        size = float(self.residual @ scaled)
        self.direction = scaled + (size / self.size if self.size else 0.0) * self.direction
        self.size = size
        return True
