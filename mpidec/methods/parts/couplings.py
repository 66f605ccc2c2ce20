"""How the accelerated methods draw their nodes together: Li, Lin and Fang's two choices of the matrices U and V.

Each takes one round for their (16d), and returns the consensus term  U lambda + theta1 V^2 Z  of their (16c).
`kappa` is the condition number that the graph adds, and `stable_step` / L the longest step that the recursion bears.
The Chebyshev forms put a polynomial in the place of Lap, scaled as the paper has it.
"""

import math

import numpy as np

from ...common.state import Array
from ...network.exchange import Network
from ...network.mixers import Plain
from ..base import Solver
from .planning import chebyshev_mixer


def diging_theorem_mixer(network: Network) -> Plain:
    """The DIGing theorems assume that no eigenvalue of W is below sqrt(2)/2, so this shifts W towards I."""
    return Plain(network, min(1.0, (1 - math.sqrt(0.5)) / network.spectrum.hi))


def diging_stable_step(hi: float) -> float:
    """Times L. DIGing needs alpha L < (2 - hi)^2 / 2, and this takes half of it."""
    return 0.25 * min(1.0, 2 - hi) ** 2


class ExtraCoupling:
    """U = V = sqrt(Lap / 2). No node can apply that root, so `dual` holds U lambda, the paper's lambda with a tilde."""

    vectors = 1  # that a round carries

    def __init__(self, solver: Solver, chebyshev: bool) -> None:
        self.mixer = chebyshev_mixer(solver, 2 / 2.2) if chebyshev else Plain(solver.network)
        self.kappa = max(3, 2 / self.mixer.lo) if chebyshev else 2 / self.mixer.lo
        # The fastest mode is stable while alpha L + hi/2 < 4/3, so 1/L diverges where L is attained.
        self.stable_step = min(1.0, 0.96 * (4 / 3 - self.mixer.hi / 2))

    def exchange(self, z: Array, dual: Array, theta1: float) -> Array:
        """It updates `dual` in place."""
        disagreement = theta1 / 2 * self.mixer.laplacian(z)
        dual += disagreement
        return dual + disagreement


class DigingCoupling:
    """U = Lap and V^2 = I - W^2. The term is then Lap (lambda + 2 theta1 Z), with lambda from before its update."""

    vectors = 2

    def __init__(self, solver: Solver, chebyshev: bool) -> None:
        self.mixer: Plain
        if chebyshev:
            self.mixer = chebyshev_mixer(solver, (2 - math.sqrt(2)) / 2.2)
            self.kappa = max(20, self.mixer.lo**-2)
            self.stable_step = min(1.0, 0.3 * (2 - self.mixer.hi) ** 2)
        else:
            self.mixer = diging_theorem_mixer(solver.network) if solver.settings.theory else Plain(solver.network)
            self.kappa = self.mixer.lo**-2
            self.stable_step = diging_stable_step(self.mixer.hi)

    def exchange(self, z: Array, dual: Array, theta1: float) -> Array:
        """It updates `dual` in place."""
        of_dual, of_z = self.mixer.laplacian(np.array([dual, theta1 * z]))
        dual += of_z
        return of_dual + 2 * of_z


Coupling = ExtraCoupling | DigingCoupling
COUPLINGS: dict[str, type[Coupling]] = {"extra": ExtraCoupling, "diging": DigingCoupling}
