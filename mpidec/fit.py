"""Fit a model to a table as it comes: `run` with a free intercept, filled cells, and a loss that suits the target."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

from . import cli

if TYPE_CHECKING:
    from .driver.ranks.job import Job


def _fit(arguments: argparse.Namespace, job: "Job") -> int:
    from .driver.checks import agree_on_options
    from .driver.runner import run
    from .driver.subjects.rows import reader_of_rows
    from .driver.subjects.statistical import StatisticalConventions

    arguments.loss = arguments.loss or ("quantile" if arguments.quantile else None)
    if arguments.problem != "barycenter":
        arguments.free_intercept = arguments.free_intercept or not (arguments.intercept or arguments.no_intercept)
        if (arguments.errors or arguments.cluster) and arguments.l2 is None and not arguments.cv:
            arguments.l2 = 0  # since a penalised fit has no errors
        arguments.missing = arguments.missing or "fill"
    options = agree_on_options(job, lambda: cli.options_from(arguments))
    reader = reader_of_rows(options, conventions=StatisticalConventions(chooses_loss=not arguments.loss))
    return cli.EXIT_CODES[run(job, options, reader, keep=True).status]


def main(argv: Sequence[str] | None = None) -> int:
    return cli.parallel(cli.Parser("fit", __doc__), argv, _fit, fits=True)


if __name__ == "__main__":
    cli.as_process(main)
