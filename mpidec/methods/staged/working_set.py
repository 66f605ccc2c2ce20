"""Any method for l1, on the few columns that matter. Only those cross a link, but for one gradient a stage.

A coefficient at 0 violates if its slope is steeper than l1. A stage takes the columns in use and the worst of the
others, and runs the method on them from the last model, until what is left there is small beside what was missing.
"""

import math
from collections.abc import Callable

import numpy as np

from ...common.state import Array, part_of
from ...network.stopping import Stopped, counting_from, undone_if_stopped
from ...preconditioners.factor import heaviest
from ...preconditioners.geometry import Geometry
from ...problems.base import Figures
from ...problems.linear.problem import LinearProblem
from ...problems.penalties.gaps import regulariser_gap
from ..base import Solver
from ..parts.quadratic import least_subgradient

LEAST_COLUMNS = 256
LEFT = 0.01  # of a stage's first violation, when it ends


class OnColumns(Geometry):
    """The whole problem as a method on some of its columns sees it. The other coefficients are 0 on all nodes."""

    learned = True
    part: LinearProblem
    inner: Geometry

    @property
    def is_euclidean(self) -> bool:
        return False

    @property
    def recovers(self) -> bool:
        return self.inner.recovers

    @property
    def smoothness(self) -> float:
        return self.inner.smoothness

    def constants(self) -> dict[str, float]:
        return self.inner.constants()

    def cost_of(self, offset: Array) -> float:
        return self.inner.cost_of(self.part.narrowed(offset))

    def square(self, x: Array) -> float:
        return self.inner.square(self.part.narrowed(x))

    def descent(self, x: Array, gradient: Array) -> Array:
        return self.part.widened(self.inner.descent(self.part.narrowed(x), self.part.narrowed(gradient)))


class WorkingSet(Solver):
    """`origin` is where the stage began, on its `columns`. It ends once the violation there is below `enough`."""

    problem: LinearProblem

    def prepare(self) -> None:
        """The inner method has the iterate."""

    def init(self, build: Callable[..., Solver]) -> None:
        problem, tree = self.problem, self.network.tree
        pieces = problem.penalty.pieces(problem.features)
        assert pieces
        self._build, self._pieces = build, pieces
        self._geometry = self._whole = OnColumns(problem)
        squares = tree.gather(problem.rows.column_squares(problem.weighed(np.full(problem.own_rows, problem.weight))))
        self._curvatures = np.tile(problem.curvature * squares / tree.size, problem.classes) + problem.ridge + 1e-300
        self.columns, self.figures = np.zeros(0, int), np.zeros(5)
        self._next_stage(problem.start)

    def _begin(self) -> None:
        part = self.problem.on_columns(self.columns, self.origin)
        self.network.links.forget()
        self.inner = inner = self._build(part, self.network, self.settings)
        self._part = self._whole.part = part
        self._whole.inner = inner.geometry
        self._time_constant, self._iteration_cost = 3 * inner.time_constant, inner.iteration_cost
        self.parameters = inner.parameters | {"working_set": len(self.columns)}
        self.countdown = inner.steps_to_review() or 2  # a first step only looks at its start

    def _violations(self, x: Array, gradient: Array, places: Array | slice) -> Array:
        """What each coordinate could gain alone, at least."""
        return least_subgradient(x, gradient, self._pieces.on(places)) ** 2 / (2 * self._curvatures[places])

    def _next_stage(self, x: Array) -> None:
        """Collective. The root sees the whole gradient at x, and names the columns."""
        problem, tree = self.problem, self.network.tree
        own = problem.snapshot(x)
        problem.pace.spend(problem.pass_cost)
        total = tree.gather(np.append([problem.loss_of(own), problem.evaluations], own.loss_gradient))
        if tree.is_root:
            total = np.append(total[1], self._judge(x, total[0] / tree.size, total[2:] / tree.size + problem.ridge * x))
        (evaluations, objective, bound, violation), columns = np.split(tree.spread(total), [4])
        self.figures = np.array([objective, bound, violation, evaluations, self.figures[4]])
        self.enough = LEFT * violation
        if len(columns):
            self.columns = columns.astype(int)
            self.origin = x.reshape(problem.classes, -1)[:, self.columns].ravel()
            self._begin()

    def _judge(self, x: Array, loss: float, gradient: Array) -> Array:
        """The figures, and the next columns unless the present ones will do."""
        problem = self.problem
        gains = self._violations(x, gradient, slice(None)).reshape(problem.classes, -1).sum(axis=0)
        missing = np.ones(problem.columns, bool)
        missing[self.columns] = False
        figures = np.array([loss + problem.regulariser(x), regulariser_gap(problem, x, gradient), gains.sum()])
        if len(self.columns) and not gains[missing].any():
            return figures
        used = ((x != 0) | (self._pieces.weights == 0)).reshape(problem.classes, -1).any(axis=0)
        count, violators = int(used.sum()), int(np.count_nonzero(gains[~used]))
        size = max(LEAST_COLUMNS, min(3 * count, math.ceil(1.3 * count) + violators))
        # Columns just short of violating come next, since they may soon.
        nearness = (np.abs(gradient) - self._pieces.weights) / np.sqrt(self._curvatures)
        return np.append(figures, heaviest(nearness.reshape(problem.classes, -1).max(axis=0), size, used))

    def _review(self) -> None:
        """Collective. Measure what is left on the working set, and end the stage if that is little."""
        inner, part, tree = self.inner, self._part, self.network.tree
        x, spread = inner.output(), 0.0
        if not inner.sums_exactly:
            mean = tree.sum(x) / tree.size
            spread, gradient = float((x - mean) @ (x - mean)), tree.sum(part.gradient(mean)) / tree.size
            x = inner.geometry.descent(mean, gradient) + 0.0  # which has exact zeros
        own = part.snapshot(x)
        total = tree.gather(np.append([part.loss_of(own), spread, part.evaluations], own.loss_gradient))
        if tree.is_root:
            gains = self._violations(x, total[3:] / tree.size + part.ridge * x, part.places)
            objective = total[0] / tree.size + part.regulariser(x)
            total = np.array([objective, math.inf, gains.sum(), total[2], total[1] / tree.size])
        self.figures = tree.spread(total)
        self.countdown = inner.steps_to_review() or 1
        goal = self.settings.tol * self.problem.scale
        if self.figures[2] <= max(self.enough, goal) and np.isfinite(self.figures[0]):
            self._next_stage(part.widened(x))

    def advance(self, iterations: int) -> None:
        done = 0
        with counting_from(lambda: done):
            while done < iterations or not self.countdown:
                count = min(iterations - done, self.countdown)
                try:
                    self.inner.advance(count)
                except Stopped as stopped:
                    self.countdown -= stopped.iterations
                    raise
                done, self.countdown = done + count, self.countdown - count
                if count:  # the last violation stands until a review
                    exact = self.inner.exact_figures()
                    self.figures = np.array(
                        [exact[0], math.inf, self.figures[2], *exact[3:]] if exact else [np.nan] * 5
                    )
                if not self.countdown:
                    with undone_if_stopped(self, self._whole):
                        self._review()
                    self.problem.pace.commit()

    @property
    def sums_exactly(self) -> bool:  # type: ignore[override]
        return self.inner.sums_exactly

    @property
    def x(self) -> Array:  # type: ignore[override]
        return self._part.widened(self.inner.x)

    def output(self) -> Array:
        return self._part.widened(self.inner.output())

    def exact_figures(self) -> Figures | None:
        return None if np.isnan(self.figures).any() else Figures(*self.figures.tolist())

    def steps_to_review(self) -> int | None:
        return self.countdown

    def before_restore(self, state: dict[str, Array]) -> None:
        """The inner method must first be built as it was."""
        self.columns, self.origin = state["columns"], state["origin"]
        self._begin()
        self.inner.before_restore(part_of(state, "inner"))
