"""What a user's function does around a model: the scale of its values there, its rounding, and any way further down.

None of it depends on where the run began, and but for one fallback none on the variables' units.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common.state import Array
from ...linalg.conjugate_gradients import ConjugateGradients
from ...linalg.safe import length
from ...problems.function.problem import FunctionProblem
from ...problems.kernels._rows import noise

SINGLE_PROBES = 32  # variables, up to which each is tried alone
FURTHEST = 1e40  # times the first length that is tried


class Evaluation(NamedTuple):
    """F, and the gradient of all but the penalty. `size` is the mean over nodes of that gradient's absolute values."""

    x: Array
    objective: float
    gradient: Array
    size: Array

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.objective) and bool(np.isfinite(self.gradient).all())


class Scales(NamedTuple):
    """What F would gain from the origin to the model, were it a parabola that fits it at a distance, and close by."""

    wide: float = math.inf
    near: float = math.inf


class Surroundings:
    """Every call is collective."""

    def __init__(self, problem: FunctionProblem, evaluate: Callable[[Array], Evaluation], model: Evaluation) -> None:
        self._problem = problem
        self._evaluate = evaluate
        self._model = model
        self._resolution = problem.probed.resolution
        self.reach = max(1.0, length(model.x))

    def scales(self, start: Array) -> Scales:
        problem, model = self._problem, self._model
        centre = self._evaluate(problem.penalty.project(np.zeros_like(model.x)))
        radial = self._along(centre)
        # At an optimum near the origin, only a length of 1 is left to measure by.
        back = start - model.x
        if not length(back) > 1e-9 * length(model.x):
            any_way = noise(len(back), 8)
            back = max((problem.penalty.project(model.x + way) - model.x for way in (any_way, -any_way)), key=length)
        unit = self._along(self._evaluate(model.x + back / max(1.0, length(back))))
        if centre.objective <= model.objective + 4 * self._resolution * abs(model.objective):
            gain = self._gain_from(centre)
            unit = Scales(gain, gain) if 1e4 * self._resolution**2 * unit.wide < gain < unit.wide else unit
            return Scales(*map(max, radial, unit))
        return Scales(*(max(own, min(other, abs(model.objective))) for own, other in zip(radial, unit, strict=True)))

    def _along(self, end: Evaluation) -> Scales:
        model = self._model
        way = end.x - self._model.x

        def parabola(point: Evaluation, fraction: float) -> float:
            if not point.is_finite:
                return math.inf
            bend = float((point.gradient - model.gradient) @ way) * fraction / 2
            rise = point.objective - model.objective - 4 * self._resolution * abs(model.objective)
            return max(0.0, rise, bend) / fraction**2

        whole, *parts = (parabola(self._evaluate(model.x + s * way) if s < 1 else end, s) for s in (1, 1 / 16, 1 / 256))
        # A part with no rise shows only that the model is not yet at the bottom.
        wide = min(whole, parts[0] or math.inf)
        return Scales(wide, min(wide, parts[1] or math.inf))

    def _gain_from(self, centre: Evaluation) -> float:
        """Of a parabola from the origin towards or away from the model. It shows an optimum that is tiny, but not 0."""
        objective = self._problem.objective
        way = self._model.x - centre.x
        if not objective.smooth or objective.online or not centre.is_finite:
            return 0.0
        slope = float(centre.gradient @ way)
        bend = float((self._model.gradient - centre.gradient) @ way)
        if self._problem.penalty:
            slope = min(0.0, slope + self._problem.penalty.excess(self._model.x, centre.x))
        return slope * (slope / (2 * bend)) if bend > 0 else 0.0

    @cached_property
    def rounding(self) -> Array:
        """How far each entry of the gradient may be off, since x and the arithmetic are rounded."""
        model, resolution = self._model, self._resolution
        moves = (2 * resolution * model.x * np.sign(noise(len(model.x), seed)) for seed in (6, 7))
        changes = [self._evaluate(model.x + way * move).gradient - model.gradient for move in moves for way in (1, -1)]
        return 2 * np.nan_to_num(np.abs(changes), posinf=0).max(axis=0) + 4 * resolution * model.size

    def _gain(self, point: Evaluation, rounding: Array) -> float:
        """At most F(model) - F(point). The slope at the point shows it too, where F's rounding hides it."""
        model = self._model
        move = point.x - self._model.x
        if not math.isfinite(point.objective):
            return -math.inf
        by_value = model.objective - point.objective - 16 * self._resolution * abs(model.objective)
        noise_of_slope = float((rounding + 4 * self._resolution * point.size) @ np.abs(move))
        excess = self._problem.penalty.excess(point.x, model.x)
        noise_of_penalty = 16 * self._resolution * abs(self._problem.penalty.value(model.x))
        by_slope = -float(point.gradient @ move) - noise_of_slope - excess - noise_of_penalty
        return max(by_value, by_slope) if math.isfinite(by_slope) else by_value

    def gain_further_out(self, gradient: Array, rounding: Array, enough: float) -> float:
        """A derivative may be small only because its variable's unit is. Going on down then shows a gain."""
        model, penalty = self._model, self._problem.penalty
        best = 0.0
        for way in self._ways(gradient):
            step = self.reach / length(way)
            point = model
            while step * length(way) < FURTHEST * self.reach and best <= enough:
                before = point
                point = self._evaluate(penalty.project(model.x - step * way))
                best = max(best, self._gain(point, rounding))
                still_falls = float(point.gradient @ (point.x - model.x)) + penalty.excess(point.x, model.x) < 0
                if not (point.is_finite and still_falls) or np.array_equal(point.x, before.x):
                    break
                step *= 8
        return best

    def _ways(self, gradient: Array) -> Iterator[Array]:
        """The gradient, and its parts: single variables, or groups whose entries and values are of one magnitude."""
        used = np.flatnonzero(gradient)
        groups: Array = used
        if len(used) > SINGLE_PROBES:
            of_entries, of_values = (np.frexp(part[used])[1] for part in (gradient, self._model.x))
            groups = 1000 * (of_entries // 4) + of_values // 8
        if len(used) > 1:
            yield gradient
        for group in np.unique(groups)[: 2 * SINGLE_PROBES]:
            way = np.zeros_like(gradient)
            way[used[groups == group]] = gradient[used[groups == group]]
            yield way

    def gain_of_a_newton_step(self, gradient: Array, free: Array, rounding: Array) -> float:
        """A flat direction need not lie along an axis. Conjugate gradients find it, on the `free` variables."""
        model = self._model
        unit = length(gradient) or 1.0
        probe = max(1e-5, 10 * self._resolution**0.5) * self.reach

        def hessian_times(v: Array) -> Array:
            change = self._evaluate(model.x + probe / length(v) * v).gradient - model.gradient
            return np.where(free, change, 0.0) * (length(v) / probe)

        solver = ConjugateGradients(hessian_times, -np.where(free, gradient, 0.0) / unit)
        while solver.steps < min(2 * len(gradient), 100) and length(solver.direction) > 0 and solver.step():
            pass
        if not (solver.x.any() and np.isfinite(solver.x).all()):
            return 0.0
        ends = (self._problem.penalty.project(model.x + factor * unit * solver.x) for factor in (1, 0.25, 4))
        return max(0.0, *(self._gain(self._evaluate(end), rounding) for end in ends))
