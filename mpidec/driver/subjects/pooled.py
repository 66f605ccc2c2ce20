"""The rows as `mpidec.linear_model` takes them, with scikit-learn's conventions."""

from typing import Any

import numpy as np

from ...data.cleaning import labels
from ...data.schema import Record, Schema
from ...errors import InputError
from ...metrics import inference
from ...metrics.factor import MOST_DENSE
from ...model import Model
from ...problems.base import Problem
from ...problems.hessian import hessian_of
from ...problems.linear import LinearProblem
from ...state import Array
from .dataset import Habits, UserRows
from .rows import RowsSubject


def _binary_or_softmax(found: Record, schema: Schema, declared: bool) -> str:
    classes = labels.classes_in(found, [], merge=False)[0]
    if any(isinstance(label, float) and not label.is_integer() for label in classes):
        raise InputError("Unknown label type: continuous. A classifier needs discrete classes")
    return "softmax" if len(classes) > 2 else "logistic"


class PooledSubject(RowsSubject):
    def __init__(self, given: UserRows, test: UserRows | None, classifies: bool, summed: bool) -> None:
        """If `summed`, the penalties stand beside the sum of the losses, not their mean."""
        super().__init__(given, test)
        self.habits, self._summed = Habits(choose_loss=_binary_or_softmax if classifies else None), summed
        self._spectrum: dict[str, Any] = {}

    def _penalties(self) -> tuple[float, float]:
        (l2, l1), total = super()._penalties(), self.dataset.total_weight if self._summed else 1
        return l2 / total, l1 / total

    def refine(self, problem: Problem, x: Array) -> Array:
        assert isinstance(problem, LinearProblem)
        if self.task.no_metric or problem.features > MOST_DENSE:
            return x
        tree, width = self.network.tree, self.schema.features
        x = inference.polished(problem, tree, x)
        if problem.l2 or problem.penalty or self.layout.classes > 1:
            return x
        # Of all the fits that are equally good, scikit-learn gives the shortest.
        null = inference.null_space(problem, tree)[0]
        gram = tree.sum(
            hessian_of(problem, problem.weighed(np.ones(problem.own_rows))).dense(np.arange(len(x))).ravel()
        ).reshape(len(x), -1)
        centred = (
            gram[:-1, :-1] - np.outer(gram[-1, :-1], gram[-1, :-1]) / gram[-1, -1] if self.layout.intercept else gram
        )
        squares = np.linalg.eigvalsh(centred)[::-1].clip(0) * self.dataset.total_weight / problem.nodes
        self._spectrum = {
            "rank": width - null.shape[1],
            "singular_values": np.sqrt(squares)[: self.total_rows].tolist(),
        }
        for _ in range(2):  # a long start leaves its rounding in the first pass
            x = x - null @ np.linalg.lstsq(null[:width], x[:width], rcond=None)[0]
        return tree.spread(x)

    def findings(self, model: Model) -> dict[str, Any]:
        return self._spectrum
