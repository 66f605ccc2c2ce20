"""Of the models that have the same predictors, the shortest, for more coefficients than a matrix suits.

Conjugate gradients from 0, with no preconditioner, never leave the space that the rows span.
"""

from collections.abc import Callable

import numpy as np

from ..common.state import Array
from ..linalg.conjugate_gradients import ConjugateGradients

SETTLED = 1e-24  # the squared change of the predictors that is left, beside their own square
MOST_HELD = 2**24  # entries of earlier residuals, against which rounding is removed


def find(times: Callable[[Array], Array], x: Array, has_intercept: bool, most_steps: int) -> Array | None:
    """`times` multiplies by the rows' Gram matrix. An intercept comes last and has no length. None if too slow."""
    if not has_intercept:
        return _projected(times, x, most_steps)
    means = times(np.append(np.zeros(len(x) - 1), 1.0))
    means = means[:-1] / means[-1]
    coef = _projected(lambda v: _centred(times, v, means), x[:-1], most_steps)
    return None if coef is None else np.append(coef, x[-1] + means @ (x[:-1] - coef))


def _centred(times: Callable[[Array], Array], v: Array, means: Array) -> Array:
    image = times(np.append(v, -means @ v))
    return image[:-1] - image[-1] * means


def _projected(times: Callable[[Array], Array], x: Array, most_steps: int) -> Array | None:
    """x's part in the space that the rows span: the solution of G z = G x that conjugate gradients find."""
    image = times(x)
    solver = ConjugateGradients(times, image, kept=min(most_steps, MOST_HELD // len(x)))
    first_size = solver.size
    squared_predictors = float(image @ x)
    for _ in range(most_steps):
        squared_change = abs(float(solver.residual @ (x - solver.x)))  # of the predictors
        if solver.size <= SETTLED * first_size and squared_change <= SETTLED**0.5 * squared_predictors:
            return solver.x
        if not solver.step():  # only rounding is left of the direction
            return solver.x if solver.size <= SETTLED**0.5 * first_size else None
    return None
