"""What the rest of the driver needs to know of the thing that it minimises, and how that is read."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from ...certificates.base import Verdict
from ...common.layout import Layout
from ...common.state import Array
from ...common.team import Team
from ...data.schema import Schema
from ...methods.traits import Task
from ...model import Model
from ...network.exchange import Network
from ...options import Options
from ...problems.base import Problem
from ..files.summary import Findings
from ..mpi.job import Job

if TYPE_CHECKING:
    from ...common.terms import TermTable

OTHER_PENALTY = "rank {rank} and rank 0 differ in the functions of their penalty; all ranks must agree"


class Context(NamedTuple):
    """What is settled before any data is read."""

    job: Job
    network: Network
    options: Options
    team: Team
    carried: Model | None = None  # where the survivors of lost ranks had got to
    has_own_sets: bool = False  # some rank has a local constraint
    earlier: dict[str, Any] | None = None  # what the run keeps from another release, which began it


class Refined(NamedTuple):
    """A last improvement of a converged model, and what was learned on the way."""

    x: Array
    objective: float
    findings: Findings
    standard_errors: Array | None = None  # laid out like x, in the user's units; NaN for an aliased column
    freedom: float = 0.0  # the residual degrees of freedom


@dataclass(frozen=True, eq=False, repr=False)
class Subject:
    """Methods that say so are collective: all ranks call them together."""

    context: Context
    name: str
    task: Task
    schema: Schema
    layout: Layout
    total_rows: int
    l2: float
    notes: list[str]
    warnings: list[str]
    verdict: Verdict | None = field(default=None, kw_only=True)  # why there is no optimum, if reading has shown that

    @property
    def warns_at_the_end(self) -> bool:
        """Whether a table of terms is printed, which would push earlier warnings out of sight."""
        return False

    def build_problem(self) -> Problem:
        """Collective."""
        raise NotImplementedError

    def without_unused(self, problem: Problem) -> Problem:
        """Collective. The part of it that methods need."""
        return problem

    def name_of_column(self, k: int) -> str:
        """For a message about that part's column."""
        return f"feature {k}"

    def describe(self) -> dict[str, Any]:
        """The `problem` of a run's record."""
        raise NotImplementedError

    def agree_on_identity(self) -> dict[str, Any]:
        """What tells its data from other data. Collective."""
        raise NotImplementedError

    def model(self, x: Array, feasible: bool) -> Model:
        """If `feasible`, x lies in the constraint's set but for rounding, which is mended."""
        raise NotImplementedError

    def point_of(self, model: Model) -> Array:
        """The inverse of `model`. Columns are matched by name."""
        return model.coef.reshape(-1)

    def missing(self, lost: list[int]) -> list[str]:
        """What those ranks held and no other can read."""
        return [f"the data of rank {rank}" for rank in lost]

    def refine(self, problem: Problem, x: Array, warnings: list[str], separable: bool) -> Refined | None:
        """Collective. It never raises the objective, and may add to the warnings."""
        return None

    def score(self, model: Model) -> dict[str, float] | None:
        """On the test rows. Collective."""
        return None

    def diagnose(self, model: Model) -> Findings:
        """More fields for the summary. Collective."""
        return {}

    def terms(self, model: Model, refined: Refined | None) -> "TermTable | None":
        """The model by name, to print and to save."""
        return None


class Reader:
    """What the user has given. Survivors of lost ranks read it again."""

    prefers_admm = False  # under `auto`
    is_fit = False  # it has the conventions of that command
    in_memory = False  # from the start, so that the set-up counts as part of the run

    def preview(self, options: Options) -> Task | None:
        """The task as far as the options tell, so that a bad pairing is refused before any long work."""
        return None

    def read(self, context: Context) -> Subject:
        """Collective."""
        raise NotImplementedError


def penalty_asked_for(options: Options) -> str | None:
    """For messages."""
    if options.penalty:
        return "a penalty"
    if options.constraint:
        return "--constraint"
    return "--l1" if options.l1 or options.tunes_l1 else None


def restrictions(options: Options, has_own_sets: bool = False) -> dict[str, str]:
    """For a run's record."""
    found = {"local_constraint": "given"} if has_own_sets else {}
    if options.constraint:
        found["constraint"] = options.constraint.name
    if options.penalty:
        found["penalty"] = "given"
    return found


def penalty_marks(options: Options, shape: tuple[int, ...]) -> list[str] | None:
    """What tells a user's penalty from another."""
    if not options.penalty:
        return None
    from ...problems.fingerprints import of_penalty

    return of_penalty(options.penalty, shape)
