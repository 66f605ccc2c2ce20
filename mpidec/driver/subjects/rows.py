"""A linear model or a barycenter of rows, from a file or from a script's arrays."""

import os
from dataclasses import replace
from typing import Any

from ...data.histograms import parse_support
from ...data.matrix import to_dense
from ...methods.traits import Task, Trait
from ...model import Model
from ...network.exchange import Network
from ...options import Options
from ...problems.barycenter import Barycenter
from ...problems.base import Problem
from ...problems.constraints import penalty_for
from ...problems.linear import LinearProblem
from ...problems.losses import find_loss
from ...problems.team import Team
from ...state import Array
from ..ranks.job import Job
from .base import Subject
from .dataset import load_dataset


class RowsSubject(Subject):
    def __init__(self, arrays: Any = None, test: Any = None) -> None:
        self._arrays, self._test, self.in_memory = arrays, test, arrays is not None

    def open(self, job: Job, network: Network, options: Options, rules: int) -> None:
        super().open(job, network, options, rules)
        self.loss = loss = find_loss(options.loss) if options.problem == "linear" else None
        if loss is None:
            self.task = Task("find a barycenter", Trait.BARYCENTER, no_metric="it is no linear model")
            return
        needs = (Trait.SMOOTH if loss.smooth else Trait.KINKED) | (Trait.LIPSCHITZ if loss.lipschitz else Trait(0))
        unknown = options.penalty or options.constraint and options.constraint.shape
        no_metric = "the loss is not smooth" if not loss.smooth else "its prox is not known in one" if unknown else None
        self.task = Task(
            f"minimise the {loss.name} loss", needs, options.l2 != 0, no_metric=no_metric, **self._penalised()
        )
        if unknown and loss.smooth and options.precondition != "off":
            self.notes.append(
                f"the learned metric is off, since the prox of {self.task.penalty} is not known in one; "
                "scale the columns alike"
            )

    def load(self) -> None:
        granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
        threads = self.options.threads or (int(granted) if granted.isdigit() else 1)
        self._team = Team(threads) if self.rules > 1 else None  # format 1 summed all rows in one part
        self.dataset = data = load_dataset(self.job, self.network, self.options, self._arrays, self._test, self.rules)
        self.name, self.schema, self.total_rows = data.name, data.schema, data.total_rows
        self.notes, self.warnings, self.has_intercept = (
            [*data.notes, *self.notes],
            data.warnings,
            data.scaling.intercept,
        )
        self.l2 = 1 / data.total_rows if self.options.l2 is None else self.options.l2
        options, self.task = self.options, replace(self.task, features=data.schema.features + self.has_intercept)
        with self.job.alike():
            self._penalty = penalty_for(
                options.l1, options.constraint, options.penalty, (data.schema.features,),
                int(self.has_intercept), False, data.scaling.spread,
            )  # fmt: skip

    def problem(self) -> Problem:
        data, options = self.dataset, self.options
        if self.loss is None:
            shape, gamma = parse_support(str(options.support)), float(options.entropy or 0)
            return Barycenter(to_dense(data.matrix), shape, gamma, self.network.aside)
        return LinearProblem(
            data.matrix, data.targets, self.loss, self.l2, self._penalty, self.network.aside, self._team
        )

    def describe(self) -> dict[str, Any]:
        options = self.options
        if self.loss is None:
            return {"problem": options.problem, "support": options.support, "entropy": options.entropy}
        about = {
            "loss": options.loss,
            "l2": self.l2,
            "l1": options.l1,
            "scale": options.scale,
            "intercept": self.has_intercept,
        }
        return about | self._restrictions()

    def identity(self) -> dict[str, Any]:
        if self._arrays is None and self.options.data is None:  # whose last bits depend on the machine's BLAS
            return {"data": "built-in"} if self.rules > 1 else {}
        return {"data": int(self.job.total(self.dataset.checksum)[0])}

    def model(self, x: Array, feasible: bool) -> Model:
        data, constraint = self.dataset, self.options.constraint
        coef, intercept = data.scaling.to_raw(x)
        coef = constraint.exactly(coef) if constraint and feasible else coef
        return Model(coef, intercept, data.schema, self.loss.name if self.loss else None, data.scaling.unit_rows)

    def score(self, model: Model) -> dict[str, float] | None:
        if self.dataset.test is None:
            return None
        matrix, targets = self.dataset.test
        margins = model.margins(matrix)
        scores = (margins > 0) == (targets > 0) if model.schema.classes else (margins - targets) ** 2
        total, count = self.network.aside.sum([scores.sum(), len(scores)]).tolist()
        return {"accuracy": total / count} if model.schema.classes else {"rmse": (total / count) ** 0.5}
