"""What the dual methods share. They minimise sum_i f_i*(y_i) over Y whose columns sum to 0.

Y has absorbed the root of Lap, so the gradient is Lap x(Y): an oracle call and a round.
"""

import math

import numpy as np

from ...problems.barycenter import Barycenter, Softmax
from ...problems.linear import LinearProblem
from ...problems.oracles import Oracle, linear_oracle
from ...problems.pace import undone_if_stopped
from ...state import Array
from ..base import Solver


class DualSolver(Solver):
    problem: LinearProblem | Barycenter
    oracle: Oracle

    def set_up(self) -> None:
        problem, spectrum, rank = self.problem, self.network.spectrum, self.network.rank
        self._hi, self._primal_smoothness = spectrum.hi, math.inf
        if isinstance(problem, Barycenter):
            self.oracle = Softmax(problem, self.settings.seed, rank)
            self._hi = max(spectrum.hi, 1.0 if problem.most_rows > 1 else 0.0)
        else:
            self.oracle = linear_oracle(problem, self.accuracy, self.settings.seed, rank)
            if problem.loss.smooth:
                self._primal_smoothness = problem.smoothness
        self._mu = -float(self.network.control.max(-self.oracle.convexity)[0])
        alpha = self.settings.step_size or self._mu / self._hi
        self._smoothness = 1 / alpha
        self._dual_convexity = min(spectrum.lo / self._primal_smoothness, 1 / alpha)
        self.y = np.zeros(self.oracle.shape)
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
            return self.network.laplacian(x)
        mean = x.mean(axis=0)
        return x - mean + self.problem.fewest_rows / len(x) * self.network.laplacian(mean)

    def _adopt(self, x: Array, y: Array) -> None:
        """Make x = x(y) the answer."""
        self.x, self.witness = x, self.oracle.certificate(y)

    def duals(self) -> list[Array]:
        return [] if self.witness is None else [self.witness]
