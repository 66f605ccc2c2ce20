"""Multipliers to start `ascent.py` from, by a primal-dual interior-point method.

In a very soft metric a Newton step on the multipliers frees about one variable, so a poor start takes hundreds.
This takes about twenty, whatever the size. Each row's value is one more variable, with bounds and no curvature.
"""

from typing import Any

import numpy as np

from ...common.state import Array
from ..penalties.base import Pieces
from .ascent import Limits
from .gram import solve_gram
from .system import scaled

MOST_STEPS = 60
LEFT = 1e-13  # of the first gap and residuals
SIDES = np.array([[1.0], [-1.0]])  # of the lower and the upper bounds


def interior_multipliers(matrix: Any, mobility: Array, box: Pieces, x: Array, slope: Array, limits: Limits) -> Array:
    """For the least of  slope . (z - x) + |z - x|^2 / (2 mobility)  in the box. They may be NaN."""
    size, softness = len(x), limits.softness + np.zeros(matrix.shape[0])
    ends, point = np.hstack([box[1:], limits[:2]]), x.clip(box.low, box.high)
    point, is_free = np.append(point, (matrix @ point).clip(limits.low, limits.high)), ends[0] < ends[1]
    gap, lengths = _first_scales(matrix, mobility, slope + (point[:size] - x) / mobility, point, ends, softness)
    counts = np.isfinite(ends) & is_free
    slack = np.where(counts, np.maximum(SIDES * (point - ends), lengths), 1.0)
    duals, y, unmended = counts * gap / slack, np.zeros(len(softness)), 1.0
    stiffness = np.append(1 / mobility, 1e-30 * gap / (lengths[size:] ** 2 + 1e-250))
    for _ in range(MOST_STEPS):
        ease = is_free / (stiffness + (duals / slack).sum(axis=0))
        outside = np.where(counts, SIDES * (point - ends) - slack, 0.0)
        forces = np.append(slope + (point[:size] - x) / mobility + matrix.T @ y, -y)
        # The first line is for Newton's step, and the second for what it gains by each unit of the gap that it aims at.
        pushes = [-forces - (SIDES * duals * outside / slack).sum(axis=0), (SIDES * counts / slack).sum(axis=0)]
        excess = matrix @ point[:size] - point[size:] - softness * y
        moves, changes = _held_to_rows(matrix, ease, softness, ease * pushes, excess)
        mean, aim = float((slack * duals).sum()) / max(1, counts.sum()), 0.0
        for _ in range(2):  # the shorter Newton's step, the more the second try keeps to the centre
            move, change = moves[0] + aim * moves[1], changes[0] + aim * changes[1]
            widening = counts * (outside + SIDES * move)
            rise = counts * (aim - duals * (slack + widening)) / slack
            share = 1 / (-1.01 * np.append(widening / slack, rise[counts] / duals[counts])).max(initial=1.0)
            aim = mean * min(0.5, max(0.01, (1 - share) ** 2))
        point, y, unmended = point + share * move, y + share * change, (1 - share) * unmended
        slack, duals = slack + share * widening, duals + share * rise
        if not (mean > LEFT * gap or unmended > LEFT):
            break
    is_slack = ease[size:] > (matrix * matrix) @ ease[:size] + softness  # its value gives way before its variables
    return np.where(is_slack, 0.0, y)


def _held_to_rows(matrix: Any, ease: Array, softness: Array, moves: Array, excess: Array) -> tuple[Array, Array]:
    """Two moves, of which the first also takes off the excess, and the multipliers' changes that bend them so."""
    size = matrix.shape[1]
    breaches = matrix @ moves[:, :size].T - moves[:, size:].T + np.outer(excess, [1, 0])
    gram = scaled(matrix, columns=ease[:size]) @ matrix.T
    changes = solve_gram(gram, softness + ease[size:], breaches, np.ones(len(excess)))
    return moves - ease * np.vstack([matrix.T @ changes, -changes]).T, changes.T


def _first_scales(
    matrix: Any, mobility: Array, forces: Array, point: Array, ends: Array, softness: Array
) -> tuple[float, Array]:
    """The most work that any one force or breach stands for, and how far so much moves each variable and row."""
    size, widths = len(forces), ends[1] - ends[0]
    breach = np.abs(matrix @ point[:size] - point[size:])
    works = np.abs(forces) * np.minimum(widths[:size], mobility * np.abs(forces))
    gap = max(works.max(), (breach**2 / ((matrix * matrix) @ mobility + softness + 1e-300)).max())
    lengths = np.minimum(widths[:size], np.sqrt(mobility * gap))
    return gap, np.append(lengths, np.minimum(widths[size:], abs(matrix) @ lengths + breach))
