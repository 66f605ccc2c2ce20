"""All that can be refused without opening a file, in one global operation."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from ..common.declaring import flag
from ..data.shards.splits import parse_split
from ..methods import catalogue
from ..options import Options
from ..problems.losses import find_loss
from .mpi.job import Job

if TYPE_CHECKING:
    from .mpi.wrappers import Wrappers


def agree_on_options(
    job: Job, make: Callable[[], Options], wrappers: "Wrappers | None" = None, race: object = None
) -> Options:
    """`wrappers` are scikit-learn's around this call, and `race` the comparison that a script asks for, if any."""
    shared = dict(wrappers.same) if wrappers else {}
    shared["rank {rank} and rank 0 compare different methods"] = race
    cure = wrappers.advice if wrappers and wrappers.advice else "all ranks must agree"
    with job.agree(shared):
        options = make()
        job.waiter.timeout = options.timeout
        for name, value in options.same_on_all_ranks().items():
            shared[f"rank {{rank}} and rank 0 differ in {flag(name)}; {cure}"] = value
        catalogue.require_known(options.algorithm)
        if not (loss := find_loss(options.loss).configured(options)).built_in:
            from ..problems.fingerprints import of_loss

            shared["rank {rank} and rank 0 have registered different functions as the loss"] = of_loss(loss)
        parse_split(options.split)
        if options.support:
            from ..data.cleaning.histograms import parse_support

            parse_support(options.support)
    if wrappers and wrappers.advice and job.rank == 0:
        warnings.warn(f"mpidec: {wrappers.advice}", stacklevel=2)
    return options
