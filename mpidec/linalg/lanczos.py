"""The Lanczos iteration, for the extreme eigenvalues of a symmetric operator (Golub and Van Loan, section 10.1)."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ..common.state import Array

Operator = Callable[[Array], Array]
Inner = Callable[[Array, Array], float]  # the inner product, which may be a sum over nodes

EXHAUSTED = 1e-12  # of the largest curvature seen: below this, a new direction is only rounding


def lanczos(
    apply: Operator, start: Array, project: Operator | None = None, inner: Inner = np.dot
) -> Iterator[tuple[list[float], list[float]]]:
    """After each product, the operator on the space so far: a tridiagonal matrix's diagonal, and the entries beside it.

    The last of those leads out of that space. The matrix's eigenvalues approach the operator's extreme ones from
    within. No basis is kept, since lost orthogonality only repeats eigenvalues. `project` keeps it to a subspace.
    """
    diagonal: list[float] = []
    beside: list[float] = []
    vector = previous = start / max(math.sqrt(inner(start, start)), 1e-300)
    beta = largest = 0.0
    while True:
        image = apply(vector) - beta * previous
        alpha = float(inner(image, vector))
        image -= alpha * vector
        if project:
            image = project(image)
        beta = float(np.sqrt(inner(image, image)))
        diagonal.append(alpha)
        beside.append(beta)
        yield diagonal, beside
        largest = max(largest, alpha)
        if not beta > EXHAUSTED * largest:
            return
        previous = vector
        vector = image / beta


def _lower_triangle(diagonal: list[float], beside: list[float]) -> Array:
    return np.diag(diagonal) + np.diag(beside[:-1], -1)


def ritz_values(apply: Operator, start: Array, steps: int, inner: Inner = np.dot) -> Array:
    """In rising order, after at most so many products."""
    *_, last = itertools.islice(lanczos(apply, start, inner=inner), steps)
    return np.linalg.eigvalsh(np.nan_to_num(_lower_triangle(*last)))


def largest_eigenvalue(apply: Operator, start: Array, steps: int | None = None) -> float:
    """From below. With the default steps and a random start, the chance of falling 10% short is under 1e-6,
    whatever the spectrum (Kuczynski and Wozniakowski, 1992).
    """
    steps = steps or math.ceil(0.5 + math.log(1.648e6 * math.sqrt(len(start))) / (2 * math.sqrt(0.1)))
    return float(ritz_values(apply, start, steps)[-1])


def largest_eigenvalue_roughly(apply: Operator, start: Array) -> float:
    """As a rule from above: the largest Ritz value plus its residual, once that is 3% of it or after 12 products.

    Fewer than three products may not have met the largest eigenvalue at all, so those are always taken.
    """
    for diagonal, beside in itertools.islice(lanczos(apply, start), 12):
        values, vectors = np.linalg.eigh(_lower_triangle(diagonal, beside))
        residual = beside[-1] * abs(vectors[-1, -1])
        if len(diagonal) >= 3 and residual <= 0.03 * values[-1]:
            break
    return float(values[-1] + residual)
