"""The parts of a message as integers, which masks can hide. A sum of integers is exact, in whatever order it is taken.

A float needs 34 words to cover its whole range. Most fit into 4, and with a known unit into 1. So a part is tried in a
short form first, and is sent again in a longer one if some node's numbers did not fit.
"""

import os
from functools import cached_property
from typing import Any

import numpy as np

from ..common.state import Array
from . import _long
from .reduction import Max, Part, Sum, Vote

# Forms of a float, as its words and the exponent of its lowest bit.
USUAL = 4, -136  # holds any from 6e-26 to 4e21, and up to 3e25 on four nodes
ROOMY = 8, -290  # from 1e-71 to 1e52, which also covers the squares of rounding errors
WHOLE = 34, -1074
FEW = 16  # numbers, for which the roomy form costs less than the risk of a second message
MOST_FOR_UNITS = 32  # nodes. The sum over more would take bits that a number needs to be as exact as a float


class LongSum(Part):
    """Integers of so many words each, added modulo their range."""

    def __init__(self, numbers: Array, words: int) -> None:
        super().__init__(numbers, np.uint64)
        self.words = words

    def combine(self, ours: Array, heard: Array) -> Array:
        _long.add(heard, ours, self.words)
        return heard


def random_words(count: int) -> Array:
    return np.frombuffer(os.urandom(8 * count), np.uint64).copy()


class Encoding:
    """Of one part. `wider` is the next to try, unless this one holds any number."""

    words = 1
    wider: "Encoding | None" = None

    def __init__(self, part: Any, nodes: int) -> None:
        self.part = part
        self.nodes = nodes
        self.count = len(part.own)  # of the integers

    @property
    def nbytes(self) -> int:
        return 8 * self.words * self.count

    def encode(self) -> Array | None:
        """New memory, or None if a number does not fit."""
        raise NotImplementedError

    def decode(self, total: Array) -> Any:
        """The part's result. It may overwrite `total`."""
        raise NotImplementedError


class Integers(Encoding):
    def __init__(self, part: Sum | LongSum, nodes: int) -> None:
        super().__init__(part, nodes)
        self.words = part.words if isinstance(part, LongSum) else 1
        self.count //= self.words

    def encode(self) -> Array:
        return self.part.own.astype(np.uint64)

    def decode(self, total: Array) -> Any:
        return self.part.result(total.astype(self.part.own.dtype), self.nodes)


class Votes(Encoding):
    """No is 0, and yes a random word. Their sum does not show how many said yes."""

    def __init__(self, part: Vote, nodes: int) -> None:
        super().__init__(part, nodes)
        self.count = part.count

    def _holds(self) -> Array:
        return np.unpackbits(self.part.own, count=self.count)

    def encode(self) -> Array:
        return random_words(self.count) * self._holds().astype(np.uint64)

    def decode(self, total: Array) -> Any:
        return self.part.result(np.packbits(total != 0), self.nodes)


class Levels(Votes):
    """A maximum, as a vote for each level."""

    def __init__(self, part: Any, nodes: int) -> None:
        Encoding.__init__(self, part, nodes)
        self.count *= len(part.levels)

    def _holds(self) -> Array:
        return ~(self.part.own[:, None] <= self.part.levels).reshape(-1)

    def decode(self, total: Array) -> Any:
        exceeded = np.count_nonzero(total.reshape(-1, len(self.part.levels)), axis=1)
        return self.part.result(np.append(self.part.levels, np.inf)[exceeded], self.nodes)


class Floats(Encoding):
    """The result is the exact sum, rounded once."""

    def __init__(self, part: Sum, nodes: int, form: tuple[int, int]) -> None:
        super().__init__(part, nodes)
        self.words, self._lowest = form
        self.wider = None if form == WHOLE else Floats(part, nodes, WHOLE)

    def encode(self) -> Array | None:
        numbers = np.zeros(self.count * self.words, np.uint64)
        values = np.ascontiguousarray(self.part.own, float)
        fits = _long.encode(values, numbers, self.words, self._lowest, (self.nodes - 1).bit_length())
        return numbers if fits else None

    def decode(self, total: Array) -> Any:
        values = np.empty(self.count)
        _long.decode(total, values, self.words, self._lowest)
        return self.part.result(values.astype(self.part.own.dtype, copy=False), self.nodes)


class InUnits(Encoding):
    """Fixed point in one word, which holds a number of up to its unit."""

    width = 64  # bits of a number

    def __init__(self, part: Any, nodes: int) -> None:
        super().__init__(part, nodes)
        self._bits = self.width - 2 - (nodes - 1).bit_length()  # which leaves room for the sign, rounding and the sum
        self.wider = Floats(part, nodes, USUAL)

    @cached_property
    def _shifts(self) -> Array:
        """Not needed where an encoding is made only for its length, to choose the route."""
        return self._bits - np.frexp(self.part.units)[1]

    def _integers(self) -> Array | None:
        with np.errstate(over="ignore"):
            scaled = np.ldexp(self.part.own.astype(float, copy=False), self._shifts)
        return np.rint(scaled).astype(np.int64) if np.abs(scaled).max(initial=0) <= 2.0**self._bits else None

    def encode(self) -> Array | None:
        words = self._integers()
        return None if words is None else words.view(np.uint64)

    def decode(self, total: Array) -> Any:
        return self.part.result(np.ldexp(total.view(np.int64).astype(float), -self._shifts), self.nodes)


class InHalfWords(InUnits):
    """The same for numbers in single precision, two to a word."""

    width = 32

    def __init__(self, part: Any, nodes: int) -> None:
        super().__init__(part, nodes)
        self.count = -(-self.count // 2)

    def encode(self) -> Array | None:
        halves = self._integers()
        if halves is None:
            return None
        words = halves[: self.count]
        words[: len(halves) - self.count] += halves[self.count :] << 32
        return words.view(np.uint64)

    def decode(self, total: Array) -> Any:
        low = total.astype(np.uint32).view(np.int32).astype(np.int64)
        halves = np.append(low, (total.view(np.int64) - low) >> 32)[: len(self.part.own)]
        with np.errstate(over="ignore"):
            return self.part.result(np.ldexp(halves.astype(float), -self._shifts).astype(np.float32), self.nodes)


def encoding_for(part: Part, nodes: int) -> Encoding:
    """It refuses a part that masks cannot hide."""
    if isinstance(part, Vote):
        return Votes(part, nodes)
    if isinstance(part, Max) and part.levels is not None:
        return Levels(part, nodes)
    if isinstance(part, LongSum) or isinstance(part, Sum) and part.own.dtype.kind in "iu":
        return Integers(part, nodes)
    if not isinstance(part, Sum):
        raise TypeError(f"masks cannot hide a {type(part).__name__}, so it is not sent")
    if len(part.own) <= FEW:
        return Floats(part, nodes, ROOMY)
    if part.units is not None and nodes <= MOST_FOR_UNITS:
        return InUnits(part, nodes) if part.own.dtype == float else InHalfWords(part, nodes)
    return Floats(part, nodes, USUAL)
