"""What a run needs of any kind of problem."""

from typing import TYPE_CHECKING

import numpy as np

from ..common.costs import Costs
from ..common.state import Array
from ..network.reduction import Reduction
from ..network.stopping import Stopping

if TYPE_CHECKING:
    from ..network.exchange import Network
    from .dual import DualOracle


class Problem:
    """One node's part of an objective F. The kinds are a `CompositeProblem`, a barycenter, and coupled variables.

    The attributes are the same on all nodes, but for `evaluations`, and the `start` of coupled variables.
    """

    features: int  # the length of a vector that the nodes exchange
    total_rows: int
    most_rows: int  # on any node
    start: Array
    dual_start = np.zeros(0)  # the `Solver.dual_variables` of the run that this one goes on from, if it had any
    dual_size: int  # of the dual point that a method hands to the certificate
    scale: float  # what the tolerance is relative to
    at_start: float  # F where the nodes begin, or F(0) if that is higher
    shift = 0.0  # a constant of F that the loss leaves out
    may_start_outside = False  # the model is feasible only in the limit, so that F may have to rise
    costs: Costs
    prox_cost = 0.0
    evaluations: int  # of rows' gradients, on this node

    def __init__(self, tree: Reduction) -> None:
        """`tree` serves the set-up, so its sums count as no rounds."""
        self.tree = tree
        self.nodes = tree.size
        self.stopping = Stopping(tree)

    def agree_on_constants(self, careful: bool = True) -> None:
        """Collective. Find the Euclidean constants that steps follow from. A preconditioned method does without."""

    def reported_constants(self) -> dict[str, float]:
        """Those of them that go into the summary."""
        return {}

    def zero_duals(self) -> list[Array]:
        """For the certificate of a run that has taken no step."""
        return [np.zeros(self.dual_size)]

    def dual_oracle(self, network: "Network", accuracy: float, seed: int) -> "DualOracle":
        """Collective. What the dual methods call. `accuracy` is the error in F that the run aims for."""
        raise NotImplementedError

    def start_from(self, x: Array, duals: Array) -> None:
        """Collective. Methods that are built from now on begin where an earlier run had got to."""
        self.start = x
        self.dual_start = duals

    def common_point(self, x: Array) -> Array:
        """Collective. Where this node goes on from, if the nodes' answers were x."""
        return self.tree.mean(np.atleast_2d(x).mean(axis=0))

    def widened(self, x: Array) -> Array:
        """x as a point of the problem that this one is a part of."""
        return x

    def narrowed(self, x: Array) -> Array:
        """The inverse of `widened`."""
        return x

    def fingerprint(self) -> list[float]:
        """Numbers whose sums over the nodes tell data sets apart, however the rows are shared."""
        raise NotImplementedError
