"""A preconditioner for one-hot groups. Each group's mean coefficient becomes one more coordinate of the block."""

from typing import NamedTuple

import numpy as np

from ..common.state import Array
from ..problems.linear.gram import Slots
from ..problems.linear.one_hot import Groups
from .base import BlockDiagonal, Preconditioner


class Tails(NamedTuple):
    """The groups' columns that lie outside a block. Both vectors are 0 elsewhere."""

    edges: Array  # of runs that cover all columns
    runs: Array  # which of those are groups
    units: Array  # z: a group's coordinate t adds t z to its coefficients
    averaging: Array  # w: that coordinate is w . x, summed over the group

    @classmethod
    def of(cls, groups: Groups, block: Array, diagonal: Array) -> "Tails":
        units = np.zeros(len(diagonal))
        for start, end in zip(groups.starts, groups.ends, strict=True):
            units[start:end] = groups.units[start:end]
        units[block] = 0
        edges = np.array(sorted({0, len(units), *groups.starts.tolist(), *groups.ends.tolist()}))
        curvatures = np.add.reduceat(diagonal * units**2, edges[:-1])
        repeated = np.repeat(np.where(curvatures > 0, curvatures, np.inf), np.diff(edges))
        return cls(
            edges, np.flatnonzero(curvatures), np.where(repeated < np.inf, units, 0), diagonal * units / repeated
        )

    def slots(self, block: Array) -> Slots:
        numbers = np.full(len(self.edges) - 1, -1, np.int32)
        numbers[self.runs] = len(block) + np.arange(len(self.runs))
        places = np.repeat(numbers, np.diff(self.edges))
        factors = self.units.copy()
        places[block], factors[block] = np.arange(len(block)), 1
        return Slots(places, factors, len(block) + len(self.runs))


class WithGroups(Preconditioner):
    """With t = w . x for each group and r = x - t z outside the block, x' M x = |U (x_block, t)|^2 + r' D r."""

    def __init__(self, block: Array, upper: Array, diagonal: Array, tails: Tails) -> None:
        super().__init__()
        self.block = block
        self.upper = np.ascontiguousarray(upper)
        self.diagonal = diagonal.copy()
        self.diagonal[block] = 0
        self.edges, self.runs, self.units, self.averaging = tails
        self._restored()

    def _restored(self) -> None:
        self._core = BlockDiagonal.full(self.upper)
        self._lengths = np.diff(self.edges)
        self._inverse = np.divide(1, self.diagonal, out=np.zeros_like(self.diagonal), where=self.diagonal > 0)
        self._correction = self._inverse * self.averaging  # along which r is corrected to keep w . r = 0
        self._correction_size = self._sums(self._correction * self.averaging)

    @property
    def entries(self) -> int:
        return self.upper.size

    def _sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self.edges[:-1])[self.runs]

    def _repeated(self, values: Array) -> Array:
        every = np.zeros(len(self._lengths))
        every[self.runs] = values
        return np.repeat(every, self._lengths)

    def _solve(self, g: Array) -> Array:
        x = self._inverse * g
        count = len(self.block)
        amounts, images = np.zeros((2, len(self.runs)))
        stretches = [slice(self.edges[run], self.edges[run + 1]) for run in self.runs]
        for k, own in enumerate(stretches):  # which saves the copies of `_sums` and `_repeated`
            amounts[k], images[k] = self._correction[own] @ g[own] / self._correction_size[k], self.units[own] @ g[own]
        core = self._core.solve(np.append(g[self.block], images))
        for own, mean, amount in zip(stretches, core[count:], amounts, strict=True):
            x[own] += mean * self.units[own] - amount * self._correction[own]
        x[self.block] = core[:count]
        return x

    def _parts(self, x: Array) -> tuple[Array, Array]:
        means = self._sums(self.averaging * x)
        return np.append(x[self.block], means), x - self._repeated(means) * self.units

    def times(self, x: Array) -> Array:
        core, rest = self._parts(x)
        images = np.split(self._core.times(core), [len(self.block)])
        product = self.diagonal * rest
        product += self.averaging * self._repeated(images[1] - self._sums(self.units * product))
        product[self.block] = images[0]
        return product

    def square(self, x: Array) -> float:
        core, rest = self._parts(x)
        return self._core.square(core) + float(rest @ (self.diagonal * rest))

    def _axes(self) -> Array:
        """For each group, the unit vector that sqrt(D) r is orthogonal to. It holds the group's own coordinate."""
        return np.sqrt(self._inverse) * self.averaging * self._repeated(self._correction_size**-0.5)

    def to_unit(self, x: Array) -> Array:
        core, rest = self._parts(x)
        inside, means = np.split(self._core.to_unit(core), [len(self.block)])
        v = np.sqrt(self.diagonal) * rest + self._axes() * self._repeated(means)
        v[self.block] = inside
        return v

    def from_unit(self, v: Array) -> Array:
        axes = self._axes()
        along = self._sums(axes * v)
        inside, means = np.split(self._core.from_unit(np.append(v[self.block], along)), [len(self.block)])
        x = np.sqrt(self._inverse) * (v - axes * self._repeated(along)) + self.units * self._repeated(means)
        x[self.block] = inside
        return x

    def from_unit_transposed(self, g: Array) -> Array:
        axes = self._axes()
        v = np.sqrt(self._inverse) * g
        core = self._core.from_unit_transposed(np.append(g[self.block], self._sums(self.units * g)))
        v += axes * self._repeated(core[len(self.block) :] - self._sums(axes * v))
        v[self.block] = core[: len(self.block)]
        return v


def for_columns(block: Array, upper: Array, diagonal: Array, tails: Tails | None) -> BlockDiagonal | WithGroups:
    return BlockDiagonal(block, upper, diagonal) if tails is None else WithGroups(block, upper, diagonal, tails)
