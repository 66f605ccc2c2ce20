"""Minimising a quadratic model from products with its matrix, alone or with l1 and bounds."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ...common.state import Array
from ...problems.penalties.base import Pieces

Operator = Callable[[Array], Array]
MOST_STEPS, MOST_FACES = 400, 25
LEAST_DAMPING, SHORT = 1e-4, 0.5  # the damping that follows a step which was cut to less than this share
CROSSING = 0.05  # of the signs, which a step may turn before it is cut short
LOOSEST = 0.1  # of a face's residual. A face is rarely the last, so more would be wasted


def conjugate_gradients(
    times: Operator,
    solve: Operator,
    force: Array,
    share: float,
    most: int = MOST_STEPS,
    is_too_far: Callable[[Array], bool] = lambda step: False,
) -> tuple[Array, Array]:
    """About H^-1 force, and H times that, once the residual has fallen to this share in the norm of `solve`."""
    step, image, search = np.zeros_like(force), np.zeros_like(force), solve(force)
    first = size = float(force @ search)
    for count in range(most):
        if not size > share**2 * first or count % 4 == 3 and is_too_far(step):
            break
        product = times(search)
        curvature = float(search @ product)
        if not curvature > 1e-14 * size:  # a flat direction, which a search can follow as far as it falls
            return (step, image) if step.any() else (search, product)
        step += size / curvature * search
        image += size / curvature * product
        scaled = solve(residual := force - image)
        size, before = float(residual @ scaled), size
        search = scaled + size / before * search
    return step, image


class Model(Protocol):
    diagonal: Array
    damping: float  # which `minimise` adapts

    @property
    def patience(self) -> int:
        """How many more products are worth their cost."""

    def times(self, v: Array) -> Array: ...

    def solver_on(self, free: Array, damping: float) -> Operator:
        """About the inverse of the matrix, with its diagonal raised by this share, on the coordinates of a mask."""

    def sweep(self, z: Array, slope: Array, pieces: Pieces) -> bool:
        """Improve z a coordinate at a time, and keep its slope true. Returns whether that could be done."""


def least_subgradient(z: Array, slope: Array, pieces: Pieces) -> Array:
    """Of a smooth function with this slope plus the penalty."""
    weights, low, high = pieces
    up, down = slope + np.where(z >= 0, weights, -weights), slope + np.where(z > 0, weights, -weights)
    return np.where((up < 0) & (z < high), up, np.where((down > 0) & (z > low), down, 0.0))


def minimise(model: Model, x: Array, gradient: Array, pieces: Pieces, share: float) -> Array:
    """Lowers gradient . (z - x) + |z - x|^2_H / 2 + r(z), until its least subgradient has fallen to this share.

    On a face the penalty is linear. Each turn solves on the face of z, with the coordinates that want to leave their
    kinks, and goes as far along the projection of that step as the model falls, as Moré and Toraldo do.
    """
    z, slope, first, blocked = x.copy(), gradient.copy(), 0.0, False
    for face in range(MOST_FACES):
        least = least_subgradient(z, slope, pieces)
        size = float(least @ (least / model.diagonal))
        first = first or size
        if not size > share**2 * first or model.patience <= 0:
            break
        if swept := model.sweep(z, slope, pieces):
            least = least_subgradient(z, slope, pieces)
        free = (pieces.low < z) & (z < pieces.high) & ((z != 0) | (pieces.weights == 0))
        if not (swept or blocked and least[free].any() and face % 3):
            free |= least != 0
        enough = min(0.5, max(share * (first / size) ** 0.5, LOOSEST))
        step, image = _on_face(model, z, np.where(free, -least, 0.0), free, enough, pieces)
        z, slope, length, blocked = _along_projection(model, z, slope, least, step, image, pieces)
        # A face with more coordinates than rows is flat, and only damping keeps its step in proportion.
        model.damping = (
            max(LEAST_DAMPING, 4 * model.damping) if length < SHORT else model.damping / (8 if length == 1 else 1)
        )
    return z


def _on_face(model: Model, z: Array, force: Array, free: Array, share: float, pieces: Pieces) -> tuple[Array, Array]:
    """The damped step, and the matrix times it."""
    extra, signs = model.damping * model.diagonal, np.where(pieces.weights > 0, np.sign(z), 0)

    def is_too_far(step: Array) -> bool:
        return bool(np.count_nonzero(signs * (z + step) < 0) > max(10, CROSSING * np.count_nonzero(signs)))

    solve, most = model.solver_on(free, model.damping), min(MOST_STEPS, max(10, model.patience))
    step, image = conjugate_gradients(lambda v: model.times(v) + extra * v, solve, force, share, most, is_too_far)
    return step, image - extra * step


def _along_projection(
    model: Model, z: Array, slope: Array, least: Array, step: Array, image: Array, pieces: Pieces
) -> tuple[Array, Array, float, bool]:
    """The new point and its slope, the share of the step that was taken, and whether a kink or a bound was met."""
    kinked, side = pieces.weights > 0, np.where(z != 0, z, -least)
    low = np.where(kinked & (side > 0), np.maximum(pieces.low, 0), pieces.low)
    high = np.where(kinked & (side < 0), np.minimum(pieces.high, 0), pieces.high)
    crossing = np.flatnonzero((z + step < low) | (z + step > high))
    if not len(crossing):
        return z + step, slope + image, 1.0, False
    meets = (np.where(step > 0, high, low) - z)[crossing] / step[crossing]
    lengths, length = np.sort(meets[meets > 0]), 1.0
    for _ in range(40):
        new = (z + length * step).clip(low, high)
        met = crossing[meets <= length]
        new[met] = np.where(step > 0, high, low)[met]
        product = model.times(move := new - z)
        descent, curvature = float(least @ move), float(move @ product)
        if descent < 0 and curvature <= -1.9 * descent:
            return new, slope + product, length, True
        # Halving the count of kinks passed needs no scale, which a nearly flat step would lack.
        passed = int(np.searchsorted(lengths, length))
        length = lengths[(passed - 1) // 2] if passed else length * min(0.5, max(1e-3, -descent / (curvature + 1e-300)))
    return z, slope, 0.0, False
