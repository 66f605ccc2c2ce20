"""The part of a duality gap that belongs to l2 and the penalty r.

If the rest of F lies above its tangent at x, with the gradient g, and is mu-strongly convex, then for every z

    F(x) - F(z)  <=  g . (x - z) + r(x) - r(z) - mu/2 |x - z|^2

The functions here bound the right side over all z.
"""

import math

import numpy as np

from ...common.state import Array
from ...linalg.safe import gap_of, half_square_over, length
from ..composite import CompositeProblem
from .base import OnSet, Penalty, Separable


def regulariser_gap(
    problem: CompositeProblem, x: Array, gradient: Array, part: Array | None = None, convexity: float = 0
) -> float:
    """`gradient` includes l2. `part` masks the coordinates that count, if the penalty is a sum over them."""
    penalty, ridge = problem.penalty, problem.ridge
    if part is not None and not part.all():
        if not penalty.is_plain_l1:
            pieces = penalty.pieces(len(x))
            if pieces is None:
                return math.inf
            penalty = Separable(penalty.l1, pieces.on(part))
        x = x[part]
        gradient = gradient[part]
        ridge = np.broadcast_to(ridge, len(part))[part]
    least_ridge = float(ridge.min(initial=problem.l2)) if isinstance(ridge, np.ndarray) else ridge
    return penalty_gap(penalty, x, gradient, least_ridge + convexity)


def penalty_gap(penalty: Penalty, x: Array, gradient: Array, mu: float) -> float:
    if not mu:
        return _linear_gap(penalty, x, gradient)
    if penalty.is_plain_l1:
        return _by_least_subgradient(penalty, x, gradient, mu)
    if penalty.is_polyhedron:
        return penalty.curved_gap(x, gradient, mu)  # type: ignore[attr-defined]
    move = x - penalty.prox(x - gradient / mu, 1 / mu)  # to the best z
    if isinstance(penalty, OnSet) and penalty.is_bounded:
        # From far away a projection loses its digits. Any split of the gradient into two parts gives a bound.
        linear = penalty.bounded_part(gradient - mu * move)
        return _linear_gap(penalty, x, linear) + half_square_over(length(gradient - linear), mu)
    terms = float(gradient @ move), -mu / 2 * float(move @ move), penalty.value(x), -penalty.value(x - move)
    return gap_of(*terms, size=float(np.abs(gradient) @ np.abs(x)))


def _by_least_subgradient(penalty: Penalty, x: Array, gradient: Array, mu: float) -> float:
    """|s|^2 / (2 mu) for the shortest subgradient s, which has no large terms to cancel."""
    least = gradient
    if penalty:
        least = np.where(x == 0, penalty.prox(gradient, 1), gradient + penalty.l1 * np.sign(x))
    square = float(least @ least)
    cannot_underflow = 1e-280 < square < 1e280 and mu < 1e20
    return square / (2 * mu) if cannot_underflow else half_square_over(length(least), mu)


def _linear_gap(penalty: Penalty, x: Array, gradient: Array) -> float:
    lowest = penalty.lowest(gradient)
    if lowest == -math.inf:
        return math.inf
    return gap_of(float(gradient @ x), penalty.value(x), -lowest, size=float(np.abs(gradient) @ np.abs(x)))


def proximal_point(problem: CompositeProblem, x: Array, gradient: Array, step: float) -> tuple[Array, Array]:
    """A proximal gradient step, and a subgradient of the penalty where it ends."""
    moved = x - step * gradient
    point = problem.prox(moved, step) + 0.0  # which turns -0.0 into 0.0
    return point, (moved - point) / step
