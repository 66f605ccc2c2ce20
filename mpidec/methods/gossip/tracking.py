"""GT-SAGA (Xin, Das, Kar and Khan) and PMGT-VR (Ye, Xiong and Zhang): one recursion, two mixers."""

import math

import numpy as np

from ...network.mixers import FastMix, Plain
from ...state import Array
from ..parts.steps import GradientMethod, Kind


class Tracking(GradientMethod):
    """S = mix(S + g(X) - g_old);  X = mix(prox(X - alpha S))"""

    _mixer: Plain | FastMix

    def _start(self, gap: float) -> None:
        self._start_at(self.x)
        lag = self.alpha * self._geometry.smoothness / gap**2 + 2 / gap
        self._plan(self._slowness + lag, self._work, 2 * self._mixer.rounds)

    def _start_at(self, x: Array) -> None:
        self.x, self.tracker, self.gradient = x, np.zeros_like(x), np.zeros_like(x)

    def step(self) -> None:
        gradient = self.estimator(self.x)
        self.tracker, self.gradient = self._mixer.mix(self.tracker + gradient - self.gradient), gradient
        moved = self.x - self.alpha * self._geometry.direction(self.tracker)
        self.x = self._mixer.mix(self._geometry.prox(moved, self.alpha))


class GtSaga(Tracking):
    """Mixes with W itself, which may be directed. With no penalty its answer is the mean of its iterates."""

    _draws_twice = True

    def init(self) -> None:
        problem, sigma = self.problem, max(self.network.spectrum.sigma, 1e-12)
        self._mixer = Plain(self.network)
        n, gap = problem.most_rows, 1 - sigma**2
        limits = 1 / 8, gap**0.75 / (18 * math.sqrt(sigma * n)), gap**2 / (12 * sigma)
        theorem = min(*limits, self.network.size ** (1 / 3) / (16 * n ** (2 / 3))) / self._geometry.max_smoothness

        def bearable() -> float:
            spectrum, smoothness = self.network.spectrum, self._geometry.smoothness
            step = self._tracking_step(0.25 / smoothness, 1 - sigma, sigma)
            return step if spectrum.directed else min(step, 0.25 * (2 - spectrum.hi) ** 2 / smoothness)

        self._choose_estimator("saga", bearable, (theorem, 1))
        self._start(1 - sigma)
        self._averaged = not (problem.l2 or problem.convexity or problem.penalty or self.learner)
        self.average, self.count = self.x.copy(), 0

    def step(self) -> None:
        if self._averaged:
            self.count += 1
            self.average += (self.x - self.average) / self.count
        super().step()

    def _output(self) -> Array:
        return self.average if self._averaged else self.x


class Pmgt(Tracking):
    """Mixes with K rounds of FastMix, so that it moves like its centralized twin."""

    _draws_uniformly = True

    def init(self, kind: Kind) -> None:
        problem, spectrum = self.problem, self.network.spectrum
        # FastMix is for a W with no negative eigenvalue, so such a W is shifted towards I.
        rules = self.settings.rules
        scale = 1 / spectrum.hi if spectrum.hi > 1 + 1e-9 and rules.fastmix_shifts_negative_eigenvalues else 1.0
        sigma, depth = spectrum.sigma if scale == 1 else max(0.0, 1 - scale * spectrum.lo), 1.1
        if self.settings.theory and not self.learner:
            depth = math.log(41 * max(24 * self._geometry.max_smoothness / self._convexity, 4 * problem.mean_rows))
        enough = math.ceil(depth / math.sqrt(1 - sigma)) if sigma > 1e-9 or self.settings.theory else 1
        rounds = self.settings.mix_rounds or enough
        self._mixer = FastMix(self.network, rounds, scale)
        share = min(1.0, rounds / enough)  # fewer rounds bear only a shorter step
        messages = 2 * rounds * (self.settings.comm_cost or 0) if rules.pmgt_batch_follows_comm_cost else 0
        theory = 1 / (12 * self._geometry.max_smoothness), 1
        self._choose_estimator(kind, lambda: share**2 / self._geometry.smoothness, theory, messages=messages)
        self.parameters["mix_rounds"] = rounds
        self._start(share**2 / 2)
