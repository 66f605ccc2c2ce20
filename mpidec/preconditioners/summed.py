"""The loss, its gradient and its Hessian at a point, summed over the nodes in one message.

Newton's method has just summed them where it ends. It leaves them with the problem, so that the proof, the last digits
and the search for aliased columns need not sum them again. A working set leaves the first two.
They are the same bits either way.
"""

from typing import Any, NamedTuple

import numpy as np

from ..common.state import Array
from ..linalg.cholesky import packed, unpacked
from ..network.reduction import Mean
from ..network.tree import Tree
from ..problems.composite import Snapshot
from ..problems.linear.hessian import hessian_of
from ..problems.linear.problem import LinearProblem
from .base import BlockDiagonal
from .factor import Pivots, use_factor


class Summed(NamedTuple):
    own: Snapshot  # this node's pass at the point
    loss: float
    gradient: Array  # of the loss
    factor: BlockDiagonal
    pivots: Pivots

    @classmethod
    def of(cls, own: Snapshot, message: Array) -> "Summed":
        """The inverse of `as_message`."""
        size = len(own.point)
        factor = BlockDiagonal.full(unpacked(message[2 + size :], size))
        return cls(own, float(message[1]), message[2 : 2 + size], factor, Pivots(message[0]))


def as_message(upper: Array | None, pivots: Pivots, loss: float, gradient: Array) -> Array:
    return np.concatenate([[pivots, loss], gradient, [] if upper is None else packed(upper)])


def known_gradient(problem: LinearProblem, x: Array) -> tuple[Snapshot, float, Array] | None:
    """This node's pass, with the loss and its gradient. It needs no message, and all nodes know it or none."""
    if problem.last_sums is None or not np.array_equal(problem.last_sums[0].point, x):
        return None
    own, message = problem.last_sums
    return own, float(message[1]), message[2 : 2 + len(x)]


def known_at(problem: LinearProblem, x: Array) -> Summed | None:
    """Likewise, if the factor is known too."""
    if not (problem.last_sums and len(problem.last_sums[1]) > 2 + len(x) and known_gradient(problem, x)):
        return None
    return Summed.of(*problem.last_sums)


def sum_at(problem: LinearProblem, tree: Tree, x: Array) -> Summed:
    """Collective."""
    if known := known_at(problem, x):
        return known
    own = problem.snapshot(x)
    hessian = hessian_of(problem, problem.newton_weights(own.predictors))

    def use(upper: Array, pivots: Pivots, sums: list[Any]) -> Array:
        return as_message(upper, pivots, *sums)

    riding = [Mean(problem.loss_of(own)), Mean(own.loss_gradient)]
    return Summed.of(own, use_factor(hessian, np.arange(len(x)), tree, riding, use).reply)
