"""Sums along a tree in which no node's own part shows.

Each link has a secret, from which both its ends draw the same random words. One adds them and the other takes them
off. The numbers travel as integers, so the masks cancel exactly, and no result depends on them.
"""

import hashlib
import os
from typing import Any

import numpy as np

from ..common.state import Array
from .exchange import Network
from .reduction import Sum
from .tree import Tree

WORDS, BITS = 3, 47  # which leaves room to add 65,536 nodes
ABOVE = 70  # bits by which a number may exceed its unit, and as many are kept below it
COARSE = 16  # bits. Only that much of a number's magnitude is sent in the open
NOT_FINITE = 99


class Masks:
    """Every call is collective."""

    def __init__(self, network: Network) -> None:
        own = np.frombuffer(os.urandom(16 * len(network.neighbours)), np.uint8).reshape(-1, 16).copy()
        self._added, self._taken = map(list, (map(bytes, own), map(bytes, network.links.swap_reliably(own))))
        self._calls = 0

    def _hidden(self, values: Array, exponents: Any) -> Array:
        """The last word counts the nodes that had a number out of range."""
        rest = np.ldexp(values, BITS - ABOVE - 1 - exponents)
        fits = np.abs(rest) < 2.0**BITS
        words = []
        rest = np.where(fits, rest, 0.0)
        for _ in range(WORDS):
            words.append(whole := np.trunc(rest))
            rest = (rest - whole) * 2.0**BITS
        hidden = np.append(words, not fits.all()).astype(np.int64).view(np.uint64)
        self._calls += 1
        for combine, secrets in ((np.add, self._added), (np.subtract, self._taken)):
            for secret in secrets:
                stream = hashlib.shake_128(secret + self._calls.to_bytes(8, "little"))
                combine(hidden, np.frombuffer(stream.digest(hidden.nbytes), np.uint64), out=hidden)
        return hidden

    def reduce(self, tree: Tree, values: Array, unit: Any) -> Array:
        """At the root, for numbers within about 1e20 of a unit that all know. Larger ones make all of it NaN."""
        exponents = np.frexp(unit)[1]
        (total,) = tree.reduce(Sum(self._hidden(values, exponents), np.uint64))
        return _opened(total, exponents) if tree.is_root else values

    def sum(self, tree: Tree, values: Any, unit: Any = None) -> Array:
        """Without a unit, another message finds one for each number, and a sum with an infinite part is NaN."""
        values = np.array(values, float, ndmin=1)
        if unit is not None:
            return tree.broadcast(self.reduce(tree, values, unit))
        is_finite = np.isfinite(values)
        own = np.where(is_finite, np.where(values == 0, -NOT_FINITE, np.frexp(values)[1] // COARSE), NOT_FINITE)
        coarse = tree.max(own, np.int8).astype(int)
        exponents = COARSE * (coarse + 1) - ABOVE
        (total,) = tree.reduce(Sum(self._hidden(np.where(is_finite, values, 0.0), exponents), np.uint64))
        with np.errstate(over="ignore"):
            found = np.where(coarse == NOT_FINITE, np.nan, _opened(total, exponents)) if tree.is_root else values
        return tree.broadcast(found)


def _opened(total: Array, exponents: Any) -> Array:
    words = total[:-1].view(np.int64).reshape(WORDS, -1).astype(float)
    numbers = sum(part * 2.0 ** (-BITS * k) for k, part in enumerate(words))
    return np.ldexp(numbers, exponents + ABOVE + 1 - BITS) + (np.nan if total[-1] else 0.0)
