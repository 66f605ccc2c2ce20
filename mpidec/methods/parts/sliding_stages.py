"""The constants of Sliding. The paper takes as known the distance R to the optimum, and the size of its gradients.

Here a stage runs with guesses for those, and one sum at its end corrects them. With the Lipschitz constant M, a
batch's variance sigma^2 and the stage's accuracy epsilon:

    penalty = 2 P / (lo epsilon);     length = R sqrt(C Lp / epsilon);     slides = S length k^2 / (0.75 R^2 Lp^2)

                   P          S                        C
    in theory      M^2        4 M^2 + sigma^2          6
    in practice    M^2 / 10   (M^2 + sigma^2) / 100    1

The theory's constants ask for thousands of times more subgradients.
"""

import math

import numpy as np

from ...common.state import Array, Stateful
from ..base import PrimalSolver
from . import planning

FAR_INSIDE = 64  # a stage that moves less than R over this shows that R is far too large


class SlidingStages(Stateful):
    def __init__(self, solver: PrimalSolver, batch: int | None, restarted: bool) -> None:
        """Collective."""
        problem, theory = solver.problem, solver.settings.theory
        self._problem = problem
        self._network = solver.network
        self._mu = solver.geometry.convexity
        self._restarted = restarted
        self._lipschitz = problem.constants.lipschitz
        self._length_factor = 6 if theory else 1
        square = self._lipschitz**2
        variance = 0.0
        if batch and batch < problem.most_rows:
            variance = solver.network.control.max(problem.sampling.variance_bound(solver.x)) / batch
        self.gradient_bound = square if theory else 0.1 * square  # P
        self.noise = 4 * square + variance if theory else 0.01 * (square + variance)  # S

        first_gap = problem.scale or 1.0
        accuracy = planning.accuracy(solver)
        self.epsilon = first_gap / 2 if restarted else max(accuracy, 1e-3 * first_gap)
        self.radius = 4 * first_gap / self._lipschitz
        if self._mu:
            self.radius = min(self.radius, math.sqrt(2 * first_gap / self._mu))
        self._begin(solver.x)
        self.parameters = {"epsilon": self.epsilon, "radius": self.radius, "lipschitz": self._lipschitz}
        self.time_constant = self.length * (math.sqrt(self.epsilon / accuracy) if restarted else 1)

    def _begin(self, x: Array) -> None:
        if self._restarted:  # the last stage has left a gap of at most 2 epsilon
            self.radius = math.sqrt(4 * self.epsilon / self._mu)
        spectrum = self._network.spectrum
        self.origin = x.copy()
        self.penalty = 2 * self.gradient_bound / (spectrum.lo * self.epsilon)
        self.smoothness = self.penalty * spectrum.hi
        length = self.radius * math.sqrt(self._length_factor * self.penalty * spectrum.hi / self.epsilon)
        self.length = max(2, math.ceil(min(length, 1e15)))

    def slides(self, k: int) -> int:
        return math.ceil(self.noise * self.length * k**2 / (0.75 * (self.radius * self.smoothness) ** 2))

    def advance(self, x: Array) -> None:
        """Collective. End a stage at x. At its optimum the penalty's gradient is minus the node's own."""
        gradient = self.penalty * self._network.laplacian(x)
        moved, steepest = self._network.tree.max([np.linalg.norm(x - self.origin), gradient @ gradient]).tolist()
        if steepest > self.gradient_bound:
            self.gradient_bound = min(4 * steepest, 4 * self._lipschitz**2)
        self._correct_radius_and_accuracy(moved)
        self._begin(x)

    def _correct_radius_and_accuracy(self, moved: float) -> None:
        first_gap_is_a_guess = not self._problem.scale_bounds_the_gap
        went_far = moved >= self.radius / 2
        stayed_near = moved < self.radius / FAR_INSIDE
        if went_far and not self._restarted:
            self.radius *= 2
        elif went_far and first_gap_is_a_guess:
            self.epsilon *= 2
        elif stayed_near and moved and first_gap_is_a_guess and not self._restarted:  # so it was far too large
            shrink = min(256.0, self.radius / (16 * moved))
            self.radius /= shrink
            # A stage costs the square of R M / epsilon, and a low ratio serves until the optimum is near.
            self.epsilon = min(self.epsilon / 2, max(self.epsilon / shrink, self._lipschitz * self.radius / 256))
        elif self.epsilon > 1e-15 * self._problem.scale:
            # Were the radius halved too, the stages' moves would sum to a finite distance, and could stall short of x*.
            self.radius /= 2 if stayed_near else math.sqrt(2)
            self.epsilon /= 2
