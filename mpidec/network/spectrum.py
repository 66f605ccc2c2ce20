"""Extreme eigenvalues of the mixing matrix, with no dense matrix on large graphs."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..common.state import Array

if TYPE_CHECKING:
    from .graphs import Graph

DENSE_LIMIT = 400


class Spectrum(NamedTuple):
    """`lo` and `hi` bound the non-zero eigenvalues of I - W; `sigma` is W's second singular value.

    For a directed W, `lo` is 1 - sigma and `hi` is 1 + sigma.
    """

    lo: float
    hi: float
    sigma: float
    directed: bool = False
    balanced: bool = True  # W is doubly stochastic in every round
    reliability: float = 1.0  # the share of rounds in which a node can count on its links
    # Only for the methods that need them: the same bounds for the unweighted Laplacian, and `pushing.py`'s figures.
    unweighted: tuple[float, float] = (1.0, 1.0)
    least_mass: float = 1.0
    push_step: float = 0.25

    @classmethod
    def symmetric(cls, lo: float, hi: float) -> "Spectrum":
        return cls(lo, hi, max(abs(1 - lo), abs(1 - hi)))

    @property
    def kappa_c(self) -> float:
        return 1 / self.lo


def spectrum_of(graph: "Graph", weights: Array, directed: bool = False) -> Spectrum:
    """`weights[k]` is W[receiver k, sender k]; W's diagonal makes each row sum to 1."""
    size = graph.size
    if size == 1:
        return Spectrum.symmetric(1.0, 1.0)
    links = np.zeros((size, size)) if size <= DENSE_LIMIT else None
    if links is None:
        from scipy.sparse import csr_matrix

        links = csr_matrix((weights, (graph.receivers, graph.senders)), shape=(size, size))
    else:
        links[graph.receivers, graph.senders] = weights
    total = np.bincount(graph.receivers, weights, size)[:, None]
    if not directed:
        return Spectrum.symmetric(*_extremes(lambda v: total * v - links @ v, size))

    def gram(v: Array) -> Array:
        mixed = (1 - total) * v + links @ v
        return (1 - total) * mixed + links.T @ mixed

    sigma = max(0.0, _extremes(gram, size)[1]) ** 0.5
    return Spectrum(1 - sigma, 1 + sigma, sigma, directed=True)


def _extremes(apply: Callable[[Array], Array], size: int) -> tuple[float, float]:
    """The least and greatest eigenvalue of a symmetric operator on vectors that sum to 0."""
    if size > DENSE_LIMIT:
        return _lanczos(apply, size)
    basis = np.linalg.qr(np.ones((size, 1)), mode="complete")[0][:, 1:]
    values = np.linalg.eigvalsh(basis.T @ apply(basis))
    return float(values[0]), float(values[-1])


def _lanczos(apply: Callable[[Array], Array], size: int) -> tuple[float, float]:
    """Lanczos without a stored basis: lost orthogonality only repeats eigenvalues, and the ends stay right.

    ARPACK's restarts stall on a ring, and shift-invert fills in on an expander.
    """
    from scipy.linalg import eigvalsh_tridiagonal

    vector = np.random.default_rng(0).standard_normal((size, 1))
    vector -= vector.mean()
    vector /= np.linalg.norm(vector)
    previous, beta = vector, 0.0
    diagonal: list[float] = []
    beside: list[float] = []
    ends, check = np.full(2, np.inf), 32
    while True:
        image = apply(vector) - beta * previous
        diagonal.append(float(np.vdot(image, vector)))
        image -= diagonal[-1] * vector
        image -= image.mean()
        beta = float(np.linalg.norm(image))
        steps = len(diagonal)
        if beta < 1e-11 or steps == check:
            if steps == 1:  # as on a complete graph. Older SciPy refuses a 1 x 1 matrix
                return diagonal[0], diagonal[0]
            before = ends
            ends = np.concatenate([eigvalsh_tridiagonal(diagonal, beside, "i", (k, k)) for k in (0, steps - 1)])
            if beta < 1e-11 or steps > 8 * size or np.allclose(ends, before, rtol=1e-8, atol=1e-15):
                return float(ends[0]), float(ends[1])
            check += check // 2
        beside.append(beta)
        previous, vector = vector, image / beta
