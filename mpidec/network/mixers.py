"""Polynomials in W: each takes several rounds and behaves like a better connected graph."""

import math
from collections.abc import Callable
from typing import Protocol

from ..common.state import Array
from .spectrum import Spectrum


class Neighbours(Protocol):
    spectrum: Spectrum

    def laplacian(self, x: Array) -> Array: ...


class Plain:
    """scale (I - W), in one round. `lo` and `hi` bound its non-zero eigenvalues."""

    def __init__(self, network: Neighbours, scale: float = 1.0) -> None:
        self.network = network
        self.scale = scale
        self.rounds = 1
        self.lo = scale * network.spectrum.lo
        self.hi = scale * network.spectrum.hi

    def laplacian(self, x: Array) -> Array:
        product = self.network.laplacian(x)
        return product if self.scale == 1 else self.scale * product

    def mix(self, x: Array) -> Array:
        return x - self.laplacian(x)


class Chebyshev(Plain):
    """scale P_t(I - W), whose non-zero eigenvalues lie within scale (1 +- e) for a small e."""

    def __init__(self, network: Neighbours, rounds: int, scale: float = 1.0) -> None:
        super().__init__(network, scale)
        root = math.sqrt(network.spectrum.hi / network.spectrum.lo)
        ratio = (root - 1) / (root + 1)
        self.rounds = rounds if ratio > 1e-9 else 1  # one round is exact on a complete graph
        spread = 2 * ratio**self.rounds / (1 + ratio ** (2 * self.rounds))
        self.lo = scale * (1 - spread)
        self.hi = scale * (1 + spread)

    def laplacian(self, x: Array) -> Array:
        spectrum = self.network.spectrum
        rest = chebyshev_solve(self.network.laplacian, 0.0, x, spectrum.lo, spectrum.hi, self.rounds)
        return self.scale * (x - rest)


class FastMix:
    """Heavy-ball averaging (Liu and Morse). It keeps the mean and contracts like eta^(rounds/2)."""

    def __init__(self, network: Neighbours, rounds: int, scale: float = 1.0) -> None:
        self._plain = Plain(network, scale)
        self.rounds = rounds
        root = math.sqrt(1 - max(abs(1 - self._plain.lo), abs(1 - self._plain.hi)) ** 2)
        self.eta = (1 - root) / (1 + root)

    def mix(self, x: Array) -> Array:
        previous = x
        for _ in range(self.rounds):
            x, previous = (1 + self.eta) * self._plain.mix(x) - self.eta * previous, x
        return x


def chebyshev_solve(
    apply: Callable[[Array], Array], target: Array | float, start: Array, lo: float, hi: float, steps: int
) -> Array:
    """Approach the solution of B z = target, for B with eigenvalues in [lo, hi], in `steps` products."""
    centre = (hi + lo) / 2
    radius = (hi - lo) / 2
    residual = target - apply(start)
    move = residual / centre
    rho = radius / centre
    z = start + move
    for _ in range(steps - 1):
        residual = residual - apply(move)
        q = 1 / (2 * centre - radius * rho)
        move = radius * q * rho * move + 2 * q * residual
        rho = radius * q
        z += move
    return z
