"""Runs from Python: `solve` on rows that each rank already holds, and `minimize` on its own function."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from .declaring import Scope
from .driver.ranks import launcher, wrappers
from .driver.result import Result
from .errors import InputError, unknown_name
from .options import Options, keywords_for

if TYPE_CHECKING:
    from .driver.ranks.job import Job

_ONE_AT_A_TIME = threading.RLock()  # MPI starts without its own locks, so single nodes in threads take turns


def solve(X: Any, y: Any = None, *, comm: Any = None, **options: Any) -> Result:
    """Minimise  (1/N) sum loss(a . x, y) + l2/2 |x|^2 + l1 |x|_1  over the rows of all ranks.

    Every rank of `comm` (all of MPI by default) calls this with its own rows `X`, a NumPy array or a SciPy
    sparse matrix, its own labels `y`, and the same keywords. Those are the flags of `mpidec run` with
    underscores. `topology` may also be a NetworkX graph, `weights` an array, and `test_data` a pair (X, y).
    `sample_weight` and `offset` are arrays with a number for each row, and `init` may be an array or a `Result`.
    Nothing is written without `out`, and only warnings are printed without `quiet=False`.

    Bad input raises `InputError` on every rank. Any other failure ends the whole job, so that none hangs.
    """
    return solve_as(None, X, y, comm, options)


def solve_as(
    make: Callable[..., Any] | None, X: Any, y: Any, comm: Any, options: dict[str, Any], fault: str | None = None
) -> Result:
    """`make` builds the subject from the training and the test rows. Any rank's `fault` is raised on all."""
    columns = {name: options.pop(name, None) for name in ("offset", "sample_weight")}
    options |= {name: "given" for name, column in columns.items() if column is not None}
    given_test = isinstance(options.get("test_data"), tuple | list)
    test = options.pop("test_data") if given_test else None

    def check() -> None:
        if fault:
            raise InputError(fault)
        if test is not None and len(test) not in (2, 3):
            raise InputError("test_data must be a path or a pair (X, y)")

    with started(comm, options, Scope.ROWS, check) as (job, checked):
        from .driver.runner import run
        from .driver.subjects.dataset import UserRows
        from .driver.subjects.rows import RowsSubject

        subject = (make or RowsSubject)(UserRows(X, y, *columns.values()), UserRows(*test) if test else None)
        return run(job, checked, subject=subject)


def minimize(
    fun: Callable[..., Any], x0: Any, *, terms: int | None = None, online: bool = False, smooth: bool = True,
    smoothness: float | None = None, convexity: float = 0, comm: Any = None, **options: Any,
) -> Any:  # fmt: skip
    """Minimise the mean over ranks of their own functions, plus any penalties. Returns a `Result`.

    `fun(x)` returns the value and the gradient. With `terms=n` it is `fun(x, indices)`, the means over those of this
    rank's n terms, and with `online=True` it is `fun(x, rng, count)`, the means over that many fresh draws.
    `smoothness` bounds the curvature of the function, or of any one term, and `convexity` is how strongly convex the
    ranks' mean is known to be. The other keywords are those of `solve` that do not describe rows; `l2` is 0.

    With `algorithms`, a list of names, it compares them as `mpidec compare` does, takes `repeats` and `tune`, writes
    the runs and the report to `out`, and returns a dictionary of results.
    """
    names, repeats, tune = options.pop("algorithms", None), options.pop("repeats", 1), options.pop("tune", False)
    with started(comm, options, Scope.ANYTHING, lambda: None) as (job, checked):
        from .compare import compare_and_report
        from .driver.comparison import Plan
        from .driver.runner import run
        from .driver.subjects.function import FunctionSubject
        from .problems.objective import Objective

        subject = FunctionSubject(Objective(fun, x0, terms, online, smooth, smoothness, convexity))
        if names is None:
            return run(job, checked, subject=subject)
        names = names if isinstance(names, str) else ",".join(names)
        with job.agree({"rank {rank} and rank 0 compare different methods": (names, repeats, tune)}):
            plan = Plan.checked(names, repeats, tune, checked)
        results = compare_and_report(job, checked, plan, subject)[1].results
        job.barrier()
        return results


@contextlib.contextmanager
def started(
    comm: Any, keywords: dict[str, Any], scope: Scope, check: Callable[[], None]
) -> Iterator[tuple["Job", Options]]:
    """A job on `comm`, and the checked options of a call from Python."""
    try:
        timeout = float(keywords.get("timeout", Options.timeout))
    except (TypeError, ValueError):  # `parse` reports it
        timeout = Options.timeout
    launcher.require_rank()
    comm = launcher.world(timeout) if comm is None else comm
    from .driver.ranks.fault_tolerant import job_for  # these start MPI, which `launcher` must set up first
    from .driver.session import agreed_options

    def parse() -> Options:
        known = keywords_for(scope)
        for name in sorted(keywords.keys() - known):
            raise unknown_name("keyword", name, known)
        check()
        return Options(**{"quiet": True, **keywords})

    if comm.Get_size() > 1 and wrappers.in_worker_thread():
        raise InputError("fits in parallel threads would mix up the ranks' messages; leave n_jobs unset")
    job = job_for(comm, keywords.get("on_failure"), timeout=timeout)
    with _ONE_AT_A_TIME if job.size == 1 else contextlib.nullcontext(), job.guard():
        yield job, agreed_options(job, parse, wrappers.around() if job.size > 1 else None)
