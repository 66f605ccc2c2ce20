"""Measuring a run and judging it. The monitor reads a method's state and never changes it.

When the schedule says so, it asks the certificate for an estimate, which fills a row of the trace. If that looks good
enough, it asks for a proof. Only a proof ends a run as `converged`. Neither counts as the method's work.
"""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...certificates.base import Certificate, Measurement
from ...common.state import Array, Stateful
from ...methods.base import Report, Solver
from ...network.reduction import Reduction, Sum
from ...network.stopping import Stopped
from ...options import Options
from ..mpi.job import Job
from .best import Best
from .clock import Clock
from .divergence import Divergence
from .schedule import Schedule
from .sums import LoggingSums, WithCounts

if TYPE_CHECKING:
    from ...certificates.linear.separation import Separation

Row = list[Any]  # of the trace


class End(NamedTuple):
    """How a run ended."""

    status: str
    measured: Measurement  # by exact sums
    model_iteration: int  # at which the nodes held that model
    rows: list[Row]  # the whole trace


class Monitor(Stateful):
    """Every call is collective."""

    def __init__(
        self,
        job: Job,
        method: Solver,
        certificate: Certificate,
        options: Options,
        *,
        run_clock: Clock,
        columns: tuple[str, ...],
        dense: bool,
    ) -> None:
        self._method = method
        self._options = options
        self._run_clock = run_clock
        self._columns = columns
        self._exact_sums = method.network.control
        self._logging_sums = self._exact_sums if self._exact_sums.is_masked else LoggingSums(job)
        self.certificate = certificate
        self.schedule = Schedule(method, options, dense)
        self.divergence = Divergence(method)
        self.best = Best(method.problem.scale)
        self.clock = Clock()  # of the measurements
        self.checked_at = -1  # the last scheduled measurement, with its error and its goal
        self.checked_error = math.inf
        self.checked_goal = 0.0
        self._rows: list[Row] = []
        self._latest: Measurement | None = None
        self._proven_at = -1  # the iteration at which `_latest` was a proof
        self._counts = 0, 0
        self._has_all_bytes = True
        self._own_news: Sequence[float] = ()
        self._news: list[float] = []

    @property
    def rows(self) -> list[Row]:
        """The trace: the scheduled measurements so far."""
        return self._rows

    @property
    def counts(self) -> tuple[int, int]:
        """All nodes' evaluations and bytes at the last measurement. After `conclude` they may ride on the next sum."""
        return self._counts

    @property
    def latest(self) -> Measurement | None:
        return self._latest

    # During a run.

    @property
    def news(self) -> list[float]:
        """The sums of those of the last check. It is empty if that needed no message."""
        return self._news

    def check(self, iteration: int, news: Callable[[], Sequence[float]]) -> str | None:
        """Take the measurement that is due. Returns the run's status if it should end. `news` ride on its message."""
        seconds = self._seconds()
        self._news = []
        with self.clock:
            report = self._method.report()
            self._own_news = () if report.statistics else news()  # with statistics it sends no message as a rule
            self._latest = measured = self._estimate_or_prove(iteration, report)
        self._rows.append(self._row(iteration, seconds, measured))
        self.schedule.plan_from(iteration)
        self.schedule.note_estimate(iteration, measured)
        self._keep_if_best(iteration, measured, report)
        self.checked_at = iteration
        self.checked_error = measured.error
        self.checked_goal = measured.goal
        self.divergence.note_first(measured)
        if self._method.recovers and not (self._passes(measured) or measured.verdict):
            return self._over_budget()
        if self.divergence.is_stuck_above_start(iteration, measured):
            return "diverged"
        return self._status_of(measured) or self._over_budget()

    def _estimate_or_prove(self, iteration: int, report: Report) -> Measurement:
        if report.statistics:
            self._counts = int(report.statistics.evaluations), self._counts[1]
        if not self.schedule.takes_snapshots:
            report = report._replace(snapshot=None)
        estimate = self._measure(self.certificate.estimate, report, self._logging_sums)
        if estimate.is_final:
            self._proven_at = iteration
            return estimate
        if not self.schedule.is_worth_a_proof(iteration, estimate):
            return estimate
        proof = self._measure(self.certificate.prove, report, self._exact_sums)
        self._proven_at = iteration
        if not proof.passes:
            self.schedule.note_failure(iteration, proof)
        return proof

    def _measure(self, how: Callable[[Report, Reduction], Measurement], report: Report, sums: Reduction) -> Measurement:
        problem = self._method.problem
        evaluations = problem.evaluations
        counting = WithCounts(sums, (evaluations, self._method.network.traffic.bytes_sent, *self._own_news))
        try:
            measured = how(report, counting)
        finally:
            problem.evaluations = evaluations
        if counting.totals:
            self._take_counts(counting.totals)
            self._news = counting.totals[2:]
        elif report.statistics:  # which have the evaluations. The bytes can wait
            self._has_all_bytes = False
        elif measured.is_final or sums is self._exact_sums:  # which may be the last, and has sent them nowhere
            self._sum_counts()
        return measured

    def _own_counts(self) -> Sum:
        return Sum([self._method.problem.evaluations, self._method.network.traffic.bytes_sent], np.int64)

    def _take_counts(self, totals: Array | list[float]) -> None:
        self._counts = int(totals[0]), int(totals[1])
        self._has_all_bytes = True

    def _sum_counts(self) -> None:
        self._take_counts(*self._exact_sums.all_reduce(self._own_counts()))

    def _seconds(self) -> float:
        """The method's own: a curve's clock stops for measurements."""
        return self._run_clock.seconds - self.clock.seconds

    def _row(self, iteration: int, seconds: float, measured: Measurement) -> Row:
        work = [iteration, self._method.network.traffic.rounds, self._counts[0], round(seconds, 6)]
        row = [*work, measured.objective, measured.gap_bound, measured.consensus_error, measured.violation]
        return row[: len(self._columns)]

    def _passes(self, measured: Measurement) -> bool:
        return self._method.settings.tol > 0 and measured.passes

    def _keep_if_best(self, iteration: int, measured: Measurement, report: Report) -> None:
        if self.certificate.is_noisy or self._passes(measured) or self.best.beats(measured):
            return
        x = report.x if measured.own_point is None else measured.own_point
        self.best.keep(iteration, measured, x, report.duals)

    def _status_of(self, measured: Measurement) -> str | None:
        if measured.verdict:
            return measured.verdict.status
        if self.divergence.has_blown_up(measured):
            return "diverged"
        return "converged" if self._passes(measured) else None

    def _over_budget(self) -> str | None:
        rounds = self._method.network.traffic.rounds
        passes = self._counts[0] / self._method.problem.total_rows
        for used, limit in ((rounds, self._options.max_rounds), (passes, self._options.max_passes)):
            if limit is not None and used >= limit:
                return "budget"
        return None

    # At its end.

    def conclude(self, iteration: int, status: str) -> End:
        """Prove what can be proven of the last point. If the budget has ended the run, an earlier one may be better."""
        rows, last = self._rows, self._latest
        if last is None or self._proven_at != iteration:
            verdict = last.verdict if last else None
            seconds = self._seconds()
            with self.clock:
                last = self._prove_in_time(self._method.report())
            last = last._replace(verdict=verdict or last.verdict)
            rows = [*(row for row in rows if row[0] < iteration), self._row(iteration, seconds, last)]
        if status == "budget":
            status = self._status_of(last) or status
        if status == "budget" and self.best.beats(last):
            with self.clock:
                earlier = self._prove_best(last)
            if earlier:
                last, iteration = earlier, self.best.iteration
        self._latest = last
        if not self._has_all_bytes:
            self._exact_sums.later(self._own_counts(), self._take_counts)
        return End(status, last, iteration, rows)

    def _prove_in_time(self, report: Report) -> Measurement:
        """A run that must stop makes do with the bound that one pass gives."""
        problem = self._method.problem
        point = report._replace(statistics=None, snapshot=None)
        try:
            problem.stopping.check(3 * problem.costs.per_measurement)  # about a proof's cost
            return self._measure(self.certificate.prove, point, self._exact_sums)
        except Stopped:
            return self._measure(self.certificate.estimate, point, self._exact_sums)

    def _prove_best(self, last: Measurement) -> Measurement | None:
        """None unless exact sums bear out that it is the better point."""
        best = self.best
        measured = self._prove_in_time(Report(best.x, best.duals))
        best.keep(best.iteration, measured, best.x, best.duals)
        if not (math.isfinite(measured.objective) and best.beats(last)):
            return None
        bounds = [measured.gap_bound]
        if measured.objective <= last.objective:  # so the last point's bound holds for it too
            bounds.append(last.gap_bound)
        gap_bound = min((bound for bound in bounds if bound is not None), default=None)
        return measured._replace(gap_bound=gap_bound, verdict=last.verdict)

    def find_separation(self, status: str) -> "Separation | None":
        assert self._latest
        problem = self._method.problem
        evaluations = problem.evaluations
        found = self.certificate.find_separation(self._latest, has_time=status != "interrupted")
        problem.evaluations = evaluations
        return found

    # Going on from a checkpoint.

    def count_from(self, iteration: int) -> None:
        """For a method that begins afresh within a run."""
        self.divergence.lowest_at = iteration
        if self.schedule.due == 0:
            self.schedule.due = iteration

    def resume(self, iteration: int, rows: list[Row], converged: bool) -> str | None:
        """Returns the status of a run that is finished, and so stays finished."""
        self._rows = rows
        self.schedule.resume(iteration)
        was_checked_here = self.checked_at == iteration
        goal = self._method.settings.tol * self._method.problem.scale
        may_have_passed = was_checked_here and self.checked_error <= max(goal, self.checked_goal)
        if goal > 0 and (converged or may_have_passed):
            self._latest = self._measure(self.certificate.prove, self._method.report(), self._exact_sums)
            self._proven_at = iteration
            if self._latest.passes:
                self._proven_at = iteration if was_checked_here else -1  # else the trace still lacks its last row
                return "converged"
        self._sum_counts()
        return self._over_budget() if was_checked_here else None

    def start_warm(self, iteration: int, known: list[Array]) -> None:
        """A method has begun afresh. Some ignore their start, so the best `known` point stands until they do better."""
        self.schedule.plan_from(iteration)
        own = self._method.report()
        for point in known:
            x = np.broadcast_to(point, own.x.shape).copy()
            measured = self._measure(self.certificate.estimate, Report(x, own.duals), self._exact_sums)
            if not self.best.beats(measured):
                self.best.keep(iteration, measured, x, own.duals)

    def adopt_result(self, iteration: int, rows: list[Row], measured: Measurement) -> None:
        """Of a run that had converged."""
        self._rows = rows
        self._latest = measured
        self._proven_at = iteration
        self._sum_counts()
