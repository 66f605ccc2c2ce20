"""What the rest of the driver needs to know of the thing that it minimises."""

from typing import Any

from ...data.schema import Schema
from ...layout import Layout
from ...methods.traits import Task
from ...model import Model
from ...network.exchange import Network
from ...options import Options
from ...problems.base import Problem
from ...rules import Rules
from ...state import Array
from ..ranks.job import Job


class Subject:
    """`open` comes first and is quick, so that a bad pairing is refused before `load` does long work."""

    name: str
    task: Task
    schema: Schema
    total_rows: int
    l2: float
    layout: Layout
    in_memory = False  # from the start, so that its set-up counts as part of the run

    carried: Model | None = None  # where the survivors of lost ranks had got to

    def open(self, job: Job, network: Network, options: Options, rules: Rules) -> None:
        self.job, self.network, self.options, self.rules = job, network, options, rules
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.remarks: list[str] = []  # warnings about the final model

    def load(self) -> None:
        """Do the long work."""

    def problem(self) -> Problem:
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        """The `problem` of a run's record."""
        raise NotImplementedError

    def identity(self) -> dict[str, Any]:
        """What tells its data from other data."""
        raise NotImplementedError

    def model(self, x: Array, feasible: bool) -> Model:
        """If `feasible`, x lies in the constraint's set but for rounding, which is mended."""
        raise NotImplementedError

    def score(self, model: Model) -> dict[str, float] | None:
        return None

    def missing(self, lost: list[int]) -> list[str]:
        """What those ranks held and no other can read."""
        return [f"the data of rank {rank}" for rank in lost]

    def refine(self, problem: Problem, x: Array) -> Array:
        """A last improvement of a converged model, which never raises the objective."""
        return x

    def findings(self, model: Model) -> dict[str, Any]:
        """More fields for the summary."""
        return {}

    def files(self, model: Model) -> dict[str, bytes]:
        """More files for the run folder. Only rank 0 asks."""
        return {}

    def _penalised(self) -> dict[str, Any]:
        """The task's fields for the options' penalty."""
        options = self.options
        asked = (
            "a penalty"
            if options.penalty
            else "--constraint"
            if options.constraint
            else "--l1"
            if options.l1 or options.tunes_l1
            else None
        )
        return {"penalty": asked, "only_l1": not (options.penalty or options.constraint)}

    def _restrictions(self) -> dict[str, Any]:
        options = self.options
        return {
            name: text
            for name, text in (
                ("constraint", options.constraint and options.constraint.name),
                ("penalty", options.penalty and "given"),
            )
            if text
        }
