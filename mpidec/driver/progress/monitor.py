"""Measuring a run and judging it. The monitor reads a method's state and never changes it."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import costs
from ...certificates import choice, smooth
from ...certificates.base import Measurement
from ...methods.contract import Driven
from ...options import Options
from ...problems.linear import LinearProblem
from ...state import Array, Stateful
from ..ranks.job import Job

NEVER = 2**62
WORK_PER_MEASUREMENT = 22  # modelled work between measurements, as a multiple of a measurement's
BLOWN_UP = 1e15  # times the larger of F(0) and the first error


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
    def __init__(self, job: Job, method: Driven, options: Options, clock: Clock, dense: bool) -> None:
        """`dense` measures about 45 times per tenfold of iterations, for smooth curves, whatever it costs."""
        self._job, self._method, self._options, self._run_clock, self._dense = (
            job,
            method,
            options,
            clock,
            dense,
        )
        self._goal = method.settings.tol * method.problem.scale
        self.clock = Clock()
        self.every = -1 if options.log_every is None else options.log_every
        self.due = NEVER if options.log_every == 0 else 0
        self.ceiling, self.best, self.best_at, self.checks_since = math.inf, math.inf, 0, 0
        self.passed_at, self.passed_error = -1, math.inf
        self._rows: list[list[Any]] = []
        self._latest: Measurement | None = None
        self._exact_at = -1
        self._counts = 0, 0

    @property
    def rows(self) -> list[list[Any]]:
        """The trace: the scheduled measurements so far."""
        return self._rows

    @property
    def latest(self) -> Measurement | None:
        return self._latest

    def resume(self, iteration: int, rows: list[list[Any]]) -> str | None:
        """Go on from a checkpoint, perhaps with another --log-every. A finished run stays finished."""
        self._rows = rows
        every = -1 if self._options.log_every is None else self._options.log_every
        if every != self.every:
            self.every = every
            self.due = self._next(iteration)
        finished = self.passed_at == iteration and self._meets_goal(self.passed_error)
        return "converged" if finished else None

    def _next(self, iteration: int) -> int:
        """The next measurement. It depends on no timing, so a resumed run stops where a whole one would."""
        if self.every >= 0:
            return (iteration // self.every + 1) * self.every if self.every else NEVER
        if self._dense:
            return iteration + 1 + iteration // 20
        method, problem = self._method, self._method.problem
        messages = costs.global_sums(self._job.size, problem.features)

        # A run should not go on for long after it is done. On tiny data that matters more than measuring does.
        longest = 2 * method.time_constant
        if problem.pass_cost * self._job.size < costs.TINY_PASS:
            longest = min(longest, 4 + iteration / 4)

        def interval(cost: float) -> int:
            return max(math.ceil(min(WORK_PER_MEASUREMENT * cost / method.iteration_cost, longest)), iteration // 32)

        free = method.steps_to_snapshot(
            interval(messages + costs.measurement_from_snapshot(problem.most_rows, problem.features))
        )
        return iteration + (free or interval(messages + problem.measure_cost))

    def _meets_goal(self, error: float) -> bool:
        return self._method.settings.tol > 0 and error <= self._goal

    def _total(self, values: Array) -> Array:
        """A sum over all ranks. The work counters ride along, which saves a global operation."""
        own = self._method.problem.evaluations, self._method.network.traffic.bytes_sent
        total = self._job.total(np.concatenate([values, own]))
        self._counts = int(total[-2]), int(total[-1])
        return total[:-2]

    def _measure_exactly(self, iteration: int) -> Measurement:
        method, self._exact_at = self._method, iteration
        return choice.measure(method.problem, method.output(), method.duals(), self._total)

    def _row(self, iteration: int, measure: Callable[[], Measurement]) -> list[Any]:
        method = self._method
        seconds = self._run_clock.seconds - self.clock.seconds  # a curve's clock stops for measurements
        with self.clock:
            self._latest = measured = measure()
        work = [iteration, method.network.traffic.rounds, self._counts[0], round(seconds, 6)]
        return [*work, measured.objective, measured.gap_bound, measured.consensus_error]

    def check(self, iteration: int) -> str | None:
        """Take the measurement that is due. Returns the run's status if it should end."""

        def measure() -> Measurement:
            snapshot = self._method.fresh_snapshot() if self.every < 0 and not self._dense else None
            if snapshot and isinstance(self._method.problem, LinearProblem):
                measured = smooth.from_snapshot(self._method.problem, snapshot, self._total)
                if not self._meets_goal(measured.error):
                    return measured
            return self._measure_exactly(iteration)

        self._rows.append(self._row(iteration, measure))
        self.due = self._next(iteration)
        assert self._latest
        self.passed_at, self.passed_error = iteration, self._latest.error
        if self.ceiling == math.inf:
            self.ceiling = BLOWN_UP * max(self._method.problem.scale, self._latest.error, self._latest.objective)
        if self._stuck_above_start(iteration, self._latest):
            return "diverged"
        return self._verdict(self._latest) or self._over_budget()

    def _verdict(self, measured: Measurement) -> str | None:
        ceiling = min(self.ceiling, 1e100 * max(1.0, self._method.problem.scale))
        if not measured.error + measured.objective <= ceiling:
            return "diverged"
        return "converged" if self._meets_goal(measured.error) else None

    def _stuck_above_start(self, iteration: int, measured: Measurement) -> bool:
        """With bounded slopes, too long a step oscillates instead of blowing up.

        Some methods start far above F(0), so only a long spell there with no new best counts.
        """
        method = self._method
        if measured.objective <= method.problem.scale or self._options.problem != "linear":
            self.best_at, self.checks_since = iteration, 0
        elif measured.objective < 0.9 * self.best and iteration:
            self.best, self.best_at, self.checks_since = measured.objective, iteration, 0
        self.checks_since += 1
        return self.checks_since > 10 and iteration - self.best_at > 200 + 10 * method.time_constant

    def _over_budget(self) -> str | None:
        options, method = self._options, self._method
        rounds, passes = method.network.traffic.rounds, self._counts[0] / method.problem.total_rows
        spent = ((rounds, options.max_rounds), (passes, options.max_passes))
        return "budget" if any(limit is not None and used >= limit for used, limit in spent) else None

    def conclude(self, iteration: int, status: str) -> tuple[str, Measurement, list[list[Any]], tuple[int, int]]:
        """The final status, the exact last measurement, the whole trace, and the evaluations and bytes."""
        rows = self._rows
        if self._exact_at != iteration:
            last = self._row(iteration, lambda: self._measure_exactly(iteration))
            rows = [*(row for row in rows if row[0] < iteration), last]
        assert self._latest
        if status == "budget":
            status = self._verdict(self._latest) or status
        return status, self._latest, rows, self._counts
