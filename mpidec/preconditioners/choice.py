"""Which metric to learn: the one that costs least to build, send and apply over the iterations that it should need."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..common import costs
from ..common.state import Array
from ..network.tree import Tree
from ..problems.linear import gram
from ..problems.linear.hessian import Hessian
from ..problems.linear.problem import LinearProblem
from .base import BlockDiagonal, Preconditioner
from .factor import Agreed, agree_on_factor, are_even, heaviest

if TYPE_CHECKING:
    from ..problems.linear.one_hot import Groups

HEAVY = 256  # columns in the smallest block that is not the whole
MOST_SAMPLED = 2500  # rows for each column, which leaves a sample's Hessian within about 6% of the whole
BUILDS = 4  # metrics in a run, as a rule
# About the passes that a quasi-Newton method needs in each metric. Those of all but the first grow as a run goes on.
FULL, BY_CLASS, WITH_FIELDS, EUCLIDEAN, WITH_DIAGONAL = 15, 45, 35.0, 150, 150.0
PATIENCE = 50  # passes after which they have doubled


class Plan(NamedTuple):
    cost: float
    size: int  # of the block, in columns if it is by class
    by_class: bool  # whether each class gets its own, with any fields


class ByCost:
    """`passes` is what the run has taken so far. Only `fit` is collective."""

    def __init__(self, problem: LinearProblem, with_prox: bool = True, tempers: bool = False) -> None:
        """A method that `tempers` even columns needs only the inverse of its metric, and that only at the root."""
        self._problem, self._iteration = problem, problem.gathered_pass_cost
        self._structured = not (with_prox and problem.penalty)  # no prox is known in a metric of classes or fields
        self._tempers = tempers and self._structured
        self._fields: Groups | None = None
        self.most_dense = costs.most_dense(problem.most_rows * problem.stored)
        self.most_by_class = int(self.most_dense * min(1, 2 / problem.classes**0.5))

    def accuracy(self, size: int) -> gram.Accuracy:
        problem = self._problem
        whole = gram.cost_of(problem, size)
        if whole * problem.classes < costs.EXPENSIVE_GRAM / 3:
            return gram.EXACT
        single = costs.blas_is_cheaper(problem.stored, size, single=True)
        row = gram.cost_of(problem, size, gram.Accuracy(1, single))
        sample = math.ceil(max(2 * size, 4 * size / problem.nodes, problem.pass_cost / problem.classes / row))
        sample = min(sample, MOST_SAMPLED * size)
        return gram.Accuracy(sample if 2 * sample < problem.most_rows else 0, single and size > 64)

    def is_exact(self, size: int) -> bool:
        """Whether a full metric of this size is made of all rows."""
        return self._problem.classes > 1 or not self.accuracy(size).sample

    def build_cost(self, size: int, by_class: bool) -> float:
        problem, classes = self._problem, self._problem.classes
        if by_class or classes == 1:
            return classes * (gram.cost_of(problem, size, self.accuracy(size)) + costs.factor(size))
        return self.exact_cost(size)

    def exact_cost(self, size: int) -> float:
        """Of a block of this many coordinates, from all rows."""
        classes = self._problem.classes
        products = classes * (classes + 1) / 2 * gram.cost_of(self._problem, min(size, self._problem.columns))
        return products + costs.factor(size)

    def _priced(self, size: int, by_class: bool, passes: float) -> Plan:
        builds = 1 if self._problem.loss.quadratic else BUILDS
        apply = costs.solve(size) * (self._problem.classes if by_class else 1)
        return Plan(builds * self.build_cost(size, by_class) + passes * (self._iteration + apply), size, by_class)

    def _plan(self, passes: float) -> Plan:
        problem, growth = self._problem, 1 + passes / PATIENCE
        whole, structured = problem.features, self._structured
        if costs.is_narrow(whole):
            return self._priced(whole, False, FULL)
        plans = [self._priced(whole, False, FULL)] if whole <= self.most_dense else []
        width, most = (problem.columns, self.most_by_class) if structured else (whole, self.most_dense)
        if structured and problem.classes > 1 and width <= most:
            plans.append(self._priced(width, True, BY_CLASS * growth))
        # Sparse rows may have fields, and their heavy columns matter more than those of dense rows.
        usual = WITH_FIELDS if structured and problem.stored < problem.columns / 16 else WITH_DIAGONAL
        usual *= growth * (1 if problem.classes == 1 else BY_CLASS / FULL / 1.5)
        sizes = {min(most, size) for size in (HEAVY, 4 * HEAVY)}
        plans += [self._priced(size, structured, usual * (HEAVY / size) ** 0.25) for size in sizes if size < width]
        return min(plans)

    def is_expensive(self, passes: float = 0) -> bool:
        """Whether evenly scaled columns should do without a matrix."""
        plan, plain = self._plan(passes), EUCLIDEAN * (1 + passes / PATIENCE) * self._iteration
        is_partial = plan.size < (self._problem.columns if plan.by_class else self._problem.features)
        if self._problem.l1 and not (self._problem.l2 or self._structured or is_partial):
            return False  # nothing but the rows curves a lasso, and they curve it very unevenly
        return plain < plan.cost or is_partial and passes < 4 * PATIENCE

    def is_outgrown(self, entries: int, passes: float) -> bool:
        """Whether a run with a metric of so many entries has taken long enough to pay for a larger one."""
        if not entries:
            return not self.is_expensive(passes)
        plan = self._plan(passes)
        return plan.size**2 * (self._problem.classes if plan.by_class else 1) > entries

    def fit(
        self, hessian: Hessian, tree: Tree, may_be_euclidean: bool, passes: float, everywhere: bool = True
    ) -> Agreed:
        """Unless it is wanted `everywhere`, nodes other than the root may get the identity in its place."""
        problem, plan, diagonal = self._problem, self._plan(passes), None
        width = problem.columns if plan.by_class else problem.features
        if may_be_euclidean or plan.size < width:
            diagonal = tree.sum(hessian.diagonal()) / tree.size
            problem.pace.spend(problem.pass_cost)
            if (
                may_be_euclidean
                and not self._is_one_hot()
                and (metric := self._without_a_matrix(hessian, tree, diagonal))
            ):
                return Agreed(metric, None)
        block = np.arange(width)
        if diagonal is not None and plan.size < width:
            block, diagonal = self._heavy_block(hessian, diagonal, plan.size, width)
        accuracy = self.accuracy(plan.size)
        if not plan.by_class and (problem.classes > 1 or accuracy == gram.EXACT):
            return agree_on_factor(hessian, block, tree, diagonal).agreed()
        return self._fit_by_class(hessian, tree, block, diagonal, accuracy, everywhere)

    def _heavy_block(self, hessian: Hessian, diagonal: Array, size: int, width: int) -> tuple[Array, Array]:
        """At most `size` of `width` columns, and the diagonal for the rest."""
        problem = self._problem
        sizes, free = diagonal.reshape(-1, width).sum(axis=0), problem.layout.unpenalised()
        sizes = sizes if hessian.pinned is None else np.where(hessian.pinned, 0, sizes)
        if self._tempers and problem.stored > problem.columns / 2 and problem.columns > problem.total_rows:
            from .rank_one import levelled

            diagonal, heavy = levelled(diagonal, problem.classes, problem.total_rows)
            size = min(size, heavy + 1)
        return heaviest(sizes, size, None if free is None else free[:width]), diagonal

    def _is_one_hot(self) -> bool:
        """Collective. Such columns look even, since they are alike, but the fields make them slow."""
        problem = self._problem
        if not (self._structured and problem.mean_square == 1 and problem.stored < problem.columns / 2):
            return False
        return bool(np.count_nonzero(self._find_fields().covers > 0.9) > problem.stored / 2)

    def _find_fields(self) -> "Groups":
        from ..problems.linear.one_hot import find_groups

        self._fields = self._fields or find_groups(self._problem)
        return self._fields

    def _without_a_matrix(self, hessian: Hessian, tree: Tree, diagonal: Array) -> Preconditioner | None:
        """If the columns are evenly scaled, but for an intercept."""
        problem, is_centred = self._problem, self._problem.layout.intercept and self._structured
        rest, masses = problem.layout.split(diagonal) if is_centred else (diagonal, np.ones(1))
        if not are_even(rest.ravel()) or is_centred and not (rest.any() and masses.all()):
            return None
        if self._tempers:
            return self._tempered(hessian, tree, diagonal)
        if not is_centred:
            return BlockDiagonal.identity(problem.features)
        from .centred import Centred

        sums = tree.sum(problem.rows.combine(np.atleast_2d(hessian.weights).sum(axis=0)))
        scale = float((rest**2).sum() / rest.sum())  # where most of the curvature lies
        return Centred(sums[:-1] / (sums[-1] or 1), scale, float(masses.mean()))

    def _tempered(self, hessian: Hessian, tree: Tree, diagonal: Array) -> Preconditioner:
        from .rank_one import DiagonalPlusRankOne

        problem = self._problem
        weights = problem.weight * np.atleast_2d(hessian.weights).mean(axis=0)
        total = tree.gather_mean(np.append(weights.sum(), problem.rows.combine(weights)))
        diagonal, ridge = diagonal.reshape(problem.classes, -1).mean(axis=0), hessian.ridge[: problem.columns]
        if not (tree.is_root and total[0] > 0 and (diagonal > ridge)[: problem.layout.features].any()):
            return BlockDiagonal.identity(problem.features)
        mean = total[1:] / total[0] ** 0.5
        return DiagonalPlusRankOne(diagonal, ridge, mean, problem.total_rows, problem.layout.intercept)

    def _fit_by_class(
        self,
        hessian: Hessian,
        tree: Tree,
        block: Array,
        diagonal: Array | None,
        accuracy: gram.Accuracy,
        everywhere: bool,
    ) -> Agreed:
        from .one_hot import Tails, for_columns
        from .per_class import PerClass
        from .sampled import agree_on_factors

        problem, tails = self._problem, None
        diagonals = np.ones(problem.features) if diagonal is None else np.where(diagonal > 0, diagonal, 1)
        diagonals = diagonals.reshape(problem.classes, -1)
        if self._structured and len(block) < problem.columns and problem.stored < problem.columns / 2:
            fields = self._find_fields()
            if hessian.pinned is not None:
                fields = fields._replace(units=np.where(hessian.pinned, 0, fields.units))
            tails = Tails.of(fields, block, diagonals.sum(axis=0))
            tails = tails if len(tails.runs) else None
        slots = tails.slots(block) if tails else gram.Slots.of(block, problem.columns)
        uppers, own = agree_on_factors(hessian.by_class(slots), tree, accuracy, everywhere)
        metric: Preconditioner
        if not len(uppers):
            metric = BlockDiagonal.identity(problem.features)
        elif problem.classes > 1:
            metric = PerClass(block, uppers, diagonals, hessian.ridge[: problem.columns], tails)
        else:
            metric = for_columns(block, uppers[0], diagonals[0], tails)
        return Agreed(metric, own, accuracy, entries=problem.classes * slots.size**2)


def blank_of_form(saved: dict[str, Array]) -> Preconditioner:
    """One of the kind that a checkpoint holds, for it to fill."""
    from .centred import Centred
    from .one_hot import WithGroups
    from .per_class import PerClass
    from .rank_one import DiagonalPlusRankOne

    kinds = {
        "pull": DiagonalPlusRankOne,
        "means": Centred,
        "uppers": PerClass,
        "edges": WithGroups,
        "upper": BlockDiagonal,
    }
    kind: type[Preconditioner] = next(kind for name, kind in kinds.items() if name in saved)
    return kind.__new__(kind)
