"""Newton's equations of the interior-point method. With a node's own rows E, and its columns C of the shared ones,

    [ H + D   E'  ] [dv]   [ p - C' dy ]
    [   E    -R   ] [du] = [     q     ]        and, summed over the nodes,    C dv - R dy = r

D and R are positive diagonals. The node factorises the matrix K on the left. What remains is an equation for dy, whose
matrix is the Schur complement: R plus the sum of the nodes' C K^-1 C'.
"""

import time
from typing import Any

import numpy as np
from scipy import sparse

from ...common.state import Array
from ...linalg.sparse import QuasiDefinite
from ...network.stopping import LONGEST_WAIT
from ..function.hessian import Hessian
from .standard_form import StandardForm

# The residual that a factor may leave of a test with terms of size 1. A step's own error is corrected by the next.
ROUGH = 1e-3
SCHUR_ROUNDING = 1e-15  # of the Schur complement's diagonal, added so that a constraint may repeat another


class NewtonSystem:
    def __init__(self, form: StandardForm) -> None:
        self._form = form
        self._variables = form.matrix.shape[1]
        self._own_columns = form.matrix[: form.own].T
        self._shared = form.matrix[form.own :]
        self._shared_columns = self._shared.T
        border = self._shared.copy()
        border.resize(border.shape[0], self._variables + form.own)
        self._factor = QuasiDefinite(border)
        self.is_quick = False  # as the last factorisation was. That changes no number
        self._upper: Any = None
        self._above: Any = None
        self._block: Array | None = None  # this node's part of the Schur complement, until it is summed

    def _assemble(self, above: Any) -> None:
        """The pattern of K's upper triangle. Its diagonal is the last entry of each column."""
        identity = sparse.eye_array(self._variables, format="csc")
        corner = sparse.eye_array(self._form.own, format="csc")
        below = sparse.csc_array((self._form.own, self._variables))
        first = identity if above is None else (identity + above).tocsc()
        self._upper = sparse.block_array([[first, self._own_columns], [below, corner]], format="csc")
        self._upper.sort_indices()
        self._lower = self._upper.T  # which shares its values
        self._above = above
        self._test = np.cos(np.arange(self._upper.shape[0]))

    def factorise(self, hessian: Hessian, of_variables: Array, of_rows: Array) -> bool:
        """With the diagonals D and R. Returns whether rounding has left the factor of any use. It sends nothing."""
        began = time.monotonic()
        if self._upper is None or hessian.above is not self._above:
            self._assemble(hessian.above)
        upper, own = self._upper, self._form.own
        diagonal = np.append(hessian.diagonal + of_variables, -of_rows[:own])
        upper.data[upper.indptr[1:] - 1] = diagonal
        self._factor.factorise(upper)

        def times(v: Array) -> Array:
            return upper @ v + self._lower @ v - diagonal * v

        right = times(self._test / np.maximum(1, np.abs(diagonal)))
        is_sound = np.abs(right - times(self._factor.solve(right))).max(initial=0) < ROUGH
        self._block = block = self._factor.schur_complement()
        block.flat[:: len(block) + 1] += of_rows[own:] + SCHUR_ROUNDING * np.abs(block.diagonal())
        self.is_quick = time.monotonic() - began < LONGEST_WAIT / 4
        return bool(is_sound)

    def solve(self, of_variables: Array, of_rows: Array) -> tuple[Array, Array]:
        """Collective. For the right sides p, and q with this node's part of r. It returns dv, and du with dy."""
        count, own = self._variables, self._form.own
        found = self._factor.solve(np.append(of_variables, of_rows[:own]))
        dy = self._form.shared.solve(self._shared @ found[:count] - of_rows[own:], self._block)
        self._block = None
        if len(dy):
            found = self._factor.solve(np.append(of_variables - self._shared_columns @ dy, of_rows[:own]))
        return found[:count], np.append(found[count:], dy)
