"""A comparison, and then its table and its page."""

from pathlib import Path

from ..driver.comparison import Comparison, Plan, compare
from ..driver.load.base import Request
from ..driver.mpi.job import Job
from ..driver.progress.display import Display
from ..options import Options
from . import build, runs, table


def compare_and_report(
    job: Job, options: Options, plan: Plan, request: Request, print_table: bool = True, saved: bool = True
) -> tuple[str, Comparison]:
    status, comparison = compare(job, options, plan, request, saved)
    if options.timeout:  # the others wait for the drawing
        job.waiter.timeout = max(options.timeout, Options.timeout)
    if job.rank == 0 and comparison.path and status != "interrupted":
        _report(comparison.path, Display(job, options.quiet), print_table)
    return status, comparison


def _report(folder: Path, display: Display, print_table: bool) -> None:
    if print_table:
        print(f"\n{table.as_text(runs.load([folder]))}\n", flush=True)
    page, warnings = build.write_report([folder], folder, None)
    for warning in warnings:
        display.warn(warning)
    display.line("report", str(page))
