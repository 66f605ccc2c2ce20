"""Special functions that keep their digits at the extremes. SciPy has most of them, but is slow to import."""

import numpy as np

from ...common.state import Array


def sigmoid(t: Array) -> Array:
    return np.exp(-np.logaddexp(0, -t))


def xlogx(p: Array) -> Array:
    return p * np.log(np.maximum(p, 1e-300))


def bounded_exp(t: Array) -> Array:
    return np.exp(t.clip(-700, 700))


def exp_above_tangent(t: Array) -> Array:
    """e^t - 1 - t"""
    return np.expm1(np.minimum(t, 700)) - t


def divergence(change: Array, mass: Array) -> Array:
    """A bound on the Kullback-Leibler divergence of mass + change from mass."""
    relative = change / np.maximum(mass, 1e-300)
    return np.where(relative >= -1, change * relative / 2 * (1 + np.abs(relative)), np.inf)


def log_softmax(t: Array) -> Array:
    """Of each column. The largest class is left out of the sum, so that a tiny loss keeps its digits."""
    below = t - t.max(axis=0)
    return below - np.log1p(np.where(below < 0, np.exp(below), 0).sum(axis=0) + ((below == 0).sum(axis=0) - 1))


def divergence_of_growth(change: Array, mass: Array) -> Array:
    """Another bound on it, which is the better one if the change is much larger than the mass. That must be above 0."""
    growth = np.maximum(change, 0)
    return np.where(change >= 0, growth * (np.log(mass + growth) - np.log(mass)), np.inf)
