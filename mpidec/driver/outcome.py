"""What a run has to say of itself: its set-up at the start, and its model and summary at the end."""

import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import __version__
from ..errors import counted, listed
from ..methods.parts.planning import comm_cost
from ..network.stopping import Stopped
from .analysis import Refined
from .files.folder import NO_MODEL, RUN_FORMAT
from .files.results import Outcome, reported
from .files.summary import Findings, Setup, Summary, Work
from .progress import advice
from .progress.loop import Loop
from .progress.monitor import End
from .solving import Run


class Prelude(NamedTuple):
    """What came before the run and counts as part of it, as a cross-validation does."""

    work: Work
    findings: Findings
    warnings: list[str]


NO_PRELUDE = Prelude(Work(rounds=0, gradient_evaluations=0, bytes_sent=0, solve_seconds=0.0), {}, [])


def setup_of(run: Run) -> Setup:
    from mpi4py import MPI
    from mpi4py import __version__ as mpi4py_version

    session, subject = run.session, run.subject
    vendor, version = MPI.get_vendor()
    return Setup(
        algorithm=run.entry.name,
        precondition=run.entry.preconditioned,
        ranks=run.job.size,
        lost_ranks=run.job.lost,
        faults=run.options.faults,
        confidential={"min_count": run.options.fewest_rows} if run.options.is_confidential else None,
        rows=subject.total_rows,
        features=subject.layout.features,
        data=f"{subject.name} and {counted(run.job.size - 1, 'other site')}" if run.job.joined else subject.name,
        problem=subject.describe(),
        objective_at_zero=subject.objective_at_zero(run.problem),
        tol=run.tol,
        seed=run.options.seed,
        parameters=run.parameters,
        comm_cost=comm_cost(run.method) if run.problem.costs.per_row else None,
        topology={name: value for name, value in session.graph.items() if name not in ("checksum", "sample")},
        versions={
            "mpidec": __version__,
            "python": sys.version.split()[0],
            "numpy": np.__version__,
            "mpi4py": mpi4py_version,
            "mpi": f"{vendor} {'.'.join(map(str, version))}",
        },
    )


def conclude(run: Run, loop: Loop, end: End, setup: Setup, prelude: Prelude, saved: bool) -> Outcome:
    """Collective: refine the model, and test it."""
    subject = run.subject
    warnings = [*prelude.warnings, *run.method.warnings()]
    with run.clock:
        separable = _find_separable(run, loop, end.status, warnings)
        try:
            refined, refining_bytes = _refine(run, end, warnings, separable)
        except Stopped as stopped:  # a resumed run finds the model converged, and refines it
            refined = None
            refining_bytes = 0
            end = end._replace(status=stopped.status)
    sound = end.status not in NO_MODEL
    model = subject.model(refined.x if refined else run.problem.widened(end.measured.model), feasible=sound)
    model = replace(model, status=end.status)
    test = subject.score(model) if sound else None
    findings = _find(run, refined, warnings)
    if sound:
        findings.update(run.session.analysis.diagnose(model))
    if end.measured.prices is not None:
        findings["prices"] = subject.prices_for_the_user(end.measured.prices).tolist()
    verdict = next((one for one in (subject.verdict, end.measured.verdict) if one and one.status == end.status), None)
    if verdict:
        warnings.insert(0, verdict.warning)
    if end.model_iteration != loop.iteration:
        findings["model_iteration"] = end.model_iteration
    if separable:
        findings["separable"] = True
    run.session.network.control.settle()
    evaluations, bytes_sent = loop.monitor.counts
    summary: Summary = {
        "format": RUN_FORMAT,
        "status": end.status,
        **setup,
        "parameters": run.parameters,  # as corrected since the start
        "objective": (refined.objective if refined else end.measured.objective) + run.problem.shift,
        "gap_bound": None if end.status in ("infeasible", "unbounded") else end.measured.gap_bound,
        "consensus_error": end.measured.consensus_error,
        "violation": end.measured.violation,
        "stop_test": end.measured.test,
        "stop_value": end.measured.error,
        "stop_goal": end.measured.goal,
        "iterations": loop.iteration,
        "rounds": run.session.network.traffic.rounds + prelude.work["rounds"],
        "gradient_evaluations": evaluations + prelude.work["gradient_evaluations"],
        "bytes_sent": bytes_sent + refining_bytes + prelude.work["bytes_sent"],
        "global_operations": run.job.take_operations(),
        "solve_seconds": run.clock.seconds + prelude.work["solve_seconds"],
        "monitor_seconds": loop.monitor.clock.seconds,
        "test": test,
        **findings,
        **prelude.findings,
    }
    warnings += [] if verdict else advice.after(summary, run.options, saved)
    if run.session.notes:
        summary["notes"] = [run.job.reword(note) for note in run.session.notes]
    if subject.warnings or warnings:
        summary["warnings"] = [run.job.reword(warning) for warning in (*subject.warnings, *warnings)]
    rows = [reported(row, run.problem.shift) for row in end.rows]
    return Outcome(summary, model, run.own_model(), rows, refined, warnings)


def _find_separable(run: Run, loop: Loop, status: str, warnings: list[str]) -> bool:
    """Whether the loss falls without end along some columns, which a warning then names."""
    found = loop.monitor.find_separation(status) if status not in NO_MODEL else None
    if found:
        warnings.insert(0, run.subject.explain(found))
    return bool(found)


def _refine(run: Run, end: End, warnings: list[str], separable: bool) -> tuple[Refined | None, int]:
    """Also gives the bytes that all nodes sent for it."""
    if end.status != "converged":
        return None, 0
    tree = run.session.network.tree
    before = tree.bytes_of_all
    refined = run.session.analysis.refine(run.whole, run.problem.widened(end.measured.model), warnings, separable)
    return refined, tree.bytes_of_all - before


def _find(run: Run, refined: Refined | None, warnings: list[str]) -> Findings:
    findings: Findings = refined.findings.copy() if refined else {}
    if missing := run.subject.missing(run.job.lost):
        findings["missing_data"] = missing
        warnings.append(
            f"this model leaves out {listed(missing)}, since {len(missing)} of the {run.job.first_size} ranks died"
        )
    return findings
