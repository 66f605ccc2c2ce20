"""When a learned preconditioner no longer fits. A check sums a few numbers about the nodes' latest moves."""

from typing import NamedTuple

TOO_LARGE = 0.25  # of the assumed curvature: a true one below this makes the steps needlessly short
WORTHWHILE = 0.6  # new weights must cut the assumed curvature to this fraction
# Of the assumed curvature, a true one above which the steps are unsafe. The lower limit holds if any row's curvature
# has outgrown its weight: a few long rows may matter, however small their part in the weights.
TOO_SMALL, TOO_SMALL_WITH_EXCESS = 1.3, 1.03
MOST_EXCESS = 0.1  # of the total weight, by which the rows' curvatures may outgrow their weights


class Check(NamedTuple):
    """Sums over the nodes. The first four are curvatures along the latest move, times its squared length."""

    true: float  # as the gradients show it
    preconditioned: float  # as M has it
    assumed: float  # as the weights have it
    proposed: float  # as new weights would
    excess: float  # of the rows' curvatures over their weights
    total_weight: float
    new_total_weight: float
    objective: float  # each node's at its own point
    steepest: float  # not a sum: the largest true / preconditioned of any node

    @property
    def move_was_too_curved(self) -> bool:
        return self.true > (TOO_SMALL_WITH_EXCESS if self.excess else TOO_SMALL) * self.assumed

    @property
    def weights_are_too_small(self) -> bool:
        return self.move_was_too_curved or self.excess > MOST_EXCESS * self.total_weight

    @property
    def weights_are_too_large(self) -> bool:
        """Along the latest move, and new ones would mend that."""
        return self.true < TOO_LARGE * self.assumed and self.proposed < WORTHWHILE * self.assumed

    @property
    def total_weight_would_fall(self) -> bool:
        """Which is all that matters where M is a multiple of I."""
        return self.new_total_weight < WORTHWHILE * self.total_weight

    def would_gain(self, fraction: float) -> bool:
        """Whether a Newton step along the latest move would gain that much of F. It gains about assumed^2 / true."""
        return not self.assumed**2 < fraction * self.objective * self.true
