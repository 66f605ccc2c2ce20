"""Agreeing on the Cholesky factor of the nodes' mean Hessian. The tree's root factorises, so all get the same bits.

A sum of products keeps 16 digits, so it hides directions in which columns cancel to 8, as Unix times do beside a
constant. Where a pivot shows such a direction, the nodes measure it again on their rows, as in CholeskyQR2. That is a
dialogue: the root's part is a generator, which yields what to broadcast, and is sent the sums that it asks for.
"""

from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..common import costs
from ..common.state import Array
from ..linalg.cholesky import packed, unpacked, upper_factor
from ..network.reduction import Mean, Part
from ..network.tree import Tree
from ..problems.linear.hessian import Hessian
from .base import BlockDiagonal

# These are curvatures, for columns scaled to a curvature of 1.
TRUSTED = 1e-10  # a pivot that leaves the factor 6 digits, which do for a step
TRUSTED_FOR_ERRORS = 1e-6  # standard errors must be right to 6 digits themselves, so their factor keeps 10
ALIASED = 1e-26  # below this, columns cancel to within their own rounding
FOR_ALIASED = 1e-10  # given to those: small enough for a penalty to act there, and large enough to keep rounding still

_DONE, _DONE_WITH_CARE, _MEASURE = 0.0, 1.0, 2.0  # the first entry of each of the root's messages

Dialogue = Generator[Array, Array, None]


class Factorised(NamedTuple):
    preconditioner: BlockDiagonal
    own: Array | None  # this node's Hessian on the block, unless rounding spoils it


def agree_on_factor(
    hessian: Hessian, block: Array, tree: Tree, diagonal: Array | None = None, trusted: float = TRUSTED
) -> Factorised:
    """Collective. `diagonal` is the agreed one, for the coordinates outside the block. `trusted` is the least pivot."""

    def send_factor(upper: Array, took_care: bool, _: list[Any]) -> Array:
        return np.append(took_care, packed(upper))

    reply, own = at_root_with_factor(hessian, block, tree, [], send_factor, trusted)
    hessian.problem.stopping.check(costs.factor(len(block)))
    outside = np.ones(len(hessian.ridge)) if diagonal is None else np.where(diagonal > 0, diagonal, 1)
    took_care = reply[0]
    return Factorised(BlockDiagonal(block, unpacked(reply[1:], len(block)), outside), None if took_care else own)


def at_root_with_factor(
    hessian: Hessian,
    block: Array,
    tree: Tree,
    riding: Sequence[Part],
    use: Callable[[Array, bool, list[Any]], Array],
    trusted: float = TRUSTED,
) -> tuple[Array, Array]:
    """Collective. In one message, the root gets the mean Hessian and the results of the `riding` parts.

    It passes `use` the factor, whether that took care, and those results. All nodes get what `use` returns, and their
    own Hessian.
    """
    size = len(block)
    own = hessian.dense(block)
    *results, mean = tree.reduce(*riding, Mean(packed(own)))

    def finish(last: Array) -> Array:
        return use(unpacked(last[1:], size), last[0] != _DONE, results)

    return _converse(hessian, block, tree, _factorise(mean, size, trusted), finish), own


def agree_on_aliased(hessian: Hessian, block: Array, tree: Tree) -> Array:
    """Collective. As columns, the directions in which the mean Hessian has no curvature, but for empty columns."""
    (mean,) = tree.reduce(Mean(packed(hessian.dense(block))))
    found = _converse(hessian, block, tree, _find_aliased(mean, len(block)), lambda last: last[1:])
    return found.reshape(len(block), -1)


def _converse(hessian: Hessian, block: Array, tree: Tree, root: Dialogue, finish: Callable[[Array], Array]) -> Array:
    """The nodes measure what the `root` asks for. All get what `finish` makes of its last message."""
    work: Callable[[], Array] = partial(next, root)
    while True:
        cost = costs.careful_factor(len(block))
        message = hessian.problem.stopping.run_blocking(cost, work if tree.is_root else lambda: None)
        if message is not None and message[0] != _MEASURE:
            message = np.append(_DONE, finish(message))
        message = tree.broadcast(message)
        if message[0] != _MEASURE:
            return message[1:]
        images, inner = hessian.measured(block, message[1:].reshape(len(block), -1))
        (means,) = tree.reduce(Mean(np.vstack([images, inner])))
        work = partial(root.send, means)


def _factorise(mean: Array, size: int, trusted: float) -> Dialogue:
    if not np.isfinite(mean).all():  # the run has diverged, which the monitor will say
        yield np.append(_DONE_WITH_CARE, packed(np.eye(size)))
    scaled, units = _with_unit_diagonal(mean, size)
    upper = upper_factor(scaled, trusted)
    if upper is not None:
        yield np.append(_DONE, packed(upper * units))
    known, weak = yield from _separate(scaled, units, trusted)
    basis = np.hstack([known, weak / np.sqrt(FOR_ALIASED)])  # in which the Hessian is I
    lengths = np.linalg.norm(basis, axis=0)
    inverse = np.linalg.inv(basis / lengths) / lengths[:, None]
    factor: Any = np.linalg.qr(inverse, mode="r")
    yield np.append(_DONE_WITH_CARE, packed(factor * units))


def _find_aliased(mean: Array, size: int) -> Dialogue:
    scaled, units = _with_unit_diagonal(mean, size)
    if upper_factor(scaled, TRUSTED) is not None:
        yield np.array([_DONE])
    _, weak = yield from _separate(scaled, units, TRUSTED)
    yield np.append(_DONE, weak / units[:, None])


def _with_unit_diagonal(triangle: Array, size: int) -> tuple[Array, Array]:
    """Also gives the columns' units."""
    upper = unpacked(triangle, size)
    units = np.sqrt(np.where(upper.diagonal() > 0, upper.diagonal(), 1))
    scaled = upper / units / units[:, None]
    np.fill_diagonal(scaled, 1)
    return scaled, units


def _separate(gram: Array, units: Array, trusted: float) -> Generator[Array, Array, tuple[Array, Array]]:
    """Two sets of directions, as columns. The `known` ones have a curvature of 1, and are orthogonal in the Hessian to
    each other and to the `weak` ones, which in the end have none.
    """
    known = np.zeros((len(units), 0))
    weak = np.eye(len(units))
    while True:
        values, vectors = np.linalg.eigh(gram, UPLO="U")
        strong = values > max(trusted * values[-1], ALIASED)
        known = np.hstack([known, weak @ vectors[:, strong] / np.sqrt(values[strong])])
        weak = weak @ vectors[:, ~strong]
        if not weak.size or trusted * values[-1] <= ALIASED:
            return known, weak
        measured = yield np.append(_MEASURE, weak / units[:, None])
        images, gram = np.split(measured, [len(units)])
        overlap = known.T @ (images / units[:, None])
        weak = weak - known @ overlap
        gram = gram - overlap.T @ overlap
