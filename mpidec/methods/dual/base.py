"""What the dual methods share. They minimise sum_i f_i*(y_i) over Y whose columns sum to 0.

Y has absorbed the root of Lap, so the gradient is Lap x(Y): an oracle call and a round. For coupled
variables Y is the prices, and the oracle gives the gradient itself.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from ...common.state import Array
from ...network.mixers import Neighbours
from ...network.spectrum import Spectrum
from ...network.stopping import undone_if_stopped
from ...problems.barycenter import Barycenter, Softmax
from ...problems.linear.oracles import Oracle, linear_oracle
from ...problems.linear.problem import LinearProblem
from ..base import Solver

if TYPE_CHECKING:
    from ...problems.constrained.coupled import CoupledProblem


class _Summed:
    """In the place of the graph, where the oracle's own flood has made the whole gradient."""

    spectrum = Spectrum.symmetric(1.0, 1.0)

    def laplacian(self, x: Array) -> Array:
        return x


class DualSolver(Solver):
    problem: "LinearProblem | Barycenter | CoupledProblem"
    oracle: Oracle

    def set_up(self) -> None:
        problem, rank = self.problem, self.network.rank
        self._links: Neighbours = _Summed() if problem.is_coupled else self.network
        spectrum = self._links.spectrum
        self._hi, self._primal_smoothness = spectrum.hi, math.inf
        if isinstance(problem, Barycenter):
            self.oracle = Softmax(problem, self.settings.seed, rank)
            self._hi = max(spectrum.hi, 1.0 if problem.most_rows > 1 else 0.0)
        elif isinstance(problem, LinearProblem):
            self.oracle = linear_oracle(problem, self.accuracy, self.settings.seed, rank)
            if problem.loss.smooth:
                self._primal_smoothness = problem.smoothness
        else:
            from ...problems.constrained.oracle import CoupledOracle

            self.oracle = coupled = CoupledOracle(problem, self.network.tree)
            self._primal_smoothness = coupled.smoothness
        self._mu = -float(self.network.control.max(-self.oracle.convexity)[0])
        alpha = self.settings.step_size or self._mu / self._hi
        self._smoothness = 1 / alpha
        self._dual_convexity = min(spectrum.lo / self._primal_smoothness, 1 / alpha)
        self.y = problem.dual_start.copy() if problem.dual_start.size else np.zeros(self.oracle.shape)
        self.x = self.oracle(self.y)
        self.witness = self.oracle.certificate(self.y)
        self.parameters["step_size"] = alpha
        if self._dual_convexity:
            slowness = math.sqrt(self._smoothness / self._dual_convexity)
        else:
            slowness = math.sqrt(self._smoothness / spectrum.lo * (problem.scale or 1) / self.accuracy)
        self.plan(3 * slowness, self.oracle.cost)

    def step(self) -> None:
        with undone_if_stopped(self, self.oracle):  # whose calls may pause
            self._step()

    def _step(self) -> None:
        raise NotImplementedError

    def _couple(self, x: Array) -> Array:
        """Lap X. With several rows a node, it also ties them to their mean, and still sends one vector."""
        if not isinstance(self.problem, Barycenter):
            return self._links.laplacian(x)
        mean = x.mean(axis=0)
        return x - mean + self.problem.fewest_rows / len(x) * self.network.laplacian(mean)

    def _adopt(self, x: Array, y: Array) -> None:
        """Make x = x(y) the answer."""
        self.x, self.witness = x, self.oracle.certificate(y)

    def output(self) -> Array:
        """For coupled variables the roles are turned: x is about the rows, and the witness is the answer."""
        return self.witness if self.problem.is_coupled and self.witness is not None else self.x

    def duals(self) -> list[Array]:
        if self.problem.is_coupled:
            return [self.y]
        return [] if self.witness is None else [self.witness]

    def dual_variables(self) -> Array:
        return self.y

    def steps_to_measurement(self, iteration: int) -> int | None:
        return 4 + iteration // 12 if self.problem.is_coupled else None
