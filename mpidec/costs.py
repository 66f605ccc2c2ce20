"""The one cost model, in nanoseconds. Batches and schedules follow from it and never from a timing, so runs repeat."""

import math

INTERPRETER = 12_000  # the Python in one plain iteration
REAL_ROUND = 250_000  # a round between hosts. A run of few rounds in a metric plans for that
DEAR_GRAM = 10_000_000  # from here, evenly scaled columns first try without one
TINY_PASS = 40_000  # below this for all rows, a run is over before the cost of measuring matters


def row(stored: float, features: int) -> float:
    """One row's gradient, for rows with this many stored values."""
    return 5 + stored * (0.4 if stored > features / 2 else 0.8)


def term(features: int) -> float:
    """One term's gradient in a user's NumPy code."""
    return 30 + 3 * features


def gram_row(stored: float, features: int) -> float:
    """One row's share of a Gram matrix."""
    return 0.06 * features**2 if stored > features / 2 else 0.3 * stored**2


def exchange(numbers: int, degree: int) -> float:
    """A round and the vector arithmetic around it."""
    return 200 + 1.5 * numbers + degree * (1500 + 1.5 * numbers)


def measurement(pass_cost: float, features: int, smooth: bool) -> float:
    return (1.3 if smooth else 2.5) * pass_cost + 10 * features


def measurement_from_snapshot(rows: int, features: int) -> float:
    return 3 * rows + 4 * features


def global_sums(ranks: int, features: int) -> float:
    """The messages of one measurement."""
    return 50_000 + math.log2(ranks) ** 2 * (8000 + 4 * features)


def grid_pass(histograms: int, shape: tuple[int, ...], in_logs: bool) -> float:
    """A barycenter's oracle on a node's histograms."""
    per_bin = sum(shape) * (8 if in_logs else 0.1) + 25 * len(shape)
    return 2 * histograms * math.prod(shape) * per_bin + 4e4 * len(shape)
