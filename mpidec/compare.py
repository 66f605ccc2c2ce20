"""Run several methods in one MPI job, on data loaded once and with equal budgets, and report on them."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from . import cli
from .options import Options

if TYPE_CHECKING:
    from .driver.comparison import Comparison, Plan
    from .driver.ranks.job import Job
    from .driver.subjects.base import Subject


def compare_and_report(
    job: "Job", options: Options, plan: "Plan", subject: "Subject | None" = None
) -> tuple[str, "Comparison"]:
    from .driver.comparison import compare

    status, comparison = compare(job, options, plan, subject)
    job.waiter.timeout = options.timeout and max(options.timeout, Options.timeout)  # the others wait for the drawing
    if job.rank == 0 and status != "interrupted":
        _report(comparison.path, options.quiet, table_too=subject is None or not options.quiet)
    return status, comparison


def _report(folder: Path, quiet: bool, table_too: bool) -> None:
    from .driver.progress.display import Display
    from .reporting import build, runs, table

    if table_too:
        print(f"\n{table.as_text(runs.load([folder]))}\n", flush=True)
    page, warnings = build.write_report([folder], folder, None)
    display = Display(0, quiet)
    for warning in warnings:
        display.warn(warning)
    display.line("report", str(page))


def _compare(arguments: argparse.Namespace, job: "Job") -> int:
    from .driver.comparison import Plan
    from .driver.session import agreed_options

    options = agreed_options(job, lambda: cli.options_from(arguments))
    with job.agree():
        plan = Plan.checked(arguments.algorithms or arguments.algorithm, arguments.repeats, arguments.tune, options)
    return cli.EXIT_CODES[compare_and_report(job, options, plan)[0]]


def main(argv: Sequence[str] | None = None) -> int:
    parser = cli.Parser("compare", __doc__)
    parser.add_argument("--algorithms", metavar="A,B,...", help="the methods; see --list-algorithms")
    parser.add_argument("--repeats", metavar="R", type=int, default=1, help="run each with R seeds from --seed (1)")
    parser.add_argument(
        "--tune",
        nargs="?",
        const="cost",
        metavar="cost|rounds|passes",
        help="search each method's step, batch and K for the least of "
        "this (cost: a node's row gradients + --comm-cost x rounds)",
    )
    return cli.parallel(parser, argv, _compare)


if __name__ == "__main__":
    sys.exit(main())
