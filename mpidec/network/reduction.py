"""The one way in which numbers are combined over the nodes.

A reduction takes any number of parts, sends them as one message, and returns a result for each:

    loss, gradient, steepest = tree.all_reduce(Mean(own_loss), Mean(own_gradient), Max(own_curvature))

A number comes back as a number, and an array in its own shape. `tree.py` carries the message between neighbours.
"""

import json
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from ..common.state import Array


class Part:
    """One node's entry in a message. A subclass says how the entries of two nodes combine."""

    operation: ClassVar[np.ufunc]

    def __init__(self, values: Any, dtype: Any = float) -> None:
        array = np.asarray(values, dtype)
        self.shape = array.shape
        self.own: Array = array.reshape(-1)

    def combine(self, ours: Array, heard: Array) -> Array:
        """It may overwrite `heard`."""
        return self.operation(ours, heard, out=heard)

    def result(self, combined: Array, nodes: int) -> Any:
        """It may overwrite `combined`."""
        return combined.reshape(self.shape) if self.shape else combined.item()


class Sum(Part):
    operation = np.add


class Mean(Sum):
    def result(self, combined: Array, nodes: int) -> Any:
        is_power_of_two = not nodes & (nodes - 1)
        if is_power_of_two:  # a product then gives the same bits, and is quicker
            combined *= 1 / nodes
        else:
            combined /= nodes
        return super().result(combined, nodes)


class Max(Part):
    operation = np.maximum


class Min(Part):
    operation = np.minimum


class Or(Part):
    """Of the bits of integers."""

    operation = np.bitwise_or


class Merge(Part):
    """A record that JSON can hold, and a function that makes one record of two.

    Its length differs between the nodes, so it must be the last part of its message.
    """

    def __init__(self, record: Any, merge: Callable[[Any, Any], Any]) -> None:
        self.own = _as_bytes(record)
        self._merge = merge

    def combine(self, ours: Array, heard: Array) -> Array:
        return _as_bytes(self._merge(_from_bytes(ours), _from_bytes(heard)))

    def result(self, combined: Array, nodes: int) -> Any:
        return _from_bytes(combined)


def _as_bytes(record: Any) -> Array:
    return np.frombuffer(json.dumps(record).encode(), np.uint8)


def _from_bytes(data: Array) -> Any:
    return json.loads(data.tobytes())


class Message:
    """Parts laid end to end in one flat array. All nodes know the layout, so the array needs no header."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = parts
        self._is_mixed = len(parts) > 1 and len({part.own.dtype for part in parts}) > 1  # then it is an array of bytes

    def own(self) -> Array:
        """This node's. With a single part, it is the caller's own memory."""
        return self._join([part.own for part in self._parts])

    def combine(self, ours: Array, heard: Array) -> Array:
        """It may overwrite `heard`."""
        if len(self._parts) == 1:
            return self._parts[0].combine(ours, heard)
        pairs = zip(self._parts, self._split(ours), self._split(heard), strict=True)
        combined = [part.combine(first, second) for part, first, second in pairs]
        return self._join(combined) if isinstance(self._parts[-1], Merge) else heard

    def results(self, combined: Array, nodes: int) -> list[Any]:
        if len(self._parts) == 1:
            return [self._parts[0].result(combined, nodes)]
        return [part.result(entries, nodes) for part, entries in zip(self._parts, self._split(combined), strict=True)]

    def _join(self, entries: list[Array]) -> Array:
        if len(entries) == 1:
            return entries[0]
        if self._is_mixed:
            entries = [np.ascontiguousarray(entry).view(np.uint8) for entry in entries]
        return np.concatenate(entries)

    def _split(self, message: Array) -> list[Array]:
        entries = []
        for part in self._parts[:-1]:
            length = part.own.nbytes // message.itemsize
            entries.append(message[:length])
            message = message[length:]
        entries.append(message)
        if self._is_mixed:
            return [entry.view(part.own.dtype) for part, entry in zip(self._parts, entries, strict=True)]
        return entries


class Reduction:
    """Every call is collective, and gives all nodes the result. The short forms take a single part."""

    size: int  # the count of nodes

    def all_reduce(self, *parts: Part) -> list[Any]:
        raise NotImplementedError

    def sum(self, values: Any) -> Any:
        return self.all_reduce(Sum(values))[0]

    def mean(self, values: Any) -> Any:
        return self.all_reduce(Mean(values))[0]

    def max(self, values: Any, dtype: Any = float) -> Any:
        return self.all_reduce(Max(values, dtype))[0]

    def min(self, values: Any) -> Any:
        return self.all_reduce(Min(values))[0]

    def any(self, holds: object) -> bool:
        return bool(self.max(bool(holds)))

    def merge(self, record: Any, merge: Callable[[Any, Any], Any]) -> Any:
        return self.all_reduce(Merge(record, merge))[0]
