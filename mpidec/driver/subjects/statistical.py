"""The conventions of `fit`: it chooses the loss, and describes the model as a statistician would."""

from typing import Any

import numpy as np

from ...data.cleaning.labels import classes_in, key_of
from ...data.schema import Record, Schema
from ...errors import InputError, listed, shown
from ...methods.traits import MOST_FOR_A_MATRIX
from ...metrics import inference
from ...model import Model
from ...options import Options
from ...problems.linear import LinearProblem
from ...problems.losses import Loss
from ...spreadsheets import csv_of
from ...state import Array
from .. import diagnostics
from ..files.summary import Findings
from .base import Refined
from .linear import Conventions, LinearSubject


class StatisticalConventions(Conventions):
    tidy = may_choose_regression = True

    def __init__(self, chooses_loss: bool) -> None:
        self.chooses_loss = chooses_loss

    def choose_loss(self, options: Options, labels: Record, schema: Schema, categorical: bool, notes: list[str]) -> str:
        classes, spellings = classes_in(labels, [])[0], labels["spellings"]
        rows = sum(count for count, _ in spellings.values())
        words = sum(count for text, (count, _) in spellings.items() if isinstance(key_of(text), str))
        target = f"the target {shown(schema.target)}" if schema.target else "the target"
        kinds_of_words = sum(isinstance(key_of(label), str) for label in classes)
        coded_numbers = kinds_of_words <= 3 and len(classes) - kinds_of_words > 20  # the codes are refused later
        if "many_numbers" in labels:
            loss, why = "squared", "holds numbers"
        elif options.positive is not None:
            loss, why = "logistic", "has a --positive class"
        elif len(classes) == 2 or len(classes) == 1 and words:
            loss, why = "logistic", "has two values"
        elif categorical or options.class_weight or words > rows / 5 and not coded_numbers:
            if len(classes) > max(20, rows / 2):
                cure = "name the label with --target" if options.target is None else "name another --target"
                raise InputError(
                    f"{target} differs in most rows, so it is no set of classes; {cure}"
                    + (f", or if cells such as {shown(str(classes[-1]))} are numbers, save them plain" if words else "")
                )
            loss, why = "softmax", f"has {len(classes)} classes"
        else:
            loss, why = "squared", "holds numbers"
        cure = "--loss and --target change" if options.target is None and schema.target else "--loss changes"
        notes.append(f"{target} {why}, so the loss is {loss}; {cure} that")
        return loss

    def drops_baselines(self, options: Options, loss: Loss) -> bool:
        return _has_standard_errors(options, loss)

    def refine(
        self, subject: LinearSubject, problem: LinearProblem, x: Array, warnings: list[str], separable: bool
    ) -> Refined | None:
        if subject.task.no_metric:
            return None
        with_errors = _has_standard_errors(subject.context.options, subject.loss)
        if with_errors and problem.features > MOST_FOR_A_MATRIX:
            warnings.append(f"there are no standard errors above {MOST_FOR_A_MATRIX:,} features")
        if problem.features > (MOST_FOR_A_MATRIX if with_errors else inference.MOST_POLISHED):
            return None
        x, objective = inference.polish(problem, subject.context.network.tree, x)
        if not with_errors:
            return Refined(x, objective, {})
        refined = _find_standard_errors(subject, problem, x, objective)
        if aliased := refined.findings["aliased"]:
            names = listed(map(shown, aliased))
            warnings.append(
                f"aliased, since earlier columns explain them exactly, and so without a coefficient: {names}"
            )
        return refined

    def diagnose(self, subject: LinearSubject, model: Model) -> Findings:
        test = subject.dataset.test
        return {"diagnostics": diagnostics.count(model, test, subject.context.network.control)} if test else {}

    def files(self, subject: LinearSubject, model: Model, refined: Refined | None) -> dict[str, bytes]:
        layout, order = subject.layout, subject.layout.intercepts_first()
        terms = ["(intercept)", *_terms(model.schema)] if layout.intercept else _terms(model.schema)
        table: dict[str, Any] = {"term": terms * layout.classes}
        if layout.classes > 1:
            table["class"] = [label for label in model.schema.classes for _ in terms]
        numbers = {"coef": layout.join(model.coef, model.intercept)[order]}
        if refined and refined.standard_errors is not None:
            aliased = np.isin(terms, refined.findings["aliased"])
            freedom = refined.freedom if subject.loss.uses_student_t else np.inf
            numbers = _wald_tests(np.where(aliased, np.nan, numbers["coef"]), refined.standard_errors[order], freedom)
        for name, values in numbers.items():
            table[name] = ["" if np.isnan(value) else value + 0.0 for value in values.tolist()]
        return {"coefficients.csv": csv_of(table.items()).encode(errors="replace")}


def _has_standard_errors(options: Options, loss: Loss) -> bool:
    return loss.has_standard_errors and options.l2 == 0 and not (options.l1 or options.constraint or options.cv)


def _terms(schema: Schema) -> list[str]:
    return schema.feature_names() or [f"x{k + (schema.index_base or 0)}" for k in range(schema.features)]


def _find_standard_errors(subject: LinearSubject, problem: LinearProblem, x: Array, objective: float) -> Refined:
    tree, layout, total_weight = subject.context.network.tree, subject.layout, subject.dataset.total_weight
    null, lengths = inference.find_null_space(problem, tree)
    x, aliased = inference.without_aliased(problem, x, null, lengths)
    kept = np.flatnonzero(~aliased)
    root = inference.find_covariance_root(problem, tree, x, kept, total_weight)
    coef_errors, intercept_error = (
        np.linalg.norm(part, axis=0) for part in subject.dataset.scaling.to_raw(*layout.split(root))
    )
    errors = np.where(aliased, np.nan, layout.join(coef_errors, intercept_error))
    names = [name for name, gone in zip(_terms(subject.schema), layout.split(aliased)[0], strict=True) if gone]
    return Refined(x, objective, {"aliased": names}, errors, freedom=total_weight - len(kept))


def _wald_tests(coef: Array, errors: Array, freedom: float) -> dict[str, Array]:
    """With 95% intervals, by Student's t, which with infinite `freedom` is the normal law."""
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
