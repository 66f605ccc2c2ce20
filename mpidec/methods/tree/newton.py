"""Newton's method with a line search, proximal for l1 and bounds. The Hessian rides on the gradient's flood."""

import numpy as np

from ...common.state import Array
from ...data import memory
from ...errors import AgreedError
from ...network.exchange import Network
from ...preconditioners.base import BlockDiagonal, Prox
from ...preconditioners.factor import at_root_with_factor
from ...problems.linear.hessian import hessian_of
from ...problems.linear.problem import LinearProblem
from .line_search import LineSearch

MATRICES = 10  # about how many the root holds while it factorises


def require_room_for_matrices(features: int, network: Network, name: str, other: str) -> None:
    needed = 8 * MATRICES * features**2
    if needed > memory.SMALL and network.control.max(needed > memory.available()[0])[0]:
        raise AgreedError(
            f"{name} needs {needed / 2**30:.2g} GiB for its {features:,} x "
            f"{features:,} matrices, more than a rank has; {other} needs none"
        )


class Newton(LineSearch):
    problem: LinearProblem

    def init(self) -> None:
        require_room_for_matrices(self.problem.features, self.network, "newton", "lbfgs")
        self._exact.even = False
        self.plan(1, self.problem.gram_cost + self.problem.pass_cost + self.problem.features**3 / 50)

    def step(self) -> None:
        problem, (snapshot, own) = self.problem, self._own()
        every, pieces = np.arange(problem.features), problem.penalty.pieces(problem.features)

        def use(upper: Array, careful: bool, mean: Array) -> Array:
            def direction(step: Array, change: Array) -> Array:
                metric = BlockDiagonal(every, upper, np.ones(len(every)))
                target = self.x - metric.solve(self.gradient)
                return Prox(metric, pieces, self.x).apply(target, 1.0) if pieces else target

            return self._decide(mean, direction)

        hessian = hessian_of(problem, problem.newton_weights(snapshot.predictors))
        self._follow(at_root_with_factor(hessian, every, self.network.tree, own, use)[0])
