"""What the dual methods share. `problems/dual.py` states their problem, and each kind of problem supplies its oracle.

in Dvinskikh and Gasnikov       here
psi, of their (16)              the dual,  sum_i f_i*(y_i)
A                               sqrt(Lap)
A'y, A'z                        y, z: with that root taken in, no node has to apply it
x(A'y)                          oracle(y)
A' grad psi                     oracle.laplacian(oracle(y)), which takes one round
L_psi, which is hi / mu         dual_smoothness
mu_psi, which is lo / L         dual_convexity, which is 0 if f is not smooth
"""

import math

import numpy as np

from ...common.state import Array
from ...problems.base import Problem
from ..base import Report, Solver, Timetable
from ..parts import planning


class DualSolver(Solver[Problem]):
    """x is the answer, and `companion` what the oracle gave with it for the certificate."""

    def prepare(self) -> None:
        problem = self.problem
        problem.agree_on_constants()
        self.oracle = oracle = problem.dual_oracle(self.network, planning.accuracy(self), self.settings.seed)
        self.steps_can_stop = oracle.can_stop
        self.mu = self.network.control.min(oracle.convexity)
        alpha = self.settings.step_size or self.mu / oracle.largest_eigenvalue
        self.dual_smoothness = 1 / alpha
        self.dual_convexity = min(oracle.spectrum.lo / oracle.smoothness, 1 / alpha)
        self.y = problem.dual_start.copy() if problem.dual_start.size else np.zeros(oracle.shape)
        self.answer_with(oracle(self.y), self.y)
        self.parameters["step_size"] = alpha

    def plan(self, slowness: float = 1.0) -> None:
        """Set the forecast, for a method that is so many times slower than the best for this dual."""
        if self.dual_convexity:
            best = math.sqrt(self.dual_smoothness / self.dual_convexity)
        else:
            scale = self.problem.scale or 1
            best = math.sqrt(self.dual_smoothness / self.oracle.spectrum.lo * scale / planning.accuracy(self))
        self.forecast = planning.forecast(self, 3 * best * slowness, other_work=self.oracle.cost)

    def answer_with(self, x: Array, y: Array) -> None:
        """x is the oracle's latest result, at y."""
        self.x = x
        self.companion = self.oracle.companion(y)

    def report(self) -> Report:
        companions = [] if self.companion is None else [self.companion]
        return Report(*self.oracle.evidence(self.x, self.y, companions, latest_is_nearer=False))

    def dual_variables(self) -> Array:
        return self.y

    def timetable(self, iteration: int) -> Timetable:
        return Timetable(measurement=self.oracle.measurement_interval(iteration))
