"""Agreeing on a metric that need only be roughly right: from a sample, in float32, for several classes in one flood."""

import contextlib

import numpy as np

from .. import costs
from ..network.tree import Tree
from ..problems.gram import Accuracy
from ..problems.hessian import SlotHessian
from ..state import Array
from .factor import TRUSTED, agree_on_metric, packed, unpacked

TRUSTED_IN_SINGLE = 1e-4


def agree_on_factors(
    hessians: list[SlotHessian], tree: Tree, accuracy: Accuracy, everywhere: bool
) -> tuple[Array, Array | None]:
    """The upper factor of each mean Hessian, and this node's own last one if it was not measured again.

    Unless they are wanted `everywhere`, only the root gets the factors. One that rounding may have spoilt is made
    again from all rows, with care.
    """
    size, pace = hessians[0].slots.size, hessians[0].problem.pace
    message = np.empty((len(hessians), size * (size + 1) // 2), np.float32 if accuracy.single else float)
    for line, hessian in zip(message, hessians, strict=True):
        line[:] = packed(own := hessian.rough(accuracy))
    message, spoilt = tree.gather(message.ravel()).reshape(message.shape), np.zeros(len(hessians), message.dtype)
    for k, line in enumerate(message):
        if tree.is_root:
            upper = _factor(unpacked(line, size) / tree.size, TRUSTED_IN_SINGLE if accuracy.single else TRUSTED)
            spoilt[k], line[:] = (True, 0) if upper is None else (False, packed(upper))
        pace.spend(costs.factor(size))
    reply = tree.spread(np.append(spoilt, message) if everywhere and tree.is_root else spoilt)
    spoilt, has_factors = reply[: len(hessians)], everywhere or tree.is_root
    uppers = np.zeros((len(hessians) if has_factors else 0, size, size))
    for upper, line in zip(
        uppers, reply[len(hessians) :].reshape(message.shape) if everywhere else message, strict=False
    ):
        upper[:] = unpacked(line, size)
    for k in np.flatnonzero(spoilt).tolist():
        uppers[k : k + 1] = agree_on_metric(hessians[k], np.arange(size), tree).metric.upper
    return uppers, None if spoilt.any() else own


def _factor(upper: Array, trusted: float) -> Array | None:
    squares = upper.diagonal().copy()
    if not np.isfinite(squares).all():
        return None
    np.fill_diagonal(upper, squares := np.where(squares > 0, squares, 1))
    with contextlib.suppress(np.linalg.LinAlgError):
        factor = np.linalg.cholesky(upper.T).T  # which reads only the lower triangle
        if (factor.diagonal() ** 2 > trusted * squares).all():
            return factor
    return None
