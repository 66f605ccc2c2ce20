"""What linear constraints, and sets that single ranks know, mean for a model that all ranks share."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ...certificates.base import Certificate, Verdict
from ...common.layout import Layout
from ...errors import InputError
from ...methods.base import PrimalSolver
from ...methods.traits import Task
from ...options import Options
from ...problems.penalties.base import Penalty, penalty_for
from .context import Context

PROX_UNKNOWN = "its prox is not known in a preconditioner's norm"
Made = TypeVar("Made")


def is_beyond_plain(options: Options) -> bool:
    return bool(options.constraint and not options.constraint.is_plain)


def shared_penalty(options: Options, l1: float, layout: Layout, **form: Any) -> Penalty:
    """`form` has the `shape` or the `units` of the user's coefficients."""
    if not is_beyond_plain(options):
        return penalty_for(l1, options.constraint, options.penalty, layout, **form)
    from ...problems.constrained.polyhedron import polyhedron_for

    return polyhedron_for(l1, options.constraint, options.penalty, layout, **form)


def own_penalty(context: Context, l1: float, layout: Layout, **form: Any) -> Penalty | None:
    """The shared one within this rank's own set, if any rank has one."""
    if not context.has_own_sets:
        return None
    from ...problems.constrained.polyhedron import polyhedron_for
    from ...problems.penalties.constraints import intersection

    options = context.options
    return polyhedron_for(
        l1, intersection([options.constraint, options.local_constraint]), options.penalty, layout, **form
    )


def under_any_constraints(of_the_gap: Certificate, method: PrimalSolver, has_gradient: bool) -> Certificate:
    """With shared linear constraints, a certificate must also measure their violation, and find their prices."""
    if not method.problem.penalty.is_polyhedron:
        return of_the_gap
    from ...certificates.constrained.shared import UnderConstraints

    return UnderConstraints(of_the_gap, method.problem, method.geometry if has_gradient else None, method.settings.tol)


def naming_the_rank(rank: int, make: Callable[[], Made]) -> Made:
    """For input that differs between the ranks."""
    try:
        return make()
    except InputError as error:
        raise InputError(f"rank {rank}: {error}") from None


def examine(context: Context, task: Task, shared: Penalty, own: Penalty | None) -> tuple[Task, Verdict | None]:
    """Collective. The task as the sets make it, and whether one of them is empty."""
    if own is None and not is_beyond_plain(context.options):
        return task, None
    from ...problems.constrained.emptiness import why_empty
    from ...problems.constrained.polyhedron import Polyhedron
    from ...problems.constrained.projection import has_prox_in_any_norm

    widest = shared if own is None else own
    assert isinstance(widest, Polyhedron)

    def look() -> list[Any]:
        with np.errstate(all="ignore"):
            why = why_empty(shared) if isinstance(shared, Polyhedron) else None
            found = [[-1, f"no point meets {why} of the constraint"]] if why else []
            if not why and own is not None and (why := why_empty(widest, after=getattr(shared, "given", 0))):
                found = [
                    [context.job.rank, f"on rank {context.job.rank}, no point meets {why} of its local constraint"]
                ]
        return [found, has_prox_in_any_norm(widest.box, widest.system.rows)]

    with context.job.agree():
        seen = look()
    found, preconditioned = context.network.control.merge(
        seen, lambda a, b: [sorted(a[0] + b[0])[:1], a[1] and b[1]], public=own is None
    )
    task = task._replace(
        penalty=task.penalty or "--local-constraint",
        only_l1=False,
        no_preconditioner=task.no_preconditioner or (None if preconditioned else PROX_UNKNOWN),
        is_constrained=True,
        only_equalities=own is None and widest.is_affine,
        own_sets=own is not None,
        has_pieces=bool(context.options.l1 or context.options.constraint and context.options.constraint.has_bounds),
        constraints=getattr(shared, "given", 0),
    )
    return task, Verdict("infeasible", found[0][1]) if found else None


def marks_of_own_sets(context: Context, own: Penalty | None, size: int) -> dict[str, str]:
    """Collective. For a run's identity."""
    if own is None:
        return {}
    from ...problems.fingerprints import of_set

    mark = of_set(own.project, size) * (1 + context.job.rank / 7)
    return {"own_sets": f"{context.network.control.sum(mark):.7g}"}
