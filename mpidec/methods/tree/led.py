"""Work that the tree's root leads. It alone decides, so the nodes stay in step whatever their CPUs round to."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...common import costs
from ...common.state import Array
from ...network.tree import Tree
from ...preconditioners.factor import at_root
from ...problems.linear.hessian import Hessian

_DONE = -1.0
Chore = Callable[[Array], Any]


class Orders:
    """The root runs some work, during which it may have all nodes do chores. The others wait to be told."""

    def __init__(self, tree: Tree, *chores: Chore) -> None:
        self._tree, self._given = tree, chores

    @property
    def _chores(self) -> list[Chore]:
        return [*self._given]

    def run(self, work: Callable[[], Array]) -> Array:
        """Collective. All nodes get what the root's work returns."""
        if self._tree.is_root:
            return self._tree.spread(np.append(_DONE, work()))[1:]
        while (order := self._tree.spread(np.zeros(0)))[0] != _DONE:
            self._chores[int(order[0])](order[1:])
        return order[1:]

    def order(self, chore: Chore, argument: Any = ()) -> Any:
        return chore(self._tree.spread(np.append(float(self._chores.index(chore)), argument))[1:])


class Led(Orders):
    """With products by a Hessian, and long work of the root's, among the chores."""

    _work: Callable[[], Array]  # which only the root has

    def __init__(self, tree: Tree, hessian: Hessian, *chores: Chore) -> None:
        super().__init__(tree, *chores)
        self._hessian, self.products = hessian, 0

    @property
    def _chores(self) -> list[Chore]:
        return [self._multiply, self._await, *self._given]

    def times(self, v: Array) -> Array:
        """The mean Hessian times v."""
        return self.order(self._multiply, v)

    def alone(self, cost: float, work: Callable[[], Array]) -> Array:
        """Work on the root that may be long, so that the others pause with it."""
        if cost <= 40 * costs.REAL_ROUND:
            return work()
        self._work = work
        return self.order(self._await, cost)

    def _multiply(self, v: Array) -> Array:
        problem = self._hessian.problem
        product = self._tree.gather_mean(self._hessian.times(v))
        self.products += 1
        problem.evaluations += self._hessian.curved_rows
        problem.pace.spend(problem.gathered_pass_cost)
        return product

    def _await(self, cost: Array) -> Array:
        problem = self._hessian.problem
        found = at_root(problem, self._tree, float(cost[0]), lambda: self._work())
        problem.pace.spend(float(cost[0]))
        return found
