"""Floods along spanning trees of the graph: gather to the root, then spread from it.

A message crosses each tree edge once. Nodes combine in a fixed order, so all end with the same bits wherever they run.
"""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..common.state import Array
from ._channel import Traffic, Waiter
from .neighbourhood import Neighbourhood

_UP, _DOWN = 11, 12
LARGEST_PART = 1 << 30  # bytes. MPI 3 counts them in 32 bits. A shorter part, if only an empty one, ends a message
Combine = Callable[[Array, Array], Array]


class _Arrival:
    """A message of unknown length, in the shape of a request that a Waiter can poll."""

    def __init__(self, comm: Any, source: int, tag: int, status: Any) -> None:
        self.Test = partial(comm.Iprobe, source, tag, status)


class Tree:
    """Every call is collective."""

    def __init__(self, comm: Any, view: Neighbourhood, waiter: Waiter, traffic: Traffic, status: Any) -> None:
        """`status` is an MPI status object, to learn the lengths of messages from."""
        self.size: int = comm.Get_size()
        self.is_root = view.gathers_into < 0
        self._comm, self._view, self._waiter, self._traffic, self._status = comm, view, waiter, traffic, status

    def _receive_part(self, source: int, tag: int) -> Array:
        self._waiter.wait(_Arrival(self._comm, source, tag, self._status))
        part = np.empty(self._status.Get_count(), dtype=np.uint8)
        self._waiter.wait(self._comm.Irecv(part, source, tag))
        return part

    def _receive(self, source: int, tag: int, dtype: type) -> Array:
        parts = [self._receive_part(source, tag)]
        while len(parts[-1]) == LARGEST_PART:
            parts.append(self._receive_part(source, tag))
        return (np.concatenate(parts) if len(parts) > 1 else parts[0]).view(dtype)

    def _send(self, message: Array, destinations: list[int], tag: int) -> None:
        payload = np.ascontiguousarray(message).reshape(-1).view(np.uint8)
        self._traffic.bytes_sent += payload.nbytes * len(destinations)
        for first in range(0, payload.nbytes + 1, LARGEST_PART):
            part = payload[first : first + LARGEST_PART]
            for request in [self._comm.Isend(part, other, tag) for other in destinations]:
                self._waiter.wait(request)

    def gather(self, own: Array, combine: Combine = np.add) -> Array:
        """All nodes' flat arrays combined, at the root. The others get only their part of the tree."""
        for child in self._view.gathers_from:
            heard = self._receive(child, _UP, own.dtype.type)
            own = combine(own, heard, out=heard) if isinstance(combine, np.ufunc) else combine(own, heard)
        if not self.is_root:
            self._send(own, [self._view.gathers_into], _UP)
        self._traffic.rounds += self._view.gather_rounds
        return own

    def gather_mean(self, own: Array) -> Array:
        """At the root, which may overwrite `own`."""
        total = self.gather(own)
        if self.is_root and self.size & (self.size - 1):
            total /= self.size
        elif self.is_root:  # the same bits, sooner
            total *= 1 / self.size
        return total

    def spread(self, message: Array) -> Array:
        """The root's flat array, of any length. The others' give only its type."""
        if not self.is_root:
            message = self._receive(self._view.spread_from, _DOWN, message.dtype.type)
        self._send(message, self._view.spreads_to, _DOWN)
        self._traffic.rounds += self._view.spread_rounds
        return message

    def flood(self, values: Any, combine: Combine, dtype: type = float) -> Array:
        own: Array = np.array(values, dtype=dtype, ndmin=1)
        return self.spread(self.gather(own.reshape(-1), combine)).reshape(own.shape)

    def sum(self, values: Any) -> Array:
        return self.flood(values, np.add)

    def max(self, values: Any) -> Array:
        return self.flood(values, np.maximum)

    def sum_and_max(self, added: Any, compared: Any) -> tuple[Array, Array]:
        count = len(added)
        result = self.flood(
            np.append(added, compared), lambda a, b: np.append(a[:count] + b[:count], np.maximum(a[count:], b[count:]))
        )
        return result[:count], result[count:]

    def merge(self, record: Any, merge: Callable[[Any, Any], Any]) -> Any:
        """Combine one JSON record per node."""

        def encoded(value: Any) -> Array:
            return np.frombuffer(json.dumps(value).encode(), dtype=np.uint8)

        def combine(a: Array, b: Array) -> Array:
            return encoded(merge(json.loads(a.tobytes()), json.loads(b.tobytes())))

        return json.loads(self.spread(self.gather(encoded(record), combine)).tobytes())
