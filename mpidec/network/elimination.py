"""Solves  (sum of the nodes' S_i) y = sum of their r_i,  where a node's S_i and r_i cover only its own constraints.

It is block Gaussian elimination along the spanning tree, as in a multifrontal factorisation (Duff and Reid, 1983). A
node's *front* is the constraints that it carries. It adds its children's sums to its own numbers, all under masks.
The constraints whose routes end there are then complete, and their masks have cancelled. With e for those and r for
the rest, it eliminates them, and sends its parent

    S_rr - S_re S_ee^-1 S_er    and    r_r - S_re S_ee^-1 r_e

When y_r comes back, it finds  y_e = S_ee^-1 (r_e - S_er y_r),  and tells each child the part that it carries. One node
finds each entry of y, so all that hear it have the same bits.
"""

import numpy as np

from ..common.state import Array
from ..linalg.cholesky import packed, unpacked
from ..linalg.sparse import DenseFactor
from ._channel import Traffic
from .encodings import USUAL
from .routed import RoutedSums, add_at, at, decoded


class Elimination:
    """A node's own blocks and vectors are on its `shared` constraints: those that have other members too."""

    def __init__(self, sums: RoutedSums, traffic: Traffic) -> None:
        routes = sums.routes
        self._sums = sums
        self._traffic = traffic
        self._front = np.flatnonzero(routes.carried[sums.rank])
        self._is_own = sums.is_member[self._front]
        self._goes_up = routes.up[sums.rank, self._front]
        self._triangles: dict[bytes, Array] = {}
        self._pivots = DenseFactor(np.zeros((0, 0)))  # S_ee
        self._influence = np.zeros((0, len(self._front)))  # S_ee^-1 S_er
        self.shared = self._front[self._is_own]

    def solve(self, right: Array, block: Array | None = None) -> Array:
        """Collective: one pass up the tree, and one down. Without a `block`, of which only the upper triangle is read,
        the matrix is the last one.
        """
        sums, routes, front, goes_up = self._sums, self._sums.routes, self._front, self._goes_up
        if not routes.up.any():
            return right
        triangle = 0 if block is None else len(front) * (len(front) + 1) // 2  # the vector follows it in a message

        def places(constraints: Array) -> Array:
            among = constraints[front]
            return self._triangle_and_vector(among) if triangle else np.flatnonzero(among)

        own = np.zeros(triangle + len(front))
        own[places(sums.is_member)] = right if block is None else np.append(packed(block), right)
        numbers = sums.encoded(own, USUAL)
        sums.gather(numbers, lambda peer: places(routes.carried[peer]), lambda child: places(routes.up[child]))
        rest = at(numbers, places(routes.up[sums.rank]))
        partial = np.zeros(0)
        if not goes_up.all():
            totals = decoded(numbers, USUAL)
            update = self._factorise(unpacked(totals[:triangle], len(front), mirrored=True)) if triangle else partial
            complete = totals[triangle:][~goes_up]
            partial = self._pivots.solve(complete)
            add_at(
                rest,
                np.arange(len(rest)),
                sums.encoded(np.append(update, complete @ self._influence), USUAL),
                negated=True,
            )
        sums.send_up(rest, self._traffic)

        y = np.zeros(len(routes.counts))
        sums.hear_from_above(y)
        if len(partial):
            y[front[~goes_up]] = partial - self._influence @ y[front[goes_up]]
        sums.send_down(y, self._traffic)
        return y[self.shared]

    def _factorise(self, matrix: Array) -> Array:
        """Returns the triangle of S_re S_ee^-1 S_er."""
        ending = matrix[~self._goes_up]
        across = ending[:, self._goes_up]
        self._pivots = DenseFactor(ending[:, ~self._goes_up])
        self._influence = self._pivots.solve(across)
        return packed(across.T @ self._influence)

    def _triangle_and_vector(self, among: Array) -> Array:
        """Where the entries of some of the front's constraints lie in a message."""
        if (key := among.tobytes()) not in self._triangles:
            is_in_triangle = np.outer(among, among)[np.triu(np.ones((len(among),) * 2, bool))]
            self._triangles[key] = np.flatnonzero(np.append(is_in_triangle, among))
        return self._triangles[key]
