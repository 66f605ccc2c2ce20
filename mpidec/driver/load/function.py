"""A user's function, which `minimize` brings."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ...certificates.base import Certificate
from ...common.layout import Layout
from ...common.state import Array
from ...data.schema import Schema
from ...errors import InputError
from ...methods.base import Solver
from ...methods.settings import DEFAULT_CONFIDENCE
from ...methods.traits import Task, Trait
from ...model import Model
from ...problems.base import Problem
from ...problems.function import probing
from ...problems.function.objective import Objective
from ...problems.function.problem import FunctionProblem
from ...problems.penalties.base import Penalty
from ...problems.penalties.constraints import Constraint, refuse_keep_feasible
from .base import OTHER_PENALTY, Request, Subject, penalty_asked_for, penalty_marks, restrictions
from .constraints import examine, marks_of_own_sets, naming_the_rank, own_penalty, shared_penalty, under_any_constraints
from .context import Context


@dataclass(frozen=True, eq=False, repr=False)
class FunctionSubject(Subject):
    objective: Objective
    penalty: Penalty
    own_penalty: Penalty | None
    probed: probing.Probed

    def build_problem(self) -> Problem:
        # A copy, since a method changes how it treats NaN.
        objective = replace(self.objective, forgiving=False)
        problem = FunctionProblem(objective, self.l2, self.penalty, self.probed, self.context.network.control)
        problem.own_penalty = self.own_penalty
        return problem

    def certificate(self, method: Solver[FunctionProblem]) -> Certificate:
        if self.context.has_own_sets:
            from ...certificates.constrained.own_sets import OfFunction

            return OfFunction(method.problem, method.geometry, method.network, method.settings.tol)
        has_gradient = self.objective.smooth and not self.objective.online
        return under_any_constraints(self._certificate_of_the_gap(method), method, has_gradient)

    def _certificate_of_the_gap(self, method: Solver[FunctionProblem]) -> Certificate:
        problem, settings = method.problem, method.settings
        if self.objective.online:
            from ...certificates.function.online import OnlineFunctionCertificate

            confidence = settings.confidence or DEFAULT_CONFIDENCE
            return OnlineFunctionCertificate(problem, settings.tol, settings.seed, confidence)
        if self.objective.smooth:
            from ...certificates.function.smooth import SmoothFunctionCertificate

            return SmoothFunctionCertificate(problem, settings.tol, settings.seed)
        from ...certificates.function.nonsmooth import NonsmoothFunctionCertificate

        is_sampled = (settings.batch_size or math.inf) < problem.most_rows
        return NonsmoothFunctionCertificate(problem, settings.tol, settings.seed, is_sampled)

    def describe(self) -> dict[str, Any]:
        objective, options = self.objective, self.context.options
        return {
            "function": "online" if objective.online else "terms" if objective.terms else "whole",
            "smooth": bool(objective.smooth),
            "convexity": objective.convexity,
            "l2": self.l2,
            "l1": options.l1,
        } | restrictions(options, self.context.has_own_sets)

    def agree_on_identity(self) -> dict[str, Any]:
        """A function shows only in what it returns, and another machine may round that differently."""
        network = self.context.network
        marks = network.control.sum([abs(mark) * (1 + network.rank / 7) for mark in self.probed.fingerprint])
        return {
            "function": [f"{mark:.8g}" for mark in marks],
            "penalty_marks": penalty_marks(self.context.options, self.objective.x0.shape),
            "convexity": self.objective.convexity,
            "smoothness": self.objective.smoothness is None,
        } | marks_of_own_sets(self.context, self.own_penalty, self.layout.size)

    def model(self, x: Array, feasible: bool) -> Model:
        coef = x.reshape(self.objective.x0.shape)
        constraint = self.context.options.constraint
        return Model(constraint.exactly(coef) if constraint and feasible else coef, 0.0, self.schema, None)


def request_for(objective: Objective) -> Request:
    return Request(partial(_load, objective), in_memory=True)


def _load(given: Objective, context: Context) -> FunctionSubject:
    job, network, options, carried = context.job, context.network, context.options, context.carried
    objective = replace(given, rank=job.rank, x0=carried.coef if carried else given.x0)
    l2 = options.l2 or 0.0
    shared = dict[str, Any]()
    with job.agree(shared):
        objective.check()
        refuse_keep_feasible(options.constraint, options.local_constraint)
        shared |= _same_on_all_ranks(objective) | {OTHER_PENALTY: penalty_marks(options, objective.x0.shape)}
        layout = Layout(objective.x0.size)
        penalty = shared_penalty(options, options.l1, layout, shape=objective.x0.shape)
        own_set = naming_the_rank(job.rank, lambda: own_penalty(context, options.l1, layout, shape=objective.x0.shape))
        start = penalty.project(objective.x0.reshape(-1))
        if not math.isfinite(penalty.value(start)):
            raise InputError(
                "the penalty's value is not finite at the point that its prox returns for x0; "
                "an indicator must allow for rounding"
            )
        if options.constraint or options.penalty or own_set:
            objective.into_set = _into_set(own_set or penalty, options.constraint)
        objective.hessian(start)
        own = probing.probe_alone(objective, own_set.project(start) if own_set else start, options.seed)
    probed = probing.agree(objective, start, own, l2=l2, penalty=penalty, seed=options.seed, tree=network.control)
    task = Task(
        f"minimise a function that is {'smooth' if objective.smooth else 'not smooth'}",
        Trait.SMOOTH if objective.smooth else Trait.LIPSCHITZ,
        strongly_convex=l2 + objective.convexity > 0,
        penalty=penalty_asked_for(options),
        only_l1=not restrictions(options),
        function=True,
        online=objective.online,
        smoothness_is_estimated=objective.smooth and not objective.smoothness,
        concave_terms=probed.concave_term,
        features=layout.features,
        has_hessian=objective.hess is not None,
        has_terms=objective.terms is not None,
        is_polyhedral=not penalty or getattr(penalty, "box", penalty.pieces(layout.size)) is not None,
        no_preconditioner="it is no linear model",
    )
    task, verdict = examine(context, task, penalty, own_set)
    return FunctionSubject(
        context,
        name=getattr(objective.fun, "__name__", "fun"),
        task=task,
        schema=Schema(layout.features),
        layout=layout,
        total_rows=probed.terms,
        l2=l2,
        notes=[],
        warnings=wrong_gradient(probed.wrong_gradient),
        objective=objective,
        penalty=penalty,
        own_penalty=own_set,
        probed=probed,
        verdict=verdict,
    )


def wrong_gradient(rank: int) -> list[str]:
    """The warning, unless the rank is -1."""
    return [] if rank < 0 else [f"on rank {rank}, fun's gradient disagrees with finite differences of its value at x0"]


def _into_set(penalty: Penalty, constraint: Constraint | None) -> Callable[[Array], Array]:
    """Linear constraints are left out, since a projection onto them at every call would cost more than the call."""
    if penalty.is_polyhedron:
        return penalty.base.project  # type: ignore[attr-defined]
    if not (constraint and (shape := constraint.shape)):
        return penalty.project
    return lambda x: x if shape.holds(x) else shape.exactly(penalty.project(x))


def _same_on_all_ranks(objective: Objective) -> dict[str, Any]:
    """By the message for a difference."""
    same = {
        "x0": (objective.x0.shape, (objective.x0 + 0.0).tobytes()),
        "terms": objective.terms is None,
        "online": objective.online,
        "smooth": objective.smooth,
        "hess": objective.hess is None,
        "convexity": objective.convexity,
        "smoothness": objective.smoothness is None,
    }
    return {f"rank {{rank}} and rank 0 differ in {name}; all ranks must agree": value for name, value in same.items()}
