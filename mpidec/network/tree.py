"""Reductions along spanning trees of the graph: reduce to the root, and then broadcast from it.

A message crosses each tree edge once. Nodes combine in a fixed order, so all end with the same bits wherever they run.
"""

from functools import partial
from typing import Any

import numpy as np

from ..common.state import Array
from ._channel import Traffic, Waiter
from .neighbourhood import Neighbourhood
from .reduction import Message, Part, Reduction

_UP, _DOWN = 11, 12
LARGEST_PART = 1 << 30  # bytes. MPI 3 counts them in 32 bits. A shorter part, if only an empty one, ends a message


class _Arrival:
    """A message of unknown length, in the shape of a request that a Waiter can poll."""

    def __init__(self, comm: Any, source: int, tag: int, status: Any) -> None:
        self.Test = partial(comm.Iprobe, source, tag, status)


class Tree(Reduction):
    """Every call is collective."""

    def __init__(self, comm: Any, view: Neighbourhood, waiter: Waiter, traffic: Traffic, status: Any) -> None:
        """`status` is an MPI status object, to learn the lengths of messages from."""
        self.size = comm.Get_size()
        self.is_root = view.parent < 0
        self._comm = comm
        self._view = view
        self._waiter = waiter
        self._traffic = traffic
        self._status = status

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

    def _reduce(self, message: Message) -> Array:
        """Returns memory that is not the caller's, unless this node has sent its own message on unchanged."""
        ours = message.own()
        for child in self._view.children:
            ours = message.combine(ours, self._receive(child, _UP, ours.dtype.type))
        if not self.is_root:
            self._send(ours, [self._view.parent], _UP)
        self._traffic.rounds += self._view.reduce_rounds
        return ours.copy() if self.size == 1 else ours

    def reduce(self, *parts: Part) -> list[Any]:
        """As `all_reduce`, but only the root gets the results. The others get None for each."""
        message = Message(parts)
        combined = self._reduce(message)
        return message.results(combined, self.size) if self.is_root else [None] * len(parts)

    def broadcast(self, values: Array | None, dtype: type = float) -> Array:
        """The root's flat array, of any length. What the others pass is ignored."""
        if self.is_root:
            values = np.asarray(values, dtype)
        else:
            values = self._receive(self._view.broadcast_from, _DOWN, dtype)
        self._send(values, self._view.broadcasts_to, _DOWN)
        self._traffic.rounds += self._view.broadcast_rounds
        return values

    def all_reduce(self, *parts: Part) -> list[Any]:
        message = Message(parts)
        combined = self._reduce(message)
        return message.results(self.broadcast(combined, combined.dtype.type), self.size)
