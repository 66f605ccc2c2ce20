"""DISROPT's two methods for coupled variables on a dispatch, each with the step that needs the fewest iterations.

It takes only inequalities, so it gets "supply at least the demand", which binds. Its timed run makes just the
iterations that the search has found to be enough, and tests nothing. The dual method's own answer is a running mean,
which would take millions, so it is judged by its latest local solution.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from harness import world

MOST_ITERATIONS = 250


class Tuned(NamedTuple):
    method: str
    step: float
    decay: float  # the power of the iteration by which the step falls
    iterations: int


class Peer:
    def __init__(self, problem: Any, graph: Any, best: float) -> None:
        # DISROPT 0.1.9 uses this function, which NumPy has since removed.
        vars(np).setdefault("asscalar", lambda array: array.item())
        warnings.simplefilter("ignore")
        self._node, self._graph, self._best = problem.nodes[world().rank], graph, best
        self._share = float(problem.low[0]) / world().size

    def _set_up(self, method: str) -> tuple[Callable[[float], None], Callable[[], Any]]:
        """One iteration with a given step, and the answer so far."""
        from disropt.agents import Agent
        from disropt.algorithms import DualSubgradientMethod, PrimalDecomposition
        from disropt.functions import QuadraticForm, Variable
        from disropt.problems import ConstraintCoupledProblem

        node, size, degrees = self._node, self._node.matrix.shape[1], self._graph.degree
        links = list(self._graph[rank := world().rank])
        weights = np.zeros(world().size)
        weights[links] = [1 / (1 + max(degrees[rank], degrees[other])) for other in links]
        weights[rank] = 1 - weights.sum()
        agent = Agent(in_neighbors=links, out_neighbors=links, in_weights=weights.tolist(), auto_local=False)
        x, slope = Variable(size), node.fun(np.zeros(size))[1]
        cost = QuadraticForm(x, np.diag(node.fun(np.ones(size))[1] - slope) / 2, slope[:, None])
        limits = [x >= node.constraint.lb[:, None], x <= node.constraint.ub[:, None]]
        agent.set_problem(ConstraintCoupledProblem(cost, limits, -np.ones((size, 1)) @ x + self._share))
        if method == "primal decomposition":
            primal = PrimalDecomposition(agent, np.zeros((1, 1)))
            return lambda step: primal.iterate_run(step, M=100.0, update_runavg=False, event=None), lambda: primal.x
        dual = DualSubgradientMethod(agent, np.zeros((1, 1)))

        def iterate(step: float) -> None:
            dual.stepsize_sum = 0  # so that the mean is the latest solution
            dual.iterate_run(stepsize=step)

        return iterate, lambda: dual.x_hat

    def _is_solved(self, x: Any) -> bool:
        value, supply = world().allreduce(np.array([self._node.fun(x)[0], x.sum()])) / world().size
        return bool(abs(value / self._best - 1) <= 1e-6 and abs(supply / self._share - 1) <= 1e-6)

    def _iterations(self, method: str, step: float, decay: float, most: int) -> int | None:
        """Until it passes three times running, so that no crossing by luck counts."""
        (iterate, answer), passed = self._set_up(method), 0
        for count in range(1, most + 3):
            iterate(step / count**decay)
            passed = passed + 1 if self._is_solved(np.ravel(answer())) else 0
            if passed == 3:
                return count - 2
        return None

    def tuned(self, method: str) -> Tuned | None:
        best, centre = None, 8.0 if method == "primal decomposition" else 0.025
        for decay in (0.0, 1.0):
            for power in sorted(range(-6, 7), key=abs) if decay == 0 else (2, 4, 6):
                step = centre * 1.3**power
                if count := self._iterations(method, step, decay, best.iterations - 1 if best else MOST_ITERATIONS):
                    best = Tuned(method, step, decay, count)
        return best

    def seconds(self, tuned: Tuned) -> float:
        world().Barrier()
        start = time.perf_counter()
        iterate, _ = self._set_up(tuned.method)
        for count in range(1, tuned.iterations + 1):
            iterate(tuned.step / count**tuned.decay)
        return float(world().allreduce(time.perf_counter() - start, max))
