"""Measuring a run and judging it. The monitor reads a method's state and never changes it."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...certificates.base import Measurement, Total
from ...certificates.choice import certificate_for
from ...certificates.linear.separation import Separation
from ...common.state import Array, Stateful
from ...methods.base import Solver
from ...network.stopping import Stopped
from ...options import Options
from ..files.folder import TRACE_COLUMNS
from ..mpi.job import Job
from .best import Best
from .schedule import steady_interval

NEVER = 2**62
BLOWN_UP = 1e15  # times the larger of F(0) and the first error


class End(NamedTuple):
    """How a run ended. The evaluations and bytes are those of all nodes."""

    status: str
    measured: Measurement  # exactly
    model_iteration: int  # at which the nodes held that model
    rows: list[list[Any]]  # the whole trace
    evaluations: int
    bytes_sent: int


class Clock(Stateful):
    """Counts seconds while it runs."""

    def __init__(self) -> None:
        self.before, self._since = 0.0, 0.0

    def __enter__(self) -> None:
        self._since = time.perf_counter()

    def __exit__(self, *_: Any) -> None:
        self.before, self._since = self.seconds, 0.0

    @property
    def seconds(self) -> float:
        return self.before + (time.perf_counter() - self._since if self._since else 0.0)


class Monitor(Stateful):
    """Measurements, summed by Allreduce, fill the trace. Only a certificate, summed along the tree, ends a run."""

    def __init__(
        self,
        job: Job,
        method: Solver,
        options: Options,
        clock: Clock,
        dense: bool,
        columns: tuple[str, ...] = TRACE_COLUMNS,
    ) -> None:
        """`dense` measures about 45 times per tenfold of iterations, for smooth curves, whatever it costs."""
        self._job, self._method, self._options, self._run_clock = job, method, options, clock
        self._dense, self._columns, self.certificate = dense, columns, certificate_for(method)
        self.clock = Clock()
        self.every = -1 if options.log_every is None else options.log_every
        self.due = NEVER if options.log_every == 0 else 0
        self.ceiling, self.lowest, self.lowest_at, self.checks_since = math.inf, math.inf, 0, 0
        self.best = Best(method.problem.scale)
        self.passed_at, self.passed_error, self.passed_goal = -1, math.inf, 0.0
        self.optimism, self.refused_at = 1.0, 0  # by how much the guess fell short when a certificate last failed
        self._rows: list[list[Any]] = []
        self._latest: Measurement | None = None
        self._certified_at = -1
        self._point: Array | None = None  # of the last measurement, if that was not the method's answer
        self._counts = 0, 0

    @property
    def rows(self) -> list[list[Any]]:
        """The trace: the scheduled measurements so far."""
        return self._rows

    @property
    def counts(self) -> tuple[int, int]:
        """All nodes' evaluations and bytes at the last measurement."""
        return self._counts

    @property
    def latest(self) -> Measurement | None:
        return self._latest

    def resume(self, iteration: int, rows: list[list[Any]], converged: bool) -> str | None:
        """Go on from a checkpoint, perhaps with another --log-every. A finished run stays finished."""
        self._rows = rows
        every = -1 if self._options.log_every is None else self._options.log_every
        if every != self.every:
            self.every = every
            self.due = self._next(iteration)
        measured_here, goal = self.passed_at == iteration, self._method.settings.tol * self._method.problem.scale
        if goal > 0 and (converged or measured_here and self.passed_error <= max(goal, self.passed_goal)):
            self._latest = self._certify(iteration)
            if self._latest.passes:
                self._certified_at = iteration if measured_here else -1  # else the trace still lacks its last row
                return "converged"
        self._with_counts(self._method.network.control.sum)(np.zeros(0))
        return self._over_budget() if measured_here else None

    def start_warm(self, iteration: int, x: Array) -> None:
        """A method has begun afresh from this node's x. Some ignore their start, so x stands until they do better."""
        self.due = self._next(iteration)
        self.lowest_at = iteration
        duals = self._method.duals()
        measured = self.certificate.measure(x, duals, self._method.network.control.sum)
        self.best.keep(iteration, measured, x, duals)

    def adopt_result(self, iteration: int, rows: list[list[Any]], measured: Measurement) -> None:
        """Of a run that had converged."""
        self._rows, self._latest, self._certified_at = rows, measured, iteration
        self._with_counts(self._method.network.control.sum)(np.zeros(0))

    def _next(self, iteration: int) -> int:
        """The next measurement. It depends on no timing, so a resumed run stops where a whole one would."""
        if self.every >= 0:
            return (iteration // self.every + 1) * self.every if self.every else NEVER
        if steps := self._method.steps_to_measurement(iteration):
            return iteration + min(steps, 1 + iteration // 20 if self._dense else steps)
        if self._dense or self._method.sums_exactly:
            return iteration + 1 + iteration // (20 if self._dense else 100)
        options = self._options
        review = self._method.steps_to_review()
        if review and options.max_rounds is options.max_passes is None:  # where a full pass is at hand
            return iteration + review
        return iteration + steady_interval(self._method, iteration)

    def _passes(self, measured: Measurement) -> bool:
        return self._method.settings.tol > 0 and measured.passes

    def _with_counts(self, total: Total) -> Total:
        """The work counters ride along, which saves a global operation."""

        def counting(values: Array) -> Array:
            own = self._method.problem.evaluations, self._method.network.traffic.bytes_sent
            summed = total(np.concatenate([values, own]))
            self._counts = int(summed[-2]), int(summed[-1])
            return summed[:-2]

        return counting

    def _certify(self, iteration: int) -> Measurement:
        method, tree = self._method, self._method.network.control
        measured = self.certificate.certify(method.output(), method.duals(), self._with_counts(tree.sum), tree)
        self._certified_at, self._point = iteration, None
        return measured

    def _certify_in_time(self, x: Array, duals: list[Array]) -> Measurement:
        """A run that must stop makes do with the bound that one pass gives."""
        problem, tree = self._method.problem, self._method.network.control
        try:
            problem.pace.spend(3 * problem.measure_cost)
            return self.certificate.certify(x, duals, self._with_counts(tree.sum), tree)
        except Stopped:
            return self.certificate.measure(x, duals, self._with_counts(tree.sum))

    def _measure_cheaply(self) -> Measurement:
        method, total = self._method, self._with_counts(self._job.allreduce)
        self._point = None
        if figures := method.exact_figures():
            self._counts = int(figures.evaluations), self._counts[1]
            return self.certificate.from_figures(method.output(), figures)
        snapshot = method.fresh_snapshot() if self.every < 0 and not self._dense else None
        quick = self.certificate.from_snapshot(snapshot, total) if snapshot else None
        if snapshot and quick:
            self._point = snapshot.point
            return quick
        return self.certificate.measure(method.output(), method.duals(), total)

    def _measure(self, iteration: int) -> Measurement:
        measured, method = self._measure_cheaply(), self._method
        if method.problem.is_coupled or self._passes(measured) and method.proves_its_figures and method.exact_figures():
            self._with_counts(method.network.control.sum)(np.zeros(0))
            self._certified_at = iteration
            return measured
        # A guess that rounding keeps from falling must not put off the next certificate for ever.
        optimism = self.optimism if iteration < 2 * self.refused_at else 1.0
        if self._method.settings.tol > 0 and min(measured.error, optimism * measured.guess) <= measured.goal:
            cheap, measured = measured, self._certify(iteration)
            if not measured.passes:
                own = method.proves_its_figures or method.sums_exactly and bool(method.problem.call_cost)
                guess = max((cheap if own else measured).guess, 1e-300)
                shortfall, unknown = measured.error / guess, 4 * measured.goal / guess
                self.optimism, self.refused_at = shortfall if shortfall < math.inf else unknown, iteration
        return measured

    def _row(self, iteration: int, measure: Callable[[int], Measurement]) -> list[Any]:
        seconds = self._run_clock.seconds - self.clock.seconds  # a curve's clock stops for measurements
        with self.clock:
            self._latest = measured = measure(iteration)
        work = [iteration, self._method.network.traffic.rounds, self._counts[0], round(seconds, 6)]
        row = [*work, measured.objective, measured.gap_bound, measured.consensus_error, measured.violation]
        return row[: len(self._columns)]

    def check(self, iteration: int) -> str | None:
        """Take the measurement that is due. Returns the run's status if it should end."""
        self._rows.append(self._row(iteration, self._measure))
        measured = self._latest
        assert measured
        self.due = self._next(iteration)
        self._keep_if_best(iteration, measured)
        self.passed_at, self.passed_error, self.passed_goal = iteration, measured.error, measured.goal
        may_rise = self._method.problem.may_start_outside
        if self.ceiling == math.inf and not self._method.problem.is_coupled:
            self.ceiling = BLOWN_UP * max(self._method.problem.scale, measured.guess, abs(measured.objective))
        if self._method.recovers and not (self._passes(measured) or measured.verdict):
            return self._over_budget()
        if not (self._method.sums_exactly or may_rise) and self._stuck_above_start(iteration, measured):
            return "diverged"
        return self._verdict(measured) or self._over_budget()

    def _keep_if_best(self, iteration: int, measured: Measurement) -> None:
        if not (self.certificate.is_noisy or self._passes(measured) or self.best.beats(measured)):
            x = self._method.output() if self._point is None else self._point
            self.best.keep(iteration, measured, x, self._method.duals())

    def _verdict(self, measured: Measurement) -> str | None:
        if measured.verdict:
            return measured.verdict.status
        ceiling = min(self.ceiling, 1e100 * max(1.0, self._method.problem.scale))
        guess = 0 if self._method.geometry.learned or measured.guess == math.inf else measured.guess
        if not abs(measured.objective) + guess <= ceiling:
            return "diverged"
        return "converged" if self._passes(measured) else None

    def _stuck_above_start(self, iteration: int, measured: Measurement) -> bool:
        """With bounded slopes, too long a step oscillates instead of blowing up.

        Some methods start far above F(0), so only a long spell there with no new best counts.
        """
        method, start, scale = self._method, self._method.problem.at_start, self._method.problem.scale
        if measured.objective <= (start if start == scale else start + 1e-3 * scale):
            self.lowest_at, self.checks_since = iteration, 0
        elif measured.objective < 0.9 * self.lowest and iteration:
            self.lowest, self.lowest_at, self.checks_since = measured.objective, iteration, 0
        self.checks_since += 1
        return self.checks_since > 10 and iteration - self.lowest_at > 200 + 10 * method.time_constant

    def _over_budget(self) -> str | None:
        options, method = self._options, self._method
        rounds, passes = method.network.traffic.rounds, self._counts[0] / method.problem.total_rows
        spent = ((rounds, options.max_rounds), (passes, options.max_passes))
        return "budget" if any(limit is not None and used >= limit for used, limit in spent) else None

    def conclude(self, iteration: int, status: str) -> End:
        rows, verdict = self._rows, self._latest.verdict if self._latest else None
        if self._certified_at != iteration:
            last = self._row(iteration, lambda _: self._certify_in_time(self._method.output(), self._method.duals()))
            rows = [*(row for row in rows if row[0] < iteration), last]
        assert self._latest
        self._latest = self._latest._replace(verdict=verdict or self._latest.verdict)
        if status == "budget":
            status = self._verdict(self._latest) or status
        if status == "budget" and self.best.beats(self._latest):
            with self.clock:
                earlier = self._certify_best(self._latest)
            if earlier:
                self._latest, iteration = earlier, self.best.iteration
        return End(status, self._latest, iteration, rows, *self._counts)

    def _certify_best(self, last: Measurement) -> Measurement | None:
        """None unless exact sums bear out that it is the better point."""
        best = self.best
        measured = self._certify_in_time(best.x, best.duals)
        best.keep(best.iteration, measured, best.x, best.duals)
        if not (math.isfinite(measured.objective) and best.beats(last)):
            return None
        bounds = [measured.gap_bound, last.gap_bound if measured.objective <= last.objective else None]
        gap_bound = min((bound for bound in bounds if bound is not None), default=None)
        return measured._replace(gap_bound=gap_bound, verdict=last.verdict)

    def find_separation(self, status: str) -> Separation | None:
        assert self._latest
        return self.certificate.find_separation(self._latest, self._method.network.control, status != "interrupted")
