"""A linear model or a barycenter of rows, from a file or from a script's arrays."""

import contextlib
import math
import os
from dataclasses import replace
from typing import Any

from ...data.cleaning.histograms import parse_support
from ...data.matrix import to_dense
from ...errors import InputError
from ...layout import Layout
from ...methods.traits import Task, Trait
from ...model import Model
from ...network.exchange import Network
from ...options import Options
from ...problems.barycenter import Barycenter
from ...problems.base import Problem
from ...problems.constraints import penalty_for
from ...problems.linear import LinearProblem, Shard, Terms
from ...problems.losses import find_loss
from ...problems.penalties import Penalty
from ...problems.softmax import SoftmaxProblem
from ...problems.team import Team
from ...rules import Rules
from ...state import Array
from ..ranks.job import Job
from .base import Subject
from .dataset import Habits, UserRows, load_dataset
from .starts import read_start, start_from


class RowsSubject(Subject):
    habits = Habits()

    def __init__(self, given: UserRows | None = None, test: UserRows | None = None) -> None:
        self._given, self._test, self.in_memory = given, test, given is not None
        self.start: Array | None = None

    def open(self, job: Job, network: Network, options: Options, rules: Rules) -> None:
        super().open(job, network, options, rules)
        self._pose()
        if self.task.no_metric and self.task.smooth and options.precondition != "off":
            self.notes.append(
                f"the learned metric is off, since the prox of {self.task.penalty} is not known in one; "
                "scale the columns alike"
            )
        self._earlier = (
            None if options.init is None or self.carried else job.scatter(lambda: [read_start(options.init)] * job.size)
        )

    def _pose(self) -> None:
        options = self.options
        self.loss = loss = find_loss(options.loss).configured(options) if options.problem == "linear" else None
        if loss is None:
            self.task = Task("find a barycenter", Trait.BARYCENTER, no_metric="it is no linear model")
            return
        needs = (Trait.SMOOTH if loss.smooth else Trait.KINKED) | (Trait.LIPSCHITZ if loss.lipschitz else Trait(0))
        unknown = options.penalty or options.constraint and options.constraint.shape
        no_metric = "the loss is not smooth" if not loss.smooth else "its prox is not known in one" if unknown else None
        primal_only = (
            f"--loss {loss.name}"
            if loss.multiclass or loss.smooth and loss.curvature == math.inf
            else "--free-intercept"
            if options.free_intercept
            else None
        )
        self.task = Task(
            f"minimise the {loss.name} loss",
            needs,
            options.l2 != 0,
            no_metric=no_metric,
            primal_only=primal_only,
            **self._penalised(),
        )

    def load(self) -> None:
        granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
        threads = self.options.threads or (int(granted) if granted.isdigit() else 1)
        self._team = Team(threads) if self.rules.sums_rows_in_parts else None
        self.dataset = data = load_dataset(
            self.job, self.network, self.options, self._given, self._test, self.rules, self.habits
        )
        self.name, self.schema, self.total_rows = data.name, data.schema, data.total_rows
        self.notes, self.warnings = [*data.notes, *self.notes], data.warnings
        classes = len(data.schema.classes) if find_loss(data.loss).multiclass else 1
        features = data.shard.matrix.shape[1] if self.loss is None else data.schema.features
        self.layout = Layout(features, classes, data.scaling.intercept, self.options.free_intercept)
        with self.job.same_everywhere():
            self.options = self.options if data.loss == self.options.loss else replace(self.options, loss=data.loss)
            self._pose()
            self.task = replace(self.task, features=self.layout.size)
            self.l2, self.l1 = self._penalties()
            self._penalty(self.l1)
            self.start = None
            if self.carried and self.loss:
                with contextlib.suppress(InputError):  # a whole class may have gone with its rank
                    self.start = start_from(self.carried, data.schema, data.scaling, self.layout)
            elif self._earlier is not None:
                self.start = start_from(self._earlier, data.schema, data.scaling, self.layout)

    def missing(self, lost: list[int]) -> list[str]:
        path = self.options.data or ""
        if self._given:
            return [f"the rows of rank {rank}" for rank in lost]
        return [f"the rows of rank {rank} ({path.replace('{rank}', str(rank))})" for rank in lost if "{rank}" in path]

    def _penalties(self) -> tuple[float, float]:
        return 1 / self.dataset.total_weight if self.options.l2 is None else self.options.l2, self.options.l1

    def _penalty(self, l1: float) -> Penalty:
        options, data = self.options, self.dataset
        return penalty_for(l1, options.constraint, options.penalty, self.layout, units=data.scaling.spread)

    def linear_problem(self, shard: Shard, l2: float, l1: float, start: Array | None) -> LinearProblem:
        assert self.loss
        parts = (
            shard,
            self.loss,
            Terms(self.layout, l2, self._penalty(l1), start),
            self.network.control,
            self._team,
        )
        return SoftmaxProblem(*parts) if self.layout.classes > 1 else LinearProblem(*parts)

    def problem(self) -> Problem:
        shard, options = self.dataset.shard, self.options
        if self.loss is None:
            shape, gamma = parse_support(str(options.support)), float(options.entropy or 0)
            return Barycenter(to_dense(shard.matrix), shard.weights, shape, gamma, self.network.control)
        return self.linear_problem(shard, self.l2, self.l1, self.start)

    def describe(self) -> dict[str, Any]:
        options = self.options
        more = {name: getattr(options, name) for name in ("free_intercept", "quantile", "sample_weight", "offset")}
        more |= {"class_weight": options.class_weight and str(options.class_weight)}
        more = {name: value for name, value in more.items() if value}
        if self.loss is None:
            return {"problem": options.problem, "support": options.support, "entropy": options.entropy, **more}
        about = {
            "loss": options.loss,
            "l2": self.l2,
            "l1": self.l1,
            "scale": options.scale,
            "intercept": self.layout.intercept,
        }
        return about | self._restrictions() | more

    def identity(self) -> dict[str, Any]:
        if self._given is None and self.options.data is None:  # whose last bits depend on the machine's BLAS
            return {"data": "built-in"} if self.rules.names_the_built_in_data else {}
        return {"loss": self.options.loss, "l1": self.l1, "data": int(self.job.allreduce(self.dataset.checksum)[0])}

    def model(self, x: Array, feasible: bool) -> Model:
        data, constraint = self.dataset, self.options.constraint
        coef, intercept = data.scaling.to_raw(*self.layout.split(x))
        coef = constraint.exactly(coef) if constraint and feasible else coef
        if self.layout.classes > 1:  # adding one number to all classes changes no probability
            intercept = intercept - intercept.mean() * self.options.free_intercept
            coef = coef if self.l2 or self.l1 or constraint else coef - coef.mean(axis=0)
        name, built_in = (self.loss.name, self.loss.built_in) if self.loss else (None, False)
        return Model(coef, intercept, data.schema, name, data.scaling.unit_rows, built_in)

    def score(self, model: Model) -> dict[str, float] | None:
        test = self.dataset.test
        if test is None:
            return None
        margins = model.margins(test.matrix, test.offsets)
        classifies = bool(model.schema.classes)
        scores = (
            model.choices(margins) == test.labels.clip(0) if classifies else (model.labels(margins) - test.labels) ** 2
        )
        total, count = self.network.control.sum([scores.sum(), len(scores)]).tolist()
        return {"accuracy": total / count} if classifies else {"rmse": (total / count) ** 0.5}
