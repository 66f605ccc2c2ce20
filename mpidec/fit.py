"""Fit a model to a table as it comes: `run` with no penalty, a free intercept, and a loss that suits the target."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .common.declaring import Role
from .frontend import cli
from .options import names_with

if TYPE_CHECKING:
    from .driver.mpi.job import Job


def _loss_implied_by(arguments: argparse.Namespace) -> str | None:
    """The family whose parameter the user has given."""
    from .problems.losses.base import family_with

    given = [name for name in names_with(Role.OF_A_FAMILY) if getattr(arguments, name) is not None]
    return family_with(given[0]) if given else None


def _defaults(arguments: argparse.Namespace) -> dict[str, Any]:
    """For the options that the user has left open. The rows may yet change the loss, the penalty and the scale."""
    defaults: dict[str, Any] = {"missing": "drop-rows", "scale": "none"}
    if not arguments.cv:
        defaults["l2"] = 0
    if not (arguments.intercept or arguments.no_intercept):
        defaults["free_intercept"] = True
    defaults["loss"] = None
    return {name: value for name, value in defaults.items() if getattr(arguments, name) in (None, False)}


def _fit(arguments: argparse.Namespace, job: "Job") -> int:
    from .driver.checks import agree_on_options
    from .driver.load.rows import request_for_rows
    from .driver.runner import run
    from .statistics.fit import StatisticalConventions

    arguments.loss = arguments.loss or _loss_implied_by(arguments)
    defaults = _defaults(arguments) if arguments.problem != "barycenter" else {}
    vars(arguments).update(defaults)
    options = agree_on_options(job, lambda: cli.options_from(arguments, assumed=tuple(defaults)))
    request = request_for_rows(options, conventions=StatisticalConventions())
    return cli.EXIT_CODES[run(job, options, request, keep=True).status]


def main(argv: Sequence[str] | None = None) -> int:
    return cli.parallel(cli.Parser("fit", __doc__), argv, _fit, fits=True)


if __name__ == "__main__":
    cli.as_process(main)
