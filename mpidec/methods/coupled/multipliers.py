"""The proximal method of multipliers along the tree, which suits few rows and functions that do not curve.

An iteration finds the prices y at which the nodes'

    x_i(y) = argmin over Q_i of  f_i(x) + y . A_i x + kappa/2 |x - x_i|^2

meet the rows, but for a pull towards the last prices, and then lowers kappa. The root takes Newton steps on y. Each
trial is one masked sum of the nodes' parts of the rows and of how those respond to y.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...common.state import Array
from ...network.leader import Leader
from ...network.reduction import Sum
from ...problems.constrained.ascent import Limits, ascend
from ...problems.constrained.gram import solve_gram
from ...problems.constrained.local import Terms
from ...problems.constrained.sizes import MEDIUM, order_of
from ..base import Timetable
from ..parts import planning
from .base import CoupledSolver

SHRINKING, LEAST_KAPPA = 0.5, 1e-24
PULL = 0.05  # times kappa: how far a row gives way for a price that moves by 1
LEFT = 0.1  # of the first excess, that an iteration may leave
MOST_STEPS, MOST_MODEL_STEPS = 12, 200


@dataclass
class _Model:
    """Rows that fall in step with their prices."""

    values: Array
    gram: Array
    allowed: float

    def moved(self, change: Array) -> "_Model":
        return replace(self, values=self.values - self.gram @ change)

    def allowance(self) -> Array:
        return np.full(len(self.values), self.allowed)

    def newton(self, rows: Array, softness: Array, excess: Array) -> Array:
        return solve_gram(self.gram[np.ix_(rows, rows)], softness, excess, softness)

    def knots(self, change: Array) -> Array:
        return np.zeros(0)


class _Market:
    """The nodes' answer to some prices, as the root knows it."""

    def __init__(self, method: "CoupledMultipliers", prices: Array, allowance: Array) -> None:
        self._method, self._prices, self.allowed = method, prices, allowance
        self.values, self.terms, self._gram, self.held_back = method.ask(prices)

    def moved(self, change: Array) -> "_Market":
        return _Market(self._method, self._prices + change, self.allowed)

    def allowance(self) -> Array:
        return self.allowed

    def grain(self) -> Array:
        """How far the last bits of the prices move each row."""
        return 2e-15 * (np.abs(self._gram) @ np.abs(self._prices))

    def newton(self, rows: Array, softness: Array, excess: Array) -> Array:
        """It keeps every price on its side of 0. A step that was cut at the first such end would cost a sum each."""
        prices, system = self._prices[rows], self._method.problem.rows
        sides = np.where((system.low == system.high)[rows], 0, np.sign(np.where(prices != 0, prices, excess)))
        limits = Limits(np.where(sides > 0, -np.inf, 0), np.where(sides < 0, np.inf, 0), softness)
        model = _Model(excess + softness * prices, self._gram[np.ix_(rows, rows)], 1e-6 * np.abs(excess).max())
        return ascend(model, prices, limits, MOST_MODEL_STEPS).multipliers - prices

    def knots(self, change: Array) -> None:
        return None


class CoupledMultipliers(CoupledSolver):
    sums_exactly = True

    def init(self, origin: Array | None = None) -> None:
        """`origin` has prices and then variables to start from."""
        problem = self.problem
        self.local, self.kappa = problem.new_local(), 1.0
        if origin is not None:
            self.prices = origin[: problem.features]
            self.local.move_to(origin[problem.features :])
        self.centre, self.anchor = self.x, self.prices
        self._leader, self._upper = Leader(self.network.tree, self._answer), np.triu_indices(problem.features)
        self.parameters["shrinking"] = SHRINKING
        self.forecast = planning.forecast(self, 1, passes=10, rounds=10 * self.network.tree_rounds)

    def timetable(self, iteration: int) -> Timetable:
        return Timetable(measurement=1)

    @property
    def _hold(self) -> Array:
        return self.kappa / self.problem.survey.mobility

    def _respond(self, prices: Array) -> tuple[Terms, Array]:
        terms = Terms(tilt=self.problem.rows.matrix.T @ prices, hold=self._hold, centre=self.centre)
        return terms, self._minimise(terms, 1e-6)

    def _answer(self, prices: Array) -> Array:
        problem, (terms, usage) = self.problem, self._respond(prices)
        gram = np.zeros((problem.features,) * 2)
        gram[np.ix_(problem.touched, problem.touched)] = self.local.response(
            problem.rows.matrix[problem.touched], terms
        )
        held_back = math.sqrt(self.kappa * float((self.x - self.centre) ** 2 @ self._hold))
        sizes = order_of(np.append(held_back, abs(problem.rows.matrix) @ np.abs(self.x)), MEDIUM)
        (total,) = problem.masked.tree.reduce(Sum(np.concatenate([sizes[:1], usage, sizes[1:], gram[self._upper]])))
        problem.stopping.check(problem.costs.per_pass)
        return total

    def ask(self, prices: Array) -> tuple[Array, Array, Array, float]:
        """On the root: the rows' values, their terms' sizes, how they fall as the prices rise, and the hold's force."""
        total, gram = self._leader.command(self._answer, prices), np.zeros((len(prices),) * 2)
        values, terms, upper = np.split(total[1:], [len(prices), 2 * len(prices)])
        gram[self._upper] = gram.T[self._upper] = upper
        return values, terms, gram, total[0]

    def _clear(self) -> Array:
        rows, softness = self.problem.rows, PULL * self.kappa * self.problem.nodes
        limits = Limits(rows.low - softness * self.anchor, rows.high - softness * self.anchor, softness)
        market = _Market(self, self.prices, np.zeros(rows.rows))
        excess = np.where(self.prices != 0, market.values - rows.pressed(self.prices), rows.breach(market.values))
        largest, rounding = np.abs(excess).max(initial=0), 1e-13 * (market.terms + self.problem.unit)
        market.allowed = LEFT * largest + rounding + market.grain()
        found = ascend(market, self.prices, limits, MOST_STEPS, overshoot=0.02)
        # Once nothing moves, a smaller kappa would only magnify the rounding.
        is_at_rest = max(largest, market.held_back) <= 100 * rounding.max(initial=0)
        return np.append([found.miss <= 1, 1.0 if is_at_rest else SHRINKING], found.multipliers)

    def step(self) -> None:
        message = self._leader.run(self._clear)
        self.prices = message[2:]
        self._respond(self.prices)
        if message[0]:
            self.centre, self.anchor, self.kappa = self.x, self.prices, max(message[1] * self.kappa, LEAST_KAPPA)
        else:
            self.kappa = min(1.0, self.kappa / SHRINKING**0.5)
