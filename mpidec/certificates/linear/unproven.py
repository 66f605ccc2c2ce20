"""With many features and no penalty there is no bound. This is the strongest test that stands in for one."""

import math

import numpy as np

from ...common.state import Array
from ...linalg.conjugate_gradients import ConjugateGradients
from ...linalg.safe import at_least_zero
from ...methods.tree.led import HessianLeader
from ...network.tree import Tree
from ...preconditioners.choice import FormChooser
from ...problems.linear.hessian import hessian_of
from ...problems.linear.problem import LinearProblem

TEST = "many features and no penalty give no bound, so the gain of a Newton step was tested; --l2 gives a bound"
FLATTEST = 1e-14  # of the preconditioner's curvature: the direction that the last residual is taken to lie in
MOST_STEPS = 3000


def newton_decrement(problem: LinearProblem, tree: Tree, gradient: Array, weights: Array, goal: float) -> float:
    """Collective. g' H^-1 g, which is about twice the gap, by conjugate gradients down to the level of rounding."""
    hessian = hessian_of(problem, weights)
    preconditioner = FormChooser(problem).learn(hessian, tree, False, 0, everywhere=False).preconditioner
    leader = HessianLeader(tree, hessian)

    def at_root() -> Array:
        return np.array([_decrement(ConjugateGradients(leader.times, gradient, preconditioner.solve), goal)])

    return float(leader.run(at_root)[0])


def _decrement(solver: ConjugateGradients, goal: float) -> float:
    """It only grows with each step, so the search ends early once it is well past the goal."""
    while solver.size > FLATTEST * max(goal / 2, solver.gain) or math.isnan(solver.size):
        if solver.steps == MOST_STEPS or not solver.step():
            return math.inf
        if solver.gain > 100 * goal:
            return solver.gain
    return solver.gain + at_least_zero(solver.size) / FLATTEST
