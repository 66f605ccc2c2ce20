"""Reductions between neighbours, by one of two routes.

- Along spanning trees: reduce to the root, and then broadcast from it. A message crosses each tree edge once.
- By relay: each node's entry goes to all others along shortest paths. That takes only the graph's diameter in rounds,
  but more bytes, so it serves short messages among few nodes.

Either way the entries are combined in the tree's order. So all nodes end with the same bits, whatever the route.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..common.state import Array
from ..errors import Malformed
from ._channel import Traffic
from .neighbourhood import Neighbourhood
from .post import Post
from .reduction import Entries, Message, Part, Reduction, fixed_bytes

BYTES_PER_ROUND = 40_000  # what a node could send in the time of one latency: 32 Mbit/s for 10 ms


class Riders:
    """Parts whose results can wait for the next reduction, so that they cost no round. A node's trees share them."""

    def __init__(self) -> None:
        self.waiting: list[tuple[Part, Callable[[Any], None]]] = []
        self.may_hear_alarm = False  # a node may have found bad input since the last reduction

    def take(self) -> list[tuple[Part, Callable[[Any], None]]]:
        taken = self.waiting
        self.waiting = []
        return taken


class Tree(Reduction):
    """Every call is collective."""

    def __init__(self, post: Post, view: Neighbourhood, traffic: Traffic, riders: Riders) -> None:
        self.rank = post.rank
        self.size = post.size
        self.is_root = view.parent < 0
        self.traffic = traffic
        self.bytes_of_all = 0  # that all nodes have sent through it. Each can tell, since all know a message's length
        self._post = post
        self._view = view
        self._riders = riders

    def all_reduce(self, *parts: Part) -> list[Any]:
        riders = self._riders.take()
        results = self._all_reduce(parts, [part for part, _ in riders])
        self._riders.may_hear_alarm = False
        for (_, then), result in zip(riders, results[len(parts) :], strict=True):
            then(result)
        return results[: len(parts)]

    def later(self, part: Part, then: Callable[[Any], None]) -> None:
        """Let a part ride on the next `all_reduce`, which passes its result to `then`."""
        self._riders.waiting.append((part, then))

    def settle(self) -> None:
        """Deliver any riders now, and hear of any bad input."""
        if self._riders.waiting or self._riders.may_hear_alarm:
            self.all_reduce()

    def reduce(self, *parts: Part) -> list[Any]:
        """As `all_reduce`, but only the root gets the results. The others get None for each."""
        message = Message(parts)
        combined = self._up(message, message.fixed_bytes)
        return message.results(combined, self.size) if self.is_root else [None] * len(parts)

    def broadcast(self, values: Array | None, dtype: type = float, count: int | None = None) -> Array:
        """The root's flat array, of any length unless all know its `count`. What the others pass is ignored."""
        itemsize = np.dtype(dtype).itemsize
        data = np.ascontiguousarray(values, dtype).reshape(-1).view(np.uint8) if self.is_root else None
        data = self._down(data, None if count is None else count * itemsize)
        if len(data) % itemsize:
            raise Malformed(self._view.broadcast_from, "a part of a number")
        self._count(len(data), len(self._view.broadcasts_to), self.size - 1, self._view.broadcast_rounds)
        return data.view(dtype)

    def relays(self, *parts: Part) -> bool:
        """Whether an `all_reduce` of these parts takes fewer rounds than a `reduce` and a `broadcast`."""
        return self._relay_pays(fixed_bytes(parts))

    def _relay_pays(self, length: int) -> bool:
        view = self._view
        rounds_saved = view.reduce_rounds + view.broadcast_rounds - view.relay_rounds
        more_messages = (self.size - 1) * (self.size - 2) / self.size  # of a node, on average
        return bool(view.relays) and more_messages * length <= rounds_saved * BYTES_PER_ROUND

    def _all_reduce(self, parts: Sequence[Part], riding: Sequence[Part]) -> list[Any]:
        """Riders change neither the route nor the counts, which a resumed run must repeat."""
        message = Message([*parts, *riding])
        counted = fixed_bytes(parts) if riding else message.fixed_bytes
        if self._relay_pays(counted):
            return message.results(self._by_relay(message, counted), self.size)
        combined = self._up(message, counted)
        view = self._view
        if self.size > 1:
            data = self._down(message.packed(combined) if self.is_root else None, message.length)
            combined = combined if self.is_root else self._opened(message, data, view.broadcast_from)
        self._count(counted, len(view.broadcasts_to), self.size - 1, view.broadcast_rounds)
        return message.results(combined, self.size)

    def _count(self, length: int, own_messages: int, all_messages: int, rounds: int) -> None:
        self.traffic.rounds += rounds
        self.traffic.bytes_sent += length * own_messages
        self.bytes_of_all += length * all_messages

    @staticmethod
    def _opened(message: Message, data: Array, source: int) -> Entries:
        try:
            return message.unpacked(data)
        except (ValueError, RecursionError):
            raise Malformed(source, "a record that cannot be read") from None

    def _up(self, message: Message, counted: int) -> Entries:
        """On the root it returns memory that is not the caller's."""
        view = self._view
        ours = message.own()
        for child in view.children:
            ours = message.combine(ours, self._opened(message, self._post.receive(child, message.length), child))
        if not self.is_root:
            self._post.send(message.packed(ours), [view.parent], message.length)
            self._post.flush()
        self._count(counted, not self.is_root, self.size - 1, view.reduce_rounds)
        if self.size == 1:
            return [entry.copy() if isinstance(entry, np.ndarray) else entry for entry in ours]
        return ours

    def _down(self, data: Array | None, length: int | None) -> Array:
        if data is None:
            data = self._post.receive(self._view.broadcast_from, length)
        self._post.send(data, self._view.broadcasts_to, length)
        self._post.flush()
        return data

    def _by_relay(self, message: Message, counted: int) -> Entries:
        view = self._view
        heard: dict[int, Array] = {}
        for origin, source, destinations in view.relays:
            heard[origin] = message.own_bytes() if source < 0 else self._post.receive(source, message.length)
            self._post.send(heard[origin], destinations, message.length)
        self._post.flush()
        own_messages = sum(len(destinations) for _, _, destinations in view.relays)
        self._count(counted, own_messages, self.size * (self.size - 1), view.relay_rounds)
        if not self.is_root:  # its entry may be the caller's memory, and combining overwrites all but the root's
            heard[self.rank] = heard[self.rank].copy()
        return self._of_subtree(view.root, message, heard)

    def _of_subtree(self, node: int, message: Message, heard: dict[int, Array]) -> Entries:
        ours = self._opened(message, heard.pop(node), node)
        for child in self._view.all_children[node]:
            ours = message.combine(ours, self._of_subtree(child, message, heard))
        return ours
