"""How far each variable may be expected to move, which sets the scale of one that has no curvature.

The width of its box is the best guess. But a bound such as 1e9 often stands for none, so a width counts only as far as
the other terms of the variable's rows could follow it. A linear variable with no box is taken to be of size 1.
"""

from collections.abc import Callable

import numpy as np

from ...common.state import Array
from .system import System

TRUSTED = 10  # times a row's typical term
ROUNDING = 1e-9  # a bound that near is a 0 which the user has computed
ENDLESS = 1e15  # times a variable's size


def plain_spans(widths: Array, x: Array) -> Array:
    sizes = np.maximum(1.0, np.abs(x))
    return np.where((widths > 0) & (widths < ENDLESS * sizes), widths, sizes)


def spans_within(
    widths: Array, reach: Array, x: Array, own: System, coupling: System, total: Callable[[Array], Array]
) -> Array:
    """Collective. `reach` is how far its own force would move a variable that curves, and `total` sums over members."""
    sizes, is_tied = np.maximum(1.0, np.abs(x)), np.zeros(len(x), bool)
    spans = np.where(widths < ENDLESS * sizes, widths, np.inf)
    for system, summed in ((own, np.asarray), (coupling, total), (own, np.asarray)):
        if system.rows:
            rows, columns, signed = system.entries()
            entries = np.abs(signed)
            terms = entries * np.minimum(spans, reach)[columns]
            typical = _typical_terms(system, x, rows, terms, summed)
            limits = np.full(len(x), np.inf)
            np.minimum.at(limits, columns, TRUSTED * typical[rows] / entries)
            spans, is_tied[columns] = np.where(spans < np.inf, spans.clip(0, np.maximum(limits, sizes)), spans), True
    return plain_spans(np.where(is_tied, spans, np.minimum(spans, sizes)), x)


def _typical_terms(system: System, x: Array, rows: Array, terms: Array, total: Callable[[Array], Array]) -> Array:
    """Their harmonic mean, which no huge one can raise much, or the row's way to its bound if that is less."""
    is_known = (terms > 1e-150) & (terms < np.inf)
    own = [np.bincount(rows[is_known], weights, system.rows) for weights in (None, 1 / terms[is_known])]
    counts, inverses, values = total(np.array([*own, system.matrix @ x]))
    way = np.minimum(np.abs(system.low - values), np.abs(system.high - values))
    mean = np.divide(counts, inverses, out=np.full(system.rows, np.inf), where=inverses > 0)
    return np.minimum(mean, np.where(way > ROUNDING, way, np.inf))
