"""GT-SAGA (Xin, Das, Kar and Khan) and PMGT-VR (Ye, Xiong and Zhang): one recursion, two mixers."""

import math

import numpy as np

from ...common.state import Array, Stateful
from ...network.mixers import FastMix, Plain
from ..parts.steps import Kind, StepRule, Theorem, tracking_step
from .preconditioned import Preconditioned


class Tracking(Stateful):
    """S = mix(S + g(X) - g_old);  X = mix(prox(X - alpha S))"""

    def __init__(self, solver: Preconditioned, rule: StepRule, mixer: Plain | FastMix, gap: float) -> None:
        """`gap` is the mixer's spectral gap."""
        self._mixer = mixer
        self.forget(solver.x)
        lag = solver.alpha * solver.geometry.smoothness / gap**2 + 2 / gap
        solver.plan(rule.time_constant + lag, rule.work, 2 * mixer.rounds)

    def forget(self, x: Array) -> None:
        self.tracker, self.gradient = np.zeros_like(x), np.zeros_like(x)

    def step(self, solver: Preconditioned) -> Array:
        """The next X."""
        gradient = solver.estimator(solver.x)
        self.tracker, self.gradient = self._mixer.mix(self.tracker + gradient - self.gradient), gradient
        moved = solver.x - solver.alpha * solver.geometry.direction(self.tracker)
        return self._mixer.mix(solver.geometry.prox(moved, solver.alpha))


class GtSaga(Preconditioned):
    """Mixes with W itself, which may be directed. With no penalty its answer is the mean of its iterates."""

    def init(self) -> None:
        problem, geometry, spectrum = self.problem, self.geometry, self.network.spectrum
        sigma = max(spectrum.sigma, 1e-12)
        n, gap = problem.most_rows, 1 - sigma**2
        limits = 1 / 8, gap**0.75 / (18 * math.sqrt(sigma * n)), gap**2 / (12 * sigma)
        theorem = Theorem(min(*limits, self.network.size ** (1 / 3) / (16 * n ** (2 / 3))) / geometry.max_smoothness)

        def bearable() -> float:
            step = tracking_step(geometry, spectrum, 0.25 / geometry.smoothness, 1 - sigma, sigma)
            return step if spectrum.directed else min(step, 0.25 * (2 - spectrum.hi) ** 2 / geometry.smoothness)

        self.follow(rule := StepRule(self, "saga", bearable, theorem=theorem, published_twice=True))
        self.tracking = Tracking(self, rule, Plain(self.network), 1 - sigma)
        self._averaged = not (problem.l2 or problem.convexity or problem.penalty or self.learner)
        self.average, self.count = self.x.copy(), 0

    def start_at(self, x: Array) -> None:
        self.x = x
        self.tracking.forget(x)

    def step(self) -> None:
        if self._averaged:
            self.count += 1
            self.average += (self.x - self.average) / self.count
        self.x = self.tracking.step(self)

    def output(self) -> Array:
        return self.average if self._averaged else self.x


class Pmgt(Preconditioned):
    """Mixes with K rounds of FastMix, so that it moves like its centralized twin."""

    def init(self, kind: Kind) -> None:
        geometry, settings, spectrum = self.geometry, self.settings, self.network.spectrum
        scale, sigma = 1.0, spectrum.sigma
        # FastMix is for a W with no negative eigenvalue, so such a W is shifted towards I.
        if spectrum.hi > 1 + 1e-9:
            scale = 1 / spectrum.hi
            sigma = max(0.0, 1 - scale * spectrum.lo)
        depth = 1.1
        if settings.theory and not self.learner:
            depth = math.log(
                41 * max(24 * geometry.max_smoothness / self.planned_convexity, 4 * self.problem.mean_rows)
            )
        enough = math.ceil(depth / math.sqrt(1 - sigma)) if sigma > 1e-9 or settings.theory else 1
        rounds = settings.mix_rounds or enough
        share = min(1.0, rounds / enough)  # fewer rounds bear only a shorter step
        rule = StepRule(
            self,
            kind,
            lambda: share**2 / geometry.smoothness,
            theorem=Theorem(1 / (12 * geometry.max_smoothness)),
            messages=2 * rounds * (settings.comm_cost or 0),
            published_uniform=True,
        )
        self.follow(rule)
        self.parameters["mix_rounds"] = rounds
        self.tracking = Tracking(self, rule, FastMix(self.network, rounds, scale), share**2 / 2)

    def start_at(self, x: Array) -> None:
        self.x = x
        self.tracking.forget(x)

    def step(self) -> None:
        self.x = self.tracking.step(self)
