"""Products with the nodes' mean Hessian, for work that the tree's root leads."""

from collections.abc import Callable

from ...common import costs
from ...common.state import Array
from ...network.leader import Command, Leader
from ...network.reduction import Mean
from ...network.tree import Tree
from ...problems.linear.hessian import Hessian

QUICK = 40 * costs.REAL_ROUND  # the root's own work up to this is not worth telling the others of


class HessianLeader(Leader):
    _work: Callable[[], Array]  # which only the root has

    def __init__(self, tree: Tree, hessian: Hessian, *commands: Command) -> None:
        super().__init__(tree, *commands)
        self._hessian = hessian
        self.products = 0

    @property
    def _commands(self) -> list[Command]:
        return [self._multiply, self._wait_for_root, *self._given]

    def times(self, v: Array) -> Array:
        """On the root: the mean Hessian times v."""
        return self.command(self._multiply, v)

    def alone(self, cost: float, work: Callable[[], Array]) -> Array:
        """On the root: blocking work of its own, during which the others must be ready to stop with it."""
        if cost <= QUICK:
            return work()
        self._work = work
        return self.command(self._wait_for_root, cost)

    def _multiply(self, v: Array) -> Array:
        problem = self._hessian.problem
        (product,) = self._tree.reduce(Mean(self._hessian.times(v)))
        self.products += 1
        problem.evaluations += self._hessian.curved_rows
        problem.stopping.check(costs.along_tree(problem.costs.per_pass, problem.features))
        return product

    def _wait_for_root(self, cost: Array) -> Array | None:
        stopping = self._hessian.problem.stopping
        found = stopping.run_blocking(float(cost[0]), self._work if self._tree.is_root else lambda: None)
        stopping.check(float(cost[0]))
        return found
