"""Newton's method with a line search, proximal for l1 and bounds. The Hessian rides on the gradient's message.

Where a relay gives all nodes the sums, each takes the step for itself, so an iteration is one exchange. A checksum of
the trial point rides along. If it shows that the nodes' CPUs have rounded differently, the root leads from then on.

Where the Hessian costs much more than the gradient, to make or to send, it is summed only at every third step and at
the last. The steps between correct it by the gradient's changes, as BFGS does. That halves the Hessians of a run, for
about two more steps. All but the last are summed in single precision, if their pivots allow that.
"""

import math
import zlib
from typing import Any

import numpy as np

from ...common import costs
from ...common.state import Array
from ...data import memory
from ...errors import AgreedError
from ...linalg.line_search import LineSearch
from ...network.exchange import Network
from ...network.reduction import Part, Sum
from ...preconditioners import summed
from ...preconditioners.base import BlockDiagonal, Prox
from ...preconditioners.factor import Digits, Pivots, Where, use_factor
from ...problems.composite import Snapshot
from ...problems.linear.hessian import hessian_of
from ...problems.linear.problem import LinearProblem
from ..base import Report
from ..parts import first_steps, planning
from .descent import Descent, two_loops

NEAR_THE_END = 2  # times the tolerance: a step that promises less makes a proof worth trying
STEPS_BETWEEN = 2  # two Hessians. With more, a run takes more steps and no fewer Hessians
SURPRISE = 30  # by so much the gain often falls faster than it did a step before
MATRICES = 10  # about how many the root holds while it factorises


def require_room_for_matrices(features: int, network: Network, name: str, other: str) -> None:
    needed = 8 * MATRICES * features**2
    if needed > memory.SMALL and network.control.any(needed > memory.available()[0]):
        raise AgreedError(
            f"{name} needs {needed / 2**30:.2g} GiB for its {features:,} x "
            f"{features:,} matrices, more than a rank has; {other} needs none"
        )


class Newton(Descent[LinearProblem]):
    """`upper` is the last Hessian's factor, and the rows of `steps` and `changes` are the pairs since then.

    All nodes have those if the factor `is_shared`, and all else always. `last_sums` are those at x, if a proof is
    likely to want them.
    """

    def init(self) -> None:
        problem = self.problem
        require_room_for_matrices(problem.features, self.network, "newton", "lbfgs")
        self.geometry.columns_are_alike = False
        self._every = np.arange(problem.features)
        self._reuses_factors = planning.hessian_is_expensive(self) and not (problem.penalty or problem.loss.quadratic)
        self.is_led = False
        self.is_shared = self._reuses_factors
        self.is_far = self._reuses_factors and not problem.warm  # from the end, so that a rough Hessian will do
        self.fewest_digits = int(Digits.SINGLE)  # that have not yet proved too few
        self.upper = np.zeros((0, 0))
        self.steps = self.changes = np.zeros((0, problem.features))
        self.steps_left = 0  # until the next Hessian
        self.awaits_hessian = False  # the exact one at x is not known, so the next step is cheaper than a proof
        self.last_sums = np.zeros(0)
        self.forecast = planning.forecast(self, 1, other_work=costs.newton_step(problem.costs, problem.features))
        at_start = problem.known_objective(self.x)
        if self.is_far and at_start is not None and first_steps.own_fits_pay(problem, self.network):
            self.value = at_start  # so if the trial is no better, the search backs off to x
            self.trial = first_steps.mean_of_own_fits(problem, self.network.tree)

    def step(self) -> None:
        snapshot, parts = self.evaluate_trial()
        is_exact = not self.steps_left and self._digits is not Digits.SINGLE
        checksum = zlib.crc32(self.trial.tobytes())
        exchange = self._with_last_factor if self.steps_left else self._with_new_factor
        message = exchange(snapshot, [*parts, Sum(checksum, np.int64)], self.network.size * checksum)
        if not len(message):
            self.is_led = True
            self.trial = self.network.tree.broadcast(self.trial, count=len(self.trial))
            self.problem.evaluations -= self.problem.terms
            return self.step()
        gain_before = self.statistics[2] if len(self.statistics) else math.inf
        self.last_sums = message[self.message_length :]
        self.follow(message[: self.message_length])
        self.problem.last_sums = (snapshot, self.last_sums) if len(self.last_sums) else None
        self.awaits_hessian = bool(message[0]) and not is_exact
        self._plan_next_step(bool(message[0]), gain_before)

    def report(self) -> Report:
        report = super().report()
        if not (self.awaits_hessian and report.statistics):
            return report
        return report._replace(statistics=report.statistics._replace(gap_estimate=math.inf))

    @property
    def _digits(self) -> Digits:
        may_be_rough = self.is_shared and self.is_far and not self.is_led
        return Digits(max(self.fewest_digits, Digits.SINGLE if may_be_rough else Digits.IN_UNITS))

    def _with_new_factor(self, snapshot: Snapshot, parts: list[Part], checksums: int) -> Array:
        """The message for `follow`, and perhaps `last_sums`. It is empty if the nodes are out of step."""
        problem = self.problem
        hessian = hessian_of(problem, problem.newton_weights(snapshot.predictors))
        digits = self._digits

        def use(upper: Array, pivots: Pivots, sums: list[Any]) -> Array:
            if sums.pop() != checksums:
                return np.zeros(0)
            self.upper = upper if self._reuses_factors else self.upper
            self.steps = self.changes = self.steps[:0]
            message = self.decide(sums, lambda step, change: self._newton_point(upper))
            is_accepted, gain = message[0], message[4]
            if digits is Digits.SINGLE or not (is_accepted and gain <= NEAR_THE_END * self._goal):
                return message
            return np.append(message, summed.as_message(upper, pivots, sums[0], sums[2]))

        where = Where.ROOT if self.is_led else Where.EVERYWHERE if self._reuses_factors else Where.QUICKEST
        used = use_factor(hessian, self._every, self.network.tree, parts, use, where=where, digits=digits)
        self.is_shared = used.is_everywhere
        if used.was_summed_again:
            self.fewest_digits = digits + 1
        return used.reply

    def _with_last_factor(self, snapshot: Snapshot, parts: list[Part], checksums: int) -> Array:
        tree = self.network.tree
        if self.is_shared and not self.is_led:
            *sums, total = tree.all_reduce(*parts)
            return self.decide(sums, self._corrected_point) if total == checksums else np.zeros(0)
        *sums, _ = tree.reduce(*parts)
        message = self.decide(sums, self._corrected_point) if tree.is_root else None
        return tree.broadcast(message, count=self.message_length)

    @property
    def _goal(self) -> float:
        return self.settings.tol * self.problem.scale

    def _plan_next_step(self, is_accepted: bool, gain_before: float) -> None:
        """The proof wants the Hessian at the last point. It expects the gain to go on falling as it just has."""
        gain = self.statistics[2] if is_accepted else math.nan
        expected = gain * gain / gain_before if gain < gain_before < math.inf else gain
        self.is_far = bool(self._reuses_factors and expected > SURPRISE * self._goal)
        if not self.is_far:
            self.steps_left = 0
        else:
            self.steps_left = self.steps_left - 1 if self.steps_left else STEPS_BETWEEN

    def follow(self, message: Array) -> None:
        """Whichever node has made the message, all can then make the next."""
        super().follow(message)
        if message[0]:
            self.value = float(self.statistics[0])
            self.search = LineSearch(-2 * float(self.statistics[2]))
        self.search.length = self.length

    def _restored(self) -> None:
        if len(self.last_sums):
            self.problem.last_sums = self.problem.snapshot(self.x, counted=False), self.last_sums

    def _newton_point(self, upper: Array) -> Array:
        problem = self.problem
        hessian = BlockDiagonal.full(upper)
        move = -hessian.solve(self.gradient)
        if pieces := problem.penalty.pieces(len(move)):
            return Prox(hessian, pieces, self.x).apply(self.x + move, 1.0)
        return self.x + first_steps.stretched(problem, self.x, self.value, self.gradient, move)

    def _corrected_point(self, step: Array, change: Array) -> Array:
        """By the two loops of L-BFGS from the last factor. It avoids BLAS, so that all nodes get the same bits."""
        solve = BlockDiagonal.full(self.upper).solve
        product = (step * change).sum()
        if not product > 0:
            return self.x - solve(self.gradient)
        self.steps, self.changes = np.vstack([self.steps, step]), np.vstack([self.changes, change])
        scale = (change * solve(change)).sum() / product
        products = (self.steps * self.changes).sum(axis=1)
        return self.x + two_loops(
            self.gradient, solve, scale, self.steps, self.changes, products, [*range(len(products))]
        )
