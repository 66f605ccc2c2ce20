"""Acc-VR-EXTRA and Acc-VR-DIGing (Li, Lin and Fang), also with Chebyshev mixing.

    Y  = theta1 Z + theta2 w + (1 - theta1 - theta2) X,            r = mu alpha / theta1
    Z+ = prox( (r Y + Z - (alpha g(Y) + pull) / theta1) / (1 + r) )
    X  = Y + theta1 (Z+ - Z);   now and then the snapshot w becomes the old X

In a metric M, g stands for M^-1 g. Each iteration starts with the exchange of Z that the paper puts at the end of
the one before. The iterates are the same, and the gradient can overlap the round. `momentum.py` chooses the
parameters, and `fused.py` is the compiled twin of Acc-VR-EXTRA.
"""

import math

import numpy as np

from ...network.mixers import Plain
from ...state import Array
from ..parts.momentum import Momentum
from . import diging


class Accelerated(Momentum):
    def step(self) -> None:
        geometry, theta1, theta2 = self._geometry, self.theta1, self.theta2
        step = self.alpha / theta1
        r = (geometry.convexity if self.settings.theory and not self.learner else geometry.implicit) * step
        y = theta1 * self.z + theta2 * self.anchor + (1 - theta1 - theta2) * self.x
        pull = self._pull()
        gradient = geometry.direction(self._gradient(y))
        self.moved[:] = (r * y + self.z - step * gradient - pull / theta1) / (1 + r)
        z = geometry.prox(self.moved, step / (1 + r))
        old = self.x.copy()
        self.x[:] = y + theta1 * (z - self.z)
        self.z[:] = z
        self._count_down_to_snapshot(old)

    @property
    def _told(self) -> Array:
        return self.moved if self._geometry.mixes_before_prox else self.z

    def _pull(self) -> Array:
        """Exchange Z, update the dual variable, and return the force towards agreement."""
        raise NotImplementedError


class AccVrExtra(Accelerated):
    """h = Lap Z / 2;  lambda += theta1 h;  pull = lambda + theta1 h"""

    def init(self, chebyshev: bool = False) -> None:
        mixer = self._chebyshev(2 / 2.2) if chebyshev else Plain(self.network)
        kappa = max(3, 2 / mixer.lo) if chebyshev else 2 / mixer.lo
        # The fastest mode is stable while alpha L + hi/2 < 4/3, so 1/L diverges where L is attained.
        self._set_up(mixer, kappa, min(1.0, 0.96 * (4 / 3 - mixer.hi / 2)), vectors=1)

    def _pull(self) -> Array:
        force = self.theta1 / 2 * self._mixer.laplacian(self._told)
        self.dual += force
        return self.dual + force


class AccVrDiging(Accelerated):
    """pull = Lap(lambda + 2 theta1 Z);  lambda += theta1 Lap Z. One round carries both vectors."""

    def init(self, chebyshev: bool = False) -> None:
        if chebyshev:
            mixer: Plain = self._chebyshev((2 - math.sqrt(2)) / 2.2)
            self._set_up(mixer, max(20, mixer.lo**-2), min(1.0, 0.3 * (2 - mixer.hi) ** 2), vectors=2)
        else:
            mixer = diging.theorem_mixer(self.network) if self.settings.theory else Plain(self.network)
            self._set_up(mixer, mixer.lo**-2, diging.stable_share(mixer.hi), vectors=2)

    def _pull(self) -> Array:
        of_dual, of_z = self._mixer.laplacian(np.array([self.dual, self.theta1 * self._told]))
        self.dual += of_z
        return of_dual + 2 * of_z
