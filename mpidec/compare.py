"""Run several methods in one MPI job, on data loaded once and with equal budgets, and report on them."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .frontend import cli

if TYPE_CHECKING:
    from .driver.mpi.job import Job


def _compare(arguments: argparse.Namespace, job: "Job") -> int:
    from .driver.checks import agree_on_options
    from .driver.comparison import Plan
    from .driver.load.rows import request_for_rows
    from .reporting.comparison import compare_and_report

    options = agree_on_options(job, lambda: cli.options_from(arguments))
    with job.agree():
        plan = Plan.checked(arguments.algorithms or arguments.algorithm, arguments.repeats, arguments.tune, options)
    return cli.EXIT_CODES[compare_and_report(job, options, plan, request_for_rows(options))[0]]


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
    cli.as_process(main)
