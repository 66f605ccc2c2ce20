"""The duality gap of a barycenter.

From above: Sinkhorn's plans from the model to each histogram, with an allowance for the mass that they leave misplaced.
From below: the method's potentials, which sum to 0 over all histograms.
"""

import math

import numpy as np

from ..common.state import Array
from ..linalg.safe import gap_of
from ..methods.base import Report
from ..network.reduction import Mean, Reduction, Sum
from ..problems.barycenter import Barycenter, log_of
from ..problems.losses.special import xlogx
from .base import Certificate, Measurement, finite_or_none

SINKHORN_STEPS = 200


class BarycenterCertificate(Certificate):
    def __init__(self, problem: Barycenter, tol: float) -> None:
        self._problem = problem
        self._tol = tol

    def estimate(self, report: Report, sums: Reduction) -> Measurement:
        problem, x = self._problem, report.x
        weights = problem.weights[:, None]
        potentials = report.duals[0] / (problem.gamma * weights)
        model, drift = sums.all_reduce(Sum((weights * x).sum(axis=0)), Sum((weights * potentials).sum(axis=0)))
        model = model / model.sum()
        distances = np.abs(x - model).sum(axis=1) / 2
        logs, scalings = problem.log_marginals(potentials, problem.log_histograms)
        totals, consensus = sums.all_reduce(
            Sum(
                [
                    self._cost_of_plans(model, potentials, logs, scalings, max(1e-4 * distances.max(), 1e-14)),
                    problem.gamma * np.sum(weights * problem.histograms * scalings),
                    problem.weights @ self._cost_of_moving(distances),
                ]
            ),
            Mean(np.sum((x.mean(axis=0) - model) ** 2)),
        )
        objective, lower, disagreement = (totals / problem.total_rows).tolist()
        # The potentials' sum is 0 only up to rounding, which the last term allows for.
        gap = gap_of(objective, -lower, -problem.gamma * float(drift.min()) / problem.total_rows, size=1.0)
        return Measurement(
            model,
            objective,
            gap_bound=finite_or_none(gap),
            consensus_error=consensus,
            error=gap + disagreement,
            goal=self._tol,
            gap_estimate=gap + disagreement,
        )

    def _cost_of_plans(self, model: Array, potentials: Array, logs: Array, scalings: Array, enough: float) -> float:
        """Sinkhorn's steps from these potentials, until no plan leaves more than `enough` mass misplaced."""
        problem = self._problem
        weights = problem.weights[:, None]
        log_model = log_of(model)
        for step in range(SINKHORN_STEPS + 1):
            marginals = np.exp(logs)
            misplaced = np.abs(marginals - model).sum(axis=1) / 2
            if step == SINKHORN_STEPS or not misplaced.max() > enough:
                break
            potentials = np.maximum(potentials + log_model - logs, -1e5 / problem.gamma)
            logs, scalings = problem.log_marginals(potentials, problem.log_histograms)
        cost = problem.gamma * (
            np.sum(weights * marginals * potentials) + np.sum(weights * problem.histograms * scalings)
        )
        return float(cost + problem.weights @ self._cost_of_moving(misplaced))

    def _cost_of_moving(self, mass: Array) -> Array:
        """How much a plan's cost can change when so much of its mass moves. Fannes's inequality covers the entropy."""
        problem = self._problem
        mass = mass.clip(0, 1)
        half = np.minimum(mass, 0.5)
        entropy = 2 * mass * math.log(problem.features) - xlogx(half) - xlogx(1 - half)
        return mass * len(problem.kernel.shape) + problem.gamma * entropy
