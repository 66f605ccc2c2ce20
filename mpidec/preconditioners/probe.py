"""What the rows say of a learned preconditioner: whether its weights still fit, and how much each row counts in it."""

from typing import NamedTuple

import numpy as np

from ..common.state import Array
from ..problems.kernels._products import dot_classes
from ..problems.kernels._rows import noise
from ..problems.linear.hessian import hessian_of
from ..problems.linear.problem import LinearProblem
from ._kernels import probe_sums
from .base import Preconditioner

FLOOR = 0.25  # of a row's last weight. Without it, a rare category of one class throws the iterates about
PROBES = 2  # random directions that estimate the rows' leverages


class Proposal(NamedTuple):
    """New weights for a node's rows, and sums over those rows."""

    weights: Array
    assumed: float  # v' H v for the latest move v, under the present weights and without l2
    proposed: float  # the same under the new ones
    size: float  # the same for the predictors themselves, which sets the level of rounding
    excess: float  # of the rows' true curvatures over their present weights
    total_weight: float
    new_total_weight: float


def propose(problem: LinearProblem, predictors: Array, before: Array, weights: Array, floors: Array) -> Proposal:
    """After the predictors have moved on from `before`. No weight falls below its floor times its present value."""
    proposed = np.empty_like(weights)

    def sums(first: int, last: int) -> tuple[float, ...]:
        rows = slice(first, last)
        now, then, present, new = (values[..., rows] for values in (predictors, before, weights, proposed))
        # New weights may quadruple the step, so they must hold that far along each predictor's way.
        bounds = problem.curvature_bound_of(rows, now, (now - then) / FLOOR, 1.0)
        np.maximum(bounds, floors[..., rows] * present, out=new)
        curvatures = problem.curvature_bound_of(rows, now, None, 0)
        sizes = problem.loss.predictor_size(problem.labels[rows])
        if problem.classes == 1:
            under_present, under_new, *rest = probe_sums(now, then, sizes, present, new, curvatures)
            return problem.weight * under_present, problem.weight * under_new, *rest
        energies = [hessian_of(problem, own).energy(now - then) for own in (present, new)]
        size = np.vdot(present, (np.abs(now) + sizes) ** 2)
        return *energies, size, np.maximum(curvatures - present, 0).sum(), present.sum(), new.sum()

    parts = problem.rows.each(sums)
    return Proposal(proposed, *map(sum, zip(*parts, strict=True)))


def leverages(problem: LinearProblem, preconditioner: Preconditioner, weights: Array, seed: int) -> Array:
    """Each row's part in the trace of M^-1 H_i, roughly, by Hutchinson's random directions."""
    row_weights = weights if weights.ndim == 1 else weights.sum(axis=0)
    if preconditioner.is_identity:
        return problem.weight * row_weights * problem.squared_lengths
    probes = [preconditioner.from_unit(v) for v in noise(PROBES * problem.features, seed).reshape(PROBES, -1)]
    if problem.classes == 1:
        changes = dot_classes(problem.rows, np.concatenate(probes), PROBES)
        found = np.einsum("kj,kj,j->j", changes, changes, weights)
    else:
        respond = hessian_of(problem, weights).respond
        found = np.sum([change * respond(change) for change in map(problem.products, probes)], axis=0)
        found = found.reshape(problem.classes, -1).sum(axis=0)
    found *= problem.weight / PROBES
    # So few directions can miss a row, so the rows get half as much again in proportion to their weights.
    found += row_weights * (found.sum() / (2 * row_weights.sum() + 1e-300))
    return found
