"""A projection by DAQP, the dual active-set solver of Arnström, Bemporad and Axehill (2022).

With M = U'U and z = centre + U^-1 u, it is the shortest u that meets some rows. DAQP knows no l1 term, and pays for
each bound that holds. So it gets only a working set of the variables, each on one side of 0, while the others stay at
0 or at a bound. The set changes until no other variable would move.
"""

import daqp
import numpy as np

from ...common.state import Array
from ...linalg.cholesky import upper_factor
from ..penalties.base import Pieces
from .system import Limits, Projected

ACTIVE, LOWER, EQUALITY, SOFT = 1, 2, 5, 8  # DAQP's flags for a row
# Of the point's size. Rows that depend on each other may agree only to their rounding, and then need a looser one.
TOLERANCES = 1e-14, 1e-11, 1e-8
FEW = 64  # variables, which are all worked on unless they have l1 terms
MOST_TURNS = 100
FAR = 30  # times the answer's size: a centre from which it has lost digits that the rows need
ROUNDING = 1e-11  # of a derivative's terms, or of a row's


class ActiveSet:
    def __init__(self, matrix: Array, pieces: Pieces, stiffness: Array) -> None:
        """`stiffness` is M, or its diagonal."""
        self._matrix = matrix
        self._pieces = pieces
        self._stiffness = stiffness
        self._roots = np.sqrt(stiffness if stiffness.ndim == 1 else stiffness.diagonal())
        self._has_l1 = bool(pieces.weights.any())
        self._prepared_for = np.zeros(0, bool)

    def _times(self, move: Array) -> Array:
        return self._stiffness * move if self._stiffness.ndim == 1 else self._stiffness @ move

    def project(
        self, x: Array, slope: Array | float, limits: Limits, y: Array, step: float = 1.0, near: Array | None = None
    ) -> Projected:
        weights, low, high = pieces = self._pieces
        if near is None or not (self._has_l1 or len(x) > FEW) or not self._is_feasible(near, limits):
            if not self._has_l1:
                return self._solve(x, slope + 0 * x, x, np.ones(len(x), bool), (low, high), limits, y, step)
            # Any feasible point will do to start from, and a diagonal M is the safest way to one.
            plain = ActiveSet(self._matrix, pieces._replace(weights=0 * weights), self._roots**2)
            if not (found := plain.project(x if near is None else near, 0.0, limits, 0 * y, step)).is_solved:
                return found
            near = found.x
        z, working, sides = near, np.zeros(len(x), bool), np.zeros(len(x))
        has_moved = True
        for turn in range(MOST_TURNS):
            forces = slope + self._times(z - x) / step, y @ self._matrix
            least = pieces.least_subgradient(z, forces[0] + forces[1])
            least[np.abs(least) <= ROUNDING * (np.abs(forces[0]) + np.abs(forces[1]) + weights)] = 0
            is_free = (low < z) & (z < high) & ((z != 0) | (weights == 0))
            is_eager = (least != 0) & (~working | (z == 0) & (weights > 0) & (sides * least > 0))
            if turn and not is_eager.any():
                return Projected(z, y, True)
            eagerness = np.where(is_eager & ~is_free, np.abs(least) / self._roots, 0.0)
            is_eager[np.argsort(-eagerness)[max(FEW // 2, np.count_nonzero(is_free)) :]] = False
            # Where z has not moved, the multipliers were not unique. The set then only grows, so that it cannot cycle.
            working = is_free | is_eager | (working & (not has_moved))
            sides = np.where(z != 0, np.sign(z), np.where(least != 0, -np.sign(least), sides + (sides == 0)))
            sides *= weights > 0
            ends = np.where(sides > 0, low.clip(0), low), np.where(sides < 0, high.clip(max=0), high)
            found = self._solve(x, slope + weights * sides, z, working, ends, limits, y, step)
            if not found.is_solved:
                break
            has_moved = bool(np.abs(found.x - z).max() > ROUNDING * np.abs(z).max())
            z, y = found.x, found.multipliers
        return Projected(z, y, False)

    def _is_feasible(self, z: Array, limits: Limits) -> bool:
        values = self._matrix @ z
        violations = np.where(limits.softness, 0.0, np.abs(values - values.clip(limits.low, limits.high)))
        is_within = np.array_equal(z, z.clip(self._pieces.low, self._pieces.high))
        return is_within and bool((violations <= ROUNDING * (np.abs(self._matrix) @ np.abs(z))).all())

    def _prepare(self, working: Array) -> None:
        """U^-1 on the working set, and the rows in terms of u, with length 1. The rows of the bounds come first."""
        weights, low, high = self._pieces
        rows = self._matrix[:, working]
        if self._stiffness.ndim == 1:  # DAQP takes bounds on u as such
            self._inverse = 1 / self._roots[working]
            self._bounded = np.arange(len(self._inverse))
            rows, of_bounds = rows * self._inverse, self._inverse
        else:
            from scipy.linalg.lapack import dtrtri

            block, damping = self._stiffness[np.ix_(working, working)], 1e-15
            while (upper := upper_factor(block + np.diag(damping * block.diagonal()))) is None and damping < 1:
                damping *= 100
            self._inverse = dtrtri(upper)[0] if upper is not None and len(block) else block * np.nan
            self._bounded = np.flatnonzero(((weights > 0) | (low > -np.inf) | (high < np.inf))[working])
            rows, of_bounds = np.vstack([self._inverse[self._bounded], rows @ self._inverse]), np.zeros(0)
        lengths = np.linalg.norm(rows, axis=1)
        self._rows = np.ascontiguousarray(rows[lengths > 0] / lengths[lengths > 0, None])
        lengths = np.append(of_bounds, lengths)
        self._used = np.flatnonzero(lengths > 0)
        self._lengths = lengths[self._used]
        self._prepared_for = working

    def _solve(
        self,
        x: Array,
        slope: Array,
        z: Array,
        working: Array,
        ends: tuple[Array, Array],
        limits: Limits,
        y: Array,
        step: float,
    ) -> Projected:
        """Only the working variables move from z, between these ends."""
        if not np.array_equal(working, self._prepared_for):
            self._prepare(working)
        inverse, used, places = self._inverse, self._used, np.flatnonzero(working)[self._bounded]

        def moved(start: Array, u: Array) -> Array:
            point = start.copy()
            point[working] += inverse * u if inverse.ndim == 1 else inverse @ u
            return point

        def in_terms_of_u(force: Array) -> Array:
            return inverse * force[working] if inverse.ndim == 1 else force[working] @ inverse

        centre = moved(z, -in_terms_of_u(step * slope + self._times(z - x)))
        guess = moved(centre, -step * in_terms_of_u(y @ self._matrix))[places] if inverse.ndim == 1 else z[places]
        sides = np.append(np.sign(guess - guess.clip(ends[0][places], ends[1][places])), np.sign(y))[used]
        low, high = (np.append(end[places], side) for end, side in zip(ends, limits[:2], strict=True))
        softness = np.append(np.zeros(len(places)), limits.softness + np.zeros(len(y)))

        def values_at(point: Array) -> Array:
            return np.append(point[places], self._matrix @ point)

        def shortest_from(start: Array, least: Array, most: Array) -> tuple[Array | None, Array]:
            below, above = ((end - values_at(start))[used] / self._lengths for end in (least, most))
            return _shortest(
                self._rows, below, above, softness[used] / (step * self._lengths**2), sides, size_of(start)
            )

        def size_of(point: Array) -> float:
            return float(np.abs(self._roots * point).max(initial=0))

        u, pulls = shortest_from(centre, low, high)
        if u is None:
            return Projected(centre.clip(*ends), y, False)
        values, point = values_at(centre), moved(centre, u)
        multipliers = np.divide(values - values.clip(low, high), softness, out=0 * values, where=softness > 0)
        multipliers[used] = pulls / (step * self._lengths)
        if size_of(centre) > FAR * size_of(point):  # so the rows hold only to the centre's rounding
            least = np.where(softness > 0, -np.inf, np.where(multipliers > 0, high, low))
            most = np.where(softness > 0, np.inf, np.where(multipliers < 0, low, high))
            if (u := shortest_from(point, least, most)[0]) is None:
                return Projected(point.clip(*ends), y, False)
            point = moved(point, u)
        of_bounds = multipliers[: len(places)]
        point[places] = np.where(
            of_bounds > 0, high[: len(places)], np.where(of_bounds < 0, low[: len(places)], point[places])
        )
        return Projected(point.clip(*ends), multipliers[len(places) :], True)


def _shortest(
    rows: Array, low: Array, high: Array, softness: Array, sides: Array, size: float
) -> tuple[Array | None, Array]:
    """The shortest u between these limits, and their multipliers. `sides` is a guess at the signs of those."""
    count, distance = rows.shape[1], max(low.max(initial=0), -high.min(initial=0))
    if not (distance and count):
        return np.zeros(count), np.zeros(len(low))
    if not (size := max(size, distance)) < np.inf:
        return None, sides
    is_soft = softness > 0
    kinds = np.where(is_soft, SOFT, np.where(low == high, EQUALITY, 0))
    sides = np.where(np.isfinite(np.where(sides > 0, high, low)), sides, 0)
    for tolerance in TOLERANCES:
        flags = kinds | np.where(sides > 0, ACTIVE, np.where(sides < 0, ACTIVE | LOWER, 0))
        model = daqp.Model()
        model.settings = {
            "primal_tol": tolerance,
            "progress_tol": tolerance**2,
            "dual_tol": 1e-15,
            "iter_limit": 100 + 4 * len(low),
        }
        if model.setup(np.eye(count), np.zeros(count), rows, high / size, low / size, flags.astype(np.intc))[0] >= 0:
            if is_soft.any():
                model.soft_weights(rho_l=softness + ~is_soft, rho_u=softness + ~is_soft)
            u, _, status, details = model.solve()
            if status > 0:
                return size * u, size * details["lam"]
        sides = 0 * sides
    return None, sides
