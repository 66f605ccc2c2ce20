"""Measuring a user's function. With strong convexity or a bounded set the gap is proven, and otherwise tested."""

import math

import numpy as np

from ...common.state import Array
from ...linalg.safe import TINY, at_least_zero, gap_of, half_square_over, length
from ...methods.parts.quadratic import least_subgradient
from ...network.tree import Tree
from ...problems.base import Figures
from ...problems.function.probing import DOUBLE, Oracle, frozen
from ...problems.function.problem import FunctionProblem
from ...problems.penalties.gaps import proximal_point, regulariser_gap
from ..base import OF_OBJECTIVE, PROVEN, Certificate, Measurement, Total
from .surroundings import Point, Scales, Surroundings

NEARBY = (
    "without strong convexity there is no bound, so the gap was tested "
    "to all points within max(1, |model|), and further along each slope"
)
AT_ROUNDING = "the gradient is as small as the function's rounding lets it be, and the gap was tested along each slope"
TIGHT = 1e-6  # a tol from which a smooth run must also get close in terms of its objective
GROUPS = 16  # of an online measurement's draws on a node, whose scatter shows their noise
MOST_DRAWS = 2**24


def _beyond_rounding(consensus: float, mean: Array) -> float:
    """Of the consensus error, since even a mean of equal points is rounded."""
    return at_least_zero(consensus - (4 * DOUBLE * length(mean)) ** 2)


class FunctionCertificate(Certificate):
    """A cheap measurement never passes, since only a certificate finds the scale of F around the model."""

    def __init__(self, problem: FunctionProblem, tol: float, seed: int) -> None:
        self._problem, self._tol, self._convexity = problem, tol, problem.l2 + problem.convexity
        self._oracle: Oracle = frozen(problem.objective, seed)
        self.scales = np.array(Scales())  # as the last certificate found them

    def _evaluate(self, x: Array, total: Total, *numbers: float) -> tuple[Point, list[float]]:
        """Also gives the means of `numbers`."""
        problem, count = self._problem, len(x)
        with problem.tolerating(True):
            value, gradient = self._oracle(x)
        mean = total(np.concatenate([gradient, np.abs(gradient), [value], numbers])) / problem.nodes
        objective, size = float(mean[2 * count]) + problem.regulariser(x), mean[count : 2 * count]
        return Point(x, objective, mean[:count] + problem.l2 * x, size), mean[2 * count + 1 :].tolist()

    def _look_around(self, point: Point, total: Total) -> Surroundings:
        around = Surroundings(self._problem, lambda x: self._evaluate(x, total)[0], point)
        self.scales = np.array(around.scales(self._problem.probed.start))
        return around

    def goal(self, objective: float) -> float:
        """tol times the decrease so far, but times no more than a start at the origin would give."""
        problem, tol, (wide, near) = self._problem, self._tol, self.scales.tolist()
        scale = min(max(problem.at_start - objective, problem.scale), wide)
        if tol <= TIGHT and problem.objective.smooth and not problem.objective.online:
            least = max(1e-6 * tol, (32 * problem.probed.resolution) ** 2) * scale
            return min(tol * scale, max(OF_OBJECTIVE * tol * abs(objective), least))
        return tol * min(scale, max(abs(objective), near))

    def _least_slope(self, point: Point) -> Array:
        """The shortest subgradient of F, or for a penalty that only has a prox, a short step's move per unit."""
        problem, x = self._problem, point.x
        if not problem.penalty:
            return point.gradient
        if pieces := problem.penalty.pieces(len(x)):
            return least_subgradient(x, point.gradient, pieces)
        step = 1 / problem.smoothness
        for _ in range(12):  # a step must be long enough to show beside x
            move, taken = x - problem.prox(x - step * point.gradient, step), step
            if length(move) > 1e-13 * length(x) or step * length(point.gradient) > length(x):
                break
            step *= 1e3
        if with_rows := problem.penalty_with_rows:  # whose prox may also stay put because it has failed
            multipliers = with_rows.descend(x, point.gradient, taken).multipliers
            return max(move / taken, point.gradient + with_rows.tangent(x, -point.gradient, multipliers)[0], key=length)
        return move / taken

    def _from_slope(self, model: Array, slope: float, shortfall: float = 0) -> float:
        """The gap under a minorant of F that lies `shortfall` below it at the model, and has a slope of this length."""
        if not self._convexity:
            return at_least_zero(shortfall + slope * max(1.0, length(model)))
        gain = half_square_over(slope, self._convexity)
        # x* is within sqrt(2 gap / mu).
        return at_least_zero((math.sqrt(gain) + math.sqrt(gain + shortfall)) ** 2) if shortfall else gain

    def _measurement(
        self, point: Point, consensus: float, bound: float, error: float, guess: float, test: str
    ) -> Measurement:
        return Measurement(
            point.x,
            point.objective,
            gap_bound=bound if bound < math.inf else None,
            consensus_error=consensus,
            error=error,
            goal=self.goal(point.objective),
            guess=guess,
            test=test,
        )


class SmoothFunctionCertificate(FunctionCertificate):
    def _look(self, x: Array, total: Total) -> tuple[Point, float, float]:
        """The model, the consensus error, and what the nodes' disagreement costs."""
        problem = self._problem
        model = problem.penalty.project(mean := total(x) / problem.nodes)
        own = float((x - mean) @ (x - mean)), problem.penalty.excess(x, model)
        point, (consensus, excess) = self._evaluate(model, total, *own)
        spread = problem.smoothness / 2 * _beyond_rounding(consensus, mean) + at_least_zero(excess)
        if problem.penalty and point.is_finite:  # a mean is rarely exactly at a kink
            moved, _ = self._evaluate(proximal_point(problem, model, point.gradient, 1 / problem.smoothness)[0], total)
            slack = 1e3 * problem.probed.resolution * (abs(point.objective) + float(point.size @ np.abs(model)))
            point = moved if moved.is_finite and moved.objective <= point.objective + slack else point
        return point, consensus, spread

    def _bound(self, point: Point, rounding: Array | None = None) -> float:
        """With `rounding`, for any gradient within that of the one found."""
        problem, mu = self._problem, self._convexity
        if not point.is_finite:
            return math.inf
        bound = regulariser_gap(problem, point.x, point.gradient, convexity=problem.convexity)
        if mu and (not problem.penalty or problem.penalty.pieces(len(point.x))):
            bound = min(bound, half_square_over(length(self._least_slope(point)), mu))
        if rounding is None or bound == math.inf:
            return bound
        if mu:
            return (math.sqrt(bound) + math.sqrt(4 * half_square_over(length(rounding), mu))) ** 2
        return at_least_zero(
            bound
            - problem.penalty.lowest(rounding)
            - problem.penalty.lowest(-rounding)
            + 2 * float(rounding @ np.abs(point.x))
        )

    def _guess(self, point: Point, bound: float) -> float:
        """Where rounding may keep the slope from falling further, a certificate is tried as soon as it might pass."""
        slope = length(self._least_slope(point))
        guess = min(bound, self._from_slope(point.x, slope))
        is_rounded = slope <= 1e3 * self._problem.probed.resolution * (
            length(point.size) + self._problem.smoothness * length(point.x)
        )
        return min(guess, half_square_over(slope, self._problem.smoothness)) if is_rounded else guess

    def measure(self, x: Array, duals: list[Array], total: Total) -> Measurement:
        point, consensus, spread = self._look(x, total)
        bound = self._bound(point) if self._problem.probed.resolution == DOUBLE else math.inf
        guess = self._guess(point, bound) + spread if point.is_finite else math.inf
        return self._measurement(point, consensus, bound, math.inf, guess, PROVEN if bound < math.inf else NEARBY)

    def from_figures(self, x: Array, figures: Figures) -> Measurement:
        is_proven = self._problem.probed.resolution == DOUBLE
        measured = super().from_figures(x, figures if is_proven else figures._replace(gap_bound=math.inf))
        return measured._replace(error=math.inf, guess=min(measured.error, measured.guess))

    def certify(self, x: Array, duals: list[Array], total: Total, tree: Tree) -> Measurement:
        if not self._tol:  # nothing can pass, so nothing is worth a test
            return self.measure(x, duals, total)
        problem, (point, consensus, spread) = self._problem, self._look(x, total)
        if not point.is_finite:
            return self._measurement(point, consensus, math.inf, math.inf, math.inf, NEARBY)
        around = self._look_around(point, total)
        goal, bound = self.goal(point.objective), self._bound(point)
        guess, rounding = self._guess(point, bound) + spread, None
        if problem.probed.resolution != DOUBLE:
            bound = self._bound(point, rounding := around.rounding())
        if bound + spread <= goal:
            return self._measurement(point, consensus, bound, bound + spread, guess, PROVEN)
        slope, rounding = self._least_slope(point), around.rounding() if rounding is None else rounding
        is_separable = not problem.penalty or problem.penalty.pieces(len(x))
        beyond = (
            length((np.abs(slope) - rounding).clip(0)) if is_separable else max(0.0, length(slope) - length(rounding))
        )
        if bound < math.inf and beyond:  # the proof can still get there
            return self._measurement(point, consensus, bound, bound + spread, guess, PROVEN)
        error = (beyond and self._from_slope(point.x, beyond)) + spread
        if error <= goal:
            error = max(error, 2 * around.gain_further_out(slope, rounding, goal))
        if error <= goal:
            free = np.ones(len(x), bool) if not problem.penalty else slope != 0
            error = max(error, 2 * around.gain_of_a_newton_step(slope, free, rounding))
        test = NEARBY + " and by a Newton step" if bound == math.inf else AT_ROUNDING
        return self._measurement(point, consensus, bound, error, guess, test)


class NonsmoothFunctionCertificate(FunctionCertificate):
    """Each node's mean tangent, which the method has gathered, lies below its function."""

    def __init__(self, problem: FunctionProblem, tol: float, seed: int, is_sampled: bool) -> None:
        super().__init__(problem, tol, seed)
        self._is_sampled = is_sampled

    def _look(self, x: Array, duals: list[Array], total: Total) -> tuple[Measurement, Point, Array]:
        """Also gives the model, and the slope of the best minorant."""
        problem = self._problem
        model = problem.penalty.project(total(x) / problem.nodes)
        point, (consensus,) = self._evaluate(model, total, float((x - model) @ (x - model)))
        gap, proven, slope = math.inf, False, point.gradient
        if not problem.penalty:
            gap, proven = self._from_slope(model, length(slope)), bool(self._convexity)
        for tangent in duals:
            mean = total(np.append(tangent, tangent.any())) / problem.nodes
            if mean[-1] and (found := self._under(point, mean[:-2], float(mean[-2])))[0] < gap:
                gap, proven, slope = found
        error = gap + problem.lipschitz * math.sqrt(_beyond_rounding(consensus, model)) / 2
        test = PROVEN if proven else NEARBY
        if self._is_sampled:
            proven, test = False, "the tangents come from drawn terms, so the gap is an estimate"
        return self._measurement(point, consensus, gap if proven else math.inf, error, error, test), point, slope

    def measure(self, x: Array, duals: list[Array], total: Total) -> Measurement:
        return self._look(x, duals, total)[0]._replace(error=math.inf)

    def certify(self, x: Array, duals: list[Array], total: Total, tree: Tree) -> Measurement:
        measured, point, slope = self._look(x, duals, total)
        if not (point.is_finite and self._tol):
            return measured._replace(error=math.inf)
        around = self._look_around(point, total)
        measured = measured._replace(goal=self.goal(point.objective))
        if measured.gap_bound is not None or not measured.passes:
            return measured
        rounding = 4 * DOUBLE * point.size
        gain = max(around.gain_further_out(way, rounding, measured.goal) for way in (slope, point.gradient))
        return measured._replace(error=max(measured.error, gain))

    def _under(self, point: Point, slope: Array, at_zero: float) -> tuple[float, bool, Array]:
        """The gap, whether it is proven, and the minorant's least slope."""
        problem, model = self._problem, point.x
        terms = point.objective, -problem.regulariser(model), -at_zero, -float(slope @ model)
        size = sum(map(abs, terms)) + float(np.abs(slope) @ np.abs(model))
        shortfall = gap_of(*terms, size=size) + 6 * DOUBLE * size + TINY
        gradient = slope + problem.l2 * model
        exact = at_least_zero(shortfall + regulariser_gap(problem, model, gradient))
        step = 1e-3 * max(1.0, length(model)) / problem.lipschitz
        moved, subgradient = proximal_point(problem, model, gradient, step) if problem.penalty else (model, 0 * model)
        below = problem.penalty.value(model) - problem.penalty.value(moved) - float(subgradient @ (model - moved))
        if with_rows := problem.penalty_with_rows:
            subgradient, below = with_rows.tangent(
                model, subgradient, with_rows.descend(model, gradient, step).multipliers
            )
        lost = 4 * DOUBLE * length(model) / step if problem.penalty else 0.0  # of the subgradient, beside the model
        least = gradient + subgradient
        nearby = self._from_slope(model, length(least) + lost, shortfall + at_least_zero(below))
        if problem.convexity:
            return min(exact, nearby), True, least
        return (exact, True, least) if exact < math.inf else (nearby, False, least)


class OnlineFunctionCertificate(FunctionCertificate):
    """Fresh draws estimate the gradient at the model. The test allows for their noise, at a chance that all tests
    share.
    """

    is_noisy = True

    def __init__(self, problem: FunctionProblem, tol: float, confidence: float, seed: int) -> None:
        super().__init__(problem, tol, seed)
        self._confidence, self._seed = confidence, seed

    def _estimate(self, model: Array, total: Total, draws: int, *key: int) -> tuple[float, Array, float]:
        """F, the gradient, and the mean square of that gradient's error."""
        problem, objective = self._problem, self._problem.objective
        random = np.random.default_rng([self._seed, objective.rank, 3, *key])
        values, gradients = map(
            np.array,
            zip(*(objective.mean_of_draws(model, random, -(-draws // GROUPS)) for _ in range(GROUPS)), strict=True),
        )
        mean = (
            total(
                np.concatenate([gradients.mean(axis=0), [values.mean(), gradients.var(axis=0, ddof=1).sum() / GROUPS]])
            )
            / problem.nodes
        )
        return mean[-2] + problem.regulariser(model), mean[:-2] + problem.l2 * model, mean[-1] / problem.nodes

    def _measure(self, x: Array, total: Total, draws: int, width: float, *key: int) -> Measurement:
        problem = self._problem
        model = problem.penalty.project(total(x) / problem.nodes)
        consensus = float(total(np.array([(x - model) @ (x - model)]))[0]) / problem.nodes
        objective, gradient, self._noise = self._estimate(model, total, draws, *key)
        step = max(1 / problem.smoothness, 1e-9 * length(model) / (length(gradient) or math.inf))
        slope = (
            length(model - problem.prox(model - step * gradient, step)) / step if problem.penalty else length(gradient)
        )
        if width and self._tol and (point := self._evaluate(model, total)[0]).is_finite:
            self._look_around(point, total)
        spread = (
            problem.smoothness / 2 * consensus
            if problem.objective.smooth
            else problem.lipschitz * math.sqrt(consensus) / 2
        )
        # The draws' noise adds to the squared slope on average, so the guess takes it off.
        guess = self._from_slope(model, math.sqrt(at_least_zero(slope * slope - self._noise))) * 3 + spread
        error = self._from_slope(model, slope + width * math.sqrt(self._noise)) * (2 if problem.penalty else 1) + spread
        where = "" if problem.l2 or problem.convexity else " to all points within max(1, |model|)"
        test = (
            "an online function gives no bound, so fresh draws tested "
            f"the gap{where}, with confidence {1 - self._confidence:g}"
        )
        return Measurement(
            model,
            objective,
            gap_bound=None,
            consensus_error=consensus,
            error=error if width else math.inf,
            goal=self.goal(objective),
            guess=guess,
            test=test,
        )

    def measure(self, x: Array, duals: list[Array], total: Total) -> Measurement:
        drawn = int(total(np.array([self._problem.evaluations]))[0]) // self._problem.nodes
        return self._measure(x, total, min(max(1024, drawn // 4), MOST_DRAWS), 0, drawn)

    def certify(self, x: Array, duals: list[Array], total: Total, tree: Tree) -> Measurement:
        drawn = int(total(np.array([self._problem.evaluations]))[0]) // self._problem.nodes
        # Later tests have more draws behind them and take smaller shares of the chance, which sum to less than 1.
        width = 1 + math.sqrt(2 * math.log(4 * math.log2(4 + drawn) ** 2 / self._confidence))
        return self._measure(x, total, min(max(4096, 4 * drawn), MOST_DRAWS), width, drawn, 1)
