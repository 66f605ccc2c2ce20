"""Bounds on single variables that follow from linear rows. A set that has them all gives a proven gap."""

import numpy as np

from ...common.state import Array
from .system import System, dense

PASSES = 8
MOST_PROGRAMMES = 64  # variables, for each of which two linear programmes are still quick
PADDING = 1e-6  # of a bound's size, for the rounding or the tolerance that found it


def enclosure(system: System, low: Array, high: Array) -> tuple[Array, Array]:
    """The given bounds, with as many infinite ones made finite as can be."""
    for _ in range(PASSES if system.rows else 0):
        before = np.isinf([low, high]).sum()
        low, high = _propagated(system, low, high) if before else (low, high)
        if np.isinf([low, high]).sum() == before:
            break
    sides = np.isfinite([system.low, system.high]).sum() + np.isfinite([low, high]).sum()
    if system.rows and np.isinf([low, high]).any() and len(low) < sides and len(low) <= MOST_PROGRAMMES:
        return _by_linear_programmes(system, low, high)
    return low, high


def _propagated(system: System, low: Array, high: Array) -> tuple[Array, Array]:
    """In each row, a term can reach only what the least of all others leaves for it."""
    rows, columns, entries = system.entries()
    found = np.array([-low, high])
    for sign, limit in ((1, system.high), (-1, -system.low)):
        factors = sign * entries
        least = factors * np.where(factors > 0, low[columns], high[columns])
        is_open, finite = np.isinf(least), np.where(np.isinf(least), 0.0, least)
        opens, total, size = (np.bincount(rows, part, system.rows)[rows] for part in (is_open, finite, abs(finite)))
        room = np.where(opens > is_open, np.inf, limit[rows] - (total - finite) + PADDING * (size + abs(limit[rows])))
        np.minimum.at(found, ((factors > 0).astype(int), columns), room / np.abs(factors))
    return np.where(np.isinf(low), -found[0], low), np.where(np.isinf(high), found[1], high)


def _by_linear_programmes(system: System, low: Array, high: Array) -> tuple[Array, Array]:
    """The solver only proposes a box. Its multipliers must then show that the set does not reach any new face of it.

    A convex set with a point in the box cannot leave it without crossing one.
    """
    from scipy.optimize import linprog

    limits = np.append(system.high, -system.low)
    matrix = np.vstack([dense(system.matrix), -dense(system.matrix)])[np.isfinite(limits)]
    limits, found, proofs = limits[np.isfinite(limits)], np.array([low, high]), []
    for side, k in zip(*np.nonzero(np.isinf(found)), strict=True):
        way = np.where(np.arange(len(low)) == k, 2.0 * side - 1, 0.0)
        answer = linprog(-way, matrix, limits, bounds=np.column_stack([low, high]))
        if answer.status:  # unbounded, so the others would be of little use
            return low, high
        found[side, k] = answer.x[k] + way[k] * (np.abs(answer.x).max() / 100 + PADDING)
        proofs.append((way, way[k] * found[side, k], np.maximum(-answer.ineqlin.marginals, 0)))
    for way, face, multipliers in proofs:
        rest = way - matrix.T @ multipliers
        if not multipliers @ limits + np.maximum(rest * found[0], rest * found[1]).sum() < face:
            return low, high
    return found[0], found[1]
