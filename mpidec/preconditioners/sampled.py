"""Agreeing on a metric that need only be roughly right: from a sample, in float32, for several classes in one flood."""

import contextlib
from functools import partial

import numpy as np

from ..common import costs
from ..common.state import Array
from ..network.tree import Tree
from ..problems.linear.gram import Accuracy
from ..problems.linear.hessian import SlotHessian
from .factor import TRUSTED, agree_on_factor, at_root, packed, unpacked

TRUSTED_IN_SINGLE = 1e-4


def agree_on_factors(
    hessians: list[SlotHessian], tree: Tree, accuracy: Accuracy, everywhere: bool
) -> tuple[Array, Array | None]:
    """The upper factor of each mean Hessian, and this node's own last one if it was not measured again.

    Unless they are wanted `everywhere`, only the root gets the factors. One that rounding may have spoilt is made
    again from all rows, with care.
    """
    size, problem = hessians[0].slots.size, hessians[0].problem
    trusted = TRUSTED_IN_SINGLE if accuracy.single else TRUSTED
    message = np.empty((len(hessians), size * (size + 1) // 2), np.float32 if accuracy.single else float)
    for line, hessian in zip(message, hessians, strict=True):
        line[:] = packed(own := hessian.rough(accuracy))
    message, spoilt = tree.gather(message.ravel()).reshape(message.shape), np.zeros(len(hessians), message.dtype)
    for k, line in enumerate(message):
        found = at_root(problem, tree, costs.factor(size), partial(_factor, line, size, tree.size, trusted))
        if tree.is_root:
            spoilt[k], line[:] = (False, found) if len(found) else (True, 0)
        problem.pace.spend(costs.factor(size))
    reply = tree.spread(np.append(spoilt, message) if everywhere and tree.is_root else spoilt)
    spoilt, has_factors = reply[: len(hessians)], everywhere or tree.is_root
    uppers = np.zeros((len(hessians) if has_factors else 0, size, size))
    for upper, line in zip(
        uppers, reply[len(hessians) :].reshape(message.shape) if everywhere else message, strict=False
    ):
        upper[:] = unpacked(line, size)
    for k in np.flatnonzero(spoilt).tolist():
        uppers[k : k + 1] = agree_on_factor(hessians[k], np.arange(size), tree).metric.upper
    return uppers, None if spoilt.any() else own


def _factor(total: Array, size: int, nodes: int, trusted: float) -> Array:
    """Packed, or empty if rounding may have spoilt it."""
    upper = unpacked(total, size) / nodes
    squares = upper.diagonal().copy()
    if not np.isfinite(squares).all():
        return np.zeros(0)
    np.fill_diagonal(upper, squares := np.where(squares > 0, squares, 1))
    with contextlib.suppress(np.linalg.LinAlgError):
        factor = np.linalg.cholesky(upper.T).T  # which reads only the lower triangle
        if (factor.diagonal() ** 2 > trusted * squares).all():
            return packed(factor)
    return np.zeros(0)
