"""A user's function, which `minimize` brings."""

from typing import Any

from ...data.schema import Schema
from ...layout import Layout
from ...methods.traits import Task, Trait
from ...model import Model
from ...network.exchange import Network
from ...options import Options
from ...problems import probing
from ...problems.base import Problem
from ...problems.constraints import penalty_for
from ...problems.function import FunctionProblem
from ...problems.objective import Objective
from ...rules import Rules
from ...state import Array
from ..ranks.job import Job
from .base import Subject


class FunctionSubject(Subject):
    in_memory = True

    def __init__(self, objective: Objective) -> None:
        self._objective = objective

    def open(self, job: Job, network: Network, options: Options, rules: Rules) -> None:
        super().open(job, network, options, rules)
        objective, shared = self._objective, dict[str, Any]()
        objective.rank, self.l2 = job.rank, options.l2 or 0.0
        with job.agree(shared):
            objective.x0 = self.carried.coef if self.carried else objective.x0
            objective.check()
            alike = {"x0": (objective.x0.shape, (objective.x0 + 0.0).tobytes()), "terms": objective.terms is None}
            alike |= {name: getattr(objective, name) for name in ("online", "smooth", "convexity")} | {
                "smoothness": objective.smoothness is None
            }
            shared |= {
                f"rank {{rank}} and rank 0 differ in {name}; all ranks must agree": value
                for name, value in alike.items()
            }
            self._penalty = penalty_for(
                options.l1, options.constraint, options.penalty, Layout(objective.x0.size), shape=objective.x0.shape
            )
            start = self._penalty.project(objective.x0.reshape(-1))
            own = probing.probe_alone(objective, start, options.seed)
        self._probed = probed = probing.agree(
            objective, start, own, self.l2, self._penalty, options.seed, network.control
        )
        self.name, self.total_rows = getattr(objective.fun, "__name__", "fun"), probed.terms
        self.schema, self.layout = Schema(objective.x0.size), Layout(objective.x0.size)
        if probed.wrong_gradient >= 0:
            self.warnings.append(
                f"on rank {probed.wrong_gradient}, fun's gradient disagrees with finite differences of its value at x0"
            )
        self.task = Task(
            f"minimise a function that is {'smooth' if objective.smooth else 'not smooth'}",
            Trait.SMOOTH if objective.smooth else Trait.LIPSCHITZ,
            self.l2 + objective.convexity > 0, function=True, online=objective.online,
            concave_terms=probed.concave_term, no_metric="it is no linear model", **self._penalised(),
        )  # fmt: skip

    def problem(self) -> Problem:
        self._objective.forgiving = False
        return FunctionProblem(self._objective, self.l2, self._penalty, self._probed, self.network.control)

    def describe(self) -> dict[str, Any]:
        objective = self._objective
        kind = "online" if objective.online else "terms" if objective.terms else "whole"
        about = {
            "function": kind,
            "smooth": bool(objective.smooth),
            "convexity": objective.convexity,
            "l2": self.l2,
            "l1": self.options.l1,
        }
        return about | self._restrictions()

    def identity(self) -> dict[str, Any]:
        """A function shows only in what it returns, and another machine may round that differently."""
        marks = self.network.control.sum([abs(mark) * (1 + self.job.rank / 7) for mark in self._probed.fingerprint])
        return {
            "function": [f"{mark:.8g}" for mark in marks],
            "convexity": self._objective.convexity,
            "smoothness": self._objective.smoothness is None,
        }

    def model(self, x: Array, feasible: bool) -> Model:
        coef, constraint = x.reshape(self._objective.x0.shape), self.options.constraint
        return Model(constraint.exactly(coef) if constraint and feasible else coef, 0.0, self.schema, None)
