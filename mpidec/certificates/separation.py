"""Classes that a hyperplane separates. With no penalty the coefficients then grow without end, or are arbitrary."""

from collections.abc import Callable

import numpy as np

from ..data.matrix import column_ranges
from ..errors import listed
from ..network.tree import Tree
from ..problems.linear import LinearProblem
from ..state import Array

CURE = "so their coefficients are arbitrary; add a penalty, as with --l2 1e-4, or leave out or merge what is named"


def find_warnings(
    problem: LinearProblem, tree: Tree, model: Array, step: Array | None, name: Callable[[int], str]
) -> list[str]:
    """`step` is the Newton step at the model, if it is known."""
    if problem.l2 or problem.penalty or not problem.loss.classifies:
        return []
    labels = problem.labels
    if problem.classes > 1:
        return _of_many(problem, tree, model, step)
    ranges = [column_ranges(problem.matrix, labels == label) for label in (-1, 1)]
    margins = [labels * problem.products(x) for x in (model, model if step is None else step)]
    own = [sign * end for ends in ranges for sign, end in zip((-1, 1), ends, strict=True)]
    extremes = [(-margins[0]).max(initial=-np.inf), *((sign * margins[1]).max(initial=-np.inf) for sign in (-1, 1))]
    agreed = tree.max(np.concatenate([*own, extremes]))
    (low, high), (plus_low, plus_high) = agreed[:-3].reshape(2, 2, -1) * [[-1], [1]]
    worst, loss, gain = agreed[-3:]
    width = np.maximum(high, plus_high) - np.minimum(low, plus_low)
    if ((width == 0) & (high != 0)).any():  # a constant column lets the threshold lie anywhere
        alone = (width > 0) & ((high <= plus_low) | (plus_high <= low))
    else:
        alone = (width > 0) & ((high <= 0) & (plus_low >= 0) | (plus_high <= 0) & (low >= 0))
    # Along a direction that separates, a Newton step adds 1 to some margins and takes from none.
    drifting = step is not None and problem.loss.has_probabilities and gain > 0.5 and loss < 1e-3 * min(gain, 2)
    if not (alone.any() or worst < 0 or drifting):
        return []
    effect = np.abs(model if worst < 0 or step is None else step) * width
    columns = np.flatnonzero(alone) if alone.any() else np.argsort(-effect)[: np.sum(effect > effect.max() / 10)]
    named = listed(map(name, columns))
    rows = "the classes are separable" if worst < 0 else "some rows are separable from the other class"
    return [f"{rows} by {named}, {CURE}"]


def _of_many(problem: LinearProblem, tree: Tree, model: Array, step: Array | None) -> list[str]:
    """Each row's lead over each other class stands in for its margin."""
    own = np.arange(problem.classes)[:, None] == problem.labels
    leads = [
        (np.where(own, both, 0.0).sum(axis=0) - both)[~own]
        for both in map(problem.products, (model, model if step is None else step))
    ]
    worst, loss, gain = tree.max([values.max(initial=-np.inf) for values in (-leads[0], -leads[1], leads[1])])
    separable = worst < 0 or step is not None and gain > 0.5 and loss < 1e-3 * min(gain, 2)
    if not separable:
        return []
    return ["some classes are separable, so their coefficients are arbitrary; add a penalty, as with --l2 1e-4"]
