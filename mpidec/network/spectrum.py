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
    reliability: float = 1.0  # the fraction of rounds in which a node can count on its links
    # Only for the methods that need them: the same bounds for the unweighted Laplacian, and `pushing.py`'s constants.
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
        return _extremes_of_a_large_graph(apply, size)
    basis = np.linalg.qr(np.ones((size, 1)), mode="complete")[0][:, 1:]
    values = np.linalg.eigvalsh(basis.T @ apply(basis))
    return float(values[0]), float(values[-1])


def _extremes_of_a_large_graph(apply: Callable[[Array], Array], size: int) -> tuple[float, float]:
    """By plain Lanczos steps, since ARPACK's restarts stall on a ring, and shift-invert fills in on an expander.

    It looks at the ends ever more rarely, and stops when they have settled to 8 digits.
    """
    from scipy.linalg import eigvalsh_tridiagonal

    from ..linalg.lanczos import lanczos

    def centred(v: Array) -> Array:
        return v - v.mean()

    def ends_of(diagonal: list[float], beside: list[float]) -> Array:
        if len(diagonal) == 1:  # as on a complete graph. Older SciPy refuses a 1 x 1 matrix
            return np.full(2, diagonal[0])
        return np.concatenate([eigvalsh_tridiagonal(diagonal, beside[:-1], "i", (k, k)) for k in (0, len(beside) - 1)])

    start = centred(np.random.default_rng(0).standard_normal(size))
    before = np.full(2, np.inf)
    next_look = 32
    for diagonal, beside in lanczos(lambda v: apply(v[:, None]).ravel(), start, centred):
        if beside[-1] < 1e-11:  # the weights are at most 1, so this is rounding
            break
        if len(diagonal) == next_look:
            ends = ends_of(diagonal, beside)
            if next_look > 8 * size or np.allclose(ends, before, rtol=1e-8, atol=1e-15):
                break
            before = ends
            next_look += next_look // 2
    least, greatest = ends_of(diagonal, beside).tolist()
    return least, greatest
