"""Minimising a quadratic model plus l1 and bounds, from products with its matrix, as Moré and Toraldo do for bounds.

A face is a choice of the coordinates that are free, and of their signs. On it the penalty is linear. Each turn solves
the model on the present face by conjugate gradients, and follows the projection of that step as far as the model falls.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ...common.state import Array
from ...linalg.conjugate_gradients import ConjugateGradients, Operator
from ...linalg.line_search import shrinkage
from ...problems.penalties.base import Pieces

MOST_STEPS, MOST_FACES = 400, 25
LEAST_DAMPING, SHORT = 1e-4, 0.5  # the damping that follows a step which was cut to less than this fraction
CROSSING = 0.05  # of the signs, which a step may turn before its solve is cut short
LOOSEST = 0.1  # the residual that a solve on a face leaves. A face is rarely the last, so more would be wasted
FLAT = 1e-14  # of the preconditioner's curvature


class QuadraticModel(Protocol):
    diagonal: Array
    damping: float  # which `minimise` adapts

    @property
    def patience(self) -> int:
        """How many more products are worth their cost."""

    def times(self, v: Array) -> Array: ...

    def solver_on(self, free: Array, damping: float) -> Operator:
        """About the inverse of the matrix, with its diagonal raised by this fraction, on the coordinates of a mask."""

    def sweep(self, z: Array, gradient: Array, pieces: Pieces) -> bool:
        """Improve z a coordinate at a time, and keep its gradient true. Returns whether that could be done."""


class _Moved(NamedTuple):
    z: Array
    gradient: Array
    length: float  # of the step that was taken
    was_blocked: bool  # by 0 or a bound


def newton_step(solver: ConjugateGradients, tolerance: float, most: int = MOST_STEPS) -> Array:
    """Runs the solver until its residual has fallen to this fraction, or else gives a flat direction to follow."""
    enough = tolerance**2 * solver.size
    while solver.size > enough and solver.steps < most:
        if not solver.step(FLAT):
            return solver.x if solver.steps else solver.direction
    return solver.x


def minimise(model: QuadraticModel, x: Array, gradient: Array, pieces: Pieces, tolerance: float) -> Array:
    """Lowers gradient . (z - x) + |z - x|^2_H / 2 + r(z), until its least subgradient has fallen to this fraction."""
    z = x.copy()
    gradient = gradient.copy()
    first = 0.0
    was_blocked = False
    for face in range(MOST_FACES):
        least = pieces.least_subgradient(z, gradient)
        size = float(least @ (least / model.diagonal))
        first = first or size
        if not size > tolerance**2 * first or model.patience <= 0:
            break
        has_swept = model.sweep(z, gradient, pieces)
        if has_swept:
            least = pieces.least_subgradient(z, gradient)
        free = (pieces.low < z) & (z < pieces.high) & ((z != 0) | (pieces.weights == 0))
        # After a blocked step, two turns in three finish the smaller face before any coordinate is released.
        stays_on_face = was_blocked and least[free].any() and face % 3
        if not (has_swept or stays_on_face):
            free |= least != 0
        enough = min(0.5, max(tolerance * (first / size) ** 0.5, LOOSEST))
        step, image = _solve_on_face(model, z, np.where(free, -least, 0.0), free, enough, pieces)
        z, gradient, length, was_blocked = _along_projection(model, z, gradient, least, step, image, pieces)
        # A face with more coordinates than rows is flat, and only damping keeps its step in proportion.
        if length < SHORT:
            model.damping = max(LEAST_DAMPING, 4 * model.damping)
        elif length == 1:
            model.damping /= 8
    return z


def _solve_on_face(
    model: QuadraticModel, z: Array, descent: Array, free: Array, tolerance: float, pieces: Pieces
) -> tuple[Array, Array]:
    """The damped step, and the matrix times it."""
    added = model.damping * model.diagonal
    signs = np.where(pieces.weights > 0, np.sign(z), 0)
    most_turned = max(10, CROSSING * np.count_nonzero(signs))
    most = min(MOST_STEPS, max(10, model.patience))
    solver = ConjugateGradients(lambda v: model.times(v) + added * v, descent, model.solver_on(free, model.damping))
    enough = tolerance**2 * solver.size
    while solver.size > enough and solver.steps < most:
        if solver.steps % 4 == 3 and np.count_nonzero(signs * (z + solver.x) < 0) > most_turned:
            break
        if not solver.step(FLAT):
            if not solver.steps:  # a flat direction, which the search can follow as far as the model falls
                return solver.direction, solver.product - added * solver.direction
            break
    return solver.x, descent - solver.residual - added * solver.x


def _along_projection(
    model: QuadraticModel, z: Array, gradient: Array, least: Array, step: Array, image: Array, pieces: Pieces
) -> _Moved:
    has_l1 = pieces.weights > 0
    side = np.where(z != 0, z, -least)
    low = np.where(has_l1 & (side > 0), np.maximum(pieces.low, 0), pieces.low)
    high = np.where(has_l1 & (side < 0), np.minimum(pieces.high, 0), pieces.high)
    crossing = np.flatnonzero((z + step < low) | (z + step > high))
    if not len(crossing):
        return _Moved(z + step, gradient + image, 1.0, False)
    ends = np.where(step > 0, high, low)
    meets_at = (ends - z)[crossing] / step[crossing]
    breakpoints = np.sort(meets_at[meets_at > 0])
    length = 1.0
    for _ in range(40):
        new = (z + length * step).clip(low, high)
        met = crossing[meets_at <= length]
        new[met] = ends[met]
        move = new - z
        product = model.times(move)
        slope = float(least @ move)
        curvature = float(move @ product)
        if slope < 0 and curvature <= -1.9 * slope:  # the model falls by a twentieth of what the slope promises
            return _Moved(new, gradient + product, length, True)
        # Halving the count of breakpoints passed needs no scale, which a nearly flat step would lack.
        passed = int(np.searchsorted(breakpoints, length))
        if passed:
            length = breakpoints[(passed - 1) // 2]
        else:
            length *= shrinkage(slope, slope + curvature / 2, least=1e-3)
    return _Moved(z, gradient, 0.0, False)
