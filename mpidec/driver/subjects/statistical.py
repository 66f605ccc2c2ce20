"""The rows as `fit` takes them: it chooses the loss, and describes the model as a statistician would."""

from typing import Any

import numpy as np

from ...data.cleaning import labels
from ...data.schema import Record, Schema
from ...errors import InputError, listed, shown
from ...methods.traits import MOST_FOR_A_MATRIX
from ...metrics import inference
from ...metrics.factor import MOST_DENSE
from ...model import Model
from ...problems.base import Problem
from ...problems.linear import LinearProblem
from ...problems.losses import find_loss
from ...spreadsheets import csv_of
from ...state import Array
from .. import diagnostics
from .dataset import Habits
from .rows import RowsSubject


class FitSubject(RowsSubject):
    def __init__(self, loss_is_given: bool) -> None:
        super().__init__()
        self.habits = Habits(True, None if loss_is_given else self._choose_loss, self._infers)
        self._errors: Array | None = None
        self._aliased: Array | None = None

    def _infers(self, loss: str) -> bool:
        options = self.options
        plain = options.l2 == 0 and not (options.l1 or options.constraint or options.cv)
        return plain and options.problem == "linear" and find_loss(loss).has_standard_errors

    def _choose_loss(self, found: Record, schema: Schema, declared: bool) -> str:
        classes, spellings = labels.classes_in(found, [])[0], found["spellings"]
        rows = sum(count for count, _ in spellings.values())
        words = sum(count for text, (count, _) in spellings.items() if isinstance(labels.key_of(text), str))
        target = f"the target {shown(schema.target)}" if schema.target else "the target"
        if self.options.positive is not None or len(classes) == 2 or len(classes) == 1 and words:
            loss, why = "logistic", "has two values" if self.options.positive is None else "has a --positive class"
        elif declared or self.options.class_weight or words > rows / 5:
            if len(classes) > max(20, rows / 2):
                raise InputError(
                    f"{target} differs in most rows, so it is no set of classes; name the label with --target"
                )
            loss, why = "softmax", f"has {len(classes)} classes"
        else:
            loss, why = "squared", "holds numbers"
        self.notes.append(
            f"{target} {why}, so the loss is {loss}; "
            f"--loss{' and --target change' if self.options.target is None and schema.target else ' changes'} that"
        )
        return loss

    def _terms(self) -> list[str]:
        schema = self.schema
        return schema.feature_names() or [f"x{k + (schema.index_base or 0)}" for k in range(schema.features)]

    def refine(self, problem: Problem, x: Array) -> Array:
        if not isinstance(problem, LinearProblem) or not problem.loss.smooth or self.task.no_metric:
            return x
        tree, infers = self.network.tree, self._infers(problem.loss.name)
        if problem.features > (MOST_FOR_A_MATRIX if infers else MOST_DENSE):
            self.remarks += [f"there are no standard errors above {MOST_FOR_A_MATRIX:,} features"] * infers
            return x
        x = inference.polished(problem, tree, x)
        if not infers:
            return x
        order = self.layout.intercepts_first()
        null, lengths = inference.null_space(problem, tree)
        x, self._aliased = inference.without_aliased(x, null, lengths, order)
        if self._aliased.any():
            names = listed(shown(name) for name, aliased in zip(self._terms(), self._aliased, strict=False) if aliased)
            self.remarks.append(
                f"aliased, since earlier columns explain them exactly, and so without a coefficient: {names}"
            )
        kept, total = np.flatnonzero(~self._aliased), self.dataset.total_weight
        coef, intercept = self.dataset.scaling.to_raw(
            *self.layout.split(inference.covariance_root(problem, tree, x, kept, total))
        )
        self._errors, self._freedom = np.linalg.norm(np.column_stack([coef, intercept]), axis=0), total - len(kept)
        return x

    def findings(self, model: Model) -> dict[str, Any]:
        test, found = self.dataset.test, {}
        if self._aliased is not None:
            found["aliased"] = [name for name, aliased in zip(self._terms(), self._aliased, strict=False) if aliased]
        return found | ({"diagnostics": diagnostics.of(model, test, self.network.control)} if test else {})

    def files(self, model: Model) -> dict[str, bytes]:
        if self.loss is None:
            return {}
        first = int(not self.layout.intercept)
        coef = np.column_stack([np.atleast_1d(model.intercept), np.atleast_2d(model.coef)])[:, first:]
        table: dict[str, Any] = {"term": ["(intercept)", *self._terms()][first:] * len(coef)}
        if len(coef) > 1:
            table["class"] = [label for label in model.schema.classes for _ in coef[0]]
        numbers = {"coef": coef.ravel()}
        if self._errors is not None and self._aliased is not None:
            gone = np.append(False, self._aliased[: self.schema.features])[first:]
            estimates, errors = (
                np.where(gone, np.nan, values) for values in (coef[0], np.roll(self._errors, 1)[first:])
            )
            numbers = _tests(estimates, errors, self._freedom if model.family.uses_student_t else np.inf)
        table |= {
            name: ["" if value != value else value + 0.0 for value in values.tolist()]
            for name, values in numbers.items()
        }
        return {"coefficients.csv": csv_of(table.items()).encode(errors="replace")}


def _tests(coef: Array, errors: Array, freedom: float) -> dict[str, Array]:
    """Wald's tests and 95% intervals, by Student's t, which with infinite `freedom` is the normal law."""
    from scipy import special

    statistic = coef / errors
    if freedom < np.inf:
        tail, reach = special.stdtr(freedom, -np.abs(statistic)), special.stdtrit(freedom, 0.975) * errors
    else:
        tail, reach = special.ndtr(-np.abs(statistic)), special.ndtri(0.975) * errors
    return {
        "coef": coef,
        "std_error": errors,
        "statistic": statistic,
        "p_value": 2 * tail,
        "ci_low": coef - reach,
        "ci_high": coef + reach,
    }
