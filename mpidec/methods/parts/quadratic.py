"""Minimising a quadratic model from products with its matrix, alone or with l1 and bounds."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ...problems.penalties import Pieces
from ...state import Array

Operator = Callable[[Array], Array]
MOST_STEPS, MOST_FACES = 400, 25
LOOSEST = 0.1  # of a face's residual. A face is rarely the last, so more would be wasted


def conjugate_gradients(
    times: Operator, solve: Operator, force: Array, share: float, most: int = MOST_STEPS
) -> tuple[Array, Array]:
    """About H^-1 force, and H times that, once the residual has fallen to this share in the norm of `solve`."""
    step, image, search = np.zeros_like(force), np.zeros_like(force), solve(force)
    first = size = float(force @ search)
    for _ in range(most):
        if not size > share**2 * first:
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

    @property
    def patience(self) -> int:
        """How many more products are worth their cost."""

    def times(self, v: Array) -> Array: ...

    def solver_on(self, free: Array) -> Operator:
        """About the inverse of the matrix on the coordinates of this mask, and 0 on the others."""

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
        solve, most = model.solver_on(free), min(MOST_STEPS, max(10, model.patience))
        step, image = conjugate_gradients(model.times, solve, np.where(free, -least, 0.0), enough, most)
        z, slope, blocked = _along_projection(model, z, slope, least, step, image, pieces)
    return z


def _along_projection(
    model: Model, z: Array, slope: Array, least: Array, step: Array, image: Array, pieces: Pieces
) -> tuple[Array, Array, bool]:
    """The new point and its slope, and whether a kink or a bound was met."""
    kinked, side = pieces.weights > 0, np.where(z != 0, z, -least)
    low = np.where(kinked & (side > 0), np.maximum(pieces.low, 0), pieces.low)
    high = np.where(kinked & (side < 0), np.minimum(pieces.high, 0), pieces.high)
    crossing = np.flatnonzero((z + step < low) | (z + step > high))
    if not len(crossing):
        return z + step, slope + image, False
    meets = (np.where(step > 0, high, low) - z)[crossing] / step[crossing]
    lengths, length = np.sort(meets[meets > 0]), 1.0
    for _ in range(40):
        new = (z + length * step).clip(low, high)
        met = crossing[meets <= length]
        new[met] = np.where(step > 0, high, low)[met]
        product = model.times(move := new - z)
        descent, curvature = float(least @ move), float(move @ product)
        if descent < 0 and curvature <= -1.9 * descent:
            return new, slope + product, True
        # Halving the count of kinks passed needs no scale, which a nearly flat step would lack.
        passed = int(np.searchsorted(lengths, length))
        length = lengths[(passed - 1) // 2] if passed else length * min(0.5, max(1e-3, -descent / (curvature + 1e-300)))
    return z, slope, False
