"""Each rank's own function, variables and limits, which `minimize_coupled` brings."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...certificates.base import Certificate
from ...certificates.constrained.coupled import CoupledCertificate
from ...certificates.constrained.no_optimum import empty_set
from ...common.layout import Layout
from ...common.state import Array
from ...data.schema import Schema
from ...errors import InputError
from ...methods.base import Solver
from ...methods.traits import Task, Trait
from ...model import Model
from ...options import Options
from ...problems.constrained.coupled import CoupledProblem, Masked, Own, Survey, survey
from ...problems.constrained.local import Local
from ...problems.constrained.polyhedron import polyhedron_for
from ...problems.fingerprints import of_coupled
from ...problems.function import probing
from ...problems.function.objective import Objective
from ...problems.penalties.constraints import parse_constraint, refuse_keep_feasible
from .base import Request, Subject, restrictions
from .constraints import naming_the_rank
from .context import Context
from .coupling import Circles, agree_on_circles, read_coupling
from .function import wrong_gradient

_REFUSED = {
    "save_nodes": "no rank sends its variables, so leave out --save-nodes; each has its own in the result",
    "on_failure": "without a lost rank's variables the coupling would mean something else, so leave out --on-failure",
}


@dataclass(frozen=True, eq=False, repr=False)
class CoupledSubject(Subject):
    has_one_model = False

    own: Own
    first: Local
    survey: Survey
    masked: Masked
    circles: Circles

    def build_problem(self) -> CoupledProblem:
        parts = self.own, self.first, self.survey, self.masked, self.circles.members
        return CoupledProblem(*parts, self.context.network.control, self._marks)

    def certificate(self, method: Solver[CoupledProblem]) -> Certificate:
        return CoupledCertificate(method.problem, method.settings.tol)

    def _marks(self, with_rows: bool = False) -> list[float]:
        """Collective. A projection onto a node's rows may take as long as the whole run."""
        region, is_secret = self.own.region, self.circles.informed.routes.counts < self.context.job.size
        with np.errstate(all="ignore"):
            own = of_coupled(self.own, is_secret, (region if with_rows else region.base).project)
        self.context.network.control.settle()  # what rides on the next sum may be no number, which masks refuse
        return self.masked.control.sum(own).tolist()

    def prices_for_the_user(self, prices: Array) -> Array:
        return self.circles.told(prices)

    def describe(self) -> dict[str, Any]:
        options = self.context.options
        about = {"function": "coupled", "coupling_rows": self.own.coupling.rows, "l2": self.l2, "l1": options.l1}
        return about | restrictions(options)

    def agree_on_identity(self) -> dict[str, Any]:
        """Releases up to 0.10.1 recorded `coupled` alone."""
        kinds = {"coupled_marks": False} | ({"coupled": True} if self.context.earlier else {})
        return {
            name: [self.survey.variables, *(f"{mark:.8g}" for mark in self._marks(with_rows))]
            for name, with_rows in kinds.items()
        }

    def model(self, x: Array, feasible: bool) -> Model:
        return Model(x.reshape(self.own.objective.x0.shape), 0.0, self.schema, None)


class Given(NamedTuple):
    """The arguments of `minimize_coupled` that are no options."""

    objective: Objective
    coupling: Any
    constraint: Any


def request_for(given: Given) -> Request:
    return Request(partial(_load, given), in_memory=True, may_take_admm=True)


def _own(given: Given, options: Options, rank: int) -> Own:
    objective = replace(given.objective, rank=rank)
    objective.check(may_be_empty=True)
    size = objective.x0.size

    def read() -> Own:
        coupling = read_coupling(given.coupling, size)
        constraint = parse_constraint(given.constraint, is_own=True) if size else None
        refuse_keep_feasible(constraint)
        penalty = options.penalty if size else None
        region = polyhedron_for(options.l1, constraint, penalty, Layout(size), shape=objective.x0.shape)
        return Own(objective, options.l2 or 0.0, region, coupling)

    return naming_the_rank(rank, read)


def _load(given: Given, context: Context) -> CoupledSubject:
    job, network, options = context.job, context.network, context.options
    with job.same_everywhere():
        for name, refusal in _REFUSED.items():
            if getattr(options, name) != getattr(Options, name):
                raise InputError(refusal)
    shared: dict[str, Any] = {}
    with job.agree(shared), np.errstate(all="ignore"):
        own = _own(given, options, job.rank)
        shared["the coupling has {own} rows on rank {rank}, and {first} on rank 0"] = own.coupling.rows
        start = _start(own)
        own.evaluate(start)
        own.objective.hessian(start)
        own.objective.forgiving = True  # a step may end where the function is not finite
        first = Local(own.evaluate, own.region, start)
        is_wrong = probing.gradient_disagrees_within(own.evaluate, start, own.region.box)
    masked = Masked(*network.masked_trees())
    circles = agree_on_circles(context, masked.control, own.coupling)
    with np.errstate(all="ignore"):
        agreed = survey(own, first, masked.control, circles.members)
    task = Task(
        "minimise over coupled variables",
        Trait.COUPLED,
        strongly_convex=agreed.is_strongly_convex,
        no_preconditioner="it is no linear model",
        features=own.coupling.rows,
        is_constrained=True,
        suits_gossip=agreed.suits_gossip,
        widest_front=circles.members.routes.widest_front,
        has_hessian=not agreed.needs_gossip,
    )
    # The interior-point method finds by itself that a set is empty. Looking first pays only where it is quick.
    projects = not all(entry.has(Trait.TREE) for entry in context.choose_methods(task, [])[1])
    verdict = empty_set(own.region if projects or own.region.is_small else None, network.control, job.rank)
    return CoupledSubject(
        context,
        name=getattr(own.objective.fun, "__name__", "fun"),
        task=task,
        schema=Schema(len(start)),
        layout=Layout(agreed.variables),
        total_rows=job.size,
        l2=own.l2,
        notes=[],
        warnings=wrong_gradient(int(network.control.max(job.rank if is_wrong else -1))),
        own=own,
        first=first,
        survey=agreed,
        masked=masked,
        circles=circles,
        verdict=verdict,
    )


def _start(own: Own) -> Array:
    """x0 within the rank's set, or only within its bounds if a projection is slow and the function is finite there."""
    x0 = own.objective.x0.reshape(-1)
    if own.region.box and not own.region.is_small:
        clipped = own.region.base.project(x0)
        value, gradient = replace(own.objective, forgiving=True)(clipped)
        if np.isfinite(value + gradient.sum()):
            return clipped
    return own.region.project(x0)
