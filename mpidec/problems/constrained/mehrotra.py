"""Mehrotra's predictor-corrector (1992; Nocedal and Wright, Algorithm 14.3), for a programme in standard form.

With the distances s from the bounds, their multipliers z, and the rows' multipliers y, it takes Newton steps on

    grad f(v) + A' y = z_low - z_high;      A v = b;      s z = sigma mu,    where mu is the mean of s z

The predictor has sigma = 0. The corrector takes sigma from how far that could go, and makes up for its ds dz. v stays
within its bounds, and meets the rows only in the limit.

Newton's matrix is regularised, as in the proximal method of multipliers (Friedlander and Orban, 2012). That admits
free variables and redundant rows. It also makes y grow along a proof if there is no feasible point, and v along a
direction of descent if there is no least value.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...common import costs
from ...common.state import Array, Stateful
from ...network.reduction import Max, Sum
from ...network.stopping import Stopping
from ..function.hessian import PROBE, Differences, Hessian, within
from .newton_system import NewtonSystem
from .sizes import FINE, order_of
from .standard_form import StandardForm

# Less would let the factor's rounding grow past it, and more would slow the last steps. It grows tenfold whenever a
# factor is unsound.
REGULARISATION, MOST_REGULARISATION = 1e-9, 1e-3
LEAST_BALANCE = 1e-6  # y then grows steadily along a proof of infeasibility, and does not leap past all digits
MOST_BALANCE = 1e4  # for the rows, which must still be met while some variable goes far
MOST_SHIFT = 100  # of the balance, for the steps' sake
# A free variable that only the coupling determines, such as an area's common angle, enters the Schur complement with
# one over its regularisation. So much more of that keeps the complement's rounding small.
FREE_AND_SHARED = 100
# The method crawls from a start that is nearer to the bounds than the optimum is, and loses little from a farther one.
PRIMAL_MARGIN, DUAL_MARGIN = 30, 3  # times what the least-squares start violates
TO_BOUNDARY = 0.995  # of the longest step
SUFFICIENT = 0.1  # of the decrease that the slope along a step promises
LEAST_EASING = 1e-6
RECOVERY = 5  # of the damping, after a whole step
MISFIT = 1e-4  # of a step's squared length: the error in the gradient's change from which the Hessian is renewed
MOST_CUTS = 60
AT_BOUND = 1e-6  # s / z, from which a variable is reported at its bound
PATIENCE = 25  # iterations with no progress. The hardest problems of Netlib have spells of about 15
# Masks hide a maximum only as a vote on levels. For the inverse of a step length they are dense near 1.
STEP_LEVELS = np.append(TO_BOUNDARY, TO_BOUNDARY + 1e-3 * 1.25 ** np.arange(125))
SIZE_LEVELS = 2.0 ** np.arange(-7, 120)


class Direction(NamedTuple):
    v: Array
    y: Array
    s: Array
    z: Array


class Mehrotra(Stateful):
    """The entries of s and z follow the bounds: first the lower ones, and then the upper ones."""

    def __init__(
        self, form: StandardForm, x: Array, hessian_at: Callable[[Array], Any] | None, stopping: Stopping, size: float
    ) -> None:
        """Collective. `hessian_at` takes x. `size` is that of the largest matrix that a node factorises."""
        self._form = form
        self._tree = form.shared.tree
        self._hessian_at = hessian_at
        self._stopping = stopping
        self._cost = costs.sparse_factor(size)
        self._system = NewtonSystem(form)
        lower, upper = np.flatnonzero(form.low > -np.inf), np.flatnonzero(form.high < np.inf)
        self._bounded = np.append(lower, upper)  # the variable of each bound
        self._sides = np.repeat([1.0, -1.0], [len(lower), len(upper)])
        self._ends = np.append(form.low[lower], form.high[upper])
        is_shared = np.bincount(form.matrix[form.own :].indices, minlength=len(form.low)) > 0
        self._weights = np.where(is_shared & np.isinf(form.low) & np.isinf(form.high), FREE_AND_SHARED, 1.0)
        self._squared_rows = form.matrix * form.matrix
        self._is_of_x = np.arange(len(form.low)) < form.size
        self.hessian = Hessian(len(form.low))
        self.misfits = True  # the Hessian
        self.was_surprised = False  # by the gradient, on the last way that v went
        self.regularisation = REGULARISATION
        self.easing = 1.0  # of the variables' regularisation, while only that holds their steps back
        self.damping = 0.0  # as in Levenberg and Marquardt's method, where f is far from its quadratic model
        self.balance = 1.0  # the size of v over that of y
        self.left = np.ones(2)  # of the first primal and dual residuals, were f quadratic
        self.progress = self.lows = np.full(4, math.inf)  # those two, the sum of s z, and the step's squared length
        self.first_gap = 0.0  # sum of s z
        self.idle = 0.0  # iterations since one of them has halved
        self.length = 0.0  # of the last primal step
        self.is_improving = True  # the last step has halved the sum of s z
        self._start(form.start(x))

    def _start(self, given: Array) -> None:
        """From the nearest point that meets the rows, and the y that fits its gradient best, moved well inside."""
        form, tree = self._form, self._tree
        ones, of_rows = np.ones(len(given)), form.softness + 10 * REGULARISATION
        self._stopping.run_blocking(self._cost, lambda: self._system.factorise(self.hessian, ones, of_rows))
        self._stopping.check(self._cost)
        v = given + self._system.solve(0 * ones, form.b - form.matrix @ given)[0]
        outside = np.abs(v - v.clip(form.low, form.high)).max(initial=0)
        margin = PRIMAL_MARGIN * max(1.0, tree.max(outside, levels=SIZE_LEVELS))
        room = np.minimum(margin, (form.high - form.low) / 2)
        self.v, self.gradient = self._as_far_as_sensible(given, v.clip(form.low + room, form.high - room))
        self.s = np.maximum(self._sides * (self.v[self._bounded] - self._ends), 1e-100)
        unbalanced, self.y = self._system.solve(-self.gradient, 0 * form.b)
        largest, squares, near, self._bounds = tree.all_reduce(
            Max(np.abs(unbalanced).max(initial=0), levels=SIZE_LEVELS),
            Sum(self._squares(self.v, self.y)),
            Sum(np.minimum(self.s, margin).sum()),
            Sum(len(self.s)),
        )
        self._rebalance(squares)
        self.z = DUAL_MARGIN * max(SIZE_LEVELS[0], largest) * near / max(1, self._bounds) / self.s

    def _as_far_as_sensible(self, given: Array, wanted: Array) -> tuple[Array, Array]:
        """A function such as exp may be infinite there, or far steeper than a parabola. Also gives the gradient."""
        gradient = self._form.gradient(wanted)
        first = self._form.gradient(given)
        for _ in range(MOST_CUTS):
            way = wanted - given
            middle = self._form.gradient(given + way / 2)
            self.was_surprised |= not np.allclose(first + gradient, 2 * middle, 1e-6, 1e-6)
            if (gradient - middle) @ way <= 10 * ((middle - first) @ way + np.abs(first) @ np.abs(way)) < math.inf:
                break
            wanted, gradient = given + way / 2, middle
        return wanted, gradient

    def _per_variable(self, of_bounds: Array) -> Array:
        return np.bincount(self._bounded, of_bounds, len(self.v))

    def _squares(self, dv: Array, dy: Array) -> list[float]:
        squares = order_of([part @ part for part in (self.v, self.y, self.gradient, dv, dy)], FINE)
        return [*squares, len(dv), len(dy), len(dv)]

    def _rebalance(self, squares: Sequence[float]) -> None:
        """The regularisation holds v and y back by as much as they move. So it is eased for the one that is larger,
        and as in PDLP (Applegate and others, 2021) for the one that still moves more.
        """
        primal, dual, force = np.sqrt(np.maximum(1, np.divide(squares[:3], np.maximum(1, squares[5:]))))
        of_steps = np.sqrt((squares[3] + 1e-300) / (squares[4] + 1e-300)) * dual / primal
        shift = np.clip(np.sqrt(of_steps), 1 / MOST_SHIFT, MOST_SHIFT)
        self.balance = float(max(LEAST_BALANCE / force, primal / dual * shift))

    def step(self) -> None:
        """Collective: two solves, a sum after each, and more sums only where f is far from quadratic."""
        form, s, z = self._form, self.s, self.z
        self._stopping.check(self._cost)
        barrier = self._per_variable(z / s)
        self._stopping.run_blocking(self._cost, lambda: self._factorise(barrier), checks=True)
        force = self.gradient + form.transposed @ self.y

        def direction(products: Array, guess: Direction) -> Direction:
            """Towards these s z. It solves for what the guess lacks, which also refines the guess."""
            of_variables = self._per_variable(self._sides * products / s) - force
            of_variables -= self.hessian.times(guess.v) + barrier * guess.v + form.transposed @ guess.y
            of_rows = form.b - form.matrix @ (self.v + guess.v) + form.softness * (self.y + guess.y)
            dv, dy = self._system.solve(of_variables, of_rows)
            ds = self._sides * (guess.v + dv)[self._bounded]
            return Direction(guess.v + dv, guess.y + dy, ds, (products - z * ds) / s - z)

        predictor = direction(0 * s, Direction(0 * self.v, 0 * self.y, s, z))
        gap, products = self._aim(predictor)
        self._stopping.check(self._cost)
        self._move(direction(products, predictor), barrier, gap)

    def _factorise(self, barrier: Array) -> None:
        form = self._form
        if self.misfits:
            self._renew_hessian()
        # Beside how far a row would move for its multiplier, had every variable at least the balance's curvature.
        responses = self._squared_rows @ (1 / (self.hessian.diagonal + 1 / min(self.balance, MOST_BALANCE)))
        responses[responses == 0] = self.balance

        def is_sound() -> bool:
            of_rows = form.softness + self.regularisation * responses
            return self._system.factorise(self.hessian, barrier + self._of_variables, of_rows)

        while self.regularisation <= MOST_REGULARISATION:
            # A thread lets a stop come during a long factorisation, and costs a short one too much.
            if is_sound() if self._system.is_quick else self._stopping.run_blocking(self._cost, is_sound):
                return
            self.regularisation *= 10
        self.regularisation = MOST_REGULARISATION

    @property
    def _of_variables(self) -> Array:
        """What holds their steps back."""
        return self.easing * self.regularisation / self.balance * self._weights + self.damping * self._is_of_x

    def _renew_hessian(self) -> None:
        form = self._form
        if self._hessian_at:
            return self.hessian.take(form.hessian(self._hessian_at(form.point(self.v))))
        v, low, high, gradient = (values[: form.size] for values in (self.v, form.low, form.high, self.gradient))
        # Near a bound f may be as steep as a logarithm, so a step is short beside that distance too.
        sizes = np.minimum(np.maximum(1, np.abs(v)), np.minimum(v - low, high - v) + 1e-4 * np.abs(v))
        steps = within(PROBE * sizes * (form.units > 0), v, low, high)
        self.hessian.estimate(Differences(form.gradient, v, gradient, steps), self._stopping.check)

    def _inverse_lengths(self, step: Direction) -> Max:
        """Of the longest primal and dual steps that keep s and z above 0."""
        return Max([(-step.s / self.s).max(initial=0), (-step.z / self.z).max(initial=0)], levels=STEP_LEVELS)

    def _aim(self, step: Direction) -> tuple[float, Array]:
        """From the predictor: the sum of s z, and the products for the corrector to aim at."""
        products = [self.s @ self.z, step.s @ self.z, self.s @ step.z, step.s @ step.z]
        rounding = 1e-16 * np.abs(self.gradient) @ np.abs(self.v) + 1e-60
        own = Sum([*products, *order_of([rounding, self._of_variables @ step.v**2], FINE), self.was_surprised])
        inverses, (gap, *changes, least, held_back, is_curved) = self._tree.all_reduce(self._inverse_lengths(step), own)
        primal, dual = 1 / np.maximum(1, inverses)
        predicted = gap + np.dot(changes, [primal, dual, primal * dual])
        sigma = min(1.0, max(0.0, predicted / gap)) ** 3 if gap else 0.0
        # While v is held back, mu waits for it. Or else v would have to creep along the bounds.
        count = max(1, self._bounds)
        if held_back > gap / 10 and self.length > 0.5:
            self.easing = max(self.easing / 10, LEAST_EASING)
        aims = max(sigma * gap, least, min(gap, held_back / 10)) / count - step.s * step.z
        # Larger products would lead uphill, as far as a predictor that has trusted a poor model of f.
        return gap, aims.clip(0, 2 * gap / count) if is_curved or self.damping else aims

    def _trial(self, step: Direction, length: float, size: float) -> tuple[Array, float]:
        """The gradient there, and by how much the function with its barrier fails to fall enough.

        Its slope along the step starts at -size and rises, so two slopes bound its values, which rounding would
        hide. An error below the sum of s z does no harm.
        """

        def rise(at: float) -> tuple[Array, float]:
            gradient = self._form.gradient(self.v + at * step.v)
            return gradient, float((gradient - self.gradient) @ step.v - 1e-14 * np.abs(gradient) @ np.abs(step.v))

        allowed = (1 - SUFFICIENT) * size + float(self.s @ self.z)
        gradient, at_end = rise(length)
        return gradient, (at_end if at_end <= allowed else (at_end + rise(length / 2)[1]) / 2) - allowed

    def _move(self, step: Direction, barrier: Array, gap: float) -> None:
        """The primal and the dual variables each go as far as they can."""
        is_finite = math.isfinite(step.v.sum() + step.y.sum())
        foreseen = self.hessian.times(step.v)
        added = barrier + self._of_variables
        size = float(step.v @ (foreseen + added * step.v))
        own_inverses = self._inverse_lengths(step)
        own_longest = TO_BOUNDARY / max(TO_BOUNDARY, own_inverses.own[0])  # if that passes, so does any shorter step
        gradient, excess = self._trial(step, own_longest, size) if is_finite else (self.gradient, 0.0)
        own = Sum([size, not is_finite, not excess <= 0, *self._squares(step.v, step.y)])
        inverses, (total_size, has_failed, may_overshoot, *squares) = self._tree.all_reduce(own_inverses, own)
        if has_failed:
            self.regularisation = min(100 * self.regularisation, MOST_REGULARISATION)
            self.idle, self.is_improving = self.idle + 1, False
            return
        primal, dual = (TO_BOUNDARY / np.maximum(TO_BOUNDARY, inverses)).tolist()
        longest = primal
        if primal != own_longest:
            gradient, excess = self._trial(step, primal, size)
        for cut in range(MOST_CUTS if may_overshoot else 0):
            if self._tree.sum(excess) <= 0:
                break
            primal /= 2 if cut < 2 else 8
            dual = min(dual, primal)
            gradient, excess = self._trial(step, primal, size)
        if primal < longest:  # so much more would have made the step about that short
            self.damping += (longest / primal - 1) * abs(total_size) / squares[3]
        else:
            self.damping /= RECOVERY

        terms = np.abs(gradient) + np.abs(self.gradient) + self.hessian.diagonal * np.abs(self.v)
        surprise = (np.abs(gradient - self.gradient - primal * foreseen) - 1e-13 * terms).clip(0)
        self.misfits = self.was_surprised = bool(
            surprise @ (surprise / (self.hessian.diagonal + added)) > MISFIT * primal**2 * size
        )
        self.v, self.s, self.gradient = self.v + primal * step.v, self.s + primal * step.s, gradient
        self.y, self.z = self.y + dual * step.y, self.z + dual * step.z
        self._rebalance(squares)
        self._note_progress(primal, dual, gap, total_size)

    def _note_progress(self, primal: float, dual: float, gap: float, size: float) -> None:
        self.length, self.first_gap = primal, self.first_gap or gap
        self.left = np.maximum(self.left * [1 - primal, 1 - dual], 1e-16)
        now = np.append(self.left, [gap, abs(size)])
        has_halved = now < self.lows / 2
        self.is_improving = bool(gap < self.progress[2] / 2)
        self.progress, self.lows = now, np.where(has_halved, now, self.lows)
        # Damped steps may have a long way to go, on which none of those falls.
        self.idle = 0 if has_halved.any() else self.idle + (1 / 3 if self.damping > self.regularisation else 1)

    def go_on_with_another_function(self) -> None:
        """Which is much like the last."""
        self.gradient = self._form.gradient(self.v)
        self.misfits = True

    def _settled(self) -> tuple[Array, Array]:
        """v and y without what only the barrier keeps in them: a variable that has all but reached a bound is put
        there, and a row of the node's own that is far from its bounds has no multiplier.
        """
        has_reached = self.s <= AT_BOUND * self.balance * self.z
        is_pressed = self._per_variable(self.balance * self.z > AT_BOUND * self.s) > 0
        v = self.v.copy()
        v[self._bounded[has_reached]] = self._ends[has_reached]
        return v, np.where(self._form.rows_with_slack(~is_pressed), 0.0, self.y)

    def answer(self) -> tuple[Array, Array]:
        """x and the rows' multipliers, in the user's units. x stays off the bounds if f is not finite on them."""
        v, y = self._settled()
        is_sound = np.array_equal(v, self.v) or np.isfinite(self._form.gradient(v)).all()
        return self._form.point(v if is_sound else self.v), self._form.multipliers(y)

    def error(self) -> float:
        """For a node that is alone: what the answer's gap and two residuals are worth, beside the terms of f."""
        form, (v, y) = self._form, self._settled()
        primal = np.abs(form.b - form.matrix @ v + form.softness * y)
        dual = np.abs(self.gradient + form.transposed @ y - self._per_variable(self._sides * self.z))
        worth = self.s @ self.z + primal @ np.abs(y) + dual @ np.abs(v)
        terms = (np.abs(self.gradient) + self.hessian.diagonal * np.abs(v)) @ np.abs(v) + AT_BOUND**2
        violation = primal.max(initial=0) / max(np.abs(v).max(), AT_BOUND)
        return float(np.nan_to_num(np.maximum(worth / terms, violation), nan=np.inf))
