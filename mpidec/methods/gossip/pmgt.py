"""PMGT-VR: Algorithm 1 of Ye, Xiong and Zhang (arXiv 2012.15010).

With SAGA it is their Algorithm 2, PMGT-SAGA, and with loopless SVRG their Algorithm 3, PMGT-LSVRG.

    line 3   V  = the estimator's gradient at X
    line 4   S+ = FastMix(S + V - V_old, K)
    line 5   X+ = FastMix(prox(X - eta S+), K)

    in the paper            here
    x, s, v                 x, tracker, gradient
    the table phi, or w     estimator, in problems/estimators.py
    eta                     alpha, from the rule in parts/steps.py
    FastMix, Algorithm 4    network/mixers.py
    K                       the mixer's rounds, from `_choose_mixer`

K rounds bring the nodes so close that the method moves like its centralized twin.
"""

import math

import numpy as np

from ...common.state import Array
from ...network.mixers import FastMix
from ..parts import planning
from ..parts.steps import EstimatorKind, StepRule, Theorem
from .preconditioned import Preconditioned

PRACTICAL_DEPTH = 1.1  # in the place of the theorem's logarithm: the least that bears a step of 1/L


class Pmgt(Preconditioned):
    def init(self, kind: EstimatorKind) -> None:
        self._mixer, sufficiency = self._choose_mixer()
        rule = StepRule(
            self,
            kind,
            lambda: sufficiency**2 / self.geometry.smoothness,
            theorem=Theorem(1 / (12 * self.geometry.max_smoothness)),
            messages=2 * self._mixer.rounds * (self.settings.comm_cost or 0),
            published_uniform=True,
        )
        self.follow(rule)
        self.start_at(self.x)
        self.parameters["mix_rounds"] = self._mixer.rounds
        gap = sufficiency**2 / 2
        lag = self.alpha * self.geometry.smoothness / gap**2 + 2 / gap
        self.plan(rule.time_constant + lag, rows=rule.rows, rounds=2 * self._mixer.rounds)

    def start_at(self, x: Array) -> None:
        self.x = x
        self.tracker = np.zeros_like(x)
        self.gradient = np.zeros_like(x)

    def step(self) -> None:
        gradient = self.estimator(self.x)
        self.tracker = self._mixer.mix(self.tracker + gradient - self.gradient)
        self.gradient = gradient
        descent = self.x - self.alpha * self.geometry.direction(self.tracker)
        self.x = self._mixer.mix(self.geometry.prox(descent, self.alpha))

    def _choose_mixer(self) -> tuple[FastMix, float]:
        """Also gives its rounds as a fraction of those that suffice. Fewer bear only a shorter step.

        Theorem 1 has  K = ln(41 max(24 Lmax / mu, 4 n)) / sqrt(1 - lambda_2).
        """
        settings, spectrum = self.settings, self.network.spectrum
        scale = 1.0
        second = spectrum.sigma
        if spectrum.hi > 1 + 1e-9:  # FastMix is for a W with no negative eigenvalue, so such a W is shifted towards I
            scale = 1 / spectrum.hi
            second = max(0.0, 1 - scale * spectrum.lo)
        depth = PRACTICAL_DEPTH
        if settings.theory and not self.geometry.learned:
            condition = self.geometry.max_smoothness / planning.planned_convexity(self)
            depth = math.log(41 * max(24 * condition, 4 * self.problem.mean_rows))
        is_exact = second <= 1e-9 and not settings.theory  # as on a complete graph
        enough = 1 if is_exact else math.ceil(depth / math.sqrt(1 - second))
        rounds = settings.mix_rounds or enough
        return FastMix(self.network, rounds, scale), min(1.0, rounds / enough)
