"""With many features and no penalty there is no bound. This is the strongest test that stands in for one."""

import math
from collections.abc import Callable

import numpy as np

from ...common.state import Array
from ...linalg.safe import at_least_zero
from ...network.tree import Tree
from ...preconditioners.choice import ByCost
from ...problems.linear.hessian import hessian_of
from ...problems.linear.problem import LinearProblem

TEST = "many features and no penalty give no bound, so the gain of a Newton step was tested; --l2 gives a bound"
FLATTEST = 1e-14  # of the preconditioner's curvature: the direction that the residual is taken to lie in
MOST_STEPS = 3000


def newton_decrement(problem: LinearProblem, tree: Tree, gradient: Array, weights: Array, goal: float) -> float:
    """g' H^-1 g, which is about twice the gap, by conjugate gradients down to the level of rounding.

    It only grows with each step, so the search ends early once it is well past the goal.
    """
    from ...methods.tree.led import Led

    hessian, counted = hessian_of(problem, weights), problem.evaluations
    metric, led = ByCost(problem).fit(hessian, tree, False, 0, everywhere=False).metric, Led(tree, hessian)
    try:
        return float(led.run(lambda: np.array([_search(led.times, metric.solve, gradient, goal)]))[0])
    finally:
        problem.evaluations = counted


def _search(times: Callable[[Array], Array], solve: Callable[[Array], Array], gradient: Array, goal: float) -> float:
    residual, search, previous, decrement = gradient, np.zeros_like(gradient), math.inf, 0.0
    for _ in range(MOST_STEPS):
        scaled = solve(residual)
        size = float(residual @ scaled)
        if size <= FLATTEST * max(goal / 2, decrement):
            return decrement + at_least_zero(size) / FLATTEST
        search, previous = scaled + size / previous * search, size
        image = times(search)
        curvature = float(search @ image)
        if not curvature > 0:
            break
        residual, decrement = residual - size / curvature * image, decrement + size**2 / curvature
        if decrement > 100 * goal:
            return decrement
    return math.inf
