"""R-RRMA + AC-SA^2 (Dvinskikh and Gasnikov, after Foster and others) on the dual."""

import math

import numpy as np

from .base import DualSolver


class Rrma(DualSolver):
    """A restart has T stages. A stage runs AC-SA twice, for n steps each, on the dual plus S/2 |Y|^2 - <H, Y>,
    and then adds a term twice as strong, centred where it ended.

    Where the dual is not strongly convex, the first regulariser weakens with each restart.
    """

    def init(self) -> None:
        self.set_up()
        self.base = self._dual_convexity or self._smoothness / 64
        # The sum over nodes of <X, Lap X> is the squared gradient, which each restart aims to quarter.
        self.goal = max(float(self.network.control.sum(np.vdot(self.x, self._couple(self.x)))[0]), 1e-30)
        self._restart()
        self.parameters.update(stages=self.stages, stage_steps=2 * self.length)
        if self.settings.batch_size:
            self.parameters["batch_size"] = self.settings.batch_size
        self._time_constant *= self.stages

    def _restart(self) -> None:
        ratio = self._smoothness / self.base
        self.stages, self.length = max(1, math.floor(math.log2(ratio))), math.ceil(0.5 * math.sqrt(ratio))
        self.goal = max(self.goal / 4, 1e-100)
        self.strength, self.centre, self.z = self.base, self.base * self.y, self.y
        self.done = 0

    def _step(self) -> None:
        i, strength = self.done % self.length + 1, self.strength
        a, g = 2 / (i + 1), 4 * (self._smoothness + strength) / (i * (i + 1))
        e = a * ((1 - a) * strength + g) / (g + (1 - a**2) * strength)
        total = 2 * self.length * self.stages
        draws = self.settings.batch_size or self._hi * self.problem.total_rows / (total * self.goal)
        x = self.oracle.sample((1 - e) * self.y + e * self.z, draws)
        self.z = self.z - a * (self._couple(x) + strength * self.z - self.centre) / (strength + g)
        self.y = (1 - a) * self.y + a * self.z
        self.done += 1
        if self.done % self.length == 0:
            self.z = self.y
        if self.done % (2 * self.length) == 0:
            added = self.base * 2 ** (self.done // (2 * self.length))
            self.strength, self.centre = strength + added, self.centre + added * self.y
        if self.done == total:
            self._adopt(self.oracle(self.y), self.y)
            if not self._dual_convexity:
                self.base = max(self.base / 2, 1e-12 * self._smoothness)
            self._restart()
