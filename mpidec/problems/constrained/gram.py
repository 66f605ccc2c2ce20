"""Newton's equations for the multipliers of linear rows, dense or sparse."""

from typing import Any

import numpy as np

from ...common.state import Array
from .system import dense, scaled

DAMPING = 1e-12  # of a row's own curvature, for rows that repeat others
MOST_DENSE = 120  # rows of a sparse system whose Gram matrix is still solved as a dense one


def solve_gram(gram: Any, softness: Array, excess: Array, fallback: Array) -> Array:
    """With the softness on the diagonal. `fallback` is the curvature for a row that has none."""
    own = gram.diagonal() + softness
    added, units = softness + DAMPING * own, np.where(own > 0, own, fallback) ** -0.5
    added = np.where(own > 0, added, fallback) * units**2
    across = units.reshape(-1, *[1] * (excess.ndim - 1))
    if isinstance(gram, np.ndarray) or len(own) <= MOST_DENSE:
        matrix = units[:, None] * dense(gram) * units
        matrix.flat[:: len(own) + 1] += added
        return across * np.linalg.solve(matrix, across * excess)
    from scipy import sparse
    from scipy.sparse.linalg import splu

    matrix = scaled(sparse.csr_array(gram), units, units) + sparse.diags_array(added)
    return across * splu(sparse.csc_matrix(matrix), permc_spec="MMD_AT_PLUS_A").solve(across * excess)
