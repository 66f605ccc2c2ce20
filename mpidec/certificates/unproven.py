"""With many features and no penalty there is no bound. This is the strongest test that stands in for one."""

import math

import numpy as np

from .. import costs
from ..metrics.choice import HEAVY
from ..metrics.factor import agree_on_metric, heaviest
from ..network.tree import Tree
from ..problems.hessian import hessian_of
from ..problems.linear import LinearProblem
from ..state import Array

TEST = "many features and no penalty give no bound, so the gain of a Newton step was tested; --l2 gives a bound"
FLATTEST = 1e-14  # of the preconditioner's curvature: the direction that the residual is taken to lie in
MOST_STEPS = 3000


def newton_decrement(problem: LinearProblem, tree: Tree, gradient: Array, weights: Array, goal: float) -> float:
    """g' H^-1 g, which is about twice the gap, by conjugate gradients down to the level of rounding.

    It only grows with each step, so the search ends early once it is well past the goal.
    """
    hessian = hessian_of(problem, weights)
    diagonal = tree.sum(hessian.diagonal()) / problem.nodes
    metric = agree_on_metric(hessian, heaviest(diagonal, HEAVY), tree, diagonal).metric
    residual, search, previous, decrement = gradient, np.zeros_like(gradient), math.inf, 0.0
    for _ in range(MOST_STEPS):
        scaled = metric.solve(residual)
        size = float((residual * scaled).sum())  # not BLAS, whose bits may differ between nodes
        if size <= FLATTEST * max(goal / 2, decrement):
            return decrement + size / FLATTEST
        search, previous = scaled + size / previous * search, size
        image = tree.sum(hessian.times(search)) / problem.nodes
        problem.pace.spend(problem.pass_cost + costs.quasi_newton(problem.features))
        curvature = float((search * image).sum())
        if not curvature > 0:
            break
        residual, decrement = residual - size / curvature * image, decrement + size**2 / curvature
        if decrement > 100 * goal:
            return decrement
    return math.inf
