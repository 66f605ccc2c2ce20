"""What can be learned of a user's function near x0: its scale, curvature and noise, and whether its gradient fits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...common.state import Array
from ...network.reduction import Max, Reduction, Sum
from ..kernels._rows import noise
from ..penalties.base import Penalty, Pieces
from .objective import Objective

FIXED_DRAWS = 2048  # stand in for an online function
PROBED_TERMS = 48
ROOM = 1.2  # since power iterations approach from below
DOUBLE, SINGLE = 2.0**-52, 2.0**-23
Oracle = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True)
class Probed:
    """The same on every node, but for `variance` and `fingerprint`."""

    start: Array
    at_start: float
    scale: float  # a decrease from the start that is sure to be had
    curvatures: tuple[float, float]
    lipschitz: float
    variance: float
    terms: int
    most_terms: int
    concave_term: bool  # some node's function curves down
    wrong_gradient: int  # the highest rank whose gradient disagrees with its values, or -1
    fingerprint: list[float]
    resolution: float  # the relative rounding of the coarsest node's arithmetic


def frozen(objective: Objective, seed: int) -> Oracle:
    """The node's whole function. An online one gives the same draws at every call."""
    if objective.online:
        return lambda x: objective(x, np.random.default_rng([seed, objective.rank, 1]), FIXED_DRAWS)
    return (lambda x: objective(x, np.arange(objective.terms or 0))) if objective.terms else objective


def _resolution(oracle: Oracle, x: Array) -> float:
    """A function that works in float32 returns such numbers, or does not notice a small change of x."""
    points = [x + 1e-3 * (np.abs(x) + 1e-3) * noise(len(x), seed) for seed in (4, 5)]
    gradient, other = (oracle(point)[1] for point in points)
    if not np.isfinite(gradient + other).all() or (gradient == other).all():
        return DOUBLE
    changing = np.append(gradient[gradient != other], other[gradient != other])
    # Whole numbers and halves, as a nonsmooth function's gradients are, fit into any precision.
    is_single = (changing.astype(np.float32) == changing).all() and (np.frexp(changing)[0] * 2**12 % 1).any()
    return SINGLE if is_single or _rounds_its_input(oracle, points[0], gradient) else DOUBLE


def _rounds_its_input(oracle: Oracle, x: Array, gradient: Array) -> bool:
    """The gradient follows a change of x in the fifth digit, but not at all one in the tenth."""
    fine, coarse = (oracle(x * (1 + fraction))[1] - gradient for fraction in (1e-10, 1e-5))
    return not fine.any() and bool((np.abs(coarse) > 1e-8 * np.abs(gradient)).any())


def _curvature(
    objective: Objective, oracle: Oracle, x: Array, steps: int, shift: float = 0.0, resolution: float = DOUBLE
) -> tuple[float, float]:
    """Power iterations on differences of gradients, less `shift`: the largest gain, and the last one's curvature."""
    at_x = oracle(x)[1]
    direction = noise(len(x), 1)
    reach = max(1e-5, 10 * resolution**0.5) * (1 + np.abs(x).max())
    largest = along = 0.0
    for _ in range(steps):
        if not (size := np.linalg.norm(direction)) > 0:
            break
        unit = direction / size
        length = reach
        if objective.into_set:
            move = max((objective.into_set(x + way * reach * unit) - x for way in (1, -1)), key=np.linalg.norm)
            if not (length := float(np.linalg.norm(move))) > 1e-3 * reach:
                break
            unit = move / length
        image = (oracle(x + length * unit)[1] - at_x) / length
        largest = max(largest, float(np.linalg.norm(image)))
        along = float(image @ unit)
        direction = image - shift * unit
    return largest, along


def _gradient_disagrees(oracle: Oracle, x: Array, resolution: float) -> bool:
    """A right gradient fits a central difference at one of several lengths. At a kink it lies between the slopes."""
    value, gradient = oracle(x)
    fractions = [1e-4, 1e-6, 1e-8] if resolution == DOUBLE else [1e-1, 1e-2, 1e-3]
    for direction in (noise(len(x), 2), gradient):
        if not (size := np.linalg.norm(direction)):
            continue
        slope = float(gradient @ direction) / size
        fits = False
        for fraction, rounding in zip(fractions, (450, 450, 0) if resolution == DOUBLE else (4, 4, 4), strict=True):
            length = (1 + np.abs(x).max()) * fraction
            left, right = (
                sign * (oracle(x + sign * length / size * direction)[0] - value) / length for sign in (-1, 1)
            )
            slack = 1e-3 * abs(slope) + rounding * resolution * abs(value) / length
            fits |= min(left, right) - slack <= slope <= max(left, right) + slack
        if not fits:
            return True
    return False


def gradient_disagrees_within(oracle: Oracle, x: Array, box: Pieces | None) -> bool:
    """With no call outside the bounds: the value's rise over a short way must lie between the slopes at its ends."""
    low, high = box[1:] if box else (-np.inf, np.inf)
    value, gradient = oracle(x)
    for seed in (2, 3):
        move = (x + 1e-4 * (1e-3 + np.abs(x)) * noise(len(x), seed)).clip(low, high) - x
        (there, slope), size = oracle(x + move), float(np.abs(gradient) @ np.abs(move))
        ends = sorted([float(gradient @ move), float(slope @ move)])
        slack = 1e-3 * size + 4 * SINGLE * abs(value)
        if np.isfinite([there, *ends]).all() and not ends[0] - slack <= there - value <= ends[1] + slack:
            return True
    return False


def _single_draws(objective: Objective, seed: int) -> list[Oracle]:
    def single(k: int, x: Array) -> tuple[float, Array]:
        if objective.online:
            return objective(x, np.random.default_rng([seed, objective.rank, 2, k]), 1)
        return objective(x, np.array([k]))

    count = PROBED_TERMS if objective.online else objective.terms or 0
    return [partial(single, k) for k in np.linspace(0, count - 1, min(count, PROBED_TERMS)).astype(int).tolist()]


def probe_alone(objective: Objective, start: Array, seed: int) -> tuple[Array, Array]:
    """This node's numbers: those to sum, and those to compare."""
    oracle = frozen(objective, seed)
    singles = _single_draws(objective, seed)
    value, gradient = oracle(start)
    objective.forgiving = True  # the function need not be defined around x0
    with np.errstate(all="ignore"):
        whole = single = objective.smoothness or 0.0
        concave = False
        resolution = _resolution(oracle, start) if objective.smooth else DOUBLE
        curvature = partial(_curvature, objective, resolution=resolution)
        if objective.smooth:
            whole = whole or ROOM * curvature(oracle, start, 25)[0]
            single = single or max(whole, ROOM * max((curvature(one, start, 4)[0] for one in singles), default=0))
            concave = objective.convexity > 0 and curvature(oracle, start, 25, whole)[1] < -0.02 * whole
        around = [] if objective.smooth else [oracle(start + size * noise(len(start), 3))[1] for size in (1, -1, 30)]
        steepest = max(np.nan_to_num([np.linalg.norm(other) for other in (gradient, *around)], posinf=0))
        wrong = _gradient_disagrees(oracle, start, resolution) and np.isfinite(
            oracle(start - 1e-4 * noise(len(start), 2))[0]
        )
    objective.forgiving = False
    variance = np.mean([np.sum((one(start)[1] - gradient) ** 2) for one in singles]) if singles else 0.0
    terms = 1 if objective.online else objective.terms or 1
    compared = [whole, single, steepest, terms, concave, objective.rank if wrong else -1, resolution, variance]
    return np.array([value, terms, *gradient]), np.nan_to_num(compared, posinf=0)


def agree(
    objective: Objective,
    start: Array,
    own: tuple[Array, Array],
    *,
    l2: float,
    penalty: Penalty,
    seed: int,
    tree: Reduction,
) -> Probed:
    sums, most = tree.all_reduce(Sum(own[0]), Max(own[1]))
    whole, single, steepest, most_terms, concave, wrong, resolution, _ = most.tolist()
    gradient = sums[2:] / tree.size + l2 * start
    unit = 1 + float(np.linalg.norm(start))
    whole = max(whole, objective.convexity) or (steepest or 1.0) / unit  # it may be linear around x0

    def total(x: Array) -> float:
        with np.errstate(all="ignore"):
            value = tree.mean(frozen(objective, seed)(x)[0])
        return value + l2 / 2 * float(x @ x) + penalty.value(x)

    at_start = sums[0] / tree.size + l2 / 2 * float(start @ start) + penalty.value(start)
    steps = [1 / (whole + l2)] if objective.smooth else unit / (steepest or 1) * 4.0 ** np.arange(-8, 9)
    objective.forgiving = True
    gains = [at_start - total(penalty.prox(start - step * gradient, step)) for step in steps]
    objective.forgiving = False
    # At an optimum there is no decrease, so the nodes' own gradients give the scale.
    least = (
        (1e-6 * steepest**2 / (whole + l2) if objective.smooth else 1e-3 * steepest * unit)
        or 1e-12 * abs(at_start)
        or 1e-30
    )
    scale = max([least, *(gain for gain in gains if np.isfinite(gain))])
    fingerprint = [float(own[0][0]), float(own[0][2:] @ (2 + np.cos(np.arange(len(start)))))]
    return Probed(
        start=start,
        at_start=at_start,
        scale=scale,
        curvatures=(whole, max(whole, single)),
        lipschitz=max(steepest, 1e-100),
        variance=own[1][-1],
        terms=int(sums[1]),
        most_terms=int(most_terms),
        concave_term=bool(concave),
        wrong_gradient=int(wrong),
        fingerprint=fingerprint,
        resolution=resolution,
    )
