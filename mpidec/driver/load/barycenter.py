"""The barycenter of rows that are histograms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...certificates.barycenter import BarycenterCertificate
from ...certificates.base import Certificate
from ...common.layout import Layout
from ...common.state import Array
from ...data.cleaning.histograms import as_histograms, parse_support
from ...data.matrix import to_dense
from ...data.shards import weights
from ...errors import InputError
from ...methods.base import Solver
from ...methods.traits import Task, Trait
from ...model import Model
from ...problems.barycenter import Barycenter
from ...problems.base import Problem
from ...problems.linear.problem import Shard
from . import dataset
from .base import Subject
from .context import Context
from .dataset import Dataset

TASK = Task("find a barycenter", Trait.BARYCENTER, no_preconditioner="it is no linear model")


@dataclass(frozen=True, eq=False, repr=False)
class BarycenterSubject(Subject):
    dataset: Dataset

    def build_problem(self) -> Problem:
        shard, options = self.dataset.shard, self.context.options
        shape = parse_support(str(options.support))
        gamma = float(options.entropy or 0)
        return Barycenter(to_dense(shard.matrix), shard.weights, shape, gamma, self.context.network.control)

    def certificate(self, method: Solver[Barycenter]) -> Certificate:
        return BarycenterCertificate(method.problem, method.settings.tol)

    def objective_at_zero(self, problem: Problem) -> float:
        return problem.scale

    def describe(self) -> dict[str, Any]:
        options = self.context.options
        about = {"problem": options.problem, "support": options.support, "entropy": options.entropy}
        return about | ({"sample_weight": options.sample_weight} if options.sample_weight else {})

    def agree_on_identity(self) -> dict[str, Any]:
        return {"data": self.dataset.agree_on_checksum(self.context)}

    def model(self, x: Array, feasible: bool) -> Model:
        return Model(x, 0.0, self.schema, None)

    def missing(self, lost: list[int]) -> list[str]:
        return self.dataset.missing(lost)


def load(given: dataset.UserRows | None, tidy: bool, context: Context) -> BarycenterSubject:
    """The histograms are the options' file, unless they are `given`."""
    context.choose_methods(TASK, [])
    job, options = context.job, context.options
    with job.same_everywhere():
        if given is None and options.data is None:
            raise InputError("a barycenter needs --data, with one histogram per row")
    opened = dataset.open_training_rows(context, given, labelled=False, tidy=tidy)
    with job.agree():
        shard = _histograms(context, opened)
    data = dataset.weighed(context, opened, shard)
    return BarycenterSubject(
        context,
        name=data.name,
        task=TASK,
        schema=data.schema,
        layout=Layout(shard.matrix.shape[1]),
        total_rows=data.total_rows,
        l2=1 / data.total_weight,  # unused, but runs on record have it
        notes=opened.source.notes,
        warnings=opened.warnings,
        dataset=data,
    )


def _histograms(context: Context, opened: dataset.Opened) -> Shard:
    job = context.job
    dataset.require_room(context, opened, classes=1)
    weights.check(rows := opened.take())
    image_shape = getattr(opened.source, "image_shape", ())
    matrix = as_histograms(rows, opened.schema, str(context.options.support), opened.name, image_shape)
    if not (len(matrix) if rows.weights is None else rows.weights.any()):
        what = "histogram" if rows.weights is None else "histogram with a weight"
        raise InputError(
            f"rank {job.rank} has no {what}, and every rank needs one; "
            f"{opened.name} has {opened.total_rows} for {job.size} ranks, so launch with fewer"
        )
    return Shard(matrix, np.zeros(0), rows.weights)
