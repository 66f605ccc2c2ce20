"""The duality gap of a barycenter."""

import math

import numpy as np

from ..common.state import Array
from ..linalg.safe import gap_of
from ..problems.barycenter import Barycenter, log_of
from ..problems.losses.special import xlogx
from .base import Certificate, Measurement, Total

SINKHORN_STEPS = 200


def _modulus(problem: Barycenter, distance: Array) -> Array:
    """How much a plan's cost can change when `distance` of its mass moves (Fannes's inequality)."""
    distance = distance.clip(0, 1)
    half = np.minimum(distance, 0.5)
    entropy = 2 * distance * math.log(problem.features) - xlogx(half) - xlogx(1 - half)
    return distance * len(problem.kernel.shape) + problem.gamma * entropy


class BarycenterCertificate(Certificate):
    def __init__(self, problem: Barycenter, tol: float) -> None:
        self._problem, self._tol = problem, tol

    def measure(self, x: Array, duals: list[Array], total: Total) -> Measurement:
        return _measure(self._problem, self._tol, x, duals, total)


def _measure(problem: Barycenter, tol: float, x: Array, duals: list[Array], total: Total) -> Measurement:
    """A duality gap: Sinkhorn's plans to the model from above, and the method's potentials from below."""
    weights = problem.weights[:, None]
    potentials = duals[0] / (problem.gamma * weights)
    model, drift = np.split(total(np.concatenate([(weights * rows).sum(axis=0) for rows in (x, potentials)])), 2)
    model = model / model.sum()
    distances = np.abs(x - model).sum(axis=1) / 2
    log_model = log_of(model)
    logs, scalings = problem.log_marginals(potentials, problem.log_histograms)
    # The potentials sum to 0 over all histograms up to rounding, which `drift` allows for.
    lower = problem.gamma * np.sum(weights * problem.histograms * scalings)
    for step in range(SINKHORN_STEPS + 1):
        marginals = np.exp(logs)
        left = np.abs(marginals - model).sum(axis=1) / 2
        if step == SINKHORN_STEPS or not left.max() > max(1e-4 * distances.max(), 1e-14):
            break
        potentials = np.maximum(potentials + log_model - logs, -1e5 / problem.gamma)
        logs, scalings = problem.log_marginals(potentials, problem.log_histograms)
    cost = problem.gamma * (np.sum(weights * marginals * potentials) + np.sum(weights * problem.histograms * scalings))
    own = [cost + problem.weights @ _modulus(problem, left), lower, problem.weights @ _modulus(problem, distances)]
    *sums, consensus = total(np.array([*own, np.sum((x.mean(axis=0) - model) ** 2)])).tolist()
    objective, lower, spread = (value / problem.total_rows for value in sums)
    gap = gap_of(objective, -lower, -problem.gamma * float(drift.min()) / problem.total_rows, size=1.0)
    return Measurement(
        model,
        objective,
        gap_bound=gap if gap < math.inf else None,
        consensus_error=consensus / problem.nodes,
        error=gap + spread,
        goal=tol,
        guess=gap + spread,
    )
