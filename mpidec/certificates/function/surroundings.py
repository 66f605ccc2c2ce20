"""What a user's function does around a model: the scale of its values there, its rounding, and any way further down.

None of it depends on where the run began, and but for one fallback none on the variables' units.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...common.state import Array
from ...linalg.safe import length
from ...problems.function.problem import FunctionProblem
from ...problems.kernels._rows import noise

SINGLE_PROBES = 32  # variables, up to which each is tried alone
FURTHEST = 1e40  # times the first length that is tried


class Point(NamedTuple):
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

    def __init__(self, problem: FunctionProblem, evaluate: Callable[[Array], Point], model: Point) -> None:
        self._problem, self._evaluate, self._model = problem, evaluate, model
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

    def _along(self, end: Point) -> Scales:
        model, way = self._model, end.x - self._model.x

        def parabola(point: Point, share: float) -> float:
            if not point.is_finite:
                return math.inf
            bend = float((point.gradient - model.gradient) @ way) * share / 2
            rise = point.objective - model.objective - 4 * self._resolution * abs(model.objective)
            return max(0.0, rise, bend) / share**2

        whole, *parts = (parabola(self._evaluate(model.x + s * way) if s < 1 else end, s) for s in (1, 1 / 16, 1 / 256))
        # A part with no rise shows only that the model is not yet at the bottom.
        wide = min(whole, parts[0] or math.inf)
        return Scales(wide, min(wide, parts[1] or math.inf))

    def _gain_from(self, centre: Point) -> float:
        """Of a parabola from the origin towards or away from the model. It shows an optimum that is tiny, but not 0."""
        objective, way = self._problem.objective, self._model.x - centre.x
        if not objective.smooth or objective.online or not centre.is_finite:
            return 0.0
        slope, bend = float(centre.gradient @ way), float((self._model.gradient - centre.gradient) @ way)
        if self._problem.penalty:
            slope = min(0.0, slope + self._problem.penalty.excess(self._model.x, centre.x))
        return slope * (slope / (2 * bend)) if bend > 0 else 0.0

    def rounding(self) -> Array:
        """How far each entry of the gradient may be off, since x and the arithmetic are rounded."""
        model, resolution = self._model, self._resolution
        moves = (2 * resolution * model.x * np.sign(noise(len(model.x), seed)) for seed in (6, 7))
        changes = [self._evaluate(model.x + way * move).gradient - model.gradient for move in moves for way in (1, -1)]
        return 2 * np.nan_to_num(np.abs(changes), posinf=0).max(axis=0) + 4 * resolution * model.size

    def _gain(self, point: Point, rounding: Array) -> float:
        """At most F(model) - F(point). The slope at the point shows it too, where F's rounding hides it."""
        model, move = self._model, point.x - self._model.x
        if not math.isfinite(point.objective):
            return -math.inf
        by_value = model.objective - point.objective - 16 * self._resolution * abs(model.objective)
        noise_of_slope = float((rounding + 4 * self._resolution * point.size) @ np.abs(move))
        excess = self._problem.penalty.excess(point.x, model.x)
        by_slope = (
            -float(point.gradient @ move)
            - noise_of_slope
            - excess
            - 16 * self._resolution * abs(self._problem.penalty.value(model.x))
        )
        return max(by_value, by_slope) if math.isfinite(by_slope) else by_value

    def gain_further_out(self, slope: Array, rounding: Array, enough: float) -> float:
        """A slope may be small only because its variable's unit is. Going on along it then shows a gain."""
        best = 0.0
        for way in self._ways(slope):
            step = self.reach / length(way)
            point = self._model
            while step * length(way) < FURTHEST * self.reach and best <= enough:
                before, point = point, self._evaluate(self._problem.penalty.project(self._model.x - step * way))
                best = max(best, self._gain(point, rounding))
                move = point.x - self._model.x
                still_falls = float(point.gradient @ move) + self._problem.penalty.excess(point.x, self._model.x) < 0
                if not (point.is_finite and still_falls) or np.array_equal(point.x, before.x):
                    break
                step *= 8
        return best

    def _ways(self, slope: Array) -> Iterator[Array]:
        """The slope, and its parts: single variables, or groups whose slopes and values are of one magnitude."""
        used = np.flatnonzero(slope)
        groups: Array = used
        if len(used) > SINGLE_PROBES:
            slopes, values = (np.frexp(part[used])[1] for part in (slope, self._model.x))
            groups = 1000 * (slopes // 4) + values // 8
        if len(used) > 1:
            yield slope
        for group in np.unique(groups)[: 2 * SINGLE_PROBES]:
            way = np.zeros_like(slope)
            way[used[groups == group]] = slope[used[groups == group]]
            yield way

    def gain_of_a_newton_step(self, slope: Array, free: Array, rounding: Array) -> float:
        """A flat direction need not lie along an axis. Conjugate gradients find it, on the `free` variables."""
        model, step = self._model, np.zeros_like(slope)
        residual = search = slope = np.where(free, slope, 0.0) / (unit := length(slope) or 1.0)
        probe = max(1e-5, 10 * self._resolution**0.5) * self.reach
        for _ in range(min(2 * len(slope), 100)):
            if not (size := length(search)) > 0:
                break
            change = self._evaluate(model.x + probe / size * search).gradient - model.gradient
            image = np.where(free, change, 0.0) * (size / probe)
            if not 0 < (curvature := float(search @ image)) < math.inf:
                break
            before = float(residual @ residual)
            step, residual = step - before / curvature * search, residual - before / curvature * image
            search = residual + float(residual @ residual) / before * search
        if not (step.any() and np.isfinite(step).all()):
            return 0.0
        ends = (self._problem.penalty.project(model.x + share * unit * step) for share in (1, 0.25, 4))
        return max(0.0, *(self._gain(self._evaluate(end), rounding) for end in ends))
