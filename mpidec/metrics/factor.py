"""Agreeing on the mean of the nodes' Hessians, as a metric. The root of the tree factorises, so all get the same bits.

A sum of products keeps 16 digits, so it hides directions in which columns cancel to 8, as Unix times do beside a
constant. Where a pivot shows such a direction, the nodes measure it again on their rows, as in CholeskyQR2.
"""

import contextlib
from collections.abc import Generator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..network.tree import Tree
from ..problems.hessian import Hessian
from ..state import Array
from .metric import Metric

MOST_DENSE = 1024  # features up to which the block holds them all
WIDE_BLOCK = 256
# The rest are curvatures, for columns scaled to a curvature of 1.
TRUSTED = 1e-10  # of the largest in one sum
ALIASED = 1e-26  # below this, columns cancel to within their own rounding
FOR_ALIASED = 1e-10  # small enough for a penalty to act there, and large enough to keep rounding still
_DONE, _DONE_WITH_CARE, _MEASURE = 0.0, 1.0, 2.0


class Agreed(NamedTuple):
    metric: Metric
    own: Array | None  # this node's Hessian on the block, unless rounding spoils it


def choose_block(diagonal: Array, unpenalised: Array | None = None) -> Array:
    """The columns with the most curvature, which are those that would slow the rest."""
    if len(diagonal) <= MOST_DENSE:
        return np.arange(len(diagonal))
    size = diagonal if unpenalised is None else np.where(unpenalised, np.inf, diagonal)
    return np.sort(np.argsort(-size, kind="stable")[:WIDE_BLOCK])


@lru_cache(maxsize=2)
def _triangle(size: int) -> Array:
    return np.triu(np.ones((size, size), bool))


def _unpacked(packed: Array, size: int) -> Array:
    matrix = np.zeros((size, size))
    matrix[_triangle(size)] = packed
    return matrix


def agree_on_metric(hessian: Hessian, block: Array, tree: Tree, diagonal: Array | None = None) -> Agreed:
    """`diagonal` is the agreed one, for the coordinates outside the block."""
    size, own = len(block), hessian.dense(block)
    total = tree.gather(own[_triangle(size)]) / tree.size
    root = _factorise(_unpacked(total, size)) if tree.is_root else None
    message = tree.spread(next(root) if root else total)
    while message[0] == _MEASURE:
        total = tree.gather(np.vstack(hessian.measured(block, message[1:].reshape(size, -1))).ravel()) / tree.size
        message = tree.spread(root.send(total) if root else total)
    outside = np.ones(len(hessian.ridge)) if diagonal is None else np.where(diagonal > 0, diagonal, 1)
    return Agreed(Metric(block, _unpacked(message[1:], size), outside), own if message[0] == _DONE else None)


def _factorise(upper: Array) -> Generator[Array, Array, None]:
    """The root's part. It yields the messages to spread, and is sent the sums that they ask for."""
    size, squares = len(upper), upper.diagonal()
    if not np.isfinite(upper).all():  # the run has diverged, which the monitor will say
        yield np.append(_DONE_WITH_CARE, np.eye(size)[_triangle(size)])
    units = np.sqrt(np.where(squares > 0, squares, 1))
    scaled = upper / units / units[:, None]
    np.fill_diagonal(scaled, 1)
    with contextlib.suppress(np.linalg.LinAlgError):
        lower = np.linalg.cholesky(scaled.T)  # which reads only the lower triangle
        if lower.diagonal().min() ** 2 > TRUSTED:
            yield np.append(_DONE, (lower.T * units)[_triangle(size)])

    # `known` directions have a curvature of 1, and are orthogonal in it to each other and to the `weak` ones.
    known, weak, gram = np.zeros((size, 0)), np.eye(size), scaled
    while True:
        values, vectors = np.linalg.eigh(gram, UPLO="U")
        strong = values > max(TRUSTED * values[-1], ALIASED)
        known = np.hstack([known, weak @ vectors[:, strong] / np.sqrt(values[strong])])
        weak = weak @ vectors[:, ~strong]
        if not weak.size or TRUSTED * values[-1] <= ALIASED:
            break
        total = yield np.append(_MEASURE, weak / units[:, None])
        images, gram = np.split(total.reshape(-1, weak.shape[1]), [size])
        overlap = known.T @ (images / units[:, None])
        weak, gram = weak - known @ overlap, gram - overlap.T @ overlap
    basis = np.hstack([known, weak / np.sqrt(FOR_ALIASED)])
    lengths = np.linalg.norm(basis, axis=0)
    factor = np.linalg.qr(np.linalg.inv(basis / lengths) / lengths[:, None], mode="r")
    yield np.append(_DONE_WITH_CARE, (factor * units)[_triangle(size)])
