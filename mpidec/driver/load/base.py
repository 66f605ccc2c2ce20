"""What the driver needs to know of the thing that it minimises. Each kind of problem has its own `Subject`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from ...certificates.base import Certificate, Verdict
from ...common.layout import Layout
from ...common.state import Array
from ...data.schema import Schema
from ...methods.base import Solver
from ...methods.catalogue import Entry
from ...methods.traits import Task
from ...model import Model
from ...options import Options
from ...problems.base import Problem
from ..analysis import Analysis
from .context import Context

if TYPE_CHECKING:
    from ...certificates.linear.separation import Separation

OTHER_PENALTY = "rank {rank} and rank 0 differ in the functions of their penalty; all ranks must agree"


@dataclass(frozen=True, eq=False, repr=False)
class Subject:
    """A problem in the user's terms: it builds the numerical one and its certificate, and turns x into a model."""

    has_one_model: ClassVar[bool] = True  # or else each rank has a part of it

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

    def build_problem(self) -> Problem:
        """Collective."""
        raise NotImplementedError

    def certificate(self, method: Solver[Any]) -> Certificate:
        """Collective. For a run of this method on such a problem."""
        raise NotImplementedError

    def without_unused(self, problem: Problem) -> Problem:
        """Collective. The part of it that methods need."""
        return problem

    def describe(self) -> dict[str, Any]:
        """The `problem` of a run's record."""
        raise NotImplementedError

    def objective_at_zero(self, problem: Problem) -> float:
        """For that record."""
        return problem.at_start

    def agree_on_identity(self) -> dict[str, Any]:
        """What tells its data from other data. Collective."""
        raise NotImplementedError

    def model(self, x: Array, feasible: bool) -> Model:
        """If `feasible`, x lies in the constraint's set but for rounding, which is removed."""
        raise NotImplementedError

    def point_of(self, model: Model) -> Array:
        """The inverse of `model`. Columns are matched by name."""
        return model.coef.reshape(-1)

    def prices_for_the_user(self, prices: Array) -> Array:
        """Collective. From those of the last measurement."""
        return prices

    def missing(self, lost: list[int]) -> list[str]:
        """What those ranks held and no other can read."""
        return [f"the data of rank {rank}" for rank in lost]

    def score(self, model: Model) -> dict[str, float] | None:
        """On the test rows. Collective."""
        return None

    def hint(self, method: Solver[Any], entry: Entry) -> str | None:
        """A faster method than the one that `auto` has taken."""
        return None

    def warnings_about(self, method: Solver[Any], entry: Entry) -> list[str]:
        """Why this method will be slow."""
        return []

    def explain(self, separation: "Separation") -> str:
        """Collective. The warning for what its certificate has found."""
        raise NotImplementedError


class Request(NamedTuple):
    """What a command or a call brings, beside its options. Survivors of lost ranks load it again."""

    load: Callable[[Context], Subject]  # collective
    analyse: Callable[[Any], Analysis] = lambda subject: Analysis()  # collective, of what `load` returns
    in_memory: bool = False  # from the start, so that the set-up counts as part of the run
    may_take_admm: bool = False  # under `auto`, so that the graph needs that method's constants
    is_fit: bool = False  # it has the defaults of that command
    wants_speed: bool = False  # so `auto` takes the fastest method, and not the papers' gossip
    can_be_confidential: bool = False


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
