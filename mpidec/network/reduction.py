"""The one way in which numbers are combined over the nodes.

A reduction takes any number of parts, sends them as one message, and returns a result for each:

    loss, gradient, steepest = tree.all_reduce(Mean(own_loss), Mean(own_gradient), Max(own_curvature))

A number comes back as a number, and an array in its own shape. `tree.py` carries the message between neighbours, and
`masked.py` hides each node's entry in it.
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
        self.own: Any = array.reshape(-1)

    def combine(self, ours: Any, heard: Any) -> Any:
        """It may overwrite `heard`."""
        return self.operation(ours, heard, out=heard)

    def result(self, combined: Any, nodes: int) -> Any:
        """It may overwrite `combined`."""
        return combined.reshape(self.shape) if self.shape else combined.item()


class Sum(Part):
    operation = np.add

    def __init__(self, values: Any, dtype: Any = float, units: Array | None = None) -> None:
        """`units` are bounds on the numbers that all nodes have alike. A masked sum may round to their last bit."""
        super().__init__(values, dtype)
        self.units = units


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

    def __init__(self, values: Any, dtype: Any = float, levels: Array | None = None) -> None:
        """Masks cannot hide a maximum. Under them the nodes vote on which of the rising `levels` it exceeds.

        The result is then the least level that none exceeds, or infinity.
        """
        super().__init__(values, dtype)
        self.levels = levels


class Min(Part):
    operation = np.minimum


class Vote(Part):
    """Whether each statement holds at some node."""

    operation = np.bitwise_or

    def __init__(self, holds: Any) -> None:
        array = np.asarray(holds, bool)
        self.shape = array.shape
        self.count = array.size
        self.own = np.packbits(array.reshape(-1))

    def result(self, combined: Array, nodes: int) -> Any:
        return super().result(np.unpackbits(combined, count=self.count).view(bool), nodes)


class Merge(Part):
    """A record that JSON can hold, and a function that makes one record of two.

    No mask hides it. So a confidential run sends it only if it is `public`, which says that it tells nothing of rows.
    """

    def __init__(self, record: Any, merge: Callable[[Any, Any], Any], public: bool = False) -> None:
        self.own = record
        self.public = public
        self._merge = merge

    def combine(self, ours: Any, heard: Any) -> Any:
        return self._merge(ours, heard)

    def result(self, combined: Any, nodes: int) -> Any:
        return combined


Entries = list[Any]  # one for each part of a message


def fixed_bytes(parts: Sequence[Part]) -> int:
    """Of all but the records, whose length differs between the nodes."""
    return sum(part.own.nbytes for part in parts if not isinstance(part, Merge))


class Message:
    """Parts as bytes: their arrays end to end, and then any records. All nodes know the layout, so it has no header."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = parts
        self._records = [k for k, part in enumerate(parts) if isinstance(part, Merge)]
        self._arrays = [k for k, part in enumerate(parts) if not isinstance(part, Merge)]
        self._arrays.sort(key=lambda k: -parts[k].own.itemsize)  # which keeps each aligned
        self.fixed_bytes = fixed_bytes(parts)
        self.length = None if self._records else self.fixed_bytes  # where all nodes know it

    def own(self) -> Entries:
        """This node's. Its arrays are the caller's own memory, and its records are as another node would read them."""
        entries = [part.own for part in self._parts]
        return self.unpacked(self.packed(entries)) if self._records else entries

    def own_bytes(self) -> Array:
        return self.packed([part.own for part in self._parts])

    def packed(self, entries: Entries) -> Array:
        pieces = [np.ascontiguousarray(entries[k]).view(np.uint8) for k in self._arrays]
        if self._records:
            pieces.append(np.frombuffer(json.dumps([entries[k] for k in self._records]).encode(), np.uint8))
        if len(pieces) == 1:
            return pieces[0]
        return np.concatenate(pieces) if pieces else np.zeros(0, np.uint8)

    def unpacked(self, data: Array) -> Entries:
        """The arrays share the memory of `data`. It raises a ValueError if that is no such message."""
        entries: Entries = [None] * len(self._parts)
        first = 0
        for k in self._arrays:
            own = self._parts[k].own
            entries[k] = data[first : first + own.nbytes].view(own.dtype)
            first += own.nbytes
        if self._records:
            records = json.loads(data[first:].tobytes())
            if not isinstance(records, list):
                raise ValueError("the records are no list")
            for k, record in zip(self._records, records, strict=True):
                entries[k] = record
        return entries

    def combine(self, ours: Entries, heard: Entries) -> Entries:
        """It may overwrite `heard`."""
        return [part.combine(a, b) for part, a, b in zip(self._parts, ours, heard, strict=True)]

    def results(self, combined: Entries, nodes: int) -> list[Any]:
        return [part.result(entry, nodes) for part, entry in zip(self._parts, combined, strict=True)]


class Reduction:
    """Every call is collective, and gives all nodes the result. The short forms take a single part."""

    size: int  # the count of nodes
    is_masked = False  # so it takes only sums, votes, and maxima that have levels
    min_count = 1  # the fewest rows that a sum may cover. Above 1, no sum may be over a sample of the rows

    def all_reduce(self, *parts: Part) -> list[Any]:
        raise NotImplementedError

    def sum(self, values: Any) -> Any:
        return self.all_reduce(Sum(values))[0]

    def mean(self, values: Any) -> Any:
        return self.all_reduce(Mean(values))[0]

    def max(self, values: Any, dtype: Any = float, levels: Array | None = None) -> Any:
        return self.all_reduce(Max(values, dtype, levels))[0]

    def min(self, values: Any) -> Any:
        return self.all_reduce(Min(values))[0]

    def vote(self, holds: Any) -> Any:
        return self.all_reduce(Vote(holds))[0]

    def any(self, holds: object) -> bool:
        return self.vote(bool(holds))

    def merge(self, record: Any, merge: Callable[[Any, Any], Any], public: bool = False) -> Any:
        return self.all_reduce(Merge(record, merge, public))[0]


class Alone(Reduction):
    """For code that serves many nodes, where one node runs it for itself."""

    size = 1

    def all_reduce(self, *parts: Part) -> list[Any]:
        return [part.result(part.own.copy(), 1) for part in parts]
