"""What a node's rows say of a learned metric: how their curvatures have moved, and how much each weighs in it."""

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


class Offer(NamedTuple):
    """New weights, and sums over this node's rows."""

    weights: Array
    held: float  # the latest move's energy under the old weights
    offered: float  # and under these
    size: float  # that of the predictors themselves, which sets the level of rounding
    excess: float  # of the rows' curvatures over the old weights
    mass: float  # of the old weights
    new_mass: float


def offer_for(problem: LinearProblem, predictors: Array, before: Array, weights: Array, floors: Array) -> Offer:
    offer = np.empty_like(weights)

    def sums(first: int, last: int) -> tuple[float, ...]:
        rows = slice(first, last)
        now, then, held, new = (values[..., rows] for values in (predictors, before, weights, offer))
        # A renewal may quadruple the step, so the weights must hold that far along each predictor's way.
        np.maximum(problem.curvature_bound_of(rows, now, (now - then) / FLOOR, 1.0), floors[..., rows] * held, out=new)
        curvatures, sizes = (
            problem.curvature_bound_of(rows, now, None, 0),
            problem.loss.predictor_size(problem.labels[rows]),
        )
        if problem.classes == 1:
            old_energy, new_energy, *rest = probe_sums(now, then, sizes, held, new, curvatures)
            return problem.weight * old_energy, problem.weight * new_energy, *rest
        energies = [hessian_of(problem, own).energy(now - then) for own in (held, new)]
        size = np.vdot(held, (np.abs(now) + sizes) ** 2)
        return *energies, size, np.maximum(curvatures - held, 0).sum(), held.sum(), new.sum()

    parts = problem.rows.each(sums)
    return Offer(offer, *map(sum, zip(*parts, strict=True)))


def leverages(problem: LinearProblem, metric: Preconditioner, weights: Array, seed: int) -> Array:
    """Each row's share of the trace of M^-1 H_i, roughly."""
    masses = weights if weights.ndim == 1 else weights.sum(axis=0)
    if metric.is_identity:
        return problem.weight * masses * problem.lengths
    probes = [metric.from_unit(probe) for probe in noise(PROBES * problem.features, seed).reshape(PROBES, -1)]
    if problem.classes == 1:
        changes = dot_classes(problem.rows, np.concatenate(probes), PROBES)
        found = np.einsum("kj,kj,j->j", changes, changes, weights)
    else:
        respond, changes = hessian_of(problem, weights).respond, map(problem.products, probes)
        found = np.sum([change * respond(change) for change in changes], axis=0)
        found = found.reshape(problem.classes, -1).sum(axis=0)
    found *= problem.weight / PROBES
    # A few probes can miss a row, so each also gets a share by its weight.
    found += masses * (found.sum() / (2 * masses.sum() + 1e-300))
    return found
