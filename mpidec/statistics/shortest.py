"""Of the models that have the same predictors, the shortest, for more coefficients than a matrix suits.

Conjugate gradients from 0, with no preconditioner, never leave the space that the rows span.
"""

from collections.abc import Callable

import numpy as np

from ..common.state import Array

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
    found, search, previous = np.zeros_like(x), np.zeros_like(x), np.inf
    residual = times(x)
    earlier = np.empty((min(most_steps, MOST_HELD // len(x)), len(x)))
    first, whole = float(residual @ residual), float(residual @ x)
    for step in range(most_steps):
        size = float(residual @ residual)
        if size <= SETTLED * first and abs(float(residual @ (x - found))) <= SETTLED**0.5 * whole:
            return found
        if step < len(earlier):
            earlier[step] = residual / size**0.5
        search, previous = residual + size / previous * search, size
        image = times(search)
        if not (curvature := float(search @ image)) > 0:
            return found if size <= SETTLED**0.5 * first else None
        found, residual = found + size / curvature * search, residual - size / curvature * image
        residual -= (earlier[: step + 1] @ residual) @ earlier[: step + 1]
    return None
