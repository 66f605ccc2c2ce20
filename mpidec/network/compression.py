"""Sending the change since the last message in a few bits. Both ends add up the same changes, so errors do not last."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common.state import Array


class Frame(NamedTuple):
    """Coordinates in which all entries of a vector matter alike, and the way back."""

    into: Callable[[Array], Array] = lambda v: v
    back: Callable[[Array], Array] = lambda v: v


class Quantiser:
    """A message holds, for each of some stacked vectors, its largest entry and then all entries as shares of that."""

    def __init__(self, bits: int) -> None:
        self._nibbles = bits == 4
        self._levels = 2 ** (bits - 1) - 1
        self.frames: list[Frame] = [Frame()]  # of each vector; the last one serves any further vectors

    def _frame(self, k: int) -> Frame:
        return self.frames[min(k, len(self.frames) - 1)]

    def size(self, shape: tuple[int, ...]) -> int:
        return shape[0] * (8 + ((shape[1] + 1) // 2 if self._nibbles else shape[1]))

    def encode(self, vectors: Array) -> Array:
        vectors = np.array([self._frame(k).into(vector) for k, vector in enumerate(vectors)])
        units = np.abs(vectors).max(axis=1, keepdims=True) / self._levels
        codes = np.rint(np.nan_to_num(vectors / np.where(units > 0, units, 1))).clip(-self._levels, self._levels)
        codes = (codes + self._levels).astype(np.uint8)
        if self._nibbles:
            codes = np.pad(codes, [(0, 0), (0, codes.shape[1] % 2)])
            codes = codes[:, ::2] << 4 | codes[:, 1::2]
        return np.hstack([units.view(np.uint8), codes]).ravel()

    def decode(self, message: Array, shape: tuple[int, ...]) -> Array:
        parts = message.reshape(shape[0], -1)
        units = parts[:, :8].copy().view(float)
        codes = parts[:, 8:]
        if self._nibbles:
            codes = np.stack([codes >> 4, codes & 15], axis=2).reshape(shape[0], -1)[:, : shape[1]]
        vectors = units * (codes - float(self._levels))
        return np.array([self._frame(k).back(vector) for k, vector in enumerate(vectors)])
