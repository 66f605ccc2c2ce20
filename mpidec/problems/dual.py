"""What the dual methods need of a problem.

Agreement between the nodes is the constraint sqrt(Lap) X = 0, where Lap = I - W. With the multipliers times that root
as the variable Y, the dual is to minimise  sum_i f_i*(y_i)  over the Y whose columns sum to 0. The gradient of f_i* is

    x(y) = argmax over x of  y . x - f_i(x)

and a gradient step on the multipliers moves Y along Lap x(Y). That takes one call of this oracle, and one round.
"""

import math

from ..common.state import Array, Stateful
from ..network.mixers import Neighbours


class DualOracle(Stateful):
    shape: tuple[int, ...]  # of y and of x
    convexity: float  # a bound on f_i's strong convexity
    smoothness = math.inf  # and one on its smoothness, on all nodes
    cost: float  # of a call, in modelled nanoseconds
    can_stop = False  # whether a call has cancellation points

    def __init__(self, network: Neighbours) -> None:
        self.spectrum = network.spectrum
        self.largest_eigenvalue = network.spectrum.hi  # of the operator of `laplacian`
        self._network = network

    def __call__(self, y: Array) -> Array:
        """x(y)"""
        raise NotImplementedError

    def sample(self, y: Array, draws: float) -> Array:
        """The mean of unbiased draws of x(y). Where the problem has none, x(y) itself."""
        return self(y)

    def laplacian(self, x: Array) -> Array:
        """Collective. This node's row of Lap X."""
        return self._network.laplacian(x)

    # A method's answer is an x(y), or a mean of such. The next three turn it into what the certificate takes.

    def companion(self, y: Array) -> Array | None:
        """What the certificate needs beside x(y), just after that call."""
        return None

    def mean_of_companions(self, mean: Array, latest: Array, weight: float) -> Array:
        """The companion of a running mean of the x(y), in which the latest has this weight."""
        return (1 - weight) * mean + weight * latest

    def evidence(
        self, x: Array, y: Array, companions: list[Array], latest_is_nearer: bool
    ) -> tuple[Array, list[Array]]:
        """This node's answer, and its candidates for a dual point.

        `companions` holds that of x, and after it, if x is a mean, that of the latest call. `latest_is_nearer` says
        whether that call's result was nearer to 0 than the mean.
        """
        return x, companions

    def measurement_interval(self, iteration: int) -> int | None:
        """If the cost model does not suit the problem."""
        return None
