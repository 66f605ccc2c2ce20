"""Fit one convex model over the ranks of an MPI job. Each rank is a node that talks only to its neighbours."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .frontend import cli

if TYPE_CHECKING:
    from .driver.mpi.job import Job


def _run(arguments: argparse.Namespace, job: "Job") -> int:
    from .driver.checks import agree_on_options
    from .driver.load.rows import request_for_rows
    from .driver.runner import run

    options = agree_on_options(job, lambda: cli.options_from(arguments))
    return cli.EXIT_CODES[run(job, options, request_for_rows(options), keep=True).status]


def main(argv: Sequence[str] | None = None) -> int:
    return cli.parallel(cli.Parser("run", __doc__), argv, _run)


if __name__ == "__main__":
    cli.as_process(main)
