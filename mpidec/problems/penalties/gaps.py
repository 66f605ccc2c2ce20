"""The share of a duality gap that belongs to l2 and the penalty."""

import math

import numpy as np

from ...common.state import Array
from ...linalg.safe import gap_of, half_square_over, length
from ..base import Problem
from .base import L1, OnSet, Penalty, Separable


def regulariser_gap(
    problem: Problem, x: Array, gradient: Array, part: Array | None = None, convexity: float = 0
) -> float:
    """The most that gradient . (x - z) + r(x) - r(z) - mu/2 |x - z|^2 can be, which bounds F(x) - F(z).

    `gradient` includes l2. `part` masks the coordinates that count, if the penalty is a sum over them.
    """
    penalty, ridge = problem.penalty, problem.ridge
    if part is not None and not part.all():
        pieces = penalty.pieces(len(x))
        if penalty and type(penalty) is not L1:
            if pieces is None:
                return math.inf
            penalty = Separable(penalty.l1, pieces.on(part))
        x, gradient, ridge = x[part], gradient[part], np.broadcast_to(ridge, len(part))[part]
    mu = (float(ridge.min(initial=problem.l2)) if isinstance(ridge, np.ndarray) else ridge) + convexity
    return penalty_gap(penalty, x, gradient, mu)


def penalty_gap(penalty: Penalty, x: Array, gradient: Array, mu: float) -> float:
    if not mu:
        return _linear_gap(penalty, x, gradient)
    if type(penalty) in (Penalty, L1):  # the smallest subgradient, which has no large terms to cancel
        least = np.where(x == 0, penalty.prox(gradient, 1), gradient + penalty.l1 * np.sign(x)) if penalty else gradient
        square = float(least @ least)
        return square / (2 * mu) if 1e-280 < square < 1e280 and mu < 1e20 else half_square_over(length(least), mu)
    if penalty.has_rows:
        return penalty.curved_gap(x, gradient, mu)  # type: ignore[attr-defined]
    move = x - penalty.prox(x - gradient / mu, 1 / mu)
    if isinstance(penalty, OnSet) and penalty.is_bounded:
        # From far away a projection loses its digits. Any split of the gradient into two parts gives a bound.
        linear = penalty.bounded_part(gradient - mu * move)
        return _linear_gap(penalty, x, linear) + half_square_over(length(gradient - linear), mu)
    terms = float(gradient @ move), -mu / 2 * float(move @ move), penalty.value(x), -penalty.value(x - move)
    return gap_of(*terms, size=float(np.abs(gradient) @ np.abs(x)))


def _linear_gap(penalty: Penalty, x: Array, slope: Array) -> float:
    if (lowest := penalty.lowest(slope)) == -math.inf:
        return math.inf
    return gap_of(float(slope @ x), penalty.value(x), -lowest, size=float(np.abs(slope) @ np.abs(x)))


def proximal_point(problem: Problem, x: Array, gradient: Array, step: float) -> tuple[Array, Array]:
    """A proximal gradient step, and a subgradient of the penalty where it ends."""
    moved = x - step * gradient
    point = problem.prox(moved, step) + 0.0
    return point, (moved - point) / step
