"""How the accelerated methods pull their nodes towards agreement: as EXTRA does, or as DIGing does."""

import math

import numpy as np

from ...common.state import Array
from ...network.exchange import Network
from ...network.mixers import Plain
from ..base import Solver


def diging_theorem_mixer(network: Network) -> Plain:
    """The DIGing theorems assume that no eigenvalue of W is below sqrt(2)/2."""
    return Plain(network, min(1.0, (1 - math.sqrt(0.5)) / network.spectrum.hi))


def diging_share(hi: float) -> float:
    """DIGing needs alpha L < (2 - hi)^2 / 2. This takes half of it."""
    return 0.25 * min(1.0, 2 - hi) ** 2


class ExtraCoupling:
    """h = Lap Z / 2;  lambda += theta1 h;  pull = lambda + theta1 h

    `kappa` is the condition number that the graph adds, and `share` / L the step that the recursion bears.
    """

    vectors = 1  # that a round carries

    def __init__(self, solver: Solver, chebyshev: bool) -> None:
        self.mixer = mixer = solver.chebyshev_mixer(2 / 2.2) if chebyshev else Plain(solver.network)
        self.kappa = max(3, 2 / mixer.lo) if chebyshev else 2 / mixer.lo
        # The fastest mode is stable while alpha L + hi/2 < 4/3, so 1/L diverges where L is attained.
        self.share = min(1.0, 0.96 * (4 / 3 - mixer.hi / 2))

    def pull(self, z: Array, dual: Array, theta1: float) -> Array:
        """Exchange Z, update the dual variable in place, and return the force towards agreement."""
        force = theta1 / 2 * self.mixer.laplacian(z)
        dual += force
        return dual + force


class DigingCoupling:
    """pull = Lap(lambda + 2 theta1 Z);  lambda += theta1 Lap Z. One round carries both vectors."""

    vectors = 2

    def __init__(self, solver: Solver, chebyshev: bool) -> None:
        self.mixer: Plain
        if chebyshev:
            self.mixer = solver.chebyshev_mixer((2 - math.sqrt(2)) / 2.2)
            self.kappa, self.share = max(20, self.mixer.lo**-2), min(1.0, 0.3 * (2 - self.mixer.hi) ** 2)
        else:
            self.mixer = diging_theorem_mixer(solver.network) if solver.settings.theory else Plain(solver.network)
            self.kappa, self.share = self.mixer.lo**-2, diging_share(self.mixer.hi)

    def pull(self, z: Array, dual: Array, theta1: float) -> Array:
        of_dual, of_z = self.mixer.laplacian(np.array([dual, theta1 * z]))
        dual += of_z
        return of_dual + 2 * of_z


COUPLINGS: dict[str, type[ExtraCoupling | DigingCoupling]] = {"extra": ExtraCoupling, "diging": DigingCoupling}
