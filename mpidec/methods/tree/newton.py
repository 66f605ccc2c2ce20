"""Newton's method with a line search, proximal for l1 and bounds. The Hessian rides on the gradient's message."""

from typing import Any

import numpy as np

from ...common import costs
from ...common.state import Array
from ...data import memory
from ...errors import AgreedError
from ...network.exchange import Network
from ...preconditioners.base import BlockDiagonal, Prox
from ...preconditioners.factor import at_root_with_factor
from ...problems.linear.hessian import hessian_of
from ...problems.linear.problem import LinearProblem
from ..parts import planning
from .descent import Descent

MATRICES = 10  # about how many the root holds while it factorises


def require_room_for_matrices(features: int, network: Network, name: str, other: str) -> None:
    needed = 8 * MATRICES * features**2
    if needed > memory.SMALL and network.control.any(needed > memory.available()[0]):
        raise AgreedError(
            f"{name} needs {needed / 2**30:.2g} GiB for its {features:,} x "
            f"{features:,} matrices, more than a rank has; {other} needs none"
        )


class Newton(Descent[LinearProblem]):
    def init(self) -> None:
        problem = self.problem
        require_room_for_matrices(problem.features, self.network, "newton", "lbfgs")
        self.geometry.columns_are_alike = False
        self._every = np.arange(problem.features)
        self.forecast = planning.forecast(self, 1, other_work=costs.newton_step(problem.costs, problem.features))

    def step(self) -> None:
        snapshot, parts = self.evaluate_trial()
        hessian = hessian_of(self.problem, self.problem.newton_weights(snapshot.predictors))

        def at_root(upper: Array, took_care: bool, sums: list[Any]) -> Array:
            return self.decide(sums, lambda step, change: self._newton_point(upper))

        message, _ = at_root_with_factor(hessian, self._every, self.network.tree, parts, at_root)
        self.follow(message)

    def _newton_point(self, upper: Array) -> Array:
        hessian = BlockDiagonal(self._every, upper, np.ones(len(self._every)))
        target = self.x - hessian.solve(self.gradient)
        pieces = self.problem.penalty.pieces(len(target))
        return Prox(hessian, pieces, self.x).apply(target, 1.0) if pieces else target
