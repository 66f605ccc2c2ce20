"""Push-sum on a directed graph: each node splits evenly between itself and those that hear it."""

import math

import numpy as np

from ..common.state import Array
from .graphs import Graph

MOST_TESTED = 128  # nodes up to which a step's stability is computed


def push_weights(graph: Graph) -> Array:
    return 1 / (1 + np.bincount(graph.senders, minlength=graph.size)[graph.senders])


def push_constants(graph: Graph, weights: Array) -> tuple[float, float, float]:
    """|lambda_2(C)|, the least part of the mass that a node ends with, and a step times L that Push-DIGing bears."""
    size = graph.size
    if size == 1:
        return 0.0, 1.0, 0.5
    mixing = np.diag(1 - np.bincount(graph.senders, weights, size))
    mixing[graph.receivers, graph.senders] = weights
    second = float(np.sort(np.abs(np.linalg.eigvals(mixing)))[-2])
    mass = np.maximum(size * np.linalg.solve(np.eye(size) - mixing + 1, np.ones(size)), 1e-300)
    step = float(mass.min()) * (1 - second) ** 2 / 2
    if size > MOST_TESTED:
        return second, float(mass.min()), step

    def is_stable(alpha: float, curvatures: Array) -> bool:
        """Of the recursion for quadratics, in U and the tracker less the gradient."""
        scaled = np.diag(curvatures / mass)
        whole = np.block(
            [[mixing - alpha * mixing @ scaled, -alpha * mixing], [(mixing - np.eye(size)) @ scaled, mixing]]
        )
        return bool(np.abs(np.linalg.eigvals(whole)).max() <= 1 + 1e-9)

    patterns = [np.ones(size), np.full(size, 0.3), np.eye(size)[mass.argmin()], np.arange(size) % 2.0]
    stable = step / 2
    unstable = 2.0
    while unstable > 1.2 * stable:
        middle = math.sqrt(stable * unstable)
        stable, unstable = (middle, unstable) if all(is_stable(middle, own) for own in patterns) else (stable, middle)
    return second, float(mass.min()), min(0.5, 0.6 * stable)
