"""The tolerance of a run whose user has given none."""

from .catalogue import Entry
from .traits import Task, Trait


def default_tol(task: Task, entry: Entry | None = None) -> float:
    """Without an `entry`, it is the one that a comparison gives all its methods."""
    if task.coupled:  # the violation must fall as far, and it is of the first order
        return 1e-6
    is_sublinear = entry is not None and (entry.has(Trait.SUBLINEAR) or entry.averages(task))
    if entry and entry.has(Trait.TREE) and not is_sublinear:
        return 1e-8
    return 1e-8 if task.smooth and not (is_sublinear or task.online) else 1e-3


def reference_tol(task: Task, tol: float) -> float:
    """For the run that finds a comparison's F*: as far below its methods' `tol` as can be had in like time."""
    if task.coupled or task.own_sets:
        return max(1e-12, tol / 1000)
    if task.smooth and not task.online:
        return max(1e-16, min(tol / 1000, 1e-13 if task.strongly_convex else 1e-10))
    return tol / (3 if task.online else 30)
