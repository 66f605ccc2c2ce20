"""The conventions of `fit`: it chooses the loss, and describes the model as a statistician would."""

import itertools
from dataclasses import replace

import numpy as np

from ..common.state import Array
from ..common.terms import INTERCEPT, TermTable
from ..data.cleaning.labels import classes_in, key_of
from ..data.schema import Record, Schema
from ..driver.files.summary import Findings
from ..driver.load.base import Refined
from ..driver.load.linear import Conventions, LinearSubject
from ..errors import InputError, listed, shown
from ..methods.traits import MOST_FOR_A_MATRIX
from ..model import Model
from ..options import Options
from ..problems.linear.problem import LinearProblem
from ..problems.losses import Loss
from . import diagnostics, inference, standard_errors


class StatisticalConventions(Conventions):
    tidy = may_choose_regression = True

    def __init__(self) -> None:
        self._errors: standard_errors.Kind | None = None  # if there are any

    def chooses_loss(self, options: Options) -> bool:
        return "loss" in options.assumed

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

    def check(self, options: Options, loss: Loss | None) -> None:
        if (options.errors or options.cluster) and (why := standard_errors.why_none(options, loss)):
            raise InputError(f"{'--cluster' if options.cluster else '--errors'} asks for standard errors, but {why}")
        if options.offset and self.chooses_loss(options):
            raise InputError(
                "--offset is on the scale of the model's link, so name the --loss: poisson for counts with the "
                "logarithm of an exposure, or else logistic, gamma or squared"
            )
        if options.cluster and "{rank}" in (options.data or "") and not options.clusters:
            raise InputError(
                f"with a file for each site, --cluster {shown(options.cluster)} needs --clusters within-sites if one "
                "name at two sites means two clusters, as a ward's may; or --clusters across-sites if it means one, "
                "as a week's does. The second tells all sites the clusters' names"
            )

    def adapted(self, options: Options, loss: Loss, schema: Schema, rows: int) -> tuple[Options, list[str]]:
        """Where maximum likelihood has no single answer, a ridge on standardised columns takes its place."""
        if "l2" not in options.assumed or not _is_unpenalised(options) or options.errors or options.cluster:
            return options, []
        references = len(schema.categories) - bool(schema.categories and options.no_intercept)
        terms = schema.features - references + (not options.no_intercept)
        size = terms * (len(schema.classes) if loss.multiclass else 1)
        if loss.classifies and not loss.has_probabilities:
            why = "a support vector machine needs a penalty"
        elif terms > rows:
            why = f"the model has {terms:,} terms for only {rows:,} rows"
        elif size > MOST_FOR_A_MATRIX:
            why = f"the model has {size:,} terms, which is more than {MOST_FOR_A_MATRIX:,}"
        else:
            return options, []
        scale = "standard" if "scale" in options.assumed else options.scale
        warning = (
            f"{why}, so it has a ridge of l2 = 1/N{' on standardised columns' * (scale == 'standard')}. That shrinks "
            "its coefficients, and leaves it no standard errors; choose the penalty with --cv 5 or --l2"
        )
        return replace(options, l2=None, scale=scale), [warning]

    def prepare(self, subject: LinearSubject) -> None:
        options = subject.context.options
        if standard_errors.why_none(options, subject.loss):
            return
        if subject.layout.size <= MOST_FOR_A_MATRIX:
            self._errors = standard_errors.choose(subject)
            return
        too_many = f"there are no standard errors above {MOST_FOR_A_MATRIX:,} features"
        with subject.context.job.same_everywhere():
            if options.errors or options.cluster:
                raise InputError(f"{too_many}, and the model has {subject.layout.size:,}")
        subject.warnings.append(too_many)

    def drops_baselines(self, options: Options) -> bool:
        return _is_unpenalised(options)

    def refine(
        self, subject: LinearSubject, problem: LinearProblem, x: Array, warnings: list[str], separable: bool
    ) -> Refined | None:
        # With --precondition off, the user wants no Gram matrix sent that is not needed.
        worth_it = problem.features <= inference.MOST_POLISHED and subject.context.options.precondition != "off"
        if subject.task.no_preconditioner or subject.task.is_constrained or not (self._errors or worth_it):
            return None
        refined = Refined(*inference.polish(problem, subject.context.network.tree, x), {})
        if not self._errors:
            return refined
        refined, gone = standard_errors.find(subject, problem, refined, self._errors, separable)
        aliased = list(itertools.compress(_names(subject.schema), subject.layout.split(gone)[0]))
        if aliased:
            names = listed(map(shown, aliased))
            warnings.append(
                f"aliased, since earlier columns explain them exactly, and so without a coefficient: {names}"
            )
        refined.findings["aliased"] = aliased
        return refined

    def diagnose(self, subject: LinearSubject, model: Model) -> Findings:
        test = subject.dataset.test
        return {"diagnostics": diagnostics.count(model, test, subject.context.network.control)} if test else {}

    def terms(self, subject: LinearSubject, model: Model, refined: Refined | None) -> TermTable:
        layout, order = subject.layout, subject.layout.intercepts_first()
        names = [INTERCEPT, *_names(model.schema)] if layout.intercept else _names(model.schema)
        classes = [label for label in model.schema.classes for _ in names] if layout.classes > 1 else []
        numbers = {"coef": layout.join(model.coef, model.intercept)[order]}
        if refined and refined.standard_errors is not None:
            coef = np.where(np.isin(names, refined.findings["aliased"]), np.nan, numbers["coef"])
            freedom = refined.freedom if subject.loss.uses_student_t else np.inf
            numbers = standard_errors.wald_tests(coef, refined.standard_errors[order], freedom)
        return TermTable(names * layout.classes, classes, numbers)


def _is_unpenalised(options: Options) -> bool:
    return options.l2 == 0 and not (options.l1 or options.constraint or options.cv)


def _names(schema: Schema) -> list[str]:
    return schema.feature_names() or [f"x{k + (schema.index_base or 0)}" for k in range(schema.features)]
