"""`solve` on each rank's own rows, `minimize` on its own function, and `minimize_coupled` on its own variables.

Editors and type checkers read only what is written out, so `make generate` copies the options into the marked parts.
"""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, overload

from numpy.typing import ArrayLike

from .driver.result import Result
from .frontend import calls

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from .frontend.keyword_types import CoupledKeywords, MinimizeKeywords, SolveKeywords


@overload
def solve(
    X: Any,
    y: Any = None,
    *,
    algorithms: None = None,
    **keywords: "Unpack[SolveKeywords]",
) -> Result: ...


@overload
def solve(
    X: Any,
    y: Any = None,
    *,
    algorithms: str | Sequence[str],
    **keywords: "Unpack[SolveKeywords]",
) -> dict[str, Result]: ...


@calls.refusing_on_all_ranks
def solve(
    X: Any,
    y: Any = None,
    *,
    algorithms: str | Sequence[str] | None = None,
    repeats: int = 1,
    tune: bool | Literal["cost", "rounds", "passes"] = False,
    comm: Any = None,
    # generated: parameters of solve
    test_data: str | os.PathLike[str] | Sequence[Any] | None = None,
    positive: str | float | None = None,
    index_base: Literal[0, 1] | None = None,
    sample_weight: ArrayLike | None = None,
    class_weight: Literal["balanced"] | dict[Any, float] | None = None,
    offset: ArrayLike | None = None,
    scale: Literal["none", "standard", "unit-rows"] = "none",
    intercept: bool = False,
    free_intercept: bool = False,
    problem: Literal["linear", "barycenter"] = "linear",
    loss: str = "logistic",
    quantile: float | None = None,
    power: float | None = None,
    l2: float | ArrayLike | None = None,
    l1: float | ArrayLike = 0.0,
    cv: int | None = None,
    constraint: Any = None,
    local_constraint: Any = None,
    penalty: Sequence[Callable[..., Any]] | None = None,
    support: str | int | tuple[int, ...] | None = None,
    entropy: float | None = None,
    init: Result | os.PathLike[str] | ArrayLike | None = None,
    confidential: Literal["on", "off"] | bool | None = None,
    min_count: int | None = None,
    topology: Any = None,
    weights: Any = "metropolis",
    link_failure: float = 0.0,
    message_loss: float = 0.0,
    sleep: float = 0.0,
    compress: Literal[8, 4] | None = None,
    on_failure: Literal["stop", "continue"] = "stop",
    algorithm: str = "auto",
    precondition: Literal["auto", "on", "off"] | bool = "auto",
    step_size: float | None = None,
    batch_size: int | None = None,
    mix_rounds: int | None = None,
    parameters: Literal["practical", "theory"] = "practical",
    comm_cost: float | None = None,
    confidence: float | None = None,
    threads: int | None = None,
    seed: int = 0,
    tol: float | None = None,
    max_iter: int | None = None,
    max_seconds: float | None = None,
    max_rounds: int | None = None,
    max_passes: float | None = None,
    log_every: int | None = None,
    callback: Callable[[dict[str, Any], Any], object] | None = None,
    timeout: float = 900.0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    checkpoint_every: int | None = None,
    save_nodes: bool = False,
    quiet: bool = True,
    # end
) -> Result | dict[str, Result]:
    """Minimise  (1/N) sum loss(a . x, y) + l2/2 |x|^2 + l1 |x|_1  over the rows of all ranks.

    Every rank calls this with its own rows and the same keywords, and gets the same model. Bad input raises
    `InputError` on every rank. Any other failure ends the whole job, so that none hangs.

    Args:
        X: this rank's rows, as a NumPy array, a SciPy sparse matrix or a data frame
        y: their labels or targets; a barycenter has none
        algorithms: compare these methods, write the runs and a report to `out`, and return a result for each
        repeats: in a comparison, the seeds for each method
        tune: in a comparison, search each method's step, batch and rounds for the least of this cost
        comm: the mpi4py communicator of the ranks that take part (all of them)
        test_data: held-out rows, scored at the end: a file, (X, y) or (X, y, offset)
        positive: this label against the rest (the later of two)
        index_base: where a LIBSVM file's indices start (0 if any index is 0)
        sample_weight: the rows' weights in the mean loss
        class_weight: the same total weight for each class, or a factor for each label
        offset: a number for each row, added to its linear predictor
        scale: rescale the columns or the rows; standard adds an intercept
        intercept: add a constant feature, penalised like the rest
        free_intercept: add an intercept that no penalty touches
        problem: what to find from the rows
        loss: one of logistic, softmax, squared-hinge, hinge, squared, poisson, gamma, tweedie, absolute, quantile
        quantile: the level of the quantile loss (0.5)
        power: the variance's power in the tweedie loss, between 1 and 2 (1.5)
        l2: the weight of half the squared norm (1/rows)
        l1: the weight of the l1 norm
        cv: choose the penalty by cross-validation with this many folds; l2 and l1 may then list values
        constraint: SciPy's LinearConstraint or Bounds, bounds (lo, hi), a name such as ball:R, or a list of those
        local_constraint: a set that only this rank knows, in any form of constraint, or as a function that projects
            onto it
        penalty: a convex function that all ranks share, as (value, prox)
        support: a barycenter's grid, as in 8x8 or 100
        entropy: a barycenter's entropy weight
        init: where to start: a run folder, a Result, or coefficients and then any intercept (0)
        confidential: let only masked sums leave a site, none of them over too few rows (on for sites that joined, and
            for fit with a file for each site)
        min_count: the fewest rows that a confidential sum may cover; the strictest site's holds, and 1 waives the
            counts (3)
        topology: a graph's name or file, a NetworkX graph, or a list of those to use in turn (exp2)
        weights: the weights of averaging: metropolis, laplacian or a matrix
        link_failure: each round, each link is down with this chance
        message_loss: each message is lost unnoticed with this chance
        sleep: each node sits out each iteration with this chance
        compress: bits for each number that gossip sends (64)
        on_failure: what a lost rank does to the job
        algorithm: the method
        precondition: learn a preconditioner from the data
        step_size: the length of a step (derived)
        batch_size: the rows that a node draws in an iteration (derived)
        mix_rounds: the rounds of one averaging (derived)
        parameters: theory takes the constants of the method's theorem
        comm_cost: a round's cost in row gradients, which sets the batch (modelled)
        confidence: the chance of failure that batched stochastic methods and online stops allow (0.05)
        threads: cores for a rank's passes; they change no bit (SLURM_CPUS_PER_TASK, else 1)
        seed: the same seed gives the same bits
        tol: stop at this error relative to F(0); 0 never stops early (1e-8, or 1e-3 if sublinear)
        max_iter: budget of iterations (ten times the method's bound)
        max_seconds: budget of solving time
        max_rounds: budget of rounds, checked at measurements
        max_passes: budget of passes, checked at measurements
        log_every: iterations between measurements; 0: only at the end (a fixed rule)
        callback: called as f(row, x) at each row of the trace, with this node's iterate; a true result ends the run
        timeout: seconds until a silent rank is given up; 0: never
        out: the run folder (none)
        overwrite: replace the run that out holds
        resume: go on from the last checkpoint in out, or start if there is none
        checkpoint_every: iterations between checkpoints; 0: only at the end (every three minutes)
        save_nodes: also write nodes.npy, each node's own iterate
        quiet: print only warnings and errors
    """
    keywords = dict(locals())
    race = calls.Race.taken_from(keywords)
    return calls.solve(keywords.pop("X"), keywords.pop("y"), keywords.pop("comm"), keywords, race=race)


@overload
def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    *,
    terms: int | None = None,
    online: bool = False,
    smooth: bool = True,
    smoothness: float | None = None,
    convexity: float = 0,
    hess: Callable[[Any], Any] | None = None,
    algorithms: None = None,
    **keywords: "Unpack[MinimizeKeywords]",
) -> Result: ...


@overload
def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    *,
    terms: int | None = None,
    online: bool = False,
    smooth: bool = True,
    smoothness: float | None = None,
    convexity: float = 0,
    hess: Callable[[Any], Any] | None = None,
    algorithms: str | Sequence[str],
    **keywords: "Unpack[MinimizeKeywords]",
) -> dict[str, Result]: ...


@calls.refusing_on_all_ranks
def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    *,
    terms: int | None = None,
    online: bool = False,
    smooth: bool = True,
    smoothness: float | None = None,
    convexity: float = 0,
    hess: Callable[[Any], Any] | None = None,
    algorithms: str | Sequence[str] | None = None,
    repeats: int = 1,
    tune: bool | Literal["cost", "rounds", "passes"] = False,
    comm: Any = None,
    # generated: parameters of minimize
    l2: float | ArrayLike | None = None,
    l1: float | ArrayLike = 0.0,
    constraint: Any = None,
    local_constraint: Any = None,
    penalty: Sequence[Callable[..., Any]] | None = None,
    confidential: Literal["on", "off"] | bool | None = None,
    topology: Any = None,
    weights: Any = "metropolis",
    link_failure: float = 0.0,
    message_loss: float = 0.0,
    sleep: float = 0.0,
    compress: Literal[8, 4] | None = None,
    on_failure: Literal["stop", "continue"] = "stop",
    algorithm: str = "auto",
    precondition: Literal["auto", "on", "off"] | bool = "auto",
    step_size: float | None = None,
    batch_size: int | None = None,
    mix_rounds: int | None = None,
    parameters: Literal["practical", "theory"] = "practical",
    comm_cost: float | None = None,
    confidence: float | None = None,
    threads: int | None = None,
    seed: int = 0,
    tol: float | None = None,
    max_iter: int | None = None,
    max_seconds: float | None = None,
    max_rounds: int | None = None,
    max_passes: float | None = None,
    log_every: int | None = None,
    callback: Callable[[dict[str, Any], Any], object] | None = None,
    timeout: float = 900.0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    checkpoint_every: int | None = None,
    save_nodes: bool = False,
    quiet: bool = True,
    # end
) -> Result | dict[str, Result]:
    """Minimise the mean over ranks of their own functions, plus any penalties.

    Every rank calls this with its own function, and the same start and keywords.

    Args:
        fun: `fun(x)` returns the value and the gradient of this rank's function
        x0: the start, whose shape the result has
        terms: the function is the mean of this many terms, and `fun(x, indices)` returns the means over those
        online: the function is an expectation, and `fun(x, rng, count)` returns the means over that many fresh draws
        smooth: false if the gradient is only a subgradient
        smoothness: a bound on the curvature of the function, or of any one term (estimated)
        convexity: how strongly convex the ranks' mean is known to be, beside l2
        hess: `hess(x)` returns this rank's Hessian, dense or sparse, for Newton's method (from the gradient)
        algorithms: compare these methods, write the runs and a report to `out`, and return a result for each
        repeats: in a comparison, the seeds for each method
        tune: in a comparison, search each method's step, batch and rounds for the least of this cost
        comm: the mpi4py communicator of the ranks that take part (all of them)
        l2: the weight of half the squared norm (0)
        l1: the weight of the l1 norm
        constraint: SciPy's LinearConstraint or Bounds, bounds (lo, hi), a name such as ball:R, or a list of those
        local_constraint: a set that only this rank knows, in any form of constraint, or as a function that projects
            onto it
        penalty: a convex function that all ranks share, as (value, prox)
        confidential: let only masked sums leave a site, none of them over too few rows (on for sites that joined, and
            for fit with a file for each site)
        topology: a graph's name or file, a NetworkX graph, or a list of those to use in turn (exp2)
        weights: the weights of averaging: metropolis, laplacian or a matrix
        link_failure: each round, each link is down with this chance
        message_loss: each message is lost unnoticed with this chance
        sleep: each node sits out each iteration with this chance
        compress: bits for each number that gossip sends (64)
        on_failure: what a lost rank does to the job
        algorithm: the method
        precondition: learn a preconditioner from the data
        step_size: the length of a step (derived)
        batch_size: the rows that a node draws in an iteration (derived)
        mix_rounds: the rounds of one averaging (derived)
        parameters: theory takes the constants of the method's theorem
        comm_cost: a round's cost in row gradients, which sets the batch (modelled)
        confidence: the chance of failure that batched stochastic methods and online stops allow (0.05)
        threads: cores for a rank's passes; they change no bit (SLURM_CPUS_PER_TASK, else 1)
        seed: the same seed gives the same bits
        tol: stop at this error relative to F(0); 0 never stops early (1e-8, or 1e-3 if sublinear)
        max_iter: budget of iterations (ten times the method's bound)
        max_seconds: budget of solving time
        max_rounds: budget of rounds, checked at measurements
        max_passes: budget of passes, checked at measurements
        log_every: iterations between measurements; 0: only at the end (a fixed rule)
        callback: called as f(row, x) at each row of the trace, with this node's iterate; a true result ends the run
        timeout: seconds until a silent rank is given up; 0: never
        out: the run folder (none)
        overwrite: replace the run that out holds
        resume: go on from the last checkpoint in out, or start if there is none
        checkpoint_every: iterations between checkpoints; 0: only at the end (every three minutes)
        save_nodes: also write nodes.npy, each node's own iterate
        quiet: print only warnings and errors
    """
    return calls.minimize(**locals())


@overload
def minimize_coupled(
    fun: Callable[..., Any] | None,
    x0: ArrayLike,
    coupling: Any,
    *,
    constraint: Any = None,
    convexity: float = 0,
    smoothness: float | None = None,
    hess: Callable[[Any], Any] | None = None,
    algorithms: None = None,
    **keywords: "Unpack[CoupledKeywords]",
) -> Result: ...


@overload
def minimize_coupled(
    fun: Callable[..., Any] | None,
    x0: ArrayLike,
    coupling: Any,
    *,
    constraint: Any = None,
    convexity: float = 0,
    smoothness: float | None = None,
    hess: Callable[[Any], Any] | None = None,
    algorithms: str | Sequence[str],
    **keywords: "Unpack[CoupledKeywords]",
) -> dict[str, Result]: ...


@calls.refusing_on_all_ranks
def minimize_coupled(
    fun: Callable[..., Any] | None,
    x0: ArrayLike,
    coupling: Any,
    *,
    constraint: Any = None,
    convexity: float = 0,
    smoothness: float | None = None,
    hess: Callable[[Any], Any] | None = None,
    algorithms: str | Sequence[str] | None = None,
    repeats: int = 1,
    tune: bool | Literal["cost", "rounds", "passes"] = False,
    comm: Any = None,
    # generated: parameters of minimize_coupled
    l2: float | ArrayLike | None = None,
    l1: float | ArrayLike = 0.0,
    penalty: Sequence[Callable[..., Any]] | None = None,
    confidential: Literal["on", "off"] | bool | None = None,
    topology: Any = None,
    weights: Any = "metropolis",
    link_failure: float = 0.0,
    message_loss: float = 0.0,
    sleep: float = 0.0,
    compress: Literal[8, 4] | None = None,
    on_failure: Literal["stop", "continue"] = "stop",
    algorithm: str = "auto",
    precondition: Literal["auto", "on", "off"] | bool = "auto",
    step_size: float | None = None,
    batch_size: int | None = None,
    mix_rounds: int | None = None,
    parameters: Literal["practical", "theory"] = "practical",
    comm_cost: float | None = None,
    confidence: float | None = None,
    threads: int | None = None,
    seed: int = 0,
    tol: float | None = None,
    max_iter: int | None = None,
    max_seconds: float | None = None,
    max_rounds: int | None = None,
    max_passes: float | None = None,
    log_every: int | None = None,
    callback: Callable[[dict[str, Any], Any], object] | None = None,
    timeout: float = 900.0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    checkpoint_every: int | None = None,
    save_nodes: bool = False,
    quiet: bool = True,
    # end
) -> Result | dict[str, Result]:
    """Minimise the mean of the ranks' functions, each of variables of its own, subject to  lo <= sum A_i x_i <= hi.

    No rank sends its variables, its function or its columns of A. The result's `coef` holds this rank's variables,
    and its `prices` how much the sum of the functions falls as each constraint's bound rises by 1. `l2`, `l1` and
    `penalty` are added to each rank's function.

    Args:
        fun: `fun(x)` returns the value and the gradient of this rank's function, which must be smooth and convex
        x0: this rank's start, of any shape, and empty if it has no variables
        coupling: SciPy's `LinearConstraint(A_i, lo, hi)`, with this rank's columns and the same bounds on all ranks.
            In a row where it has no term, a rank may give NaN for both, and then gets NaN for the price
        constraint: this rank's own set, in any form that `local_constraint` of `minimize` takes
        convexity: how strongly convex this rank's function is known to be
        smoothness: a bound on its curvature, which sets the momentum of the dual methods (estimated)
        hess: `hess(x)` returns its Hessian, dense or sparse, for the interior-point method (from the gradient)
        algorithms: compare these methods, write the runs and a report to `out`, and return a result for each
        repeats: in a comparison, the seeds for each method
        tune: in a comparison, search each method's step for the least of this cost
        comm: the mpi4py communicator of the ranks that take part (all of them)
        l2: the weight of half the squared norm (0)
        l1: the weight of the l1 norm
        penalty: a convex function that all ranks share, as (value, prox)
        confidential: let only masked sums leave a site, none of them over too few rows (on for sites that joined, and
            for fit with a file for each site)
        topology: a graph's name or file, a NetworkX graph, or a list of those to use in turn (exp2)
        weights: the weights of averaging: metropolis, laplacian or a matrix
        link_failure: each round, each link is down with this chance
        message_loss: each message is lost unnoticed with this chance
        sleep: each node sits out each iteration with this chance
        compress: bits for each number that gossip sends (64)
        on_failure: what a lost rank does to the job
        algorithm: the method
        precondition: learn a preconditioner from the data
        step_size: the length of a step (derived)
        batch_size: the rows that a node draws in an iteration (derived)
        mix_rounds: the rounds of one averaging (derived)
        parameters: theory takes the constants of the method's theorem
        comm_cost: a round's cost in row gradients, which sets the batch (modelled)
        confidence: the chance of failure that batched stochastic methods and online stops allow (0.05)
        threads: cores for a rank's passes; they change no bit (SLURM_CPUS_PER_TASK, else 1)
        seed: the same seed gives the same bits
        tol: stop at this error relative to F(0); 0 never stops early (1e-6)
        max_iter: budget of iterations (ten times the method's bound)
        max_seconds: budget of solving time
        max_rounds: budget of rounds, checked at measurements
        max_passes: budget of passes, checked at measurements
        log_every: iterations between measurements; 0: only at the end (a fixed rule)
        callback: called as f(row, x) at each row of the trace, with this node's iterate; a true result ends the run
        timeout: seconds until a silent rank is given up; 0: never
        out: the run folder (none)
        overwrite: replace the run that out holds
        resume: go on from the last checkpoint in out, or start if there is none
        checkpoint_every: iterations between checkpoints; 0: only at the end (every three minutes)
        save_nodes: also write nodes.npy, each node's own iterate
        quiet: print only warnings and errors
    """
    return calls.minimize_coupled(**locals())


def join(address: str, site: int, sites: int, key: str | os.PathLike[str], timeout: float = 900.0) -> Any:
    """Join the other sites of a study, each of which its owner has started, and return what `comm=` takes.

    Call it once, before any fit, and without `mpirun`. It needs MPICH, from the extra `mpich`. Fits on the result are
    confidential unless they say otherwise, and their messages are sealed.

    Args:
        address: HOST:PORT, at which site 0 waits for the others
        site: this site's number, from 0
        sites: how many take part
        key: the file from `mpidec keygen`, of which each site has a copy
        timeout: seconds until a site that has not come raises a ConnectionError, or a silent one is given up; 0: never
    """
    return calls.join(address, site, sites, key, timeout)
