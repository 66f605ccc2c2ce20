"""What tells one of a user's functions from another: its answers at fixed points, rounded."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.state import Array
from .kernels._rows import noise
from .losses import Loss

if TYPE_CHECKING:
    from .constrained.coupled import Own

_SCALES = 0.013, 1.0, 37.0


def _points(count: int) -> Array:
    return np.sin(1.0 + 2.4 * np.arange(count) ** 1.1)


def _mark(answer: Callable[..., Any], *arguments: Any) -> str:
    """The points may lie where the function is not defined, which is a mark too."""
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(answer(*arguments), float).reshape(-1)
            total = float(((2 + _points(len(values))) * (values + 3 * np.abs(values))).sum())
    except Exception:  # the run itself reports a function that fails where it is needed
        return "fails"
    return f"{total:.9g}" if 1e-12 < abs(total) < math.inf else "0"


def of_penalty(pair: Sequence[Callable[..., Any]], shape: tuple[int, ...]) -> list[str]:
    value, prox = pair
    marks: list[str] = []
    for scale in _SCALES:
        for step in (0.01, 1.0):
            x = scale * _points(math.prod(shape)).reshape(shape)
            marks += _mark(prox, x.copy(), step), _mark(lambda x, step: value(prox(x, step)), x, step)
    return marks


def of_set(project: Callable[[Array], Array], size: int) -> float:
    points = (way * scale * _points(size) for scale in (1e-2, 1.0, 1e2, 1e4) for way in (1, -1))
    return sum(float((2 + _points(size)) @ np.arcsinh(project(point))) for point in points)


def of_loss(loss: Loss) -> list[str]:
    labels = np.tile([-1.0, 1.0] if loss.classifies else [0.5, 2.0], 4)
    marks = [
        _mark(part, scale * _points(8), labels.copy()) for scale in _SCALES for part in (loss.value, loss.derivative)
    ]
    return [f"{loss.curvature:.9g}", str(loss.classifies), *marks]


def of_coupled(own: "Own", is_secret: Array, project: Callable[[Array], Array]) -> list[float]:
    """Numbers whose sums over the nodes tell one problem in coupled variables from another.

    The function is called where `project` leads. The bounds of a constraint that `is_secret` from some node hide
    among its values.
    """
    region, rows = own.region, own.coupling

    def of_ends(*ends: Array) -> float:
        finite = (np.nan_to_num(end, posinf=0, neginf=0) for end in ends)
        return sum(float((3 + k / 9 + noise(len(end), k)) @ end) for k, end in enumerate(finite))

    x = project(own.objective.x0.reshape(-1))
    weights = 2 + noise(len(x), 9)
    elsewhere = project(x + np.maximum(1.0, np.abs(x)) * weights / 7)
    answers = [(value, weights @ gradient) for value, gradient in (own.evaluate(x), own.evaluate((x + elsewhere) / 2))]
    of_function = np.abs(answers)[np.isfinite(answers)].sum() + of_ends(*np.where(is_secret, rows[1:], 0.0))
    limits = of_ends(*(region.box or ())[1:], *region.system[1:], *np.where(is_secret, 0.0, rows[1:]))
    matrices = sum(float((2 + noise(part.rows, 7)) @ (part.matrix @ weights)) for part in (rows, region.system))
    return [(1 + own.objective.rank / 7) * mark for mark in (of_function, limits, matrices, weights @ x)]
