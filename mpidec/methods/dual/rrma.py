"""R-RRMA + AC-SA^2 of Dvinskikh and Gasnikov (arXiv 1904.09015, end of section 4), for a stochastic dual oracle.

The paper gives its bound, and the recursion is that of Foster and others. It has three nested loops:

    a restart   aims to quarter the squared gradient. It has T = log2(L_psi / lambda) stages
    a stage     runs AC-SA twice, on the dual plus  S/2 |Y|^2 - <H, Y>.  It then adds a regulariser twice as strong as
                the last, centred where it has ended:  S += lambda 2^j;  H += lambda 2^j Y
    AC-SA       takes n = sqrt(L_psi / lambda) / 2 steps. With a = 2/(i + 1) and g = 4 (L_psi + S) / (i (i + 1)):

        e  = a ((1 - a) S + g) / (g + (1 - a^2) S);     U = (1 - e) Y + e Z
        Z+ = Z - a (Lap x(U) + S Z - H) / (S + g);      Y+ = (1 - a) Y + a Z+

    lambda, S, H, T, n     here `first_strength`, `strength`, `centre`, `stages`, `length`

lambda is mu_psi. Where that is 0, it starts at L_psi / 64 and halves with each restart. The paper's batch needs the
gradient at a point that is not yet known, so here it follows the `goal`. `base.py` maps the other symbols.
"""

import math

import numpy as np

from .base import DualSolver


class Rrma(DualSolver):
    def init(self) -> None:
        self.first_strength = self.dual_convexity or self.dual_smoothness / 64
        squared_gradient = self.network.control.sum(np.vdot(self.x, self.oracle.laplacian(self.x)))
        self.goal = max(squared_gradient, 1e-30)
        self._restart()
        self.parameters.update(stages=self.stages, stage_steps=2 * self.length)
        if self.settings.batch_size:
            self.parameters["batch_size"] = self.settings.batch_size
        self.plan(self.stages)

    def _restart(self) -> None:
        condition = self.dual_smoothness / self.first_strength
        self.stages = max(1, math.floor(math.log2(condition)))
        self.length = math.ceil(0.5 * math.sqrt(condition))
        self.goal = max(self.goal / 4, 1e-100)
        self.strength = self.first_strength
        self.centre = self.first_strength * self.y
        self.z = self.y
        self.done = 0  # steps of this restart

    def step(self) -> None:
        i = self.done % self.length + 1
        strength = self.strength
        a = 2 / (i + 1)
        g = 4 * (self.dual_smoothness + strength) / (i * (i + 1))
        e = a * ((1 - a) * strength + g) / (g + (1 - a**2) * strength)
        x = self.oracle.sample((1 - e) * self.y + e * self.z, self._draws())
        self.z = self.z - a * (self.oracle.laplacian(x) + strength * self.z - self.centre) / (strength + g)
        self.y = (1 - a) * self.y + a * self.z
        self.done += 1
        if self.done % self.length == 0:
            self.z = self.y
        if self.done % (2 * self.length) == 0:
            self._end_stage(self.done // (2 * self.length))

    def _end_stage(self, number: int) -> None:
        added = self.first_strength * 2**number
        self.strength += added
        self.centre = self.centre + added * self.y
        if number == self.stages:
            self.answer_with(self.oracle(self.y), self.y)
            if not self.dual_convexity:
                self.first_strength = max(self.first_strength / 2, 1e-12 * self.dual_smoothness)
            self._restart()

    def _draws(self) -> float:
        """So that the noise of a restart's steps stays within its goal, for a draw whose variance is at most 1."""
        if self.settings.batch_size:
            return self.settings.batch_size
        steps = 2 * self.length * self.stages
        return self.oracle.largest_eigenvalue * self.problem.total_rows / (steps * self.goal)
