"""Agreeing on the mean of the nodes' Hessians, as a metric. The root of the tree factorises, so all get the same bits.

A sum of products keeps 16 digits, so it hides directions in which columns cancel to 8, as Unix times do beside a
constant. Where a pivot shows such a direction, the nodes measure it again on their rows, as in CholeskyQR2.
"""

import contextlib
from collections.abc import Callable, Generator
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..common import costs
from ..common.state import Array
from ..network.tree import Tree
from ..problems.linear.gram import EXACT, Accuracy
from ..problems.linear.hessian import Hessian
from ..problems.linear.problem import LinearProblem
from .base import BlockDiagonal, Preconditioner

EVEN_COLUMNS = 1e3  # with diagonals within this ratio, as in text, a multiple of I does better than a block
# The rest are curvatures, for columns scaled to a curvature of 1.
TRUSTED = 1e-10  # of the largest in one sum
# A pivot p leaves a Cholesky factor with a relative error of about 1e-16 / p. So TRUSTED leaves 6 digits, which do for
# a step. Standard errors must be right to 6 digits themselves, so their factor keeps 10.
TRUSTED_FOR_ERRORS = 1e-6
ALIASED = 1e-26  # below this, columns cancel to within their own rounding
FOR_ALIASED = 1e-10  # small enough for a penalty to act there, and large enough to keep rounding still
_DONE, _DONE_WITH_CARE, _MEASURE = 0.0, 1.0, 2.0
Dialogue = Generator[Array, Array, None]  # the root's part: it yields what to spread, and is sent the sums it asks for


class Exact(NamedTuple):
    metric: BlockDiagonal
    own: Array | None  # this node's Hessian on the block, unless rounding spoils it

    def agreed(self) -> "Agreed":
        return Agreed(self.metric, self.own, EXACT, self.metric.entries)


class Agreed(NamedTuple):
    metric: Preconditioner
    own: Array | None
    accuracy: Accuracy = EXACT
    entries: int = 0  # of the metric's dense matrices, which also a node without them knows


def heaviest(diagonal: Array, count: int, first: Array | None = None) -> Array:
    """The columns with the most curvature, which are those that would slow the rest. A mask puts some `first`."""
    if not 0 < count < len(diagonal):
        return np.arange(min(count, len(diagonal)))
    sizes = np.nan_to_num(diagonal if first is None else np.where(first, np.inf, diagonal))
    least = np.partition(sizes, -count)[-count]
    above = np.flatnonzero(sizes > least)
    return np.sort(np.append(above, np.flatnonzero(sizes == least)[: count - len(above)]))


def are_even(diagonal: Array) -> bool:
    curved = diagonal[diagonal > 0]
    small = np.partition(curved, len(curved) // 100)[len(curved) // 100] if len(curved) else 1
    return bool(diagonal.max() <= EVEN_COLUMNS * small)


@lru_cache(maxsize=2)
def _triangle(size: int) -> Array:
    return np.triu(np.ones((size, size), bool))


def packed(matrix: Array) -> Array:
    return matrix[_triangle(len(matrix))]


def unpacked(upper: Array, size: int) -> Array:
    matrix = np.zeros((size, size))
    matrix[_triangle(size)] = upper
    return matrix


def at_root_with_factor(
    hessian: Hessian,
    block: Array,
    tree: Tree,
    riding: Array,
    use: Callable[[Array, bool, Array], Array],
    trusted: float = TRUSTED,
) -> tuple[Array, Array]:
    """In one flood, the root gets the factor of the mean Hessian, whether it took care, and the mean of `riding`.

    Returns what `use` makes of those, on all nodes, and this node's own Hessian.
    """
    size, own = len(block), hessian.dense(block)
    total = tree.gather_mean(np.append(riding, packed(own)))
    riding, root = total[: len(riding)], _factorise(total[len(riding) :], size, trusted)
    return _converse(
        hessian, block, tree, root, lambda last: use(unpacked(last[1:], size), last[0] != _DONE, riding)
    ), own


def agree_on_aliased(hessian: Hessian, block: Array, tree: Tree) -> Array:
    """As columns, the directions in which the mean Hessian has no curvature, but for those of empty columns."""
    root = _find_aliased(tree.gather_mean(packed(hessian.dense(block))), len(block))
    return _converse(hessian, block, tree, root, lambda last: last[1:]).reshape(len(block), -1)


def _converse(hessian: Hessian, block: Array, tree: Tree, root: Dialogue, use: Callable[[Array], Array]) -> Array:
    """The nodes measure what the `root` asks for. All get what `use` makes of its last message."""
    work: Callable[[], Array] = partial(next, root)
    while True:
        message = at_root(hessian.problem, tree, costs.careful_factor(len(block)), work)
        if tree.is_root and message[0] != _MEASURE:
            message = np.append(_DONE, use(message))
        if (message := tree.spread(message))[0] != _MEASURE:
            return message[1:]
        sums = tree.gather_mean(np.vstack(hessian.measured(block, message[1:].reshape(len(block), -1))).ravel())
        work = partial(root.send, sums)


def at_root(problem: LinearProblem, tree: Tree, cost: float, work: Callable[[], Array]) -> Array:
    """Collective. The root's work, which may cost so much. The other nodes get an empty array."""
    with problem.unevenly(cost) as pulse:
        return pulse.during(work) if tree.is_root else np.zeros(0)


def agree_on_factor(
    hessian: Hessian, block: Array, tree: Tree, diagonal: Array | None = None, trusted: float = TRUSTED
) -> Exact:
    """`diagonal` is the agreed one, for the coordinates outside the block. `trusted` is the least pivot."""
    size = len(block)
    reply, own = at_root_with_factor(
        hessian, block, tree, np.zeros(0), lambda upper, care, _: np.append(care, packed(upper)), trusted
    )
    outside = np.ones(len(hessian.ridge)) if diagonal is None else np.where(diagonal > 0, diagonal, 1)
    hessian.problem.pace.spend(costs.factor(size))
    return Exact(BlockDiagonal(block, unpacked(reply[1:], size), outside), None if reply[0] else own)


def _factorise(total: Array, size: int, trusted: float) -> Dialogue:
    if not np.isfinite(total).all():  # the run has diverged, which the monitor will say
        yield np.append(_DONE_WITH_CARE, packed(np.eye(size)))
    scaled, units = _with_unit_diagonal(total, size)
    if (upper := _trusted_factor(scaled, trusted)) is not None:
        yield np.append(_DONE, packed(upper * units))
    known, weak = yield from _separate(scaled, units, trusted)
    basis = np.hstack([known, weak / np.sqrt(FOR_ALIASED)])
    lengths = np.linalg.norm(basis, axis=0)
    inverse = np.linalg.inv(basis / lengths) / lengths[:, None]
    factor: Any = np.linalg.qr(inverse, mode="r")
    yield np.append(_DONE_WITH_CARE, packed(factor * units))


def _find_aliased(total: Array, size: int) -> Dialogue:
    scaled, units = _with_unit_diagonal(total, size)
    if _trusted_factor(scaled, TRUSTED) is not None:
        yield np.array([_DONE])
    _, weak = yield from _separate(scaled, units, TRUSTED)
    yield np.append(_DONE, weak / units[:, None])


def _with_unit_diagonal(total: Array, size: int) -> tuple[Array, Array]:
    """Also gives the columns' units."""
    squares = (upper := unpacked(total, size)).diagonal()
    units = np.sqrt(np.where(squares > 0, squares, 1))
    scaled = upper / units / units[:, None]
    np.fill_diagonal(scaled, 1)
    return scaled, units


def _trusted_factor(scaled: Array, trusted: float) -> Array | None:
    with contextlib.suppress(np.linalg.LinAlgError):
        lower = np.linalg.cholesky(scaled.T)  # which reads only the lower triangle
        if lower.diagonal().min() ** 2 > trusted:
            return lower.T
    return None


def _separate(gram: Array, units: Array, trusted: float) -> Generator[Array, Array, tuple[Array, Array]]:
    """`known` directions have a curvature of 1, and are orthogonal in it to each other and to the `weak` ones,
    which in the end have none.
    """
    known, weak = np.zeros((len(units), 0)), np.eye(len(units))
    while True:
        values, vectors = np.linalg.eigh(gram, UPLO="U")
        strong = values > max(trusted * values[-1], ALIASED)
        known = np.hstack([known, weak @ vectors[:, strong] / np.sqrt(values[strong])])
        weak = weak @ vectors[:, ~strong]
        if not weak.size or trusted * values[-1] <= ALIASED:
            return known, weak
        total = yield np.append(_MEASURE, weak / units[:, None])
        images, gram = np.split(total.reshape(-1, weak.shape[1]), [len(units)])
        overlap = known.T @ (images / units[:, None])
        weak, gram = weak - known @ overlap, gram - overlap.T @ overlap
