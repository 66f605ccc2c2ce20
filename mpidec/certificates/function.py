"""Measuring a user's function. With strong convexity or a bounded set the gap is proven, and otherwise tested."""

import math

import numpy as np

from ..network.tree import Tree
from ..problems.function import FunctionProblem
from ..problems.regulariser import proximal_point, regulariser_gap
from ..state import Array
from .base import OF_OBJECTIVE, PROVEN, Certificate, Measurement, Total

NEARBY = (
    "without strong convexity there is no bound, so the gap was "
    "tested to all points within max(1, |model|, |model - x0|)"
)
GROUPS = 16  # of an online measurement's draws on a node, whose scatter shows their noise
MOST_DRAWS = 2**24


class FunctionCertificate(Certificate):
    def __init__(self, problem: FunctionProblem, tol: float) -> None:
        self._problem, self._tol, self._origin = problem, tol, problem.start

    def _evaluate(self, x: Array, total: Total, *numbers: float) -> tuple[float, Array, list[float]]:
        """F, the gradient of all but the penalty, and the means of `numbers`."""
        problem = self._problem
        value, gradient = problem.evaluate(x)
        mean = total(np.concatenate([gradient, [value], numbers])) / problem.nodes
        return mean[len(x)] + problem.regulariser(x), mean[: len(x)] + problem.l2 * x, mean[len(x) + 1 :].tolist()

    def _goal(self, objective: float, strict: bool = False) -> float:
        """tol times the decrease so far. If `strict`, a far x0 cannot make a poor model pass."""
        problem = self._problem
        goal = self._tol * max(problem.at_start - objective, problem.scale)
        return min(goal, max(OF_OBJECTIVE * self._tol * abs(objective), 1e-6 * goal)) if strict else goal

    def _reach(self, model: Array) -> float:
        return max(1.0, float(np.linalg.norm(model)), float(np.linalg.norm(model - self._origin)))

    def _from_slope(self, model: Array, slope: float, shortfall: float = 0) -> float:
        """The gap under a minorant of F that lies `shortfall` below it at the model, and has a slope of this length."""
        mu = self._problem.l2 + self._problem.convexity
        if not mu:
            return shortfall + slope * self._reach(model)
        if not shortfall:
            return slope**2 / (2 * mu)
        return (
            slope / math.sqrt(2 * mu) + math.sqrt(slope**2 / (2 * mu) + shortfall)
        ) ** 2  # x* is within sqrt(2 gap / mu)


class SmoothFunctionCertificate(FunctionCertificate):
    def measure(self, x: Array, duals: list[Array], total: Total) -> Measurement:
        problem = self._problem
        model = problem.penalty.project(mean := total(x) / problem.nodes)
        own = float((x - mean) @ (x - mean)), problem.penalty.excess(x, model)
        objective, gradient, (consensus, excess) = self._evaluate(model, total, *own)
        spread, least = problem.smoothness / 2 * consensus + max(0.0, excess), gradient
        if problem.penalty:
            model, subgradient = proximal_point(problem, model, gradient, 1 / problem.smoothness)
            objective, gradient, _ = self._evaluate(model, total)
            least = gradient + subgradient
        self._least, gap = least, self._from_slope(model, float(np.linalg.norm(least)))
        bound = gap if problem.l2 or problem.convexity else regulariser_gap(problem, model, gradient)
        goal = self.goal(objective)
        if bound < math.inf:
            return Measurement(
                model,
                objective,
                gap_bound=bound,
                consensus_error=consensus,
                error=bound + spread,
                goal=goal,
                guess=bound + spread,
            )
        return Measurement(
            model,
            objective,
            gap_bound=None,
            consensus_error=consensus,
            error=gap + spread,
            goal=goal,
            guess=gap + spread,
            test=NEARBY,
        )

    def goal(self, objective: float) -> float:
        return self._goal(objective, strict=self._tol <= 1e-6)

    def certify(self, x: Array, duals: list[Array], total: Total, tree: Tree) -> Measurement:
        measured = self.measure(x, duals, total)
        if measured.gap_bound is not None or not measured.passes or self._problem.penalty:
            return measured
        with self._problem.tolerating(True):
            gain = self._newton_gain(measured, total)
        return measured._replace(error=max(measured.error, gain), test=NEARBY + ", and by a Newton step")

    def _newton_gain(self, measured: Measurement, total: Total) -> float:
        """A flat direction may reach further than the test looks. Conjugate gradients find it, and a step shows its
        gain.
        """
        model, gradient = measured.model, self._least
        residual, search, step, length = gradient, gradient, np.zeros_like(model), 1e-5 * self._reach(model)
        for _ in range(min(2 * len(model), 100)):
            if not (size := float(np.linalg.norm(search))) > 0:
                break
            image = (self._evaluate(model + length / size * search, total)[1] - gradient) * (size / length)
            if not (curvature := float(search @ image)) > 0:
                break
            before = float(residual @ residual)
            step, residual = step - before / curvature * search, residual - before / curvature * image
            search = residual + float(residual @ residual) / before * search
        gains = [measured.objective - self._evaluate(model + share * step, total)[0] for share in (1, 0.25, 4)]
        return 2 * max([0.0, *(gain - 1e-15 * abs(measured.objective) for gain in gains if math.isfinite(gain))])


class KinkedFunctionCertificate(FunctionCertificate):
    """Each node's mean tangent, which the method has gathered, lies below its function."""

    def __init__(self, problem: FunctionProblem, tol: float, is_sampled: bool) -> None:
        super().__init__(problem, tol)
        self._is_sampled = is_sampled

    def measure(self, x: Array, duals: list[Array], total: Total) -> Measurement:
        problem = self._problem
        model = problem.penalty.project(total(x) / problem.nodes)
        objective, gradient, (consensus,) = self._evaluate(model, total, float((x - model) @ (x - model)))
        least = np.linalg.norm(model - problem.prox(model - 1e-6 * gradient, 1e-6)) / 1e-6
        gap = self._from_slope(model, float(least), 1e-300)
        proven = bool(problem.l2 or problem.convexity) and not problem.penalty
        gap = gap if proven or not (problem.l2 or problem.convexity) and not problem.penalty else math.inf
        for tangent in duals:
            mean = total(np.append(tangent, tangent.any())) / problem.nodes
            if mean[-1]:
                found, sure = self._under(model, objective, mean[:-2], float(mean[-2]))
                gap, proven = min((gap, proven), (found, sure))
        error, goal = gap + problem.lipschitz * math.sqrt(consensus) / 2, self._goal(objective)
        if self._is_sampled:
            return Measurement(
                model,
                objective,
                gap_bound=None,
                consensus_error=consensus,
                error=error,
                goal=goal,
                guess=error,
                test="the tangents come from drawn terms, so the gap is an estimate",
            )
        return Measurement(
            model,
            objective,
            gap_bound=gap if proven else None,
            consensus_error=consensus,
            error=error,
            goal=goal,
            guess=error,
            test=PROVEN if proven else NEARBY,
        )

    def _under(self, model: Array, objective: float, slope: Array, at_zero: float) -> tuple[float, bool]:
        """The gap, and whether it is proven."""
        problem = self._problem
        shortfall = max(1e-300, objective - problem.regulariser(model) - at_zero - float(slope @ model))
        gradient = slope + problem.l2 * model
        exact = shortfall + regulariser_gap(problem, model, gradient)
        step = 1e-3 * self._reach(model) / problem.lipschitz
        point, subgradient = proximal_point(problem, model, gradient, step)
        shortfall += max(
            0.0, problem.penalty.value(model) - problem.penalty.value(point) - float(subgradient @ (model - point))
        )
        nearby = self._from_slope(model, float(np.linalg.norm(gradient + subgradient)), shortfall)
        return (
            (min(exact, nearby), True) if problem.convexity else (exact, True) if exact < math.inf else (nearby, False)
        )


class OnlineFunctionCertificate(FunctionCertificate):
    """Fresh draws estimate the gradient at the model. The test allows for their noise, at a chance that all tests
    share.
    """

    def __init__(self, problem: FunctionProblem, tol: float, confidence: float, seed: int) -> None:
        super().__init__(problem, tol)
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
        step = 1 / problem.smoothness
        slope = float(np.linalg.norm(model - problem.prox(model - step * gradient, step))) / step
        spread = (
            problem.smoothness / 2 * consensus
            if problem.objective.smooth
            else problem.lipschitz * math.sqrt(consensus) / 2
        )
        # The draws' noise adds to the squared slope on average, so the guess takes it off.
        guess = self._from_slope(model, math.sqrt(max(0.0, slope**2 - self._noise))) * 3 + spread
        error = self._from_slope(model, slope + width * math.sqrt(self._noise)) * (2 if problem.penalty else 1) + spread
        where = "" if problem.l2 or problem.convexity else " to all points within max(1, |model|, |model - x0|)"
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
            goal=self._goal(objective),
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
