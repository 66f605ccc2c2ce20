"""A node's own function as the smooth part of F: whole, as a mean of terms, or as an expectation."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...common import costs
from ...common.state import Array
from ...network.reduction import Reduction
from ..composite import CompositeProblem, Constants, Snapshot
from ..penalties.base import Penalty
from ..sampling import checked_indices
from .objective import Objective
from .probing import Probed
from .sampling import TermSampling

ENDLESS = 2**40  # the terms of an online function


class FunctionProblem(CompositeProblem):
    """Its constants come from probing the function near x0, unless the user has given them."""

    scale_bounds_the_gap = False

    def __init__(self, objective: Objective, l2: float, penalty: Penalty, probed: Probed, tree: Reduction) -> None:
        super().__init__(tree)
        self.objective = objective
        self.probed = probed
        self.l2 = self.ridge = l2
        self.penalty = penalty
        self.convexity = objective.convexity
        self.is_smooth = objective.smooth
        self.features = objective.x0.size
        self.dual_size = self.features + 1
        self.start = probed.start
        self.scale = probed.scale
        self.at_start = probed.at_start
        self.terms = ENDLESS if objective.online else objective.terms or 1
        self.most_rows = ENDLESS if objective.online else probed.most_terms
        self.total_rows = probed.terms
        self.evaluations = 0
        self.assume_curvatures(np.array(probed.curvatures))
        self.trace = self.smoothness
        per_row = costs.term(self.features)
        per_pass = probed.most_terms * per_row + costs.INTERPRETER
        per_measurement = 3 * per_pass + 10 * self.features + 10 * costs.INTERPRETER
        self.costs = costs.Costs(per_pass, per_measurement, per_row=per_row, per_call=costs.INTERPRETER)

    def assume_curvatures(self, curvatures: Array) -> None:
        """Those of f_i and of any one term, without l2."""
        of_whole, of_term = (curvatures + self.l2).tolist()
        lipschitz = self.probed.lipschitz
        gradient_bound = 1e3 * (lipschitz**2 + of_whole * self.scale)  # with room, since x* may be far from x0
        self.constants = Constants(of_whole, of_term, of_term, lipschitz, gradient_bound)

    @property
    def sampling(self) -> TermSampling:  # type: ignore[override]
        return TermSampling(self)

    def evaluate(self, x: Array, pick: Array | None = None) -> tuple[float, Array]:
        """Of all terms or of some, without l2, and not counted. A function without `terms` is its own only term."""
        if self.objective.terms is None:
            return self.objective(x)
        return self.objective(x, np.arange(self.terms) if pick is None else pick)

    def gradient(self, x: Array, indices: Any = None) -> Array:
        pick = None if indices is None else checked_indices(indices, self.terms)
        self.evaluations += self.terms if pick is None else len(pick)
        gradient = self.evaluate(x, pick)[1]
        return gradient + self.l2 * x if self.l2 else gradient

    def snapshot(self, point: Array, table: Array | None = None, counted: bool = True) -> Snapshot:
        if counted:
            self.evaluations += self.terms
        value, gradient = self.evaluate(point)
        if table is not None and table.ndim == 1:
            table[:] = point
        elif table is not None and self.objective.terms is not None:
            table[:] = [self.objective(point, np.array([term]))[1] for term in range(self.terms)]
            gradient = table.mean(axis=0)
        return Snapshot(point, np.zeros(0), gradient, value)

    @contextlib.contextmanager
    def tolerating(self, nan: bool) -> Iterator[None]:
        before = self.objective.forgiving
        self.objective.forgiving = nan
        try:
            yield
        finally:
            self.objective.forgiving = before

    def fingerprint(self) -> list[float]:
        return self.probed.fingerprint
