"""Which standard errors a fit gets, and the tests that follow from them."""

from typing import Any

import numpy as np

from ...errors import InputError, counted, shown
from ...metrics import inference
from ...options import Options
from ...problems.linear import LinearProblem
from ...problems.losses import Loss
from ...state import Array
from .base import Refined
from .linear import LinearSubject

FEW_CLUSTERS = 20
SURVEY_WEIGHT = 20  # a mean weight from which whole numbers may well be those of a survey
ARBITRARY = 100  # times its robust error, a classical one shows a coefficient that separable rows leave open


def why_none(options: Options, loss: Loss | None) -> str | None:
    if loss and not loss.has_standard_errors:
        return f"the {loss.name} loss has none"
    if options.l2 != 0 or options.l1 or options.constraint or options.cv:
        return "a fit with a penalty, a constraint or --cv has none"
    return None


def choose(subject: LinearSubject) -> dict[str, Any]:
    """Collective. The summary's `errors`."""
    context, data = subject.context, subject.dataset
    options, control = context.options, context.network.control
    if data.clusters is not None:
        count = int(control.sum(len(np.unique(data.clusters)))[0])
        with context.job.same_everywhere():
            if count < 2:
                raise InputError(f"--cluster {shown(str(options.cluster))} has only one value; it needs many")
        if count < FEW_CLUSTERS:
            subject.warnings.append(
                f"with only {counted(count, 'cluster')}, the errors are rough and tend to be too small"
            )
        return {"kind": "robust", "cluster": options.cluster, "clusters": count}
    if options.errors:
        return {"kind": options.errors}
    if options.class_weight or options.sample_weight and control.max(not data.has_whole_weights)[0]:
        subject.notes.append("the weights are no counts of rows, so the errors are robust; --errors changes that")
        return {"kind": "robust"}
    if options.sample_weight:
        said = subject.warnings if data.total_weight > SURVEY_WEIGHT * data.total_rows else subject.notes
        said.append(
            f"the errors take the {data.total_rows:,} rows as {data.total_weight:,.0f} repeated ones; "
            "if the weights are those of a survey, pass --errors robust"
        )
    return {"kind": "classical"}


def find(
    subject: LinearSubject, problem: LinearProblem, polished: Refined, chosen: dict[str, Any], separable: bool
) -> tuple[Refined, Array]:
    """Collective. Also gives a mask of the aliased coordinates."""
    tree, layout, data = subject.context.network.tree, subject.layout, subject.dataset

    def in_raw_units(root: Array) -> Array:
        return layout.join(*(np.linalg.norm(part, axis=0) for part in data.scaling.to_raw(*layout.split(root))))

    null, lengths = inference.find_null_space(problem, tree)
    x, aliased = inference.without_aliased(problem, polished.x, null, lengths)
    kept = np.flatnonzero(~aliased)
    if chosen["kind"] == "classical":
        freedom = data.total_weight - len(kept)
        errors = in_raw_units(inference.find_covariance_root(problem, tree, x, kept, data.total_weight))
    else:
        from ...metrics import sandwich

        correction, freedom = _for_few_rows(data.total_rows, len(kept), chosen.get("clusters"), subject.loss)
        errors = correction**0.5 * in_raw_units(sandwich.find_root(problem, tree, x, kept, data.clusters))
        if separable:  # such rows have no residuals, so the sandwich would call their coefficients certain
            wide = in_raw_units(inference.find_covariance_root(problem, tree, x, kept, data.total_rows))
            errors = np.where(wide > ARBITRARY * errors, wide, errors)
    return Refined(x, polished.objective, {"errors": chosen}, np.where(aliased, np.nan, errors), freedom), aliased


def _for_few_rows(rows: int, terms: int, clusters: int | None, loss: Loss) -> tuple[float, float]:
    """The factor of the covariance that statsmodels and Stata use, and the degrees of freedom."""
    spare = rows - terms
    if spare <= 0:
        return np.nan, spare
    if clusters:
        return clusters / (clusters - 1) * (rows - 1) / spare, clusters - 1
    return rows / spare if loss.quadratic else 1.0, spare


def wald_tests(coef: Array, errors: Array, freedom: float) -> dict[str, Array]:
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
